//! Writes to a partition, and the counters and savepoints that go with them.

use dbam_bigraph::ControlId;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::matches::Row;
use crate::phase::Dealings;
use crate::{Address, PartitionId, RequestId, TransactionId};

/// What a node's owner knows of it.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeFacts {
    /// Its control. If [`links`](Self::links) has arguments, they stand in place of the control's parameters.
    pub control: ControlId,
    /// The node or root that it lies in.
    pub parent: Address,
    /// The link of each port, and then any [packed](crate::values) arguments. A record or a checkpoint has
    /// those only for values that no control of the signature has.
    pub links: SmallVec<[Address; 2]>,
}

impl NodeFacts {
    /// The link of each port, and the packed arguments.
    #[inline]
    pub fn ports_and_arguments(&self) -> (&[Address], &[Address]) {
        let arguments = self.links.iter().rev().take_while(|word| word.is_value()).count();
        self.links.split_at(self.links.len() - arguments)
    }

    /// The link of each port.
    #[inline]
    pub fn ports(&self) -> &[Address] {
        self.ports_and_arguments().0
    }
}

/// The derived one copies the links one by one, which shows in every reaction.
impl Clone for NodeFacts {
    #[inline]
    fn clone(&self) -> Self {
        let links = if self.links.is_empty() { SmallVec::new() } else { SmallVec::from_slice(&self.links) };
        Self { links, ..*self }
    }
}

/// One write to one partition's share of the state.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// The node is gone from this owner. If it was handed over, a `Put` follows.
    Remove(Address),
    /// The node is new, or has changed.
    Put(Address, NodeFacts),
    /// Another partition now holds more or fewer of a node's children or an edge's points.
    Count {
        /// The node or edge.
        of: Address,
        /// The other partition.
        partition: PartitionId,
        /// How many more.
        delta: i32,
    },
    /// Writes nothing. It stands only at the end of a [`Checkpoint::share`](crate::record::Checkpoint::share), and
    /// says how to take back the step that was in progress.
    Savepoint(Box<Savepoint>),
    /// A guarded row that one partition holds from another has new counts. They are all 0 if it is gone.
    Row {
        /// The partition that works it out.
        from: PartitionId,
        /// The one that reads it.
        to: PartitionId,
        /// The row.
        row: Box<Row>,
    },
    /// Writes nothing. It stands only in a [`Checkpoint::share`](crate::record::Checkpoint::share), after the writes.
    Dealings(Box<Dealings>),
}

impl Change {
    /// The partition that applies it.
    pub fn owner(&self) -> PartitionId {
        match self {
            Self::Remove(address) | Self::Put(address, _) | Self::Count { of: address, .. } => {
                address.owner()
            }
            Self::Savepoint(savepoint) => savepoint.partition,
            Self::Row { to, .. } => *to,
            Self::Dealings(dealings) => dealings.partition,
        }
    }
}

/// A participant's part of a reaction that another partition decided.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decision {
    /// Which reaction.
    pub transaction: TransactionId,
    /// Counts this coordinator's decisions for this participant from 1, so that each is applied once.
    pub number: u64,
    /// What the participant must apply.
    pub changes: Vec<Change>,
}

/// How far a step has got that instantaneous reactions may follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum StepStage {
    /// The state is not whole, and nobody may see it.
    #[default]
    Begun,
    /// The step met a limit, and each partition takes its part back.
    Undone,
    /// The state is whole again.
    Ended,
}

/// A step's number, and how far it has got. Later marks compare greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StepMark {
    /// Counts a layout's steps from 1. Step 0 finishes one that format 1 left unfinished.
    pub number: u64,
    /// How far it has got.
    pub stage: StepStage,
}

/// What one partition was like before a step, wherever the step has changed it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Savepoint {
    /// Whose it is.
    pub partition: PartitionId,
    /// The step.
    pub mark: StepMark,
    /// Its [`Tally`]'s `reactions`, `edits`, `instantaneous` and `cross_partition`.
    pub counters: [u64; 4],
    /// The bits of its [`Tally::time`].
    pub time_bits: u64,
    /// The request that the step carries out.
    pub request: Option<RequestId>,
    /// Each node as it was, or `None` if it was not here.
    pub nodes: Vec<(Address, Option<NodeFacts>)>,
    /// The fields of each [`Change::Count`] that takes the step's back.
    pub counts: Vec<(Address, PartitionId, i32)>,
}

/// Counters that add up over processes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    /// Steps: the reactions of classes that are not instantaneous, and edits.
    pub reactions: u64,
    /// The steps that came from outside: edits, and rules given on the spot.
    pub edits: u64,
    /// The reactions of instantaneous classes.
    pub instantaneous: u64,
    /// The reactions of either kind that took a two-phase commit.
    pub cross_partition: u64,
    /// Attempts that found their embedding gone, or lost a lock.
    pub aborted: u64,
    /// Messages from one partition to another.
    pub messages: u64,
    /// Nodes in the state.
    pub nodes: i64,
    /// Model time, which combines by maximum.
    pub time: f64,
    /// Whether some process is holding retractions back.
    pub withholding: bool,
}
