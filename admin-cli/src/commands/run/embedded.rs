//! One run of the embedded machine.

use std::io::{BufWriter, Write};
use std::time::Instant;

use anyhow::Result;
use dbam_machine::{Embedded, Program};
use dbam_schemas::Order;
use dbam_schemas::command::RunPlan;

use super::Run;
use super::summary::{Ending, Summary, Timing};
use crate::census::Census;
use crate::files;
use crate::options::{Prepared, cores};
use crate::terminal::{Brake, Printer, Progress};

impl Run {
    pub(super) fn embedded(
        &self,
        prepared: Prepared,
        plan: RunPlan,
        began: Instant,
        printer: &Printer,
    ) -> Result<()> {
        let Prepared { program, start } = prepared;
        let mut recorder = self.recording.begin(program.system())?;
        let journal = self.journal.as_deref().map(files::create).transpose()?;
        let journal = journal.map(|file| Box::new(BufWriter::new(file)) as Box<dyn Write + Send>);
        let threads = self.threads_for(&program);
        let mut machine =
            Progress::during("Matching", || Embedded::start(program.clone(), &start, threads, journal))?;
        drop(start);

        let (loading, brake) = (began.elapsed(), Brake::new(self.seconds)?);
        let mut progress = Progress::start("Running");
        let watch = |reactions| {
            progress.update(|| self.so_far(reactions, brake.elapsed()));
            brake.check()
        };
        let report = match &mut recorder {
            Some(recorder) => {
                let record = |sample| recorder.record(sample);
                dbam_analysis::trace(&mut machine, &plan, self.recording.every, record, watch)?
            }
            None => machine.run(plan.clone(), watch)?,
        };
        let timing = Timing { loading, reacting: brake.elapsed() };
        let ending = Ending::new(report.stop, brake.cause());
        drop(progress);

        if let Some(out) = &self.out {
            out.save(program.definition(), machine.snapshot()?.bigraph())?;
        }
        recorder.map_or(Ok(()), |recorder| recorder.finish(ending.held_until(&plan)))?;
        let census = Census::of_partitions(&program.system().signature, &machine.summaries());
        Summary::new(&program, ending, report.tally, census, timing).conclude(printer)
    }

    /// When reactions fire one at a time, more threads only add the wait for one another.
    fn threads_for(&self, program: &Program) -> usize {
        let overlap =
            self.order.unwrap_or(program.default_order()) == Order::Concurrent && program.is_concurrent();
        let threads = self.threads.unwrap_or_else(|| if overlap { cores() } else { 1 });
        threads.min(program.settings().partitions as usize)
    }
}
