//! `dbam assign`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use dbam_cluster::Connection;
use dbam_schemas::{PartitionId, WorkerName};
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Report};

/// Pin a partition to a worker, or hand its placement back
#[derive(Args)]
#[command(after_help = "Examples:\n  dbam assign -m city 3 worker-1\n  dbam assign -m city 3 --auto")]
pub struct Assign {
    #[command(flatten)]
    machine: Machine,
    /// The partition's number; --auto without one unpins them all
    #[arg(required_unless_present = "auto")]
    partition: Option<u32>,
    /// A running worker
    #[arg(required_unless_present = "auto", conflicts_with = "auto")]
    worker: Option<WorkerName>,
    /// Let the workers place it again
    #[arg(long)]
    auto: bool,
}

#[derive(Serialize)]
struct Assigned {
    partitions: Vec<PartitionId>,
    worker: Option<WorkerName>,
}

impl Assign {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (cluster, name) = (Cluster::connect(connection)?, &self.machine.name);
        let partitions = match self.partition {
            Some(number) => vec![PartitionId(number)],
            None => {
                let all = cluster.wait("Reading the pins", cluster.client.status(name))?.partitions;
                all.iter().filter(|partition| partition.pin.is_some()).map(|partition| partition.id).collect()
            }
        };
        for &partition in &partitions {
            cluster.wait("Moving", cluster.client.assign(name, partition, self.worker.clone()))?;
        }
        printer.print(&Assigned { partitions, worker: self.worker })
    }
}

impl Report for Assigned {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.partitions.is_empty() {
            writeln!(out, "No partition is pinned.")?;
        }
        self.partitions.iter().try_for_each(|partition| match &self.worker {
            Some(worker) => writeln!(out, "Partition {partition} is pinned to {worker}."),
            None => writeln!(out, "Partition {partition} is placed by the workers."),
        })
    }
}
