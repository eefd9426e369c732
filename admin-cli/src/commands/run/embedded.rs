//! One run of the embedded machine.

use std::io::{self, BufReader, PipeReader, Write};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dbam_analysis::trace_journal;
use dbam_machine::{Embedded, Interrupt, Program};
use dbam_schemas::Order;
use dbam_schemas::command::RunPlan;

use super::Run;
use super::summary::{Outcome, Summary};
use crate::files;
use crate::node_counts::NodeCounts;
use crate::options::{Prepared, cores};
use crate::recording::Recorder;
use crate::terminal::{Progress, StopSignal, warn};
use crate::value_warnings::ValueWarnings;

/// `--seconds` counts only reacting. Finding the first matches may take as long again, and this besides: far
/// more than it needs unless a rule's partial matches explode.
const MATCHING_ALLOWANCE: Duration = Duration::from_millis(500);
const MATCHING_ALLOWANCE_PER_NODE: Duration = Duration::from_micros(100);

/// Gives the same bytes to each of its writers.
struct Copies(Vec<Box<dyn Write + Send>>);

impl Write for Copies {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.iter_mut().try_for_each(|copy| copy.write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.iter_mut().try_for_each(|copy| copy.flush())
    }
}

impl Run {
    /// A trace is taken from the run's journal, on a thread of its own, so it cannot change the run.
    pub(super) fn embedded(&self, prepared: Prepared, plan: RunPlan, began: Instant) -> Result<Summary> {
        let (program, mut journals) = (prepared.program.clone(), Copies(Vec::new()));
        let mut recorder = self.recording.begin(program.system())?;
        if let Some(path) = &self.journal {
            journals.0.push(Box::new(files::create(path)?));
        }
        let nodes = u32::try_from(prepared.start.bigraph().nodes().len()).unwrap_or(u32::MAX);
        let allowance = MATCHING_ALLOWANCE + MATCHING_ALLOWANCE_PER_NODE * nodes;
        let signal = StopSignal::new(self.seconds.map(|seconds| seconds.saturating_add(allowance)))?;
        let (outcome, node_counts) = thread::scope(|scope| {
            let mut tracing = None;
            if let Some(recorder) = &mut recorder {
                let (reader, writer) = io::pipe().context("cannot make a pipe for the trace")?;
                journals.0.push(Box::new(writer));
                tracing = Some(scope.spawn(|| self.trace(reader, recorder, signal.interrupt())));
            }
            let ran = self.run_embedded(prepared, &plan, journals, &signal, began);
            let traced =
                tracing.map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            // When one fails, so does the other. The trace's fault is the cause unless it only lost its journal.
            match traced {
                Some(Err(error)) if ran.is_ok() || matches!(error, dbam_analysis::Error::Record(_)) => {
                    Err(error.into())
                }
                _ => ran,
            }
        })?;
        recorder.map_or(Ok(()), |recorder| recorder.finish(outcome.ending.held_until(&plan)))?;
        Ok(Summary::new(&program, outcome, node_counts))
    }

    fn trace(
        &self,
        journal: PipeReader,
        recorder: &mut Recorder,
        interrupt: &Interrupt,
    ) -> Result<(), dbam_analysis::Error> {
        let mut journal = BufReader::new(journal);
        match trace_journal(&mut journal, self.recording.every, interrupt, |sample| recorder.record(sample)) {
            Err(dbam_analysis::Error::Machine(dbam_machine::Error::Interrupted)) => {
                warn(
                    "the predicates were still being counted when the run was stopped, so their trace ends early",
                );
                io::copy(&mut journal, &mut io::sink()).map(drop).map_err(dbam_analysis::Error::Record)
            }
            traced => traced.map(ValueWarnings::show_all),
        }
    }

    fn run_embedded(
        &self,
        Prepared { program, start }: Prepared,
        plan: &RunPlan,
        journals: Copies,
        signal: &StopSignal,
        began: Instant,
    ) -> Result<(Outcome, NodeCounts)> {
        let journal = (!journals.0.is_empty()).then(|| Box::new(journals) as Box<dyn Write + Send>);
        let (threads, interrupt) = (self.threads_for(&program), signal.interrupt().clone());
        let mut machine = Progress::during("Matching", || {
            Embedded::start_with_interrupt(program.clone(), &start, threads, journal, interrupt)
        })?;
        drop(start);
        if machine.is_interrupted() {
            warn("the run was stopped before the first matches were all found, so nothing has fired");
        }
        let outcome = self.drive(&mut machine, plan, None, signal, began);
        ValueWarnings::show_all(machine.warnings());
        let outcome = outcome?;
        if let Some(out) = &self.out {
            out.save(program.definition(), machine.snapshot()?.bigraph())?;
        }
        let signature = &program.system().signature;
        let node_counts = if machine.is_interrupted() {
            NodeCounts::of_snapshot(signature, &machine.snapshot()?)
        } else {
            NodeCounts::of_partitions(signature, &machine.summaries())
        };
        Ok((outcome, node_counts))
    }

    /// When reactions fire one at a time, more threads only add the wait for one another.
    fn threads_for(&self, program: &Program) -> usize {
        let overlap =
            self.order.unwrap_or(program.default_order()) == Order::Concurrent && program.is_concurrent();
        let threads = self.threads.unwrap_or_else(|| if overlap { cores() } else { 1 });
        threads.min(program.settings().partitions as usize)
    }
}
