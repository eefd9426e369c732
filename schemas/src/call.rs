//! Requests to workers. Each is answered with the [pieces](crate::stored::Piece) of one value.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::command::{Command, Summary};
use crate::{LayoutId, PartitionId, RequestId, WorkerName};

/// A command on its way to partition 0, which answers with a [`Reply`](crate::command::Reply).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// The same each time that the call is repeated.
    pub request: RequestId,
    /// What is asked.
    pub command: Command,
}

impl Call {
    /// Whether it changes nothing, and so may be sent to the query subject.
    pub fn is_query(&self) -> bool {
        matches!(
            self.command,
            Command::Status
                | Command::Matches(_)
                | Command::Predicates
                | Command::Standing(_)
                | Command::Definition
                | Command::Warnings
        )
    }
}

/// Asks a worker for a [`WorkerReport`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportRequest {
    /// The layout whose partitions it should describe, if any.
    pub layout: Option<LayoutId>,
}

/// What keeps a partition from working.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fault {
    /// The store refuses writes for want of room. It goes on by itself once there is some.
    StoreFull(String),
    /// The store does not answer. It goes on by itself once it does.
    StoreUnavailable(String),
    /// What it needs from the store cannot be read.
    Damaged(String),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StoreFull(reason) => write!(f, "the store is full: {reason}"),
            Self::StoreUnavailable(reason) => write!(f, "the store is unavailable: {reason}"),
            Self::Damaged(reason) => f.write_str(reason),
        }
    }
}

/// One partition, as its worker sees it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PartitionReport {
    /// Which.
    pub id: PartitionId,
    /// As of its last stored record. `None` while it is being read back.
    pub summary: Option<Summary>,
    /// What keeps it from working.
    pub trouble: Option<Fault>,
    /// How many rows of Γ it started with from the bucket.
    pub restored_rows: u64,
    /// How many reactions it has decided a second, of late.
    pub reaction_rate: f64,
    /// How many of its records wait for the store.
    pub unstored_records: u64,
    /// How much of its journal a takeover would read.
    pub bytes_since_checkpoint: u64,
}

/// One worker, as it sees itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WorkerReport {
    /// Its name.
    pub name: WorkerName,
    /// Its release.
    pub version: String,
    /// How many partitions it hosts, of all machines.
    pub hosted: u32,
    /// How many messages and stored values it has refused as malformed.
    pub malformed: u64,
    /// Why its lease has lapsed, if it has. It then answers for no partition.
    pub trouble: Option<Fault>,
    /// Its partitions of the layout that was asked about.
    pub partitions: Vec<PartitionReport>,
}

crate::compat::former_names!(call);
