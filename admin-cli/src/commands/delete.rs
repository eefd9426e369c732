//! `dbam delete`.

use std::io::{self, IsTerminal, Write};

use anyhow::{Result, ensure};
use clap::Args;
use dbam_cluster::Connection;
use dbam_schemas::MachineName;
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Report};

/// Delete a machine and its history; on a terminal, ask first
#[derive(Args)]
#[command(after_help = "Example:\n  dbam delete -m city --force")]
pub struct Delete {
    #[command(flatten)]
    machine: Machine,
    /// Do not ask
    #[arg(short, long)]
    force: bool,
}

#[derive(Serialize)]
struct Deleted {
    deleted: MachineName,
}

impl Delete {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (cluster, name) = (Cluster::connect(connection)?, self.machine.name);
        if !self.force && io::stdin().is_terminal() {
            confirm(&name)?;
        }
        cluster.wait("Deleting", cluster.client.delete(&name))?;
        printer.print(&Deleted { deleted: name })
    }
}

fn confirm(name: &MachineName) -> Result<()> {
    write!(io::stderr(), "Delete {name} and all its history? [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "{name} was not deleted");
    Ok(())
}

impl Report for Deleted {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Deleted {}.", self.deleted)
    }
}
