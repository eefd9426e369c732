//! Counts what passes between partitions. These figures repeat exactly, on any hardware.

use anyhow::Result;
use dbam_analysis::workloads::Workload;
use dbam_machine::{Allocation, Output, Process, Recovery};
use dbam_schemas::command::Command;
use dbam_schemas::message::{Key, Message, Packet};
use dbam_schemas::{Collection, PartitionId, RequestId, Settings, Strategy, TableId, codec};
use rustc_hash::FxHashMap;

use crate::measure::{Compiled, layout, row, steps, table};
use crate::speed::NODES;

const REACTIONS: u64 = 50_000;

#[derive(Default)]
struct Counts {
    reactions: f64,
    crossing: f64,
    aborted: f64,
    messages: f64,
    packets: f64,
    bytes: f64,
    journal_bytes: f64,
    /// Suggestions and retractions.
    rows: f64,
    /// The partial embeddings that those add or take away.
    embeddings: f64,
    /// Messages to partition 0.
    at_top: f64,
}

#[derive(Default)]
struct Wire {
    counts: Counts,
    last_counts: FxHashMap<(PartitionId, TableId, Key), Vec<u128>>,
}

impl Wire {
    fn count(&mut self, packet: &Packet) {
        let counts = &mut self.counts;
        counts.packets += 1.0;
        counts.bytes += codec::encode(packet).len() as f64;
        counts.messages += packet.messages.len() as f64;
        counts.at_top += if packet.to == PartitionId(0) { packet.messages.len() as f64 } else { 0.0 };
        for message in &packet.messages {
            let (table, key, now) = match message {
                Message::Suggest(row) => (row.table, &row.key, row.counts.to_vec()),
                Message::Retract(table, key) => (*table, key, Vec::new()),
                _ => continue,
            };
            let before =
                self.last_counts.insert((packet.from, table, key.clone()), now.clone()).unwrap_or_default();
            let term = |counts: &[u128], term| counts.get(term).copied().unwrap_or(0);
            counts.rows += 1.0;
            counts.embeddings += (0..now.len().max(before.len()))
                .map(|at| term(&now, at).abs_diff(term(&before, at)) as f64)
                .sum::<f64>();
        }
    }

    /// Gives the processes turns until they rest.
    fn carry(&mut self, processes: &mut [Process]) -> Result<Counts> {
        while processes.iter().any(Process::has_work) {
            for position in 0..processes.len() {
                let mut output = Output::default();
                processes[position].work(&mut output);
                if !output.records.is_empty() {
                    self.counts.journal_bytes += codec::encode(&output.records).len() as f64;
                }
                for packet in output.packets {
                    self.count(&packet);
                    processes[packet.to.index()].receive(packet)?;
                }
            }
        }
        for tally in processes.iter().map(|process| process.summary().tally) {
            self.counts.reactions += tally.reactions as f64;
            self.counts.crossing += tally.cross_partition as f64;
            self.counts.aborted += tally.aborted as f64;
        }
        Ok(std::mem::take(&mut self.counts))
    }
}

/// The traffic of a run, without that of the load.
fn measure(workload: Workload, settings: Settings) -> Result<Counts> {
    let Compiled { program, snapshot } = Compiled::workload(workload, NODES, settings)?;
    let (allocation, mut wire) = (Allocation::new(&program, &snapshot), Wire::default());
    let start = |id| Ok(Recovery::new(program.clone(), id, allocation.checkpoint(id))?.start(None));
    let mut processes =
        (0..program.settings().partitions).map(PartitionId).map(start).collect::<Result<Vec<_>>>()?;
    wire.carry(&mut processes)?;
    processes[0].command(RequestId(1), Command::Run(steps(REACTIONS)));
    wire.carry(&mut processes)
}

pub fn report() -> Result<()> {
    let columns = [
        "Strategy, partitions",
        "Two-phase commits",
        "Messages",
        "Packets",
        "Bytes",
        "Messages to partition 0",
        "Journal bytes",
    ];
    table("For each reaction of `streets`, at 100,000 nodes", &columns);
    for strategy in [Strategy::Locality, Strategy::Hash] {
        for partitions in [2, 8, 32, 256] {
            let counts = measure(Workload::Streets, layout(partitions, strategy.clone()))?;
            let totals = [
                counts.crossing,
                counts.messages,
                counts.packets,
                counts.bytes,
                counts.at_top,
                counts.journal_bytes,
            ];
            row(&format!("`{strategy}`, {partitions}"), &totals.map(|total| total / counts.reactions));
        }
    }

    const PARTITIONS: u32 = 8;
    table(
        "Suggestions and retractions for each reaction, on 8 partitions under `hash`",
        &["Model", "Sent", "If flooded", "If not compressed"],
    );
    for workload in Workload::ALL {
        let counts = measure(workload, layout(PARTITIONS, Strategy::Hash))?;
        let totals = [counts.rows, counts.rows * f64::from(PARTITIONS - 1), counts.embeddings];
        row(&format!("`{}`", workload.name()), &totals.map(|total| total / counts.reactions));
    }

    table(
        "For each reaction of `streets`, on 8 partitions under `hash`",
        &["`--gc`", "Rows sent", "Messages", "Packets", "Aborts"],
    );
    for collection in [Collection::Eager, Collection::Async, Collection::Lazy, Collection::Lease] {
        let counts =
            measure(Workload::Streets, Settings { collection, ..layout(PARTITIONS, Strategy::Hash) })?;
        row(
            &format!("`{collection}`"),
            &[counts.rows, counts.messages, counts.packets, counts.aborted]
                .map(|total| total / counts.reactions),
        );
    }
    Ok(())
}
