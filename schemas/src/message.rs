//! What processes send each other.

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use crate::change::Tally;
use crate::change::{Decision, StepMark};
pub use crate::claim::{Claim, Reach, ReadSet};
use crate::command::{Command, Reply};
use crate::definition::Amendment;
pub use crate::draw::{Attempt, Candidate, Draw, DrawnCandidate, Purpose, Task};
pub use crate::matches::{Key, Row};
pub use crate::phase::{Briefing, IdRun, Permit};
pub use crate::trial::{Errand, Finding, Rest, Trial};
use crate::{ComponentId, Epoch, PartitionId, RequestId, RuleId, TableId, TransactionId};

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

/// How things stand at and below one process of the tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Polled {
    /// The latest poll that all of them have answered.
    pub through: u64,
    /// Their totals, as last heard.
    pub tally: Tally,
    /// Whether any had work, a lock or an undecided transaction.
    pub is_busy: bool,
    /// The packets with messages that they have sent in this phase, on their present channels.
    pub sent: u64,
    /// Likewise those that they have received.
    pub received: u64,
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
    /// Enter the stopped phase of this packet. It also follows the packets of an earlier phase, to make them count.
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
    /// Alone in its packet: the sender has the packet's epoch, and takes the receiver to have this one.
    Hello(Option<Epoch>),
    /// The sender's decisions from before this channel have all been sent again. Its other transactions are void.
    Resumed,
    /// A digest of each bucket of the unguarded rows that the sender holds from the receiver.
    Holding(Vec<u64>),
    /// Of so many buckets, drop the sender's unguarded rows in these. The live ones follow.
    Expire(u32, Vec<u32>),
    /// Enter the released phase of this packet, and pass a share of the quota down the tree.
    Permit(Box<Permit>),
    /// For partition 0: a crash has spoilt the count of packets in this phase, and edges may differ on their rows.
    Lost(u32),
    /// For partition 0: the sender has met a limit of its permit in this phase.
    WantsStop(u32),
    /// Say how things stand, and pass that down the tree. Later polls have higher numbers.
    Poll(u64),
    /// The answer.
    Polled(Box<Polled>),
    /// One round of a border step. It is answered with a `Tried` or a `Vote`.
    Try(Box<Trial>),
    /// What a trial found.
    Tried(TransactionId, Box<Finding>),
    /// For the request's home, or else from there for partition 0.
    Request(RequestId, Box<Command>),
    /// The answer to that.
    Answer(RequestId, Box<Reply>),
    /// For partition 0: the sender has edits, and waits for a release.
    WantsRelease,
    /// The machine stays stopped, so forward edits for as long as it is in this phase.
    Forward(u32),
    /// Is this node or edge here?
    Where(ComponentId),
    /// Whether it is.
    Here(ComponentId, bool),
    /// Tell partition 0 of this many of the longest runs of ids here, and pass that down the tree.
    ListRuns(u32),
    /// Those runs.
    Runs(Vec<IdRun>),
    /// Store this, and pass it down the tree.
    Brief(Box<Briefing>),
}

/// A batch of messages along one directed pair of processes. While neither starts again, packets must arrive
/// once each and in order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Packet {
    /// The sender.
    pub from: PartitionId,
    /// The receiver.
    pub to: PartitionId,
    /// The sender's epoch.
    pub epoch: Epoch,
    /// The sender's phase in the upper 32 bits, and the latest round of it that it knows of in the lower. It is 0 if
    /// the messages belong to no phase.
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
