//! What a cluster keeps in streams and buckets, around the machine's own [records](crate::record).

use serde::{Deserialize, Serialize};

use crate::record::{Checkpoint, Record};
use crate::{LayoutId, Settings, WorkerName};

/// How a machine is stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Storage {
    /// How many servers keep a copy. `None` means three in a cluster of servers, and otherwise one.
    pub replicas: Option<u8>,
    /// About how much of the latest history to keep. `None` keeps all of it.
    pub retain_bytes: Option<u64>,
    /// Reactions stop while the journal is this large.
    pub limit_bytes: Option<u64>,
    /// How much of the latest traffic on overlay edges to keep for inspection. 0 keeps none.
    pub edge_bytes: u64,
}

impl Default for Storage {
    fn default() -> Self {
        Self { replicas: None, retain_bytes: None, limit_bytes: None, edge_bytes: 16 << 20 }
    }
}

/// One load or repartition.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// Part of its subjects and keys.
    pub id: LayoutId,
    /// What its processes agree on.
    pub settings: Settings,
    /// Nothing of it lies earlier in the journal.
    pub first_sequence: u64,
}

/// Where a machine is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    /// It is not a machine yet, and its name is still free.
    Loading,
    /// Workers host it.
    Ready,
    /// A repartition has begun. It can be read, but not run.
    Sealed,
    /// It is no longer a machine.
    Deleting,
}

/// Says that a machine exists. Writing it as [`Stage::Ready`] is what completes a load or a repartition.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// Where it is in its life.
    pub stage: Stage,
    /// How it is stored.
    pub storage: Storage,
    /// Its layout now.
    pub layout: Layout,
    /// The layouts before that, oldest first.
    pub earlier: Vec<Layout>,
}

impl Manifest {
    /// Each layout that the machine has had, from the first to the present one.
    pub fn layouts(&self) -> impl DoubleEndedIterator<Item = &Layout> {
        self.earlier.iter().chain([&self.layout])
    }
}

/// A worker, from when it takes a lease until it loses it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct WorkerId {
    /// Its name.
    pub name: WorkerName,
    /// Tells it from others that had the name.
    pub incarnation: u64,
}

/// Says that a worker is alive, for as long as it keeps writing this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    /// See [`WorkerId::incarnation`].
    pub incarnation: u64,
    /// The worker falls silent this long after it last sent a renewal that succeeded.
    pub duration_ms: u32,
    /// Counts renewals, so that the worker can tell which of them was stored.
    pub renewal: u64,
}

/// Who hosts one partition.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assignment {
    /// Who may host it now.
    pub holder: Option<WorkerId>,
    /// Who should. A holder that is not the assignee hands it over.
    pub assignee: Option<WorkerId>,
    /// The operator's choice, which counts while that worker is alive.
    pub pin: Option<WorkerName>,
}

/// Who hosts a machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Placement {
    /// It says nothing of any other layout.
    pub layout: LayoutId,
    /// By partition.
    pub seats: Vec<Assignment>,
}

impl Placement {
    /// The most partitions of a machine in a cluster, since a placement must fit in one message.
    pub const MAX_SEATS: u32 = 4096;
}

/// One message of the journal, one chunk of a checkpoint, or one message of an answer: all or part of an
/// encoded value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Piece {
    /// Chosen at random by the writer, so that it knows its own.
    pub writer: u64,
    /// In the journal, the sequence of the message before it on its subject, so that a gap shows. Otherwise 0.
    pub previous: u64,
    /// Which part it is, from 0.
    pub index: u32,
    /// How many parts there are.
    pub count: u32,
    /// The part.
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
}

/// One append to a partition's journal. It counts from its last piece on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Entry {
    /// A group commit.
    Records(Vec<Record>),
    /// This worker took the partition over, and so fenced off any other.
    Claimed(WorkerName),
    /// The layout has ended, and nothing may follow. Only format 1 wrote this.
    Sealed,
    /// A repartition has fenced the partition's worker off. It began at this revision of the manifest. If a
    /// later revision has the layout as ready, the repartition has failed and workers may claim it again.
    SealedAt(u64),
}

/// A point in one partition's entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// The stream's sequence of the last message so far, or 0.
    pub sequence: u64,
    /// The size of all the messages so far.
    pub bytes: u64,
}

/// A checkpoint with the point that it reflects: a value of the share bucket, or an origin in the journal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Marked {
    /// The point.
    pub position: Position,
    /// The partition there.
    pub checkpoint: Checkpoint,
}

/// Says which chunks hold the latest checkpoint. The next is written to the other slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// 0 or 1.
    pub slot: u8,
    /// How many chunks there are.
    pub chunks: u32,
    /// The point that it reflects.
    pub position: Position,
}

crate::compat::former_names!(stored);
