//! What a client asks of a machine's partition 0, and what it hears back.

use dbam_bigraph::{Control, ControlId, Predicate, Rule};
use serde::{Deserialize, Serialize};

use crate::change::Tally;
use crate::definition::{Clause, Definition};
use crate::live::{Answer, Found, Operation};
pub use crate::matches::Firing;
use crate::matches::Match;
use crate::policy::PolicyRequest;
pub use crate::refusal::{Refusal, RefusalCode};
pub use crate::run::{RunPlan, RunReport, Stop};
use crate::{PartitionId, RequestId};

/// A request to partition 0. All but `Status`, `Definition`, `Verdict` and `Warnings` wait their turn for a stable
/// machine, except that on a cluster an `Edit` waits only for what it touches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// Say how things stand.
    Status,
    /// Begin a run, in place of any other.
    Run(RunPlan),
    /// End the run.
    Pause,
    /// Count each rule's embeddings, and list up to this many of them.
    Matches(u64),
    /// Fire one step of the rule with this name, at this match or at any.
    React(String, Option<Match>),
    /// Count each predicate's embeddings.
    Predicates,
    /// Fire this rule once, at any occurrence, whatever else is enabled.
    Apply(Vec<Control>, Box<Rule>),
    /// Change the state by component ids.
    Edit(Vec<Control>, Vec<Operation>),
    /// Change the rules or the standing queries.
    Amend {
        /// Those that the clause names.
        controls: Vec<Control>,
        /// The change.
        clause: Clause,
        /// The model's text with the change, and the text that it was made from. It is refused if that is stale.
        outline: Option<(String, String)>,
    },
    /// Count the matches of a pattern's instances, and list up to this many.
    Query(Vec<Control>, Vec<Predicate>, u64),
    /// Give the matches that have been reported of the standing query with this name.
    Standing(String),
    /// Give the definition as it is now.
    Definition,
    /// Whether the external policy allows the step of the [`PolicyRequest`] with this number.
    Verdict(u128, bool),
    /// Refuse this request for this reason, unless it has been answered. The host could not make sense of it.
    SetAside(String),
    /// End the run that this request began, and no other.
    EndRun(RequestId),
    /// Give a warning for each rule or pattern in which an expression has had no value.
    Warnings,
}

/// Partition 0's view of its machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// Whether no message is in flight and no process has work.
    pub stable: bool,
    /// Whether every process has been heard from, so that `tally` covers them all.
    pub recovered: bool,
    /// The run in progress.
    pub run: Option<RequestId>,
    /// Why that run's steps stop the whole machine, if they do.
    pub serial_because: Option<String>,
    /// The totals at the last stable point, or as each partition of a released machine has just given them.
    pub tally: Tally,
    /// How the latest runs ended, oldest first.
    pub ended: Vec<RunReport>,
}

/// The matches of one rule, summed over its parameter values.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RuleMatches {
    /// The rule's name.
    pub name: String,
    /// Distinct pairs of a node map and a link map, before conditions.
    pub embeddings: u128,
    /// Those whose conditions hold, taken once for each symmetry of the rule.
    pub occurrences: u128,
    /// The first of the embeddings.
    pub listed: Vec<Firing>,
}

/// The answer to a [`Command`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    /// To `Status`, `Run`, `Pause` and `EndRun`.
    Status(Status),
    /// To `Matches`.
    Matches(Vec<RuleMatches>),
    /// To `React`.
    Reacted(Result<Firing, Refusal>),
    /// To any of them.
    Failed(String),
    /// To `Predicates`, in the system's order.
    Predicates(Vec<u128>),
    /// To `Apply`, `Edit` and `Amend`.
    Answered {
        /// What came of it.
        answer: Answer,
        /// Whether a request with this id had been carried out before.
        repeated: bool,
    },
    /// To `Query` and `Standing`.
    Found(Found),
    /// To `Definition`.
    Definition(Box<Definition>),
    /// Not an answer but a question, which the host of partition 0 must put to the external policy.
    Ballot(Box<PolicyRequest>),
    /// To `Warnings`.
    Warnings(Vec<String>),
}

/// One partition at a glance.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// What it has decided, with the nodes that it holds.
    pub tally: Tally,
    /// How many nodes it holds of each control that it has. Controls with parameters count under the first of
    /// their name.
    pub controls: Vec<(ControlId, u64)>,
    /// The size of its Γ.
    pub rows: u64,
    /// For each partition that it has written to since it started, how many suggestions and retractions,
    /// and how many other messages.
    pub traffic: Vec<(PartitionId, u64, u64)>,
}
