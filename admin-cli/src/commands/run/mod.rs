//! `dbam run`.

mod embedded;
mod estimate;
#[cfg(feature = "cluster")]
mod hosted;
mod summary;

use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use dbam_analysis::Runner;
use dbam_bigraph::{System, SystemKind};

use dbam_machine::Program;
use dbam_schemas::command::RunPlan;
use dbam_schemas::{MachineName, Order, Settings};

use self::summary::{Ending, Outcome};
#[cfg(feature = "cluster")]
use crate::cluster::Cluster;
use crate::cluster::{Connection, with_cluster};
use crate::files::{self, StateFile};
use crate::options::{
    Layout, Policy, Prepared, Reading, Subject, Target, parse_seconds, parse_threads, parse_time,
};
use crate::recording::{Recorder, Recording};
use crate::terminal::{Grouped, Printer, Progress, StopSignal, Usage, counted};

/// Fire reactions until no rule applies, or up to a bound
///
/// Ctrl-C stops the run, and its results are still written.
#[derive(Args)]
#[command(after_help = "Examples:
  dbam run examples/city.big --partitions 4 --steps 1000 --out later.big
  dbam run examples/epidemic.big --time 10 --plot epidemic.svg
  dbam run examples/epidemic.big --time 10 --runs 1000
  dbam run -m city --detach")]
pub struct Run {
    #[command(flatten)]
    target: Target,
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
    #[command(flatten)]
    policy: Policy,
    /// How many threads do the work; on one, a run repeats exactly from its seed
    #[arg(long, value_name = "N", value_parser = parse_threads)]
    threads: Option<usize>,
    /// Write the last state, as .big or .json
    #[arg(long, value_name = "FILE")]
    out: Option<StateFile>,
    /// Record the run for `replay`
    #[arg(long, value_name = "FILE", conflicts_with = "machine")]
    journal: Option<PathBuf>,
    /// Return at once, and let the machine react whenever it can until it is paused
    #[arg(long, conflicts_with_all = ["model", "seconds", "out", "runs", "Recording"])]
    detach: bool,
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

impl Run {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let began = Instant::now();
        let [trace, plot] = self.recording.destinations();
        let records = [self.journal.as_deref(), trace, plot];
        files::check_destinations(None, records.into_iter().chain([self.out.as_ref().map(StateFile::path)]))?;
        match self.target.subject() {
            Subject::File(model) => {
                // `--out` alone may replace the model, to carry it forward.
                files::check_destinations(Some(model), records)?;
                self.of_file(model, began, printer)
            }
            Subject::Machine(name) => with_cluster!(self.of_machine(name, connection, began, printer)),
        }
    }

    fn of_file(&self, model: &Path, began: Instant, printer: &Printer) -> Result<()> {
        let model = self.reading.read(model)?;
        let plan = self.plan(&model.system)?;
        let predicates = self.runs.is_some();
        let settings = Settings { predicates, ..self.layout.fresh_for(&model, 1) };
        let prepared = self.reading.prepare(model, settings)?;
        match self.runs {
            Some(runs) => self.estimate(prepared, runs, began, printer),
            None => self.embedded(prepared, plan, began)?.conclude(printer),
        }
    }

    #[cfg(feature = "cluster")]
    fn of_machine(
        &self,
        name: &MachineName,
        connection: &Connection,
        began: Instant,
        printer: &Printer,
    ) -> Result<()> {
        if self.runs.is_none() && (self.layout.is_given() || self.threads.is_some()) {
            let advice = "a loaded machine takes its layout and seed from `dbam load` or `dbam repartition`, \
                          and its threads from its workers";
            return Err(Usage(advice.to_owned()).into());
        }
        let cluster = Cluster::connect(connection)?;
        let program = cluster.program(name)?;
        let plan = self.plan(program.system())?;
        let Some(runs) = self.runs else {
            return self.hosted(&cluster, name, &program, plan, began)?.conclude(printer);
        };
        let dbam_cluster::State { program, snapshot: start } = cluster.dump(name)?;
        let Settings { max_nodes, max_instantaneous, .. } = *program.settings();
        let settings = Settings { max_nodes, max_instantaneous, ..self.layout.fresh(1) };
        let program = Program::new(program.definition().clone(), settings)?;
        self.estimate(Prepared { program, start }, runs, began, printer)
    }

    /// Makes the run on a machine that is ready for it, and samples it in stretches if there is a recorder.
    fn drive(
        &self,
        machine: &mut impl Runner,
        plan: &RunPlan,
        recorder: Option<&mut Recorder>,
        signal: &StopSignal,
        began: Instant,
    ) -> Result<Outcome> {
        let loading = began.elapsed();
        signal.restart(self.seconds);
        let mut progress = Progress::start("Running");
        let watch = |reactions| {
            progress.update(|| self.so_far(reactions, signal.elapsed()));
            signal.check()
        };
        let report = match recorder {
            Some(recorder) => {
                let record = |sample| recorder.record(sample);
                dbam_analysis::trace(machine, plan, self.recording.every, record, watch)?
            }
            None => machine.run(plan.clone(), watch)?,
        };
        let (reacting, ending) = (signal.elapsed(), Ending::new(report.stop, signal.cause()));

        Ok(Outcome { ending, tally: report.tally, loading, reacting })
    }

    fn plan(&self, system: &System) -> Result<RunPlan, Usage> {
        if self.time.is_some() && system.kind != SystemKind::Stochastic {
            return Err(Usage(
                "only an sbrs has model time; bound this run with --steps or --seconds".to_owned(),
            ));
        }
        if self.policy.external().is_some() && matches!(self.target.subject(), Subject::File(_)) {
            return Err(Usage("an external policy needs a machine in a cluster".to_owned()));
        }
        if self.runs.is_some() && !self.policy.is_random() {
            return Err(Usage(
                "--runs estimates the model's own chances, and so needs --policy random".to_owned(),
            ));
        }
        if self.time.is_some() && !self.policy.is_random() {
            return Err(Usage(
                "model time stands still under a policy, so a run cannot end by it".to_owned(),
            ));
        }
        if self.order == Some(Order::Concurrent) && (self.time.is_some() || self.runs.is_some()) {
            return Err(Usage(
                "--time and --runs need exact distributions, and so --order serial".to_owned(),
            ));
        }
        Ok(RunPlan {
            steps: self.steps,
            time: self.time,
            order: self.order,
            detached: self.detach,
            policy: self.policy.name(),
            referee: self.policy.external(),
        })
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
