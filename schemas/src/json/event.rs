//! What a machine tells the world unasked.

use serde::{Deserialize, Serialize};

use super::response::reason;
use super::{Coded, Matched};
use crate::PartitionId;
use crate::live::PatternMatch;
use crate::record::Record;

/// One message of a machine's stream of events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Event {
    /// What happened.
    #[serde(flatten)]
    pub news: News,
    /// Its sequence in the stream.
    pub position: u64,
    /// What in the journal it comes from.
    pub source: Source,
}

/// A place in the journal of partition 0. Later events have later ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Source {
    /// The sequence of an entry's last message.
    pub entry: u64,
    /// Counts the entry's events from 0.
    pub index: u64,
}

/// One look at a standing query.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Observed {
    /// The query's name.
    pub query: String,
    /// Counts the machine's observations from 1. The events of one lead from one committed state to another.
    pub observation: u64,
    /// The state that was observed is the one after this many reactions.
    pub reactions: u64,
}

/// What an event says.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum News {
    /// A match now holds.
    Appeared {
        /// Of what, and when.
        #[serde(flatten)]
        observed: Observed,
        /// Where.
        #[serde(flatten)]
        matched: Matched,
    },
    /// A match no longer holds.
    Vanished {
        /// Of what, and when.
        #[serde(flatten)]
        observed: Observed,
        /// Where.
        #[serde(flatten)]
        matched: Matched,
    },
    /// There are too many matches to follow. Events go on, from the matches last reported, once there are fewer.
    Overflowed(Observed),
    /// A request did nothing.
    SetAside {
        /// Why.
        reason: String,
        /// Its sequence in the stream of edits, if it came from there without an id.
        edit: Option<u64>,
        /// Otherwise 32 hexadecimal digits: if it had an id, the first of that id's SHA-256.
        request: Option<String>,
    },
}

impl News {
    /// What a record tells the world.
    pub fn of(record: &Record) -> Vec<Self> {
        let observation = match record {
            Record::Observed(observation) => observation,
            Record::Refused(request, refusal) => {
                let edit = request.queued_at();
                let request = edit.is_none().then(|| format!("{:032x}", request.0));
                return vec![Self::SetAside { reason: reason(refusal), edit, request }];
            }
            _ => return Vec::new(),
        };
        let observed = || Observed {
            query: observation.query.clone(),
            observation: observation.number,
            reactions: observation.reactions,
        };
        let matched = |found: &PatternMatch| Matched::new(&found.matched, &found.arguments);
        let vanished = |found| Self::Vanished { observed: observed(), matched: matched(found) };
        let appeared = |found| Self::Appeared { observed: observed(), matched: matched(found) };
        let changes =
            observation.vanished.iter().map(vanished).chain(observation.appeared.iter().map(appeared));
        changes.chain(observation.overflowed.then(|| Self::Overflowed(observed()))).collect()
    }

    /// The observation that it is part of.
    pub fn observed(&self) -> Option<&Observed> {
        match self {
            Self::Appeared { observed, .. }
            | Self::Vanished { observed, .. }
            | Self::Overflowed(observed) => Some(observed),
            Self::SetAside { .. } => None,
        }
    }
}

impl Coded<News> {
    /// [`News::of`] a record, with the code of a refusal.
    pub fn of(record: &Record) -> impl Iterator<Item = Self> + use<> {
        let code = if let Record::Refused(_, refusal) = record { Some(refusal.code()) } else { None };
        News::of(record).into_iter().map(move |news| Self::new(news, code))
    }
}

/// A change of the state, as read from the journal.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Step {
    /// A rule fired.
    Reacted {
        /// Its name, or `applied` if it was given on the spot.
        rule: String,
        /// Where.
        #[serde(flatten)]
        matched: Matched,
        /// Whether it is part of the step before it.
        instantaneous: bool,
        /// Who decided it.
        partition: PartitionId,
        /// The journal's sequence of its group commit.
        position: u64,
    },
    /// An edit was made by component ids.
    Edited {
        /// The journal's sequence of its group commit.
        position: u64,
    },
}
