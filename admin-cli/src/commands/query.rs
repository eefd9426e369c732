//! `dbam query`.

use anyhow::Result;
use clap::Args;
use dbam_cluster::Connection;
use dbam_schemas::json::{self, Request};

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::Printer;

/// Find a pattern's matches in a machine, once
#[derive(Args)]
#[command(after_help = "Example:\n  dbam query -m building 'Room{r}.(Person | id)'")]
pub struct Query {
    #[command(flatten)]
    machine: Machine,
    /// One of the model's predicates, or a term over its declarations
    pattern: String,
    /// List at most N matches [default: 100]
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
}

impl Query {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let request = Request::Query(json::Query { pattern: self.pattern, limit: self.limit });
        let (cluster, name) = (Cluster::connect(connection)?, &self.machine.name);
        printer.print(&cluster.with_warnings(name, |cluster| cluster.request(name, request))?)
    }
}
