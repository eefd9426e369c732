//! What a partition needs to work on its own, while the machine is released.

use serde::{Deserialize, Serialize};

use crate::{ComponentId, Epoch, PartitionId, RequestId, RuleId};

/// Leave to take steps without partition 0, passed down the tree of processes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Permit {
    /// The phase that it begins. Released phases have even numbers, and stopped ones odd.
    pub phase: u32,
    /// How many priority classes, from the highest, fire as part of each step.
    pub followed: u32,
    /// Whether the class after those has the turn.
    pub has_turn: bool,
    /// The rules of that class that a condition on the whole context forbids.
    pub except: Vec<RuleId>,
    /// How many reactions the receiver and the processes below it may commit. `u64::MAX` is no limit.
    pub quota: u64,
    /// By how many nodes each partition may grow. In a record, the size that it may reach.
    pub room: u64,
    /// Whether a request's home may carry an edit out.
    pub takes_edits: bool,
    /// Whether partition 0 wants to know when the activity has died down.
    pub is_watched: bool,
    /// Identifies the matching plan that gives the guarded rows their meaning.
    pub plan: u64,
}

/// Nodes with consecutive ids that one partition held: the first, how many, and the partition.
pub type IdRun = (ComponentId, u32, PartitionId);

/// What a partition must know to be the home of requests.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Briefing {
    /// The requests that partition 0 has answered, and whose home is the receiver or lies below it.
    pub answered: Vec<RequestId>,
    /// The owner of each root, and then of each outer name.
    pub face_owners: Vec<PartitionId>,
    /// Where to look for a node first. Sorted.
    pub runs: Vec<IdRun>,
}

/// What a partition's journal says of its dealings with the others.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dealings {
    /// Whose they are.
    pub partition: PartitionId,
    /// The last phase that it stored.
    pub phase: u32,
    /// Present if that is a released one.
    pub permit: Option<Permit>,
    /// The partitions that it has sent anything to.
    pub peers: Vec<PartitionId>,
    /// Those that it may hold locks for, each with the last epoch that it voted for.
    pub coordinators: Vec<(PartitionId, Epoch)>,
    /// The latest requests that it has left to partition 0, oldest first.
    pub forwarded: Vec<RequestId>,
    /// See [`Briefing::runs`]. Present once it has been briefed.
    pub runs: Option<Vec<IdRun>>,
}
