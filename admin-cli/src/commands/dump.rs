//! `dbam dump`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use dbam_cluster::{Connection, State};
use serde::Serialize;

use crate::cluster::Cluster;
use crate::files::{self, StateFile};
use crate::node_counts::NodeCounts;
use crate::options::Machine;
use crate::terminal::{Printer, Report, counted};

/// Write a consistent state of a machine, even while it runs
#[derive(Args)]
#[command(after_help = "Example:\n  dbam dump -m city --out now.big")]
pub struct Dump {
    #[command(flatten)]
    machine: Machine,
    /// Where to write it, as .big or .json
    #[arg(long, value_name = "FILE")]
    out: StateFile,
}

#[derive(Serialize)]
struct Dumped {
    reactions: u64,
    #[serde(flatten)]
    node_counts: NodeCounts,
}

impl Dump {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        files::check_destinations(None, [Some(self.out.path())])?;
        let State { program, snapshot } = Cluster::connect(connection)?.dump(&self.machine.name)?;
        self.out.save(program.definition(), snapshot.bigraph())?;
        let node_counts = NodeCounts::of_snapshot(&program.system().signature, &snapshot);
        printer.print(&Dumped { reactions: snapshot.tally().reactions, node_counts })
    }
}

impl Report for Dumped {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(
            out,
            "Wrote the state after {}, with {}.",
            counted(self.reactions, "reaction"),
            self.node_counts
        )
    }
}
