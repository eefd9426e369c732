//! What a machine stores: journal records and checkpoints.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::change::Tally;
pub use crate::change::{Change, Decision, NodeFacts, Savepoint, StepMark, StepStage};
use crate::definition::Amendment;
pub use crate::definition::{Containment, Definition, Face};
use crate::live::{Answer, Edit, Observation, ReportedMatches};
pub use crate::matches::Match;
use crate::matches::Row;
pub use crate::phase::Dealings;
use crate::phase::{Briefing, Permit};
use crate::policy::{ExternalPolicy, PolicyName};
use crate::refusal::Refusal;
use crate::run::RunReport;
use crate::{Epoch, Order, PartitionId, RequestId, RuleId, TransactionId};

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
    pub referee: Option<ExternalPolicy>,
}

/// What partition 0 must still know after a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunState {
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
    /// It started, in this epoch. No later owner of the partition may enter the same one.
    Joined(Epoch),
    /// Partition 0 began or ended a run.
    Agenda(Box<RunState>),
    /// Partition 0 began or exhausted an instantaneous class.
    Exhausting(Option<u32>),
    /// It went on to the next revision of the definition.
    Amended(Box<Amendment>),
    /// It coordinated an edit.
    Edited(Box<Edit>),
    /// Partition 0 did nothing for this request, and never will.
    Refused(RequestId, Refusal),
    /// Partition 0 saw a standing query's matches change.
    Observed(Box<Observation>),
    /// A step began, was undone or ended. Partition 0's marks say so for the whole machine. Another partition
    /// marks where its own part of a step begins, and where it takes that back.
    Step(StepMark),
    /// Partition 0 obeyed a pause, and will not again under this id.
    Paused(RequestId),
    /// It is about to send its first packet to this partition.
    Met(PartitionId),
    /// It is about to vote for this coordinator in this epoch of it, which its successor must then wait for.
    Voted(PartitionId, Epoch),
    /// It has no locks of these coordinators, so its successor need not wait for them.
    Cleared(Vec<PartitionId>),
    /// It entered this stopped phase.
    Stopped(u32),
    /// It was released, with these changes to the guarded rows that it had stored.
    Released(Box<Permit>, Vec<Change>),
    /// The next few records are one border step, and each participant gets one decision for them all.
    Grouped {
        /// Names the step to the participants.
        transaction: TransactionId,
        /// How many records follow.
        length: u32,
        /// The guarded rows that the step changes across borders.
        rows: Vec<Change>,
    },
    /// This request's home has left it to partition 0 for good.
    Forwarded(RequestId),
    /// It can now be the home of requests.
    Briefed(Box<Briefing>),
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

/// What a partition has told the world. Unlike the [`RunState`], it outlives a repartition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RequestHistory {
    /// The latest requests, oldest first.
    pub answered: VecDeque<(RequestId, Answer)>,
    /// By the query's name.
    pub standing: BTreeMap<String, ReportedMatches>,
    /// The number of the last observation.
    pub observations: u64,
}

/// The decisions that pass between this partition and one other.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerDecisions {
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
    pub accounts: BTreeMap<PartitionId, PeerDecisions>,
    /// Used by partition 0 alone.
    pub agenda: RunState,
    /// Partition 0 alone has standing queries.
    pub memory: RequestHistory,
    /// At partition 0, and wherever it has sent them: the owner of each root, and then of each outer name.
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

crate::compat::former_names!(record);
