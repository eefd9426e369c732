//! `dbam limit`.

use std::io::{self, Write};

use anyhow::Result;
use bytesize::ByteSize;
use clap::{ArgGroup, Args};
use dbam_cluster::Connection;
use dbam_schemas::MachineName;
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Report};

/// Change the size of the journal at which a machine stops reacting
#[derive(Args)]
#[command(group = ArgGroup::new("limit").required(true), after_help = "Example:\n  dbam limit -m city 20GiB")]
pub struct Limit {
    #[command(flatten)]
    machine: Machine,
    /// The new limit
    #[arg(group = "limit")]
    size: Option<ByteSize>,
    /// Remove the limit
    #[arg(long, group = "limit")]
    none: bool,
}

#[derive(Serialize)]
struct Limited {
    machine: MachineName,
    journal_limit_bytes: Option<u64>,
}

impl Limit {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (cluster, machine) = (Cluster::connect(connection)?, self.machine.name);
        let journal_limit_bytes = self.size.map(|size| size.as_u64());
        cluster.wait("Setting the limit", cluster.client.set_limit(&machine, journal_limit_bytes))?;
        printer.print(&Limited { machine, journal_limit_bytes })
    }
}

impl Report for Limited {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        match self.journal_limit_bytes {
            Some(bytes) => writeln!(out, "The journal of {} may grow to {}.", self.machine, ByteSize(bytes)),
            None => writeln!(out, "The journal of {} has no limit.", self.machine),
        }
    }
}
