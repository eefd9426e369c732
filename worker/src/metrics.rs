//! What `/metrics` shows.

use dbam_schemas::MachineName;
use dbam_schemas::call::PartitionReport;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Labels = [(&'static str, String); 1];
/// A gauge's name, its help, and what one partition adds to it.
type Level = (&'static str, &'static str, fn(&PartitionReport) -> u64);

const COUNTERS: [(&str, &str); 5] = [
    ("reactions", "Steps that were decided here and stored"),
    ("cross_partition_reactions", "Reactions that took a two-phase commit"),
    ("aborts", "Attempts that found their embedding gone or lost a lock"),
    ("messages", "Messages from one partition to another"),
    ("takeovers", "Partitions that were read back and started"),
];

const LEVELS: [Level; 6] = [
    ("partitions", "Partitions that are hosted", |_| 1),
    ("stalled_partitions", "Partitions that cannot go on", |report| report.trouble.is_some().into()),
    ("nodes", "Nodes that are held", |report| {
        report.summary.iter().flat_map(|summary| &summary.controls).map(|&(_, count)| count).sum()
    }),
    ("gamma_rows", "Rows of partial embeddings", |report| {
        report.summary.as_ref().map_or(0, |summary| summary.rows)
    }),
    ("journal_lag_records", "Records that wait for the store", |report| report.unstored_records),
    ("checkpoint_lag_bytes", "Journal that a takeover would read", |report| report.bytes_since_checkpoint),
];

pub struct Metrics {
    pub malformed: Counter,
    pub overloaded: Counter,
    pub commit_seconds: Histogram,
    counters: [Family<Labels, Counter>; COUNTERS.len()],
    levels: [Family<Labels, Gauge>; LEVELS.len()],
    registry: Registry,
}

/// The series of one machine.
pub struct Meters {
    pub reactions: Counter,
    pub cross_partition: Counter,
    pub aborts: Counter,
    pub messages: Counter,
    pub takeovers: Counter,
    levels: [Gauge; LEVELS.len()],
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("dbam");
        let (malformed, commit_seconds) =
            (Counter::default(), Histogram::new(exponential_buckets(1e-4, 2.0, 18)));
        registry.register(
            "malformed",
            "Messages, requests and stored values that were refused",
            malformed.clone(),
        );
        let overloaded = Counter::default();
        registry.register("overloaded", "Requests and commands that were turned away", overloaded.clone());
        registry.register("commit_seconds", "Time to store one group commit", commit_seconds.clone());
        let counters = COUNTERS.map(|(name, help)| {
            let family = Family::<Labels, Counter>::default();
            registry.register(name, help, family.clone());
            family
        });
        let levels = LEVELS.map(|(name, help, _)| {
            let family = Family::<Labels, Gauge>::default();
            registry.register(name, help, family.clone());
            family
        });
        Self { malformed, overloaded, commit_seconds, counters, levels, registry }
    }

    pub fn meters(&self, machine: &MachineName) -> Meters {
        let labels = labels(machine);
        let [reactions, cross_partition, aborts, messages, takeovers] =
            self.counters.each_ref().map(|family| family.get_or_create(&labels).clone());
        let levels = self.levels.each_ref().map(|family| family.get_or_create(&labels).clone());
        Meters { reactions, cross_partition, aborts, messages, takeovers, levels }
    }

    pub fn forget(&self, machine: &MachineName) {
        let labels = labels(machine);
        for family in &self.counters {
            family.remove(&labels);
        }
        for family in &self.levels {
            family.remove(&labels);
        }
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)
            .expect("a String takes every write");
        text
    }
}

impl Meters {
    pub fn measure(&self, reports: &[PartitionReport]) {
        for (gauge, (_, _, part)) in self.levels.iter().zip(LEVELS) {
            gauge.set(reports.iter().map(part).sum::<u64>() as i64);
        }
    }
}

fn labels(machine: &MachineName) -> Labels {
    [("machine", machine.to_string())]
}
