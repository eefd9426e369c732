//! Where a history's state is whole: nothing may come between the reactions of an instantaneous class, and
//! a history that breaks off among them gives the state before their step.

use std::ops::ControlFlow;

use dbam_schemas::PartitionId;
use dbam_schemas::record::{ReactionKind, Record, StepMark, StepStage};

use super::{Guests, Replay};
use crate::compiler::Program;
use crate::error::Error;
use crate::support::tally::has_fired;
use crate::transactions::ledger::Ledger;

/// It has no marks, and did not keep steps whole.
const FORMAT_1: u16 = 1;

/// What the record is, if it may stand only where the state is whole. The turn of an ordinary reaction is
/// checked with the reaction.
pub(super) fn needs_whole_state(record: &Record, is_partition_0: bool) -> Option<&'static str> {
    Some(match record {
        Record::Reacted(reaction) if reaction.kind == ReactionKind::Applied => "an applied rule",
        Record::Edited(_) => "an edit",
        _ if !is_partition_0 => return None,
        Record::Amended(_) => "a change of the rules or queries",
        Record::Observed(_) => "a report of a standing query",
        Record::Refused(..) => "a refusal",
        Record::Agenda(_) | Record::Paused(_) => "the start or end of a run",
        Record::Step(StepMark { stage: StepStage::Ended, .. }) => "the end of the step",
        _ => return None,
    })
}

/// See [`Replay::unsettled`].
pub(super) fn unsettled_at_start(program: &Program, ledger: &Ledger) -> Option<u16> {
    let may_be_unfinished = match ledger.mark() {
        None => has_fired(ledger.tally()),
        Some(mark) => mark == StepMark { number: 0, stage: StepStage::Begun },
    };
    (may_be_unfinished && program.has_instantaneous_from(0)).then_some(FORMAT_1)
}

impl Replay {
    /// As [`apply`](Self::apply), but it goes no further than step `last` with its instantaneous reactions. It
    /// breaks once the state is that one for good.
    pub fn apply_up_to(
        &mut self,
        last: Option<u64>,
        partition: PartitionId,
        record: &Record,
    ) -> Result<ControlFlow<()>, Error> {
        if record.is_step() && last.is_some_and(|last| self.ledger.tally().reactions >= last) {
            // A round of several steps can be marked as one, and be undone as one.
            if !self.is_within_mark() || !self.ledger.has_stepped_since_mark() {
                return Ok(ControlFlow::Break(()));
            }
            self.is_looking_ahead = true;
        }
        match record {
            _ if !self.is_looking_ahead => {}
            Record::Step(mark) if partition == PartitionId::CONDUCTOR && mark.stage == StepStage::Undone => {
                self.is_looking_ahead = false
            }
            Record::Step(_) if partition == PartitionId::CONDUCTOR => return Ok(ControlFlow::Break(())),
            _ => return Ok(ControlFlow::Continue(())),
        }
        self.apply(partition, record).map(ControlFlow::Continue)
    }

    /// Whether what it was last given may yet be undone.
    pub fn is_within_mark(&self) -> bool {
        self.ledger.mark().is_some_and(|mark| mark.stage == StepStage::Begun)
    }

    /// Call this after the last record of a history. If that is within a step, because the machine is at
    /// work or has lost a worker, the step is taken back.
    ///
    /// A history in format 1 lacks what that needs. Its step is finished instead, with a warning.
    pub fn end_history(&mut self) -> Result<(), Error> {
        match self.ledger.mark() {
            Some(StepMark { number: number @ 1.., stage: StepStage::Begun }) => {
                self.take_mark(StepMark { number, stage: StepStage::Undone })
            }
            Some(StepMark { stage: StepStage::Begun, .. }) => self.finish_step(),
            None if self.unsettled == Some(FORMAT_1) => self.finish_step(),
            _ => self.expect_whole("the end of the history"),
        }
    }

    /// Call this after the last record of a layout that another follows.
    pub fn end_layout(&mut self) -> Result<(), Error> {
        self.expect_whole("a repartition")
    }

    pub(super) fn take_mark(&mut self, mark: StepMark) -> Result<(), Error> {
        let undoing = self.ledger.changes_for(mark)?;
        self.ledger.enter_for_all(PartitionId::CONDUCTOR, &Record::Step(mark));
        if mark.stage == StepStage::Undone {
            self.unsettled = None;
            self.write(&undoing);
            self.propagate(None)?;
        }
        Ok(())
    }

    /// The instantaneous rule that has the turn, if one has.
    fn instantaneous_turn(&mut self) -> Result<Option<String>, Error> {
        let turn = self.engine(Guests::Rules)?.turn().filter(|turn| self.program.is_instantaneous(turn.rule));
        Ok(turn.map(|turn| self.program.instance(turn.rule).to_string()))
    }

    pub(super) fn expect_whole(&mut self, what: &'static str) -> Result<(), Error> {
        let Some(format) = self.unsettled.take().filter(|_| self.verifies) else { return Ok(()) };
        let Some(rule) = self.instantaneous_turn()? else { return Ok(()) };
        let step = self.ledger.tally().reactions;
        if format > FORMAT_1 {
            return Err(Error::StepInterrupted { step, what, rule });
        }
        // One is enough to say that the history has this fault.
        if self.warnings.is_empty() {
            self.warnings.push(format!(
                "{what} comes after reaction {step}, while the instantaneous rule {rule} is still enabled; \
                 format 1 allowed that, so the history passes through a state that the model does not have"
            ));
        }
        Ok(())
    }

    fn finish_step(&mut self) -> Result<(), Error> {
        self.unsettled = None;
        let Some(rule) = self.instantaneous_turn()? else { return Ok(()) };
        let first_serial = self.ledger.next_serial();
        let engine = self.engine(Guests::Rules)?;
        *engine.next_serial() = first_serial;
        engine.begin_undo_log();
        let consequence = match engine.normalise() {
            Ok(fired) => {
                engine.end_undo_log();
                let next_serial = *engine.next_serial();
                *self.ledger.ids().next_serial = next_serial;
                (0..fired).for_each(|_| self.ledger.count_reaction(ReactionKind::Instantaneous, None));
                self.ledger.enter_for_all(PartitionId::CONDUCTOR, &Record::Exhausting(None));
                "its remaining reactions were fired to give a whole state".to_owned()
            }
            Err(error) => engine.undo().map(|()| format!("the state is as it was left, since {error}"))?,
        };
        self.warnings.push(format!(
            "the history is in format 1 and breaks off while the instantaneous rule {rule} is enabled; {consequence}"
        ));
        Ok(())
    }
}
