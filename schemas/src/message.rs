//! What processes send each other.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use crate::change::Tally;
use crate::change::{Decision, NodeFacts, StepMark};
use crate::definition::Amendment;
pub use crate::matches::{Key, Row};
use crate::{Address, ComponentId, Epoch, GuestId, PartitionId, RequestId, RuleId, TableId, TransactionId};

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

/// How far a [`Claim::Below`] goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// Every descendant: the parameter is copied or dropped.
    Descendants,
    /// The children, and below them whatever the strategy hands over with them: the parameter moves.
    Children,
    /// As `Children`, but nothing at all unless the strategy would hand the parent over.
    Portable,
}

/// Something that a participant checks against its own share, and then keeps true by a lock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Claim {
    /// The node exists, with these facts.
    Node(Address, NodeFacts),
    /// The node has exactly this many children, or the edge this many points.
    Size(Address, u32),
    /// Nobody else relies on the node, which will change.
    Write(Address),
    /// Nobody else relies on the size of the node or edge, which will change.
    Resize(Address),
    /// The address is free for a node that is handed over.
    Vacant(Address),
    /// Neither this node nor one above it is among `avoid` (PGE-5).
    Outside {
        /// Where the walk goes on.
        from: Address,
        /// The top nodes of other regions.
        avoid: SmallVec<[ComponentId; 2]>,
    },
    /// Report what lies below a node.
    Below {
        /// The node.
        parent: Address,
        /// Children to leave out, because the redex names them.
        except: SmallVec<[ComponentId; 2]>,
        /// How far.
        reach: Reach,
        /// The partition to ask and how many children it should have. `None` asks the parent's owner first.
        holder: Option<(PartitionId, u32)>,
    },
    /// Report this node and those above it.
    Above(Address),
    /// Keep this process for a new subject if it has none, or else ask the next.
    Lodging {
        /// Which to ask.
        at: PartitionId,
        /// How far the next one is.
        stride: u32,
        /// How many more to ask.
        left: u32,
        /// Those that the asker has already been given.
        taken: Vec<PartitionId>,
    },
}

impl Claim {
    /// The participant that can judge it.
    pub fn owner(&self) -> PartitionId {
        match self {
            Self::Below { holder: Some((partition, _)), .. } | Self::Lodging { at: partition, .. } => {
                *partition
            }
            Self::Node(address, _)
            | Self::Size(address, _)
            | Self::Write(address)
            | Self::Resize(address)
            | Self::Vacant(address)
            | Self::Above(address)
            | Self::Outside { from: address, .. }
            | Self::Below { parent: address, .. } => address.owner(),
        }
    }
}

/// What comes with a vote in favour.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReadSet {
    /// Nodes of parameters.
    pub nodes: Vec<(Address, NodeFacts)>,
    /// The nodes all of whose children are reported, here or through `further`.
    pub opened: Vec<ComponentId>,
    /// Edges that were asked for by id.
    pub edges: Vec<Address>,
    /// Processes that have no subject.
    pub lodgings: Vec<PartitionId>,
    /// Claims that other partitions must judge.
    pub further: Vec<Claim>,
}

/// Leave to propose reactions until the round ends, passed down the tree of processes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    /// The rules that may fire.
    pub rules: Range<u32>,
    /// Those among them that a context condition forbids.
    pub except: Vec<RuleId>,
    /// How many reactions the receiver and the processes below it may commit.
    pub quota: u64,
}

/// One message from one process to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Message {
    /// The sender now has these partial embeddings, in place of what it said before.
    Suggest(Row),
    /// The sender has none left.
    Retract(TableId, Key),
    /// Comes before any row in a round of greetings. Where two digests of one overlay edge differ, its rows
    /// expire and are sent again.
    Greeting {
        /// A digest of the rows that the sender has for the receiver.
        suggested: u64,
        /// A digest of the rows that the sender holds from the receiver.
        holding: u64,
    },
    /// Enter the epoch of this packet, and pass that down the tree.
    Begin,
    /// Go on to this revision of the definition, and pass that down the tree.
    Amend(Box<Amendment>),
    /// Greet each peer, and pass that down the tree.
    Greet,
    /// Propose reactions.
    Grant(Grant),
    /// The round is over: propose no more, and pass that down the tree.
    Halt,
    /// Send the retractions that were held back, and pass that down the tree.
    Sweep,
    /// Go on with this draw.
    Draw(Box<Draw>),
    /// The result of an inspection, by its ticket.
    Sighted(u32, Option<Box<DrawnCandidate>>),
    /// Tell partition 0 which of these nodes and edges are here, and pass that down the tree.
    Locate(Vec<ComponentId>),
    /// Tell partition 0 what these claims find. The machine is stable, so nothing is locked.
    Survey(Vec<Claim>),
    /// What a `Locate` or a `Survey` found.
    Surveyed(ReadSet),
    /// Whether an attempt of the receiver's committed.
    Outcome(bool),
    /// Phase one: judge and lock these claims.
    Prepare {
        /// For whom.
        transaction: TransactionId,
        /// See [`Attempt::age`].
        age: u32,
        /// What.
        claims: Vec<Claim>,
    },
    /// The answer to one `Prepare`. `None` is a vote against.
    Vote(TransactionId, Option<ReadSet>),
    /// Phase two: apply this, and unlock.
    Commit(Decision),
    /// Phase two for an abort, or for a participant that was only read: unlock.
    Release(TransactionId),
    /// The latest step that the sender knows of. It comes before any message that belongs to that step.
    Step(StepMark),
    /// Take back the step with this number, and pass that down the tree.
    Undo(u64),
    /// For partition 0: the name of a rule or pattern, and a warning about an expression of it that had no value.
    Warning(String, String),
}

/// A batch of messages along one directed pair of processes. Within an epoch, packets must arrive
/// once each and in order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Packet {
    /// The sender.
    pub from: PartitionId,
    /// The receiver.
    pub to: PartitionId,
    /// The sender's epoch.
    pub epoch: Epoch,
    /// The latest round that the sender knows of.
    pub round: u64,
    /// Whether the receiver must acknowledge it, for the detection of stability.
    pub tracked: bool,
    /// How many of the receiver's tracked packets this acknowledges.
    pub acknowledges: u32,
    /// What happened below the sender, if it is now at rest.
    pub tally: Option<Box<Tally>>,
    /// How many of the receiver's decisions the sender has stored.
    pub applied: u64,
    /// The messages, in order.
    pub messages: Vec<Message>,
}

crate::compat::former_names!(message);
