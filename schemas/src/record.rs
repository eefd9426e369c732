//! What a machine stores: journal records and checkpoints.

use std::collections::{BTreeMap, VecDeque};

use dbam_bigraph::{ControlId, System};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::command::{Refusal, RunReport};
use crate::live::{Amendment, Answer, Edit, Observation, Query, Standing, Visitor};
use crate::message::{Row, Tally};
use crate::policy::{PolicyName, Referee};
use crate::{Address, ComponentId, Epoch, Order, PartitionId, RequestId, RuleId, TransactionId};

/// What a node's owner knows of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeFacts {
    /// Its control.
    pub control: ControlId,
    /// The node or root that it lies in.
    pub parent: Address,
    /// The link of each port.
    pub links: SmallVec<[Address; 2]>,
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
    /// Writes nothing. It stands only at the end of a [`Checkpoint::share`], and says how to take back the
    /// step that was in progress.
    Savepoint(Box<Savepoint>),
}

impl Change {
    /// The partition that applies it.
    pub fn owner(&self) -> PartitionId {
        match self {
            Self::Remove(address) | Self::Put(address, _) | Self::Count { of: address, .. } => {
                address.owner()
            }
            Self::Savepoint(savepoint) => savepoint.partition,
        }
    }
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

/// An embedding of a solid guest, in terms that no partitioning changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Match {
    /// The image of each node of the guest.
    pub nodes: SmallVec<[ComponentId; 6]>,
    /// The image of each link of the guest.
    pub links: SmallVec<[ComponentId; 2]>,
}

/// How a reaction counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReactionKind {
    /// A step of the system.
    Step,
    /// Part of the step before it.
    Instantaneous,
    /// A step by a rule that was given on the spot.
    Applied,
}

/// A committed reaction. Storing this record is what commits it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reaction {
    /// The rule that fired, in the definition's revision at the time.
    pub rule: RuleId,
    /// How it counts.
    pub kind: ReactionKind,
    /// Where.
    pub matched: Match,
    /// The new components are numbered from this serial of the journalling partition.
    pub first_serial: u64,
    /// Its whole effect, on every partition.
    pub changes: Vec<Change>,
    /// Present if it took a two-phase commit.
    pub transaction: Option<TransactionId>,
    /// Model time after it, in a stochastic system.
    pub time: Option<f64>,
    /// The request that asked for it, if one did.
    pub request: Option<RequestId>,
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

/// A run that has begun and not ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActiveRun {
    /// The request that began it.
    pub request: RequestId,
    /// Whether reactions may overlap.
    pub order: Order,
    /// The totals when it began.
    pub start: Tally,
    /// It ends when the machine has this many reactions in all, not counting edits.
    pub until_reactions: Option<u64>,
    /// It ends before the first reaction later than this model time.
    pub until_time: Option<f64>,
    /// Whether it waits for more to do when no rule applies.
    pub detached: bool,
    /// Who chooses its steps.
    pub policy: PolicyName,
    /// Who may veto them.
    pub referee: Option<Referee>,
}

/// What the conductor must still know after a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Agenda {
    /// The run in progress. Without one the machine is paused.
    pub run: Option<ActiveRun>,
    /// The instantaneous class that has begun to fire and must be exhausted.
    pub exhausting: Option<u32>,
    /// How the latest runs ended, oldest first.
    pub ended: Vec<RunReport>,
}

/// One entry in a partition's journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    /// It fired or coordinated a reaction.
    Reacted(Reaction),
    /// It applied its part of another partition's reaction.
    Applied(Decision),
    /// It entered an epoch. No later owner of the partition may enter the same one.
    Joined(Epoch),
    /// The conductor began or ended a run.
    Agenda(Box<Agenda>),
    /// The conductor began or exhausted an instantaneous class.
    Exhausting(Option<u32>),
    /// It went on to the next revision of the definition.
    Amended(Box<Amendment>),
    /// The conductor made an edit.
    Edited(Box<Edit>),
    /// The conductor did nothing for this request, and never will.
    Refused(RequestId, Refusal),
    /// The conductor saw a standing query's matches change.
    Observed(Box<Observation>),
    /// A step began, was undone or ended. Partition 0's marks say so for the whole machine. Another partition
    /// marks where its own part of a step begins, and where it takes that back.
    Step(StepMark),
    /// The conductor obeyed a pause, and will not again under this id.
    Paused(RequestId),
}

impl Record {
    /// Whether it counts among a machine's reactions. An instantaneous one does not.
    pub fn is_step(&self) -> bool {
        match self {
            Self::Reacted(reaction) => reaction.kind != ReactionKind::Instantaneous,
            other => matches!(other, Self::Edited(_)),
        }
    }
}

/// What the conductor has told the world. Unlike the agenda, it outlives a repartition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The latest requests, oldest first.
    pub answered: VecDeque<(RequestId, Answer)>,
    /// By the query's name.
    pub standing: BTreeMap<String, Standing>,
    /// The number of the last observation.
    pub observations: u64,
}

/// The decisions that pass between this partition and one other.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    /// How many were made here for the other.
    pub decided: u64,
    /// The last of those, which the other may not have stored yet.
    pub unconfirmed: VecDeque<Decision>,
    /// How many of the other's were applied here.
    pub applied: u64,
}

/// Everything that a partition's journal adds up to, but for its share of the state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// The last epoch that it entered.
    pub epoch: Epoch,
    /// The serial of the next component that it makes.
    pub next_serial: u64,
    /// The reactions that it decided.
    pub tally: Tally,
    /// By the other partition.
    pub accounts: BTreeMap<PartitionId, Account>,
    /// Used by partition 0 alone.
    pub agenda: Agenda,
    /// Likewise.
    pub memory: Memory,
    /// Likewise: the owner of each root, and then of each outer name.
    pub face_owners: Vec<PartitionId>,
    /// The last since this layout was loaded.
    pub amendment: Option<Box<Amendment>>,
}

/// A partition at one point of its journal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// Its bookkeeping.
    pub ledger: Ledger,
    /// The changes that build its share from nothing.
    pub share: Vec<Change>,
    /// Present if it has been amended since this layout was loaded.
    pub definition: Option<Box<Definition>>,
}

/// The part of a partition's Γ that does not follow from its own share: what the others suggested.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredGamma {
    /// Identifies the matching plan that gives the table ids their meaning.
    pub plan: u64,
    /// By sender.
    pub received: Vec<(PartitionId, Vec<Row>)>,
}

/// The outer face of the state, which no reaction changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Face {
    /// How many regions there are.
    pub roots: u32,
    /// The outer names, by the serial of their ids.
    pub names: Vec<String>,
}

/// Pairs of a parent's and a child's control name. `None` stands for a root.
pub type Containment = Vec<(Option<String>, String)>;

/// A model without its state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    /// The rules.
    pub system: System,
    /// The regions and outer names.
    pub face: Face,
    /// Which controls lay in which when the state was loaded or the definition last amended.
    pub containment: Containment,
    /// The model's text without its initial state, for writing states as `.big` files.
    pub outline: String,
    /// How many times it has been amended.
    pub revision: u64,
    /// The standing queries.
    pub queries: Vec<Query>,
    /// Oldest first.
    pub visitors: Vec<Visitor>,
}
