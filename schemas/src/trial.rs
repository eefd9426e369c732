//! What the coordinator of a border step asks of a participant, and what it hears back.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::change::Change;
use crate::claim::Claim;
use crate::draw::{Candidate, Draw};
use crate::record::Reaction;
use crate::{PartitionId, RuleId, TransactionId};

/// Asks a partition to apply some changes, do an errand, take locks, and undo the changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// For whom.
    pub transaction: TransactionId,
    /// The older transaction wins a conflict.
    pub age: u32,
    /// The receiver's part of the step so far.
    pub changes: Vec<Change>,
    /// What to do in that state.
    pub errand: Errand,
}

impl Trial {
    /// With no changes.
    pub fn new(transaction: TransactionId, age: u32, errand: Errand) -> Self {
        Self { transaction, age, changes: Vec::new(), errand }
    }
}

/// What a [`Trial`] is for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Errand {
    /// Vote on these claims, and on those conditions of this rule and candidate whose rows are here.
    Judge(Vec<Claim>, Option<(RuleId, Box<Candidate>)>),
    /// Report the guarded rows that change, and fire the higher rules that are enabled.
    Follow {
        /// The instantaneous class that has begun to fire.
        begun: Option<u32>,
        /// The coordinator's serials that new components may take.
        serials: Range<u64>,
        /// Whether the step began with an edit, which the compiler knows nothing of.
        is_edit: bool,
    },
    /// Go on with this draw.
    Draw(Box<Draw>),
}

/// The answer to an [`Errand::Follow`] or an [`Errand::Draw`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// Each guarded row for another partition that the trial's changes leave other than it is.
    pub rows: Vec<Change>,
    /// The reactions that follow here, in order.
    pub reactions: Vec<Reaction>,
    /// What comes after those.
    pub rest: Rest,
}

/// What a partition has left to do in a step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Rest {
    /// No higher rule is enabled here.
    #[default]
    Nothing,
    /// It takes another trial to know.
    Unknown,
    /// A higher rule is enabled. The draw goes on at this partition, unless it is complete.
    Draw(Box<Draw>, Option<PartitionId>),
    /// The step needs the whole machine.
    Stop,
}
