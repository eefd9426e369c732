//! `dbam repartition`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use dbam_cluster::Connection;
use dbam_schemas::MachineName;
use serde::Serialize;

use crate::cluster::{Cluster, storing};
use crate::options::{Layout, Machine};
use crate::terminal::{Printer, Report, counted};

/// Lay a machine out anew, keeping its state and its history
///
/// What no flag changes stays as it is. The machine is left paused, and without pins.
#[derive(Args)]
#[command(after_help = "Example:\n  dbam repartition -m city --partitions 8 --strategy hash")]
pub struct Repartition {
    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    layout: Layout,
}

#[derive(Serialize)]
struct Repartitioned {
    machine: MachineName,
    partitions: u32,
    strategy: String,
}

impl Repartition {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (cluster, machine) = (Cluster::connect(connection)?, self.machine.name);
        let manifest = cluster.wait("Reading the settings", cluster.client.manifest(&machine))?;
        let settings = self.layout.over(manifest.layout.settings);
        let (partitions, strategy) = (settings.partitions, settings.strategy.to_string());
        cluster.runtime.block_on(cluster.client.repartition(&machine, settings, storing()))?;
        printer.print(&Repartitioned { machine, partitions, strategy })
    }
}

impl Report for Repartitioned {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { machine, partitions, strategy } = self;
        writeln!(
            out,
            "{machine} now has {} under {strategy}, and is paused.",
            counted(partitions, "partition")
        )
    }
}
