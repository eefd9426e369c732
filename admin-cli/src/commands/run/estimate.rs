//! `--runs`: how likely each predicate is to be reached.

use std::io::{self, Write};
use std::num::NonZeroU64;
use std::time::Instant;

use anyhow::Result;
use dbam_analysis::{EstimateOptions, Interval, wilson_interval};
use dbam_schemas::command::Stop;
use indexmap::IndexMap;
use serde::Serialize;

use super::Run;
use super::summary::{Ending, Outcome, Summary};
use crate::node_counts::NodeCounts;
use crate::options::{Prepared, cores};
use crate::recording::require_predicates;
use crate::terminal::{Grouped, Printer, Progress, Report, StopSignal, counted, duration, warn, write_table};
use crate::value_warnings::ValueWarnings;

pub(super) fn confidence(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|&share: &f64| share > 0.0 && share < 1.0);
    share.ok_or("expected a number between 0 and 1, such as 0.99")
}

#[derive(Serialize)]
struct Estimates {
    runs: u64,
    confidence: f64,
    predicates: IndexMap<String, Chance>,
    /// The totals of all the runs, and the state that the last left.
    #[serde(flatten)]
    summary: Summary,
}

#[derive(Serialize)]
struct Chance {
    reached: u64,
    /// Unknown if no run was finished.
    probability: Option<f64>,
    low: f64,
    high: f64,
}

impl Run {
    pub(super) fn estimate(
        &self,
        prepared: Prepared,
        runs: NonZeroU64,
        began: Instant,
        printer: &Printer,
    ) -> Result<()> {
        let Prepared { program, start } = prepared;
        let system = program.system();
        require_predicates(system, "--runs")?;
        let threads = self.threads.unwrap_or_else(cores);
        let options = EstimateOptions { runs: runs.get(), steps: self.steps, time: self.time, threads };

        let (loading, signal) = (began.elapsed(), StopSignal::new(self.seconds)?);
        let mut progress = Progress::start("Running");
        let watch = |made| {
            progress.update(|| format!("{} of {}", Grouped(made), counted(runs, "run")));
            signal.check()
        };
        let mut warnings = ValueWarnings::default();
        let estimate = dbam_analysis::estimate_with_warnings(&program, &start, &options, watch, |text| {
            warnings.note(text)
        })?;
        drop(progress);
        warnings.show();
        if estimate.runs < runs.get() && self.steps.is_none() && self.time.is_none() {
            warn(
                "only runs that came to an end count, which favours short ones; bound them with --steps or --time",
            );
        }

        let chances = system.predicates.iter().zip(&estimate.reached).map(|(predicate, &reached)| {
            let Interval { low, high } = wilson_interval(reached, estimate.runs, self.confidence);
            let probability = (estimate.runs > 0).then(|| reached as f64 / estimate.runs as f64);
            (predicate.to_string(), Chance { reached, probability, low, high })
        });
        let ending = if estimate.runs == runs.get() {
            Ending::Runs
        } else {
            Ending::new(Stop::Paused, signal.cause())
        };
        let node_counts = NodeCounts::of_partitions(&system.signature, &estimate.last);
        let outcome = Outcome { ending, tally: estimate.tally, loading, reacting: signal.elapsed() };
        printer.print(&Estimates {
            runs: estimate.runs,
            confidence: self.confidence,
            predicates: chances.collect(),
            summary: Summary::new(&program, outcome, node_counts),
        })
    }
}

impl Report for Estimates {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let Summary { reactions, ending, seconds, seed, .. } = &self.summary;
        let (runs, reactions) = (counted(self.runs, "run"), counted(reactions, "reaction"));
        writeln!(
            out,
            "{runs} with {reactions} in {}, from seed {seed}; {}.\n",
            duration(*seconds),
            ending.phrase()
        )?;
        let rows = self.predicates.iter().map(|(name, Chance { reached, probability, low, high })| {
            let probability = probability.map_or_else(|| "unknown".to_owned(), |share| format!("{share:.4}"));
            [name.clone(), Grouped(reached).to_string(), probability, format!("{low:.4} to {high:.4}")]
        });
        let interval = format!("{}% INTERVAL", (self.confidence * 1e8).round() / 1e6);
        write_table(out, ["PREDICATE", "REACHED", "PROBABILITY", &interval], rows)
    }
}
