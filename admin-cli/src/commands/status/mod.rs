//! `dbam status`.

mod machine;

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use dbam_cluster::{Connection, Error};
use dbam_schemas::call::WorkerReport;
use dbam_schemas::{MachineName, WorkerName};
use serde::Serialize;

use crate::cluster::Cluster;
use crate::terminal::{Printer, Report, warn, write_table};

/// Show the cluster's machines and workers, or how one machine stands
#[derive(Args)]
#[command(after_help = "Examples:\n  dbam status\n  dbam status -m city")]
pub struct Status {
    /// Show this machine's partitions, overlay edges, rate and stability
    #[arg(short, long, value_name = "NAME")]
    machine: Option<MachineName>,
}

#[derive(Serialize)]
struct Overview {
    machines: Vec<Listed>,
    workers: Vec<Worker>,
}

#[derive(Serialize)]
struct Listed {
    name: MachineName,
    partitions: u32,
    strategy: String,
}

#[derive(Serialize)]
struct Worker {
    name: WorkerName,
    version: String,
    /// Of all machines.
    partitions: u32,
    malformed: u64,
    trouble: Option<String>,
}

impl Status {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let cluster = Cluster::connect(connection)?;
        if let Some(name) = self.machine {
            return printer.print(&machine::MachineReport::read(&cluster, name)?);
        }
        let machines = cluster.wait("Listing the machines", cluster.client.machines())?;
        let machines = machines.into_iter().map(|(name, manifest)| {
            let settings = manifest.layout.settings;
            Listed { name, partitions: settings.partitions, strategy: settings.strategy.to_string() }
        });
        let workers = workers(&cluster.wait("Asking the workers", cluster.client.workers())?);
        printer.print(&Overview { machines: machines.collect(), workers })
    }
}

/// Warns if there are none.
fn workers(reports: &[WorkerReport]) -> Vec<Worker> {
    if reports.is_empty() {
        warn(Error::NoWorker);
    }
    let worker = |report: &WorkerReport| Worker {
        name: report.name.clone(),
        version: report.version.clone(),
        partitions: report.hosted,
        malformed: report.malformed,
        trouble: report.trouble.as_ref().map(ToString::to_string),
    };
    reports.iter().map(worker).collect()
}

fn describe_workers(workers: &[Worker], out: &mut dyn Write) -> io::Result<()> {
    if workers.is_empty() {
        return Ok(());
    }
    let rows = workers.iter().map(|Worker { name, version, partitions, trouble, .. }| {
        [
            name.to_string(),
            version.clone(),
            partitions.to_string(),
            trouble.as_deref().unwrap_or("ready").to_owned(),
        ]
    });
    writeln!(out)?;
    write_table(out, ["WORKER", "VERSION", "PARTITIONS IN ALL", "STATE"], rows)
}

impl Report for Overview {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.machines.is_empty() {
            writeln!(out, "There is no machine; `dbam load` makes one.")?;
        } else {
            let rows = self.machines.iter().map(|Listed { name, partitions, strategy }| {
                [name.to_string(), partitions.to_string(), strategy.clone()]
            });
            write_table(out, ["MACHINE", "PARTITIONS", "STRATEGY"], rows)?;
        }
        describe_workers(&self.workers, out)
    }
}
