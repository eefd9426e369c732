//! Who chooses a run's reactions, and who may veto them.

use std::fmt;
use std::str::FromStr;

use dbam_bigraph::Value;
use serde::{Deserialize, Serialize};

use crate::matches::Match;

/// How a run chooses among the reactions that may fire. All but `Random` fire one at a time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum PolicyName {
    /// By weight or rate.
    #[default]
    Random,
    /// The first rule that is listed, at its first occurrence.
    First,
    /// The rule that has waited longest.
    Fair,
    /// The rule whose redex has the least sum of numeric control parameters: all, or those of this control.
    Cost(Option<String>),
    /// The one that the hosting program has installed.
    Installed,
}

impl FromStr for PolicyName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.strip_prefix("cost:")) {
            ("random", _) => Ok(Self::Random),
            ("first", _) => Ok(Self::First),
            ("fair", _) => Ok(Self::Fair),
            ("cost", _) => Ok(Self::Cost(None)),
            (_, Some(control)) if !control.is_empty() => Ok(Self::Cost(Some(control.to_owned()))),
            _ => Err("expected random, first, fair, cost or cost:CONTROL".to_owned()),
        }
    }
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Random => f.write_str("random"),
            Self::First => f.write_str("first"),
            Self::Fair => f.write_str("fair"),
            Self::Cost(None) => f.write_str("cost"),
            Self::Cost(Some(control)) => write!(f, "cost:{control}"),
            Self::Installed => f.write_str("installed"),
        }
    }
}

/// A service that is asked before each step of a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExternalPolicy {
    /// Tells the host of partition 0 whom to ask.
    pub name: String,
    /// Silence for this long is a veto.
    pub timeout_ms: u32,
}

/// A step that waits for an external policy's answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PolicyRequest {
    /// The answer must name it.
    pub number: u128,
    /// Whom to ask.
    pub referee: ExternalPolicy,
    /// Every step from this state has just been vetoed, so the host should wait a while before it asks.
    pub again: bool,
    /// How many reactions the machine has had.
    pub reactions: u64,
    /// The rule's name.
    pub rule: String,
    /// Its parameter values.
    pub arguments: Vec<Value>,
    /// Where it would fire.
    pub matched: Match,
}

crate::compat::former_names!(policy);
