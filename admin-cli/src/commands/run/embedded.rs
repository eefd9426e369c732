//! One run of the embedded machine.

use std::io::{BufWriter, Write};
use std::time::Instant;

use anyhow::Result;
use dbam_machine::{Embedded, Program};
use dbam_schemas::Order;
use dbam_schemas::command::RunPlan;

use super::Run;
use super::summary::Summary;
use crate::census::Census;
use crate::files;
use crate::options::{Prepared, cores};
use crate::terminal::Progress;

impl Run {
    pub(super) fn embedded(&self, prepared: Prepared, plan: RunPlan, began: Instant) -> Result<Summary> {
        let (program, mut machine) = (prepared.program.clone(), self.start(prepared)?);
        let outcome = self.drive(&mut machine, program.system(), plan, began)?;
        if let Some(out) = &self.out {
            out.save(program.definition(), machine.snapshot()?.bigraph())?;
        }
        let census = Census::of_partitions(&program.system().signature, &machine.summaries());
        Ok(Summary::new(&program, outcome, census))
    }

    fn start(&self, Prepared { program, start }: Prepared) -> Result<Embedded> {
        let journal = self.journal.as_deref().map(files::create).transpose()?;
        let journal = journal.map(|file| Box::new(BufWriter::new(file)) as Box<dyn Write + Send>);
        let threads = self.threads_for(&program);
        Ok(Progress::during("Matching", || Embedded::start(program, &start, threads, journal))?)
    }

    /// When reactions fire one at a time, more threads only add the wait for one another.
    fn threads_for(&self, program: &Program) -> usize {
        let overlap =
            self.order.unwrap_or(program.default_order()) == Order::Concurrent && program.is_concurrent();
        let threads = self.threads.unwrap_or_else(|| if overlap { cores() } else { 1 });
        threads.min(program.settings().partitions as usize)
    }
}
