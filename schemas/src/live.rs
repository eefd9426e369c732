//! How the world changes a machine while it runs, and what it hears back.
//!
//! A command that names controls brings its own list of them, and its control ids are positions in that
//! list. Partition 0 adds to the machine's signature those that are new.

use std::collections::BTreeSet;

pub use dbam_bigraph::Priority;
use dbam_bigraph::{Bigraph, ControlId, Value};
use serde::{Deserialize, Serialize};

use crate::change::Change;
pub use crate::definition::{AdHocGuest, Amendment, Clause, Query};
use crate::matches::{Firing, Match};
use crate::refusal::Refusal;
use crate::{ComponentId, RequestId, TransactionId};

/// A link that an edit connects to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LinkTarget {
    /// An edge that has points, or an outer name, by its id.
    Id(ComponentId),
    /// An outer name of the state.
    Outer(String),
    /// A new edge. Within one edit, equal labels mean the same one.
    New(String),
}

/// One part of an edit. The parts happen in order, and all or none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operation {
    /// Adds a ground bigraph of one region.
    Insert {
        /// A node or a root.
        parent: ComponentId,
        /// What to add.
        term: Bigraph,
        /// What the term's outer names stand for. One that is not here is an outer name of the state.
        links: Vec<(String, LinkTarget)>,
    },
    /// Gives a node, with all below it, another parent.
    Move {
        /// Which.
        node: ComponentId,
        /// A node or a root.
        parent: ComponentId,
    },
    /// Connects every port of a node anew.
    Link {
        /// Which.
        node: ComponentId,
        /// One for each port.
        links: Vec<LinkTarget>,
    },
    /// Gives a node another control of the same arity.
    Relabel {
        /// Which.
        node: ComponentId,
        /// What it becomes.
        control: ControlId,
    },
    /// Deletes a node and all below it.
    Remove(ComponentId),
}

/// The nodes of one [`Operation::Insert`]. They are numbered on from the first, in the term's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inserted {
    /// The id of the term's first node.
    pub first: ComponentId,
    /// How many there are.
    pub nodes: u32,
}

/// A committed edit. Storing this record is what commits it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edit {
    /// Who asked.
    pub request: RequestId,
    /// The new components are numbered from this serial of the journalling partition.
    pub first_serial: u64,
    /// Its whole effect, on every partition.
    pub changes: Vec<Change>,
    /// Names it to the other partitions.
    pub transaction: TransactionId,
    /// For each insertion.
    pub inserted: Vec<Inserted>,
}

/// What came of a request. It is remembered, so that a retry gets the same answer and does nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// A rule fired.
    Fired(Firing),
    /// An edit was made.
    Edited(Vec<Inserted>),
    /// The definition, or the run, is as was asked.
    Amended,
    /// Nothing was done.
    Refused(Refusal),
}

/// One embedding of one instance of a pattern.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PatternMatch {
    /// The position of the instance.
    pub instance: u32,
    /// Its parameter values.
    pub arguments: Vec<Value>,
    /// The embedding.
    pub matched: Match,
}

/// How a standing query's matches have changed since it was last observed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observation {
    /// Counts the machine's observations from 1.
    pub number: u64,
    /// The query's name.
    pub query: String,
    /// The state that was observed is the one after this many reactions.
    pub reactions: u64,
    /// Matches that no longer hold.
    pub vanished: Vec<PatternMatch>,
    /// Matches that now do.
    pub appeared: Vec<PatternMatch>,
    /// There are too many to follow. Reports go on, from the matches last reported, once there are fewer.
    pub overflowed: bool,
}

/// What has been reported of one standing query.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportedMatches {
    /// Each with its instance.
    pub matches: BTreeSet<(u32, Match)>,
    /// Whether its last observation overflowed.
    pub overflowed: bool,
}

/// The matches of a pattern in one state.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Found {
    /// How many there are.
    pub count: u128,
    /// The first of them.
    pub listed: Vec<PatternMatch>,
    /// The [number](Observation::number) of the machine's last observation so far.
    pub observations: u64,
}

crate::compat::former_names!(live);
