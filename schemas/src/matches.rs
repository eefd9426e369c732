//! Whole embeddings, and rows of partial ones.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{Address, ComponentId, ComponentKind, ParseIdError, RuleId, TableId};

/// An embedding of a solid guest, in terms that no partitioning changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Match {
    /// The image of each node of the guest.
    pub nodes: SmallVec<[ComponentId; 6]>,
    /// The image of each link of the guest.
    pub links: SmallVec<[ComponentId; 2]>,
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

/// One embedding of one rule instance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Firing {
    /// The instance.
    pub rule: RuleId,
    /// The embedding.
    pub matched: Match,
}

/// The host components that the partial embeddings of a row have in common.
pub type Key = SmallVec<[Address; 2]>;

/// Interchangeable partial embeddings, sent as one with their multiplicity.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Row {
    /// Which part of which guest they embed.
    pub table: TableId,
    /// What the rest of the guest can see of them.
    pub key: Key,
    /// How many the sender has, for each subset of the parts that must not overlap.
    pub counts: SmallVec<[u128; 1]>,
}
