//! How a run is asked for, and how it ends.

use serde::{Deserialize, Serialize};

use crate::change::Tally;
use crate::policy::{ExternalPolicy, PolicyName};
use crate::{Order, RequestId};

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
    pub referee: Option<ExternalPolicy>,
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
