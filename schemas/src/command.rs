//! What a client asks of a machine's conductor, and what it hears back.

use std::fmt;
use std::str::FromStr;

use dbam_bigraph::{Control, ControlId, Predicate, Rule};
use serde::{Deserialize, Serialize};

use crate::live::{Answer, Clause, Found, Operation};
use crate::message::Tally;
use crate::policy::{Ballot, PolicyName, Referee};
use crate::record::{Definition, Match};
pub use crate::refusal::{Refusal, RefusalCode};
use crate::{ComponentId, ComponentKind, Order, ParseIdError, PartitionId, RequestId, RuleId};

/// When a run ends. With nothing set, it ends when no rule applies.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunPlan {
    /// After exactly this many reactions.
    pub steps: Option<u64>,
    /// At this model time, in a stochastic system.
    pub time: Option<f64>,
    /// Overrides the order that suits the kind of system.
    pub order: Option<Order>,
    /// Keep waiting when no rule applies.
    pub detached: bool,
    /// Who chooses its steps.
    pub policy: PolicyName,
    /// Who may veto them.
    pub referee: Option<Referee>,
}

/// A request to the conductor. All but `Status`, `Definition` and `Verdict` wait their turn for a stable machine.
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
    /// Whether the referee allows the step on the ballot with this number.
    Verdict(u128, bool),
    /// Refuse this request for this reason, unless it has been answered. The host could not make sense of it.
    SetAside(String),
    /// End the run that this request began, and no other.
    EndRun(RequestId),
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stop {
    /// No rule applies.
    Finished,
    /// It took its steps.
    Steps,
    /// It reached its model time.
    Time,
    /// It was paused, or another run took its place.
    Paused,
    /// It cannot go on, for this reason.
    Failed(String),
    /// Every step that may fire was vetoed.
    Vetoed,
}

/// A run that has ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunReport {
    /// The request that began it.
    pub request: RequestId,
    /// Why it ended.
    pub stop: Stop,
    /// What happened in it. Edits are not among its `reactions`. `nodes` and `time` are as it left them.
    pub tally: Tally,
}

/// The conductor's view of its machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// Whether no message is in flight and no process has work.
    pub stable: bool,
    /// Whether every process has joined the current epoch, so that `tally` covers them all.
    pub recovered: bool,
    /// The run in progress.
    pub run: Option<RequestId>,
    /// Why that run fires one reaction at a time, if it does.
    pub serial_because: Option<String>,
    /// The totals at the last stable point.
    pub tally: Tally,
    /// How the latest runs ended, oldest first.
    pub ended: Vec<RunReport>,
}

/// One embedding of one rule instance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Firing {
    /// The instance.
    pub rule: RuleId,
    /// The embedding.
    pub matched: Match,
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
    /// Not an answer but a question, which the host of partition 0 must put to the referee.
    Ballot(Box<Ballot>),
}

/// One partition at a glance.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// What it has decided, with the nodes that it holds.
    pub tally: Tally,
    /// How many nodes it holds of each control that it has.
    pub controls: Vec<(ControlId, u64)>,
    /// The size of its Γ.
    pub rows: u64,
    /// For each partition that it has written to since it started, how many suggestions and retractions,
    /// and how many other messages.
    pub traffic: Vec<(PartitionId, u64, u64)>,
}

/// The id of a match: its nodes and then its links, such as `n3-n8-e2`.
impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, id) in self.nodes.iter().chain(&self.links).enumerate() {
            write!(f, "{}{id}", if position == 0 { "" } else { "-" })?;
        }
        Ok(())
    }
}

impl FromStr for Match {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let mut matched = Self::default();
        for word in text.trim().split('-') {
            let id: ComponentId = word.parse()?;
            if id.kind() == ComponentKind::Node { matched.nodes.push(id) } else { matched.links.push(id) }
        }
        Ok(matched)
    }
}
