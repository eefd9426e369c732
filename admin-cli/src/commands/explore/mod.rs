//! `dbam explore`.

mod checkers;
mod exports;
mod report;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::{ArgGroup, Args};
use dbam_analysis::{CutOff, ExploreOptions, Goal};
use dbam_schemas::Settings;

use self::exports::Exports;
use self::report::ExploreReport;
use crate::files::{self, StateFile};
use crate::options::{Prepared, Reading, cores, parse_seconds, parse_threads};
use crate::terminal::{Cause, Grouped, Printer, Progress, StopSignal, Usage, counted, warn};
use crate::value_warnings::ValueWarnings;

const MEBIBYTE: u64 = 1 << 20;

/// Build the state space, up to isomorphism
///
/// Ctrl-C cuts the search off, and what was found is still written.
#[derive(Args)]
#[command(group = ArgGroup::new("goal"), after_help = "Examples:
  dbam explore examples/courier.big --prism courier --storm courier.drn
  dbam explore examples/courier.big -p courier.tra -l courier.csl
  dbam explore examples/courier.big --path-to broken --out broken.big")]
pub struct Explore {
    /// A .big file
    model: PathBuf,
    /// Keep at most N states
    #[arg(short = 'M', long, value_name = "N", default_value_t = ExploreOptions::default().max_states)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    max_states: u32,
    /// Let states and transitions take about this much memory
    #[arg(long, value_name = "MiB", default_value_t = ExploreOptions::default().max_bytes / MEBIBYTE)]
    max_memory: u64,
    /// Cut the search off after S seconds
    #[arg(long, value_name = "S", value_parser = parse_seconds)]
    seconds: Option<Duration>,
    /// How many threads search; the result is the same for any [default: one a core]
    #[arg(long, value_name = "N", value_parser = parse_threads)]
    threads: Option<usize>,
    /// Print a shortest path to a state in which this predicate holds
    #[arg(long, value_name = "PREDICATE", group = "goal")]
    path_to: Option<String>,
    /// Print a shortest path to a state in which no rule applies
    #[arg(long, group = "goal")]
    path_to_deadlock: bool,
    /// Write the state at the end of that path, as .big or .json
    #[arg(long, value_name = "FILE", requires = "goal")]
    out: Option<StateFile>,
    #[command(flatten)]
    exports: Exports,
    #[command(flatten)]
    reading: Reading,
}

impl Explore {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        let out = self.out.as_ref().map(StateFile::path);
        files::check_destinations(Some(&self.model), self.exports.destinations().into_iter().chain([out]))?;
        let model = self.reading.read(&self.model)?;
        let goal = match &self.path_to {
            Some(name) => {
                Some(Goal::predicate(&model.system, name).map_err(|error| Usage(error.to_string()))?)
            }
            None => self.path_to_deadlock.then_some(Goal::Deadlock),
        };
        let settings = Settings { predicates: true, ..Settings::default() };
        let Prepared { program, start } = self.reading.prepare(model, settings)?;
        let options = ExploreOptions {
            max_states: self.max_states,
            max_bytes: self.max_memory.saturating_mul(MEBIBYTE),
            threads: self.threads.unwrap_or_else(cores),
        };

        let (signal, mut progress) = (StopSignal::new(self.seconds)?, Progress::start("Exploring"));
        let space = dbam_analysis::explore_with_interrupt(
            program.clone(),
            start.bigraph(),
            &options,
            signal.interrupt(),
            |so_far| {
                progress.update(|| {
                    format!("{}, {} expanded", counted(so_far.states, "state"), Grouped(so_far.expanded))
                });
                signal.check()
            },
        )?;
        let elapsed = signal.elapsed();
        drop(progress);
        ValueWarnings::show_all(space.warnings());
        if space.unlabelled() > 0 {
            warn(format_args!("the predicates of {} were not counted", counted(space.unlabelled(), "state")));
        }

        let limit = space.cut_off().map(|cut_off| match (cut_off, signal.cause()) {
            (CutOff::States, _) => report::Limit::States,
            (CutOff::Memory, _) => report::Limit::Memory,
            (CutOff::Interrupted, Some(Cause::Seconds)) => report::Limit::Seconds,
            (CutOff::Interrupted, _) => report::Limit::Interrupted,
        });
        let prism_command = self.exports.save(&space)?;
        let target = goal.as_ref().map(|goal| space.nearest(goal));
        match (&self.out, target.flatten()) {
            (Some(out), Some(state)) => out.save(program.definition(), &space.state(state))?,
            (Some(out), None) => {
                warn(format_args!("there is no path, so {} is not written", out.path().display()))
            }
            (None, _) => {}
        }
        printer.print(&ExploreReport::new(&space, limit, elapsed, target, prism_command))
    }
}
