//! Samples a run, by making it in stretches.

use std::io;
use std::num::NonZeroU64;
use std::ops::ControlFlow;

use dbam_machine::Embedded;
use dbam_schemas::command::{Command, Reply, RunPlan, RunReport, Stop};

use super::{Sample, extend};
use crate::Error;

/// A machine that takes commands, wherever it is hosted.
pub trait Runner {
    /// As [`Embedded::run`].
    fn run(&mut self, plan: RunPlan, watch: impl FnMut(u64) -> ControlFlow<()>) -> Result<RunReport, Error>;

    /// As [`Embedded::ask`].
    fn ask(&mut self, command: Command) -> Result<Reply, Error>;
}

impl Runner for Embedded {
    fn run(&mut self, plan: RunPlan, watch: impl FnMut(u64) -> ControlFlow<()>) -> Result<RunReport, Error> {
        Ok(Embedded::run(self, plan, watch)?)
    }

    fn ask(&mut self, command: Command) -> Result<Reply, Error> {
        Ok(Embedded::ask(self, command)?)
    }
}

/// Runs `plan`, and samples the first state, the state after `every` so many steps, and the last.
///
/// The machine's program must have been compiled with `predicates`. `watch` is as in [`Embedded::run`].
pub fn trace(
    machine: &mut impl Runner,
    plan: &RunPlan,
    every: NonZeroU64,
    mut record: impl FnMut(Sample) -> io::Result<()>,
    mut watch: impl FnMut(u64) -> ControlFlow<()>,
) -> Result<RunReport, Error> {
    // A run of no steps applies the instantaneous classes to the initial state.
    let mut whole = machine.run(RunPlan { steps: Some(0), ..plan.clone() }, &mut watch)?;
    let mut sampled = None;
    loop {
        let step = whole.tally.reactions;
        if matches!(whole.stop, Stop::Failed(_)) {
            return Ok(whole);
        }
        if sampled.replace(step) != Some(step) {
            let counts = predicates(machine)?;
            record(Sample { step, time: whole.tally.time, counts }).map_err(Error::Record)?;
        }
        let left = plan.steps.map_or(u64::MAX, |steps| steps - step);
        if whole.stop != Stop::Steps || left == 0 {
            return Ok(whole);
        }
        if watch(step).is_break() {
            return Ok(RunReport { stop: Stop::Paused, ..whole });
        }
        let stretch = RunPlan { steps: Some(left.min(every.get())), ..plan.clone() };
        let report = machine.run(stretch, |steps| watch(step + steps))?;
        extend(&mut whole.tally, &report.tally);
        whole.stop = report.stop;
    }
}

fn predicates(machine: &mut impl Runner) -> Result<Vec<u128>, Error> {
    match machine.ask(Command::Predicates)? {
        Reply::Predicates(counts) => Ok(counts),
        Reply::Failed(reason) => Err(Error::Run(reason)),
        other => Err(Error::Run(format!("the machine did not count its predicates, but said {other:?}"))),
    }
}
