//! Repeats a run, to find how often each predicate is reached.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use dbam_machine::{Embedded, Interrupt, Program, Snapshot};
use dbam_schemas::command::{RunPlan, Stop, Summary};
use dbam_schemas::message::Tally;
use dbam_schemas::{Order, Settings};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{Sample, extend, trace};
use crate::Error;

const WATCH_INTERVAL: Duration = Duration::from_millis(20);

/// Which runs to make.
#[derive(Clone, Debug, PartialEq)]
pub struct EstimateOptions {
    /// How many.
    pub runs: u64,
    /// The most steps of each.
    pub steps: Option<u64>,
    /// The model time at which each ends, in a stochastic system.
    pub time: Option<f64>,
    /// How many are made at once. The result does not depend on it.
    pub threads: usize,
}

/// What a number of independent runs came to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Estimate {
    /// How many were counted: fewer than were asked for only if the caller broke off.
    pub runs: u64,
    /// For each predicate, in how many of them it held in some state.
    pub reached: Vec<u64>,
    /// What happened in all of them together.
    pub tally: Tally,
    /// The partitions as the last of them left them.
    pub last: Vec<Summary>,
}

struct Outcome {
    reached: Vec<bool>,
    tally: Tally,
    summaries: Vec<Summary>,
    warnings: Vec<String>,
}

/// Makes independent runs from `start` in serial order, with seeds that follow from the program's. A run ends
/// early once every predicate has held.
///
/// `watch` is called often on this thread with the number of runs counted so far; `Break` abandons the rest.
/// Runs are counted in the order in which they began, so that breaking off does not favour the short ones.
pub fn estimate(
    program: &Program,
    start: &Snapshot,
    options: &EstimateOptions,
    watch: impl FnMut(u64) -> ControlFlow<()>,
) -> Result<Estimate, Error> {
    estimate_with_warnings(program, start, options, watch, |_| {})
}

/// The same, and `warn` is given the [warnings](Embedded::warnings) of each run as it is counted.
pub fn estimate_with_warnings(
    program: &Program,
    start: &Snapshot,
    options: &EstimateOptions,
    mut watch: impl FnMut(u64) -> ControlFlow<()>,
    mut warn: impl FnMut(&str),
) -> Result<Estimate, Error> {
    let (next, abandoned) = (AtomicU64::new(0), Interrupt::default());
    let first_seed = SplitMix64::seed_from_u64(program.settings().seed).next_u64();
    let (sender, outcomes) = mpsc::channel();
    thread::scope(|scope| {
        for _ in 0..(options.threads.max(1) as u64).min(options.runs) {
            let (sender, next, abandoned) = (sender.clone(), &next, &abandoned);
            scope.spawn(move || {
                let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                for run in numbers.take_while(|&run| run < options.runs && !abandoned.is_raised()) {
                    let seed = SplitMix64::seed_from_u64(first_seed.wrapping_add(run)).next_u64();
                    if let Some(outcome) = run_once(program, start, seed, options, abandoned).transpose() {
                        _ = sender.send((run, outcome));
                    }
                }
            });
        }
        drop(sender);

        let mut estimate =
            Estimate { reached: vec![0; program.system().predicates.len()], ..Estimate::default() };
        let mut early = BTreeMap::new();
        loop {
            match outcomes.recv_timeout(WATCH_INTERVAL) {
                Ok((run, outcome)) => _ = early.insert(run, outcome),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(estimate),
            }
            while let Some(outcome) = early.remove(&estimate.runs) {
                let outcome = outcome.inspect_err(|_| abandoned.raise())?;
                outcome.warnings.iter().for_each(|text| warn(text));
                estimate.count(outcome);
            }
            if watch(estimate.runs).is_break() {
                abandoned.raise();
            }
        }
    })
}

impl Estimate {
    fn count(&mut self, outcome: Outcome) {
        self.runs += 1;
        self.reached.iter_mut().zip(outcome.reached).for_each(|(runs, reached)| *runs += u64::from(reached));
        extend(&mut self.tally, &outcome.tally);
        self.last = outcome.summaries;
    }
}

/// `None` if it was abandoned.
fn run_once(
    program: &Program,
    start: &Snapshot,
    seed: u64,
    options: &EstimateOptions,
    abandoned: &Interrupt,
) -> Result<Option<Outcome>, Error> {
    let mut machine =
        Embedded::start_with_interrupt(reseeded(program, seed)?, start, 1, None, abandoned.clone())?;
    let plan = RunPlan {
        steps: options.steps,
        time: options.time,
        order: Some(Order::Serial),
        ..RunPlan::default()
    };
    let mut reached = vec![false; program.system().predicates.len()];
    let all_reached = Cell::new(false);
    let record = |sample: Sample| {
        reached.iter_mut().zip(sample.counts).for_each(|(reached, count)| *reached |= count > 0);
        all_reached.set(!reached.contains(&false));
        Ok(())
    };
    let watch = |_| match all_reached.get() || abandoned.is_raised() {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    let report = trace(&mut machine, &plan, NonZeroU64::MIN, record, watch);
    if machine.is_interrupted() {
        return Ok(None);
    }
    let report = report?;
    match report.stop {
        Stop::Failed(reason) => Err(Error::Run(reason)),
        Stop::Paused if !all_reached.get() => Ok(None),
        _ => Ok(Some(Outcome {
            reached,
            tally: report.tally,
            summaries: machine.summaries(),
            warnings: machine.warnings(),
        })),
    }
}

fn reseeded(program: &Program, seed: u64) -> Result<Arc<Program>, Error> {
    let settings = Settings { seed, predicates: true, ..program.settings().clone() };
    Ok(Program::new(program.definition().clone(), settings)?)
}
