//! Candidates, and the draws that find them.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::matches::Key;
use crate::{Address, ComponentId, GuestId, PartitionId, RequestId, TableId};

/// A candidate embedding, complete or still being drawn.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    /// The image of each guest node.
    pub nodes: SmallVec<[Address; 6]>,
    /// The image of each guest link, and then the [packed](crate::values) value of each of its variables.
    pub links: SmallVec<[Address; 2]>,
    /// The image of each guest root.
    pub roots: SmallVec<[Address; 2]>,
}

/// A candidate with the ancestors of its regions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DrawnCandidate {
    /// The candidate.
    pub candidate: Candidate,
    /// Each guest root with every node at or above its image, if the guest needs them.
    pub ancestors: Vec<(u32, ComponentId)>,
}

/// One piece of work that is left in a [`Draw`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Task {
    /// Pick one of the partial embeddings that a row counts.
    Pick {
        /// Who has the row.
        at: PartitionId,
        /// Which step of the guest's recipe it stands for.
        step: u32,
        /// Its table.
        table: TableId,
        /// Its key.
        key: Key,
        /// The parts of the step to find there.
        parts: SmallVec<[u8; 8]>,
        /// Which of them to pick.
        rank: u128,
    },
    /// Test the guest's filter at this position.
    Filter(u32),
    /// Note, for this guest root, this node and those above it.
    Ascend(u32, Address),
}

/// Why and by whom a reaction is attempted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    /// The process that wants to hear the outcome.
    pub proposer: Option<PartitionId>,
    /// How often the proposer has just failed. The older transaction wins a conflict.
    pub age: u32,
    /// Model time after the reaction.
    pub time: Option<f64>,
    /// The request that asked for it.
    pub request: Option<RequestId>,
}

/// What happens to a [`Draw`] when it is complete.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Purpose {
    /// The guest's rule fires there.
    Fire(Attempt),
    /// It goes to partition 0, under this ticket.
    Inspect(u32),
}

/// Travels back along the routes of suggestions, turning a count into one embedding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Draw {
    /// What is embedded.
    pub guest: GuestId,
    /// What for.
    pub purpose: Purpose,
    /// What is known so far.
    pub sighting: DrawnCandidate,
    /// What is left to do.
    pub tasks: Vec<Task>,
}
