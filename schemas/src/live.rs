//! How the world changes a machine while it runs, and what it hears back.
//!
//! A command that names controls brings its own list of them, and its control ids are positions in that
//! list. The conductor adds to the machine's signature those that are new.

use std::collections::BTreeSet;

pub use dbam_bigraph::Priority;
use dbam_bigraph::{Bigraph, Control, ControlId, Predicate, Rule, RuleInstance, Value};
use serde::{Deserialize, Serialize};

use crate::command::{Firing, Refusal};
use crate::record::{Change, Containment, Match};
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
    /// The new components are numbered from this serial of partition 0.
    pub first_serial: u64,
    /// Its whole effect, on every partition.
    pub changes: Vec<Change>,
    /// Names it to the other partitions.
    pub transaction: TransactionId,
    /// For each insertion.
    pub inserted: Vec<Inserted>,
}

/// A pattern whose matches are reported as they appear and vanish.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Query {
    /// Unique among the machine's queries.
    pub name: String,
    /// The pattern, at each choice of its parameter values.
    pub instances: Vec<Predicate>,
    /// Whether no state may pass unseen. The rules that could change its matches then fire one at a time.
    /// Otherwise a match that comes and goes within one round can be missed.
    pub every_state: bool,
}

/// What was given on the spot. It stays compiled for a while, since it tends to come again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Visitor {
    /// A rule. It takes an id after those of the system's rules, and never fires unasked.
    Rule(Box<Rule>),
    /// The instances of a pattern.
    Pattern(Vec<Predicate>),
}

/// A change to the set of guests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Clause {
    /// Adds the instances of a rule with a new name.
    AddRule(Vec<RuleInstance>, Priority),
    /// Removes every instance of the rule with this name, and the classes that this leaves empty.
    RemoveRule(String),
    /// Adds a standing query, or changes whether one sees every state.
    Watch(Query),
    /// Removes the standing query with this name.
    Unwatch(String),
    /// Compiles a visitor, in place of the oldest if there are many.
    Visit(Visitor),
}

/// Takes a machine's definition from one revision to the next. Every partition journals it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Amendment {
    /// The revision that it leads to.
    pub revision: u64,
    /// Appended to the signature.
    pub controls: Vec<Control>,
    /// What may lie in what from now on, besides what already may.
    pub containment: Containment,
    /// In the ids of the extended signature.
    pub clause: Option<Clause>,
    /// The model's text from now on, if the rules have changed.
    pub outline: Option<String>,
    /// The request that it fulfils, unless it only prepares for one.
    pub request: Option<RequestId>,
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
pub struct Sight {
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
    pub vanished: Vec<Sight>,
    /// Matches that now do.
    pub appeared: Vec<Sight>,
    /// There are too many to follow. Reports go on, from the matches last reported, once there are fewer.
    pub overflowed: bool,
}

/// What has been reported of one standing query.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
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
    pub listed: Vec<Sight>,
    /// The [number](Observation::number) of the machine's last observation so far.
    pub observations: u64,
}
