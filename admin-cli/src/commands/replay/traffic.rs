//! `--edge`: what one partition told another.

use std::io::{self, Write};

use anyhow::Result;
use dbam_cluster::EdgeMessage;
use dbam_schemas::{Epoch, MachineName, TableId};
use serde::{Serialize, Serializer};

use super::edge::Edge;
use crate::cluster::Cluster;
use crate::terminal::Report;

#[derive(Serialize)]
pub struct Traffic {
    #[serde(flatten)]
    edge: Edge,
    #[serde(serialize_with = "as_objects")]
    messages: Vec<EdgeMessage>,
}

#[derive(Serialize)]
struct Message<'a> {
    epoch: Epoch,
    batch: u64,
    kind: &'static str,
    table: TableId,
    key: Vec<String>,
    counts: &'a [u128],
}

fn as_objects<S: Serializer>(messages: &[EdgeMessage], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(messages.iter().map(|message| Message {
        epoch: message.epoch,
        batch: message.batch,
        kind: if message.is_retraction() { "retract" } else { "suggest" },
        table: message.row.table,
        key: message.row.key.iter().map(|address| format!("{address:?}")).collect(),
        counts: &message.row.counts,
    }))
}

impl Edge {
    pub fn traffic(self, cluster: &Cluster, name: &MachineName) -> Result<Traffic> {
        let messages = cluster.wait("Reading the edge", cluster.client.edge(name, self.from, self.to))?;
        Ok(Traffic { edge: self, messages })
    }
}

impl Report for Traffic {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.messages.is_empty() {
            writeln!(out, "No message from {} to {} is kept.", self.edge.from, self.edge.to)?;
        }
        self.messages.iter().try_for_each(|message| writeln!(out, "{message}"))
    }
}
