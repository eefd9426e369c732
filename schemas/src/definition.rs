//! A model without its state, and the amendments that change it.

use dbam_bigraph::{Control, Predicate, Priority, Rule, RuleInstance, System};
use serde::{Deserialize, Serialize};

use crate::RequestId;

/// The outer face of the state, which no reaction changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Face {
    /// How many regions there are.
    pub roots: u32,
    /// The outer names, by the serial of their ids.
    pub names: Vec<String>,
}

/// Pairs of a parent's and a child's control name. `None` stands for a root.
///
/// A first part with a space in it is no name, but says how many of the child's nodes were in one
/// place at most: `3 under Room`, `2 on links`. Only the speed of matching depends on those.
pub type Containment = Vec<(Option<String>, String)>;

/// A model without its state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    /// The rules.
    pub system: System,
    /// The regions and outer names.
    pub face: Face,
    /// Which controls lay in which when the state was loaded or the definition last amended.
    pub containment: Containment,
    /// The model's text without its initial state, for writing states as `.big` files.
    pub outline: String,
    /// How many times it has been amended.
    pub revision: u64,
    /// The standing queries.
    pub queries: Vec<Query>,
    /// Oldest first.
    pub visitors: Vec<AdHocGuest>,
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
pub enum AdHocGuest {
    /// A rule. It takes an id after those of the system's rules, and never fires unasked.
    Rule(Box<Rule>),
    /// The instances of a pattern.
    Pattern(Vec<Predicate>),
    /// A count for each instance of every rule, which a policy needs to choose among them.
    Instances,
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
    /// Compiles an ad hoc guest, in place of the oldest if there are many.
    Visit(AdHocGuest),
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
