//! What a run reports.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Result, bail};
use dbam_bigraph::SystemKind;
use dbam_machine::Program;
use dbam_schemas::command::{RunPlan, Stop};
use dbam_schemas::message::Tally;
use serde::Serialize;

use crate::node_counts::NodeCounts;
use crate::terminal::{Cause, Grouped, Printer, Report, counted, duration};

/// From here on a model time is written with an exponent.
const VAST_TIME: f64 = 1e12;

/// Why a run ended, with the reasons that the machine does not know of.
#[derive(Clone, PartialEq, Serialize)]
#[serde(rename_all = "snake_case", tag = "stop", content = "error")]
pub enum Ending {
    Finished,
    Steps,
    Time,
    Seconds,
    Interrupted,
    /// Someone else paused the machine.
    Paused,
    /// A policy vetoed every step that may fire.
    Vetoed,
    /// It has not ended, but goes on by itself.
    Detached,
    /// All of `--runs` were made.
    Runs,
    Failed(String),
}

impl Ending {
    pub fn new(stop: Stop, cause: Option<Cause>) -> Self {
        match (stop, cause) {
            (Stop::Finished, _) => Self::Finished,
            (Stop::Steps, _) => Self::Steps,
            (Stop::Vetoed, _) => Self::Vetoed,
            (Stop::Time, _) => Self::Time,
            (Stop::Failed(reason), _) => Self::Failed(reason),
            (Stop::Paused, Some(Cause::Seconds)) => Self::Seconds,
            (Stop::Paused, Some(Cause::Interrupted)) => Self::Interrupted,
            (Stop::Paused, None) => Self::Paused,
        }
    }

    /// The model time up to which the last state lasted, if that is known to be past the last reaction.
    pub fn held_until(&self, plan: &RunPlan) -> Option<f64> {
        plan.time.filter(|_| matches!(self, Self::Time | Self::Finished))
    }

    pub fn phrase(&self) -> &'static str {
        match self {
            Self::Finished => "no rule applies",
            Self::Steps => "stopped at --steps",
            Self::Time => "stopped at --time",
            Self::Seconds => "stopped at --seconds",
            Self::Interrupted => "interrupted",
            Self::Paused => "paused by another command",
            Self::Detached => "the machine is running, until `dbam pause` stops it",
            Self::Vetoed => "every step was vetoed",
            Self::Runs => "all done",
            Self::Failed(_) => "failed",
        }
    }
}

#[derive(Serialize)]
pub struct Summary {
    pub reactions: u64,
    #[serde(flatten)]
    pub ending: Ending,
    pub seconds: f64,
    load_seconds: f64,
    #[serde(flatten)]
    node_counts: NodeCounts,
    instantaneous: u64,
    cross_partition: u64,
    aborted: u64,
    messages: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<f64>,
    partitions: u32,
    pub seed: u64,
}

/// What came of a run.
pub struct Outcome {
    pub ending: Ending,
    pub tally: Tally,
    pub loading: Duration,
    pub reacting: Duration,
}

impl Summary {
    pub fn new(program: &Program, outcome: Outcome, node_counts: NodeCounts) -> Self {
        let Outcome { ending, tally, loading, reacting } = outcome;
        Self {
            reactions: tally.reactions,
            ending,
            seconds: reacting.as_secs_f64(),
            load_seconds: loading.as_secs_f64(),
            node_counts,
            instantaneous: tally.instantaneous,
            cross_partition: tally.cross_partition,
            aborted: tally.aborted,
            messages: tally.messages,
            time: (program.system().kind == SystemKind::Stochastic).then_some(tally.time),
            partitions: program.settings().partitions,
            seed: program.settings().seed,
        }
    }

    /// A run that failed still shows how far it came.
    pub fn conclude(&self, printer: &Printer) -> Result<()> {
        printer.print(self)?;
        if let Ending::Failed(reason) = &self.ending {
            bail!("{reason}");
        }
        Ok(())
    }
}

impl Report for Summary {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.ending == Ending::Detached {
            return writeln!(out, "Detached; {}.", self.ending.phrase());
        }
        write!(out, "{}", counted(self.reactions, "reaction"))?;
        if self.instantaneous > 0 {
            write!(out, " and {}", counted(self.instantaneous, "instantaneous one"))?;
        }
        write!(out, " in {}", duration(self.seconds))?;
        if self.seconds >= 0.1 {
            write!(out, " ({} a second)", Grouped((self.reactions as f64 / self.seconds) as u64))?;
        }
        writeln!(out, "; {}.", self.ending.phrase())?;
        match self.time {
            Some(time) if time >= VAST_TIME => {
                writeln!(out, "At time {time:.4e} the state has {}.", self.node_counts)?
            }
            Some(time) => writeln!(out, "At time {time:.4} the state has {}.", self.node_counts)?,
            None => writeln!(out, "The state has {}.", self.node_counts)?,
        }
        write!(out, "{}, seed {}", counted(self.partitions, "partition"), self.seed)?;
        if self.partitions > 1 {
            let (crossing, messages) =
                (counted(self.cross_partition, "reaction"), counted(self.messages, "message"));
            write!(out, ": {crossing} across partitions, {} aborted, {messages}", Grouped(self.aborted))?;
        }
        writeln!(out, ".")
    }
}
