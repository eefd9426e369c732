//! `dbam status -m`.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use bytesize::ByteSize;
use dbam_cluster::{Client, Error, MachineStatus, PartitionStatus};
use dbam_schemas::command::Stop;
use dbam_schemas::stored::Stage;
use dbam_schemas::{MachineName, PartitionId, WorkerName};
use serde::Serialize;

use super::{Worker, describe_workers, workers};
use crate::cluster::Cluster;
use crate::node_counts::NodeCounts;
use crate::terminal::{Grouped, Report, counted, printable, write_table};

/// Long enough for workers to take up a small machine that has just been loaded or moved.
const HOSTING_PATIENCE: Duration = Duration::from_secs(2);
const HOSTING_POLL_INTERVAL: Duration = Duration::from_millis(25);
/// The overlay may have an edge for each pair of partitions. `--json` has them all.
const MOST_EDGES_SHOWN: usize = 10;

#[derive(Serialize)]
pub struct MachineReport {
    machine: MachineName,
    state: &'static str,
    stable: bool,
    serial_because: Option<String>,
    /// Why the latest run could not go on.
    failure: Option<String>,
    reactions: u64,
    reactions_per_second: f64,
    #[serde(flatten)]
    node_counts: NodeCounts,
    strategy: String,
    gc: String,
    journal_bytes: u64,
    journal_limit_bytes: Option<u64>,
    partitions: Vec<Partition>,
    /// The busiest first.
    edges: Vec<Edge>,
    workers: Vec<Worker>,
}

/// The counts are unknown while no worker runs it.
#[derive(Serialize)]
struct Partition {
    id: PartitionId,
    worker: Option<WorkerName>,
    nodes: Option<u64>,
    reactions: Option<u64>,
    gamma_rows: Option<u64>,
    pin: Option<WorkerName>,
    trouble: Option<String>,
}

/// What one partition has sent another since its worker took it up.
#[derive(Serialize)]
struct Edge {
    from: PartitionId,
    to: PartitionId,
    overlay_messages: u64,
    other_messages: u64,
}

impl MachineReport {
    pub(super) fn read(cluster: &Cluster, machine: MachineName) -> Result<Self> {
        let status = cluster.wait("Asking the workers", once_hosted(&cluster.client, &machine))?;
        let (reactions, node_counts) = if status.is_complete() {
            (
                status.reactions(),
                NodeCounts::of_status(&cluster.program(&machine)?.system().signature, &status),
            )
        } else {
            let stored = cluster.dump(&machine)?;
            let node_counts = NodeCounts::of_snapshot(&stored.program.system().signature, &stored.snapshot);
            (stored.snapshot.tally().reactions, node_counts)
        };
        if status.conductor.is_some() {
            cluster.show_warnings(&machine);
        }
        let mut edges: Vec<_> = status.partitions.iter().flat_map(Edge::all_from).collect();
        edges.sort_by_key(|edge| std::cmp::Reverse((edge.overlay_messages, edge.other_messages)));
        let (scheduler, settings) = (status.conductor.as_ref(), &status.manifest.layout.settings);
        let latest = scheduler
            .filter(|scheduler| scheduler.run.is_none())
            .and_then(|scheduler| scheduler.ended.last());
        Ok(Self {
            machine,
            state: state(&status),
            stable: status.is_stable(),
            serial_because: scheduler.and_then(|scheduler| scheduler.serial_because.clone()),
            failure: latest.and_then(|run| {
                if let Stop::Failed(reason) = &run.stop { Some(reason.clone()) } else { None }
            }),
            reactions,
            reactions_per_second: status.reaction_rate(),
            node_counts,
            strategy: settings.strategy.to_string(),
            gc: settings.collection.to_string(),
            journal_bytes: status.journal_bytes,
            journal_limit_bytes: status.manifest.storage.limit_bytes,
            partitions: status.partitions.iter().map(Partition::from).collect(),
            edges,
            workers: workers(&status.workers),
        })
    }
}

async fn once_hosted(client: &Client, name: &MachineName) -> Result<MachineStatus, Error> {
    let began = Instant::now();
    loop {
        let status = client.status(name).await?;
        let has_recovered =
            status.is_complete() && status.conductor.as_ref().is_some_and(|view| view.recovered);
        if has_recovered || status.workers.is_empty() || began.elapsed() >= HOSTING_PATIENCE {
            return Ok(status);
        }
        tokio::time::sleep(HOSTING_POLL_INTERVAL).await;
    }
}

