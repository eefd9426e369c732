//! `dbam run`.

mod embedded;
mod estimate;
mod summary;

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Args, ValueEnum};
use dbam_bigraph::{System, SystemKind};
use dbam_schemas::command::RunPlan;
use dbam_schemas::{Order, Settings};

use crate::files::{self, StateFile};
use crate::options::{Layout, Reading, parse_seconds, parse_threads, parse_time};
use crate::recording::Recording;
use crate::terminal::{Grouped, Printer, Usage, counted};

/// Fire reactions until no rule applies, or up to a bound
///
/// Ctrl-C stops the run, and its results are still written.
#[derive(Args)]
#[command(after_help = "Examples:
  dbam run examples/city.big --partitions 4 --steps 1000 --out later.big
  dbam run examples/epidemic.big --time 10 --plot epidemic.svg
  dbam run examples/epidemic.big --time 10 --runs 1000")]
pub struct Run {
    /// A .big file
    model: PathBuf,
    /// Stop after exactly N reactions
    #[arg(long, value_name = "N")]
    steps: Option<u64>,
    /// Stop after S seconds
    #[arg(long, value_name = "S", value_parser = parse_seconds)]
    seconds: Option<Duration>,
    /// Stop at model time T, in an sbrs
    #[arg(long, value_name = "T", value_parser = parse_time)]
    time: Option<f64>,
    /// serial or concurrent [default: concurrent for a brs, and otherwise serial]
    #[arg(long)]
    order: Option<Order>,
    /// How the next reaction is chosen
    #[arg(long, default_value = "random")]
    policy: Policy,
    /// How many threads do the work; on one, a run repeats exactly from its seed
    #[arg(long, value_name = "N", value_parser = parse_threads)]
    threads: Option<usize>,
    /// Write the last state, as .big or .json
    #[arg(long, value_name = "FILE")]
    out: Option<StateFile>,
    /// Record the run for `replay`
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
    /// Make N runs, and estimate how likely each predicate is to be reached
    #[arg(long, value_name = "N", conflicts_with_all = ["out", "journal", "Recording"])]
    runs: Option<NonZeroU64>,
    /// How sure the intervals of --runs are
    #[arg(long, value_name = "P", default_value_t = 0.95, requires = "runs", value_parser = estimate::confidence)]
    confidence: f64,
    #[command(flatten)]
    recording: Recording,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    reading: Reading,
}

/// The machine's one way to choose: at random, by weight or rate.
#[derive(Clone, Copy, ValueEnum)]
enum Policy {
    Random,
}

impl Run {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        let began = Instant::now();
        let [trace, plot] = self.recording.destinations();
        let records = [self.journal.as_deref(), trace, plot];
        // `--out` alone may replace the model, to carry it forward.
        files::check_destinations(Some(&self.model), records)?;
        files::check_destinations(None, records.into_iter().chain([self.out.as_ref().map(StateFile::path)]))?;

        let model = self.reading.read(&self.model)?;
        let plan = self.plan(&model.system)?;
        let predicates = self.recording.is_wanted() || self.runs.is_some();
        let prepared = self.reading.prepare(model, Settings { predicates, ..self.layout.fresh() })?;
        match self.runs {
            Some(runs) => self.estimate(prepared, runs, began, printer),
            None => self.embedded(prepared, plan, began, printer),
        }
    }

    fn plan(&self, system: &System) -> Result<RunPlan, Usage> {
        if self.time.is_some() && system.kind != SystemKind::Stochastic {
            return Err(Usage(
                "only an sbrs has model time; bound this run with --steps or --seconds".to_owned(),
            ));
        }
        if self.order == Some(Order::Concurrent) && (self.time.is_some() || self.runs.is_some()) {
            return Err(Usage(
                "--time and --runs need exact distributions, and so --order serial".to_owned(),
            ));
        }
        Ok(RunPlan { steps: self.steps, time: self.time, order: self.order, detached: false })
    }

    /// What the line of progress says.
    fn so_far(&self, reactions: u64, elapsed: Duration) -> String {
        let rate = Grouped((reactions as f64 / elapsed.as_secs_f64()) as u64);
        match self.steps {
            Some(steps) => {
                format!("{} of {}, {rate} a second", Grouped(reactions), counted(steps, "reaction"))
            }
            None => format!("{}, {rate} a second", counted(reactions, "reaction")),
        }
    }
}
