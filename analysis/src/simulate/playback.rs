//! Steps through a recorded history, to a chosen reaction.

use std::io::{self, Read};
use std::num::NonZeroU64;
use std::ops::ControlFlow;
use std::sync::Arc;

use dbam_machine::{Interrupt, JournalReader, Program, Replay, Snapshot};
use dbam_schemas::message::Tally;
use dbam_schemas::record::{Checkpoint, Record};
use dbam_schemas::{PartitionId, Settings};

use super::Sample;
use crate::Error;

/// A [`Replay`] that stops at a given step, and may sample the predicates on the way.
pub struct Playback<'a> {
    replay: Replay,
    until: Option<u64>,
    sampler: Option<Sampler<'a>>,
    /// It has reached the chosen step.
    has_stopped: bool,
}

struct Sampler<'a> {
    every: NonZeroU64,
    record: &'a mut dyn FnMut(Sample) -> io::Result<()>,
    /// A step that is undone leaves the state that was sampled before it.
    last_step: Option<u64>,
    /// Those of a round that may yet be undone.
    pending: Vec<Sample>,
}

impl<'a> Playback<'a> {
    /// Plays the history that starts from `checkpoints`, checking each reaction if `verify`.
    pub fn new(program: Arc<Program>, checkpoints: Vec<Checkpoint>, verify: bool) -> Result<Self, Error> {
        let replay = Replay::new(program, checkpoints, verify)?;
        Ok(Self { replay, until: None, sampler: None, has_stopped: false })
    }

    /// Plays and verifies a history. It samples the first state, the state after `every` so many steps, and
    /// the last.
    pub fn sampling(
        program: &Program,
        checkpoints: Vec<Checkpoint>,
        every: NonZeroU64,
        record: &'a mut dyn FnMut(Sample) -> io::Result<()>,
    ) -> Result<Self, Error> {
        let settings = Settings { predicates: true, ..program.settings().clone() };
        let playback = Self::new(Program::new(program.definition().clone(), settings)?, checkpoints, true)?;
        Ok(Self {
            sampler: Some(Sampler { every, record, last_step: None, pending: Vec::new() }),
            ..playback
        })
    }

    /// Stops after this step and the instantaneous reactions that belong to it.
    pub fn until(self, step: Option<u64>) -> Self {
        Self { until: step, ..self }
    }

    /// The program, at the revision that the history has reached.
    pub fn program(&self) -> &Arc<Program> {
        self.replay.program()
    }

    /// The totals so far.
    pub fn tally(&self) -> Tally {
        self.replay.tally()
    }

    /// Plays a batch of records that were stored in this [format](Replay::set_format), up to the chosen step.
    pub fn play_batch(
        &mut self,
        format: u16,
        partition: PartitionId,
        records: &[Record],
    ) -> Result<ControlFlow<()>, Error> {
        self.replay.set_format(format);
        for record in records {
            if self.play(partition, record)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Applies the next record of the journal, unless it lies past the chosen step.
    pub fn play(&mut self, partition: PartitionId, record: &Record) -> Result<ControlFlow<()>, Error> {
        // A state is whole only when the next step begins, since instantaneous reactions follow each step.
        let (step, is_within_mark) = (self.tally().reactions, self.replay.is_within_mark());
        let is_due = self.sampler.as_ref().is_some_and(|sampler| step % sampler.every == 0);
        if record.is_step() && is_due && self.until.is_none_or(|until| step < until) {
            self.sample()?;
        }
        let flow = self.replay.apply_up_to(self.until, partition, record)?;
        self.has_stopped = flow.is_break();
        if !is_within_mark || !self.replay.is_within_mark() {
            self.flush_samples()?;
        }
        Ok(flow)
    }

    /// The last whole state that was reached.
    pub fn finish(mut self) -> Result<Snapshot, Error> {
        if !self.has_stopped {
            self.replay.end_history()?;
        }
        self.sample_last()?;
        let snapshot = self.replay.snapshot()?;
        let warnings = snapshot.warnings().iter().cloned().chain(self.sample_warnings()).collect();
        Ok(snapshot.with_warnings(warnings))
    }

    /// Of the predicates in which an expression has had no value.
    fn sample_warnings(&mut self) -> Vec<String> {
        let (all, program) = (self.replay.take_warnings(), self.replay.program());
        let is_sampled = |name: &str| {
            self.sampler.is_some() && program.system().predicates.iter().any(|known| known.name == name)
        };
        all.into_iter().filter(|(name, _)| is_sampled(name)).map(|(_, text)| text).collect()
    }

    fn sample_last(&mut self) -> Result<(), Error> {
        self.flush_samples()?;
        self.sample()?;
        self.flush_samples()
    }

    fn sample(&mut self) -> Result<(), Error> {
        let Some(sampler) = &mut self.sampler else { return Ok(()) };
        let Tally { reactions: step, time, .. } = self.replay.tally();
        sampler.pending.push(Sample { step, time, counts: self.replay.predicates()? });
        Ok(())
    }

    /// Records the samples so far, but for those of steps that have been undone since.
    fn flush_samples(&mut self) -> Result<(), Error> {
        let Some(sampler) = &mut self.sampler else { return Ok(()) };
        let reached = self.replay.tally().reactions;
        for sample in sampler.pending.drain(..).filter(|sample| sample.step <= reached) {
            if sampler.last_step.replace(sample.step) != Some(sample.step) {
                (sampler.record)(sample).map_err(Error::Record)?;
            }
        }
        Ok(())
    }
}

/// Samples the run whose journal `input` holds, or is still being given, as [`Playback::sampling`] does.
///
/// The run is not disturbed, so it is the same with and without a trace. Nothing is verified, and only the
/// predicates are matched. It returns a warning for each of those in which an expression has had no value.
pub fn trace_journal(
    input: impl Read,
    every: NonZeroU64,
    interrupt: &Interrupt,
    mut record: impl FnMut(Sample) -> io::Result<()>,
) -> Result<Vec<String>, Error> {
    let (mut journal, program, checkpoints) = JournalReader::open(input)?;
    let sampler = Some(Sampler { every, record: &mut record, last_step: None, pending: Vec::new() });
    let mut playback = Playback { sampler, ..Playback::new(program, checkpoints, false)? };
    playback.replay.set_interrupt(interrupt.clone());
    while let Some((partition, records)) = journal.next_batch()? {
        playback.play_batch(journal.format(), partition, &records).map(drop)?;
    }
    playback.replay.end_history()?;
    playback.sample_last()?;
    Ok(playback.sample_warnings())
}
