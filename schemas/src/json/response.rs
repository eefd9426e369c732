//! What a request is answered with.

use serde::{Deserialize, Serialize};

use super::{Coded, Matched};
use crate::command::Refusal;
use crate::live::Answer;

/// Keeps an event within any server's largest message.
const MOST_REASON_CHARACTERS: usize = 500;

/// The answer to any request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Response {
    /// What came of it.
    #[serde(flatten)]
    pub outcome: Outcome,
    /// Whether this is the answer to an earlier request with the same id.
    pub repeated: bool,
}

/// What came of a request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub enum Outcome {
    /// The rule fired.
    Fired(Matched),
    /// The edit was made.
    Edited {
        /// For each insertion.
        inserted: Vec<Inserted>,
    },
    /// The rules or the standing queries are as was asked.
    Amended,
    /// Nothing was done, and nothing will be under this id.
    Refused {
        /// Why.
        reason: String,
    },
    /// The matches of a pattern.
    Found {
        /// How many there are, up to 2^64 - 1.
        count: u64,
        /// The first of them: no more than the limit, or than fit in a message.
        matches: Vec<Matched>,
        /// After `watch`: the events past this position say how these matches change.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        position: Option<u64>,
    },
    /// The request could not be read or served. It may be sent again.
    Failed {
        /// Why.
        reason: String,
    },
}

/// The nodes of one insertion. They are numbered on from the first, in the term's order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Inserted {
    /// The id of the term's first node.
    pub first: String,
    /// How many there are.
    pub nodes: u32,
}

impl From<Outcome> for Response {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, repeated: false }
    }
}

impl From<Answer> for Outcome {
    fn from(answer: Answer) -> Self {
        match answer {
            Answer::Fired(firing) => Self::Fired(Matched::new(&firing.matched, &[])),
            Answer::Edited(all) => {
                let inserted =
                    all.iter().map(|one| Inserted { first: one.first.to_string(), nodes: one.nodes });
                Self::Edited { inserted: inserted.collect() }
            }
            Answer::Amended => Self::Amended,
            Answer::Refused(refusal) => Self::Refused { reason: reason(&refusal) },
        }
    }
}

impl Coded<Response> {
    /// The response to a request that got this answer, now or before.
    pub fn answered(answer: Answer, repeated: bool) -> Self {
        let code = if let Answer::Refused(refusal) = &answer { Some(refusal.code()) } else { None };
        Self::new(Response { outcome: answer.into(), repeated }, code)
    }
}

pub(super) fn reason(refusal: &Refusal) -> String {
    refusal.reason().chars().take(MOST_REASON_CHARACTERS).collect()
}