fn state(status: &MachineStatus) -> &'static str {
    match &status.conductor {
        _ if status.manifest.stage == Stage::Sealed => "repartitioning",
        _ if status.workers.is_empty() => "unhosted",
        _ if status.troubles().next().is_some() => "stalled",
        Some(scheduler) if scheduler.recovered && status.is_complete() => {
            if scheduler.run.is_some() {
                "running"
            } else {
                "paused"
            }
        }
        _ => "recovering",
    }
}

impl From<&PartitionStatus> for Partition {
    fn from(status: &PartitionStatus) -> Self {
        let summary = status.summary();
        Self {
            id: status.id,
            worker: status.worker.clone(),
            nodes: summary.map(|summary| summary.controls.iter().map(|&(_, count)| count).sum()),
            reactions: summary.map(|summary| summary.tally.reactions),
            gamma_rows: summary.map(|summary| summary.rows),
            pin: status.pin.clone(),
            trouble: status.report.as_ref().and_then(|report| Some(report.trouble.as_ref()?.to_string())),
        }
    }
}

impl Partition {
    fn row(&self) -> [String; 6] {
        let count =
            |count: Option<u64>| count.map_or_else(|| "-".to_owned(), |count| Grouped(count).to_string());
        let worker = self.worker.as_ref().map_or_else(|| "-".to_owned(), ToString::to_string);
        let pin = self.pin.as_ref().map(|pin| format!("pinned to {pin}"));
        let notes = pin.into_iter().chain(self.trouble.clone()).collect::<Vec<_>>().join("; ");
        [self.id.to_string(), worker, count(self.nodes), count(self.reactions), count(self.gamma_rows), notes]
    }
}

impl Edge {
    fn all_from(partition: &PartitionStatus) -> impl Iterator<Item = Self> {
        let traffic = partition.summary().into_iter().flat_map(|summary| &summary.traffic);
        traffic.map(|&(to, overlay_messages, other_messages)| Self {
            from: partition.id,
            to,
            overlay_messages,
            other_messages,
        })
    }

    fn row(&self) -> [String; 3] {
        let Self { from, to, overlay_messages, other_messages } = self;
        [format!("{from}:{to}"), Grouped(overlay_messages).to_string(), Grouped(other_messages).to_string()]
    }
}

impl Report for MachineReport {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { machine, state, node_counts, strategy, gc, .. } = self;
        let (stable, reactions) =
            (if self.stable { " and stable" } else { "" }, counted(self.reactions, "reaction"));
        write!(out, "{machine} is {state}{stable}, after {reactions}")?;
        if *state == "running" {
            write!(out, " ({} a second)", Grouped(self.reactions_per_second.round() as u64))?;
        }
        writeln!(out, ".")?;
        if let Some(reason) = &self.serial_because {
            writeln!(out, "Its steps stop every partition: {}.", printable(reason))?;
        }
        if let Some(reason) = &self.failure {
            writeln!(out, "The latest run failed: {}.", printable(reason))?;
        }
        writeln!(out, "The state has {node_counts}.")?;
        let limit =
            self.journal_limit_bytes.map_or_else(String::new, |limit| format!(" of {}", ByteSize(limit)));
        writeln!(out, "Strategy {strategy}, gc {gc}, journal {}{limit}.\n", ByteSize(self.journal_bytes))?;

        let header = ["PARTITION", "WORKER", "NODES", "REACTIONS", "Γ ROWS", "NOTES"];
        write_table(out, header, self.partitions.iter().map(Partition::row))?;
        if !self.edges.is_empty() {
            writeln!(out)?;
            let busiest = self.edges.iter().take(MOST_EDGES_SHOWN);
            write_table(out, ["EDGE", "SUGGESTS AND RETRACTS", "OTHER MESSAGES"], busiest.map(Edge::row))?;
        }
        if let hidden @ 1.. = self.edges.len().saturating_sub(MOST_EDGES_SHOWN) {
            writeln!(out, "and {}, which --json shows", counted(hidden, "quieter edge"))?;
        }
        describe_workers(&self.workers, out)
    }
}
