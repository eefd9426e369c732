//! `dbam pause`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use dbam_cluster::Connection;
use dbam_schemas::MachineName;
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Report, counted};

/// End a machine's run, and return once no reaction is in flight
#[derive(Args)]
#[command(after_help = "Example:\n  dbam pause -m city")]
pub struct Pause {
    #[command(flatten)]
    machine: Machine,
}

#[derive(Serialize)]
struct Paused {
    machine: MachineName,
    reactions: u64,
}

impl Pause {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (cluster, machine) = (Cluster::connect(connection)?, self.machine.name);
        let status = cluster.wait("Pausing", cluster.client.pause(&machine))?;
        printer.print(&Paused { machine, reactions: status.tally.reactions })
    }
}

impl Report for Paused {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{} is paused, after {} in all.", self.machine, counted(self.reactions, "reaction"))
    }
}
