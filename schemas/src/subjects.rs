//! Every subject, stream, bucket and key.

use std::fmt::Display;

use crate::{ExternalPolicyName, LayoutId, MachineName, PartitionId, WorkerName};

/// The bucket of manifests and placements.
pub const MACHINES_BUCKET: &str = "dbam-machines";
/// The bucket of leases, keyed by worker name.
pub const WORKERS_BUCKET: &str = "dbam-workers";
/// Begins the key of a manifest. The machine's name follows.
pub const MANIFEST_PREFIX: &str = "manifest.";
/// Begins the key of a placement. The machine's name follows.
pub const PLACEMENT_PREFIX: &str = "placement.";
/// An empty message here tells workers to read both buckets now, not at their next turn.
pub const CHANGED: &str = "dbam._changed";
/// Begins a client's reply subjects, unless it has chosen another prefix.
pub const INBOX_PREFIX: &str = "_INBOX.";
/// A header that marks a JSON request as a copy of an earlier one with the same reply subject.
pub const REPEAT_HEADER: &str = "Dbam-Repeat";

/// Whether a worker will send an answer to a subject. A caller must not borrow the worker's right to publish
/// to dbam's own subjects, or to the server's, which begin with `$`.
pub fn is_reply_subject(subject: &str) -> bool {
    let is_literal = |token: &str| !matches!(token, "" | "*" | ">") && !token.contains(char::is_whitespace);
    !subject.starts_with('$')
        && subject.split('.').next() != Some("dbam")
        && subject.split('.').all(is_literal)
}

/// Where a worker answers for itself and its partitions.
pub fn report(worker: &WorkerName) -> String {
    format!("dbam._report.{worker}")
}

/// The key of a checkpoint's head, in the share bucket and in the Γ bucket.
pub fn checkpoint_head(layout: LayoutId, partition: PartitionId) -> String {
    format!("checkpoint.{layout}.{partition}.head")
}

/// The key of one chunk of a checkpoint.
pub fn checkpoint_chunk(layout: LayoutId, partition: PartitionId, slot: u8, index: u32) -> String {
    format!("checkpoint.{layout}.{partition}.{slot}.{index}")
}

/// Matches the keys of all the checkpoints of a layout.
pub fn checkpoints(layout: LayoutId) -> String {
    format!("checkpoint.{layout}.>")
}

impl MachineName {
    /// Its key in [`MACHINES_BUCKET`] for its manifest.
    pub fn manifest_key(&self) -> String {
        format!("{MANIFEST_PREFIX}{self}")
    }

    /// Its key in [`MACHINES_BUCKET`] for its placement.
    pub fn placement_key(&self) -> String {
        format!("{PLACEMENT_PREFIX}{self}")
    }

    /// The stream of its history.
    pub fn journal_stream(&self) -> String {
        format!("dbam-journal-{self}")
    }

    /// The stream of the latest frames on its overlay edges.
    pub fn edge_stream(&self) -> String {
        format!("dbam-edges-{self}")
    }

    /// The bucket of checkpoints of its partitions' shares.
    pub fn share_bucket(&self) -> String {
        format!("dbam-share-{self}")
    }

    /// The bucket of checkpoints of its partitions' Γ.
    pub fn gamma_bucket(&self) -> String {
        format!("dbam-gamma-{self}")
    }

    /// Where its partition 0 takes any command.
    pub fn command_subject(&self) -> String {
        format!("dbam.{self}.command")
    }

    /// Where its partition 0 takes the commands that change nothing.
    pub fn query_subject(&self) -> String {
        format!("dbam.{self}.query")
    }

    /// Where it takes the JSON requests with a verb, or with `*` all of them.
    pub fn api_subject(&self, verb: &'static str) -> String {
        format!("dbam.{self}.api.{verb}")
    }

    /// The stream of the edits that wait for it.
    pub fn edit_stream(&self) -> String {
        format!("dbam-edits-{self}")
    }

    /// Where that stream takes the JSON requests with a verb.
    pub fn edit_subject(&self, verb: &'static str) -> String {
        format!("dbam.{self}.edits.{verb}")
    }

    /// The stream of its JSON events.
    pub fn event_stream(&self) -> String {
        format!("dbam-events-{self}")
    }

    /// The one subject of that stream.
    pub fn event_subject(&self) -> String {
        format!("dbam.{self}.events")
    }

    /// Where an external policy is asked.
    pub fn policy_subject(&self, policy: &ExternalPolicyName) -> String {
        format!("dbam.{self}.policy.{policy}")
    }

    /// An overlay edge: frames with suggestions and retractions.
    pub fn edge_subject(&self, from: PartitionId, to: PartitionId) -> String {
        format!("dbam.{self}.edge.{from}.{to}")
    }

    /// Matches every overlay edge.
    pub fn edge_subjects(&self) -> String {
        format!("dbam.{self}.edge.>")
    }

    /// All other frames. No stream captures it.
    pub fn peer_subject(&self, from: PartitionId, to: PartitionId) -> String {
        format!("dbam.{self}.peer.{from}.{to}")
    }

    /// Matches both kinds of frame for one receiver, so that one subscription keeps them in order.
    pub fn inbound_subjects(&self, to: PartitionId) -> String {
        format!("dbam.{self}.*.*.{to}")
    }

    /// Matches everything in the journal. Each such subject has six tokens, and so is not inbound.
    pub fn journal_subjects(&self) -> String {
        format!("dbam.{self}.journal.>")
    }

    /// Matches everything of one layout in the journal.
    pub fn layout_subjects(&self, layout: LayoutId) -> String {
        self.journal_subject(layout, "*", "*")
    }

    /// Copies of the manifest, by which the journal describes itself.
    pub fn manifest_subject(&self) -> String {
        format!("dbam.{self}.journal.all.manifest.all")
    }

    /// The rules that a layout runs.
    pub fn definition_subject(&self, layout: LayoutId) -> String {
        self.journal_subject(layout, "definition", "all")
    }

    /// Matches the rules of every layout.
    pub fn definition_subjects(&self) -> String {
        format!("dbam.{self}.journal.*.definition.all")
    }

    /// The layout that a subject of its journal belongs to.
    pub fn layout_of(&self, subject: &str) -> Option<LayoutId> {
        let token = subject.strip_prefix(&format!("dbam.{self}.journal."))?.split('.').next()?;
        u64::from_str_radix(token, 16).ok().map(LayoutId)
    }

    /// The states that a partition's entries start from.
    pub fn origin_subject(&self, layout: LayoutId, partition: PartitionId) -> String {
        self.journal_subject(layout, "origin", partition)
    }

    /// A partition's entries.
    pub fn entry_subject(&self, layout: LayoutId, partition: PartitionId) -> String {
        self.journal_subject(layout, "entry", partition)
    }

    /// Matches the entries of every partition.
    pub fn entry_subjects(&self, layout: LayoutId) -> String {
        self.journal_subject(layout, "entry", "*")
    }

    fn journal_subject(&self, layout: LayoutId, kind: &str, partition: impl Display) -> String {
        format!("dbam.{self}.journal.{layout}.{kind}.{partition}")
    }
}
