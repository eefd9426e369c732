//! `dbam load`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use dbam_bigraph::SystemKind;
use dbam_cluster::Connection;
use dbam_schemas::stored::Storage;
use dbam_schemas::{MachineName, Settings};
use serde::Serialize;

use crate::cluster::Cluster;
use crate::node_counts::NodeCounts;
use crate::options::{Layout, Machine, Prepared, Reading};
use crate::terminal::{Printer, Report, counted, duration};

const NODES_PER_DEFAULT_PARTITION: usize = 1000;
/// One, two, three, four or six workers share this many evenly.
const MOST_DEFAULT_PARTITIONS: usize = 12;
/// With a checkpoint's copy, this many take up to about a gigabyte.
const MOST_NODES_KEPT_TOGETHER: usize = 1_500_000;

/// Partition a model and store it in the cluster, paused
///
/// Without --partitions it gets one for each 1,000 nodes, up to 12; or under subject:, one and two for
/// each subject, from 8 to 1,024. A pbrs, sbrs or abrs fires one reaction at a time, which is fastest in one
/// partition, so without --strategy it gets one for up to 1,500,000 nodes.
#[derive(Args)]
#[command(after_help = "Example:\n  dbam load examples/city.big -m city --partitions 4 --retain 1GiB")]
pub struct Load {
    /// A .big file
    model: PathBuf,
    #[command(flatten)]
    machine: Machine,
    /// How many servers keep a copy [default: 3 in a cluster of servers, and otherwise 1]
    #[arg(long, value_name = "N", help_heading = "Storage", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: Option<u8>,
    /// Keep only about this much of the latest history [default: all of it]
    #[arg(long, value_name = "SIZE", help_heading = "Storage")]
    retain: Option<ByteSize>,
    /// Stop reacting while the journal is this large
    #[arg(long, value_name = "SIZE", help_heading = "Storage")]
    journal_limit: Option<ByteSize>,
    /// Keep this much overlay traffic for `replay --edge`
    #[arg(long, value_name = "SIZE", help_heading = "Storage")]
    #[arg(default_value_t = ByteSize(Storage::default().edge_bytes))]
    edge_history: ByteSize,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Serialize)]
struct Loaded {
    machine: MachineName,
    partitions: u32,
    /// It would have had more partitions, but it fires one reaction at a time.
    kept_together: bool,
    #[serde(flatten)]
    node_counts: NodeCounts,
    seconds: f64,
}

impl Load {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (began, cluster) = (Instant::now(), Cluster::connect(connection)?);
        let model = self.reading.read(&self.model)?;
        let nodes = model.state.nodes().len();
        let spread = nodes.div_ceil(NODES_PER_DEFAULT_PARTITION).clamp(1, MOST_DEFAULT_PARTITIONS) as u32;
        // Spread out, a serial machine pays a round trip and an append for each step.
        let is_serial = model.system.kind != SystemKind::Plain;
        let kept_together =
            is_serial && spread > 1 && nodes <= MOST_NODES_KEPT_TOGETHER && !self.layout.divides();
        let settings = self.layout.fresh_for(&model, if kept_together { 1 } else { spread });
        // Any later run may ask for a trace.
        let Prepared { program, start } =
            self.reading.prepare(model, Settings { predicates: true, ..settings })?;
        let storage = Storage {
            replicas: self.replicas,
            retain_bytes: self.retain.map(|size| size.as_u64()),
            limit_bytes: self.journal_limit.map(|size| size.as_u64()),
            edge_bytes: self.edge_history.as_u64(),
        };
        cluster.load(&self.machine.name, &program, &start, storage)?;
        printer.print(&Loaded {
            machine: self.machine.name,
            partitions: program.settings().partitions,
            kept_together,
            node_counts: NodeCounts::of_snapshot(&program.system().signature, &start),
            seconds: began.elapsed().as_secs_f64(),
        })
    }
}

impl Report for Loaded {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { machine, partitions, kept_together, node_counts, seconds } = self;
        writeln!(out, "Loaded {machine} on {} in {}.", counted(partitions, "partition"), duration(*seconds))?;
        if *kept_together {
            writeln!(
                out,
                "It fires one reaction at a time, which is fastest in one partition; --partitions spreads it."
            )?;
        }
        writeln!(out, "The state has {node_counts}.\nIt is paused; `dbam run -m {machine}` runs it.")
    }
}
