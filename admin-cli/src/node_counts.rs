//! How many nodes a state has of each control.

use std::collections::BTreeMap;
use std::fmt;

use dbam_bigraph::Signature;
#[cfg(feature = "cluster")]
use dbam_cluster::{MachineStatus, PartitionStatus};
use dbam_machine::Snapshot;
use dbam_schemas::command::Summary;
use serde::Serialize;

use crate::terminal::{Grouped, counted};

/// More would not fit the line of a summary. `--json` has them all.
const MOST_CONTROLS_SHOWN: usize = 8;

#[derive(Serialize)]
pub struct NodeCounts {
    nodes: u64,
    controls: BTreeMap<String, u64>,
}

impl NodeCounts {
    fn new(controls: BTreeMap<String, u64>) -> Self {
        Self { nodes: controls.values().sum(), controls }
    }

    pub fn of_snapshot(signature: &Signature, snapshot: &Snapshot) -> Self {
        Self::new(snapshot.controls(signature))
    }

    #[cfg(feature = "cluster")]
    pub fn of_status(signature: &Signature, status: &MachineStatus) -> Self {
        Self::of_partitions(signature, status.partitions.iter().filter_map(PartitionStatus::summary))
    }

    /// Adds up what the partitions say of themselves, which spares gathering the state.
    pub fn of_partitions<'a>(
        signature: &Signature,
        summaries: impl IntoIterator<Item = &'a Summary>,
    ) -> Self {
        let counts = summaries.into_iter().flat_map(|summary| &summary.controls);
        let controls = signature.totals_by_name(counts.copied());
        Self::new(controls)
    }
}

impl fmt::Display for NodeCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut present: Vec<_> = self.controls.iter().filter(|&(_, &count)| count > 0).collect();
        present.sort_by_key(|&(_, &count)| std::cmp::Reverse(count));
        f.write_str(&counted(self.nodes, "node"))?;
        for (position, (name, count)) in present.iter().take(MOST_CONTROLS_SHOWN).enumerate() {
            write!(f, "{} {} {name}", if position == 0 { ":" } else { "," }, Grouped(count))?;
        }
        match present.len().saturating_sub(MOST_CONTROLS_SHOWN) {
            0 => Ok(()),
            hidden => write!(f, " and {}", counted(hidden, "other control")),
        }
    }
}
