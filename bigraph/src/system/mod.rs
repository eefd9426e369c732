//! Reactive systems: rules in priority classes, with their weights, actions and predicates.

mod arguments;
mod check;

use std::fmt;
use std::ops::Range;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

pub use self::check::SystemError;
use crate::signature::write_applied;
use crate::{Bigraph, Ports, Rule, Signature, Value};

/// How a system chooses among the occurrences that may fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SystemKind {
    /// `brs`: any of them.
    Plain,
    /// `pbrs`: by weight.
    Probabilistic,
    /// `sbrs`: by a race of exponential rates.
    Stochastic,
    /// `abrs` and `nbrs`: any action, then by weight within it.
    Actions,
}

/// A declared rule at one choice of its parameter values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RuleInstance {
    /// The declared name, which all its instances share.
    pub name: String,
    /// The parameter values.
    pub arguments: Vec<Value>,
    /// The rule itself.
    pub rule: Rule,
    /// The weight or rate of each occurrence: not negative, perhaps infinite, and 1 in a plain system or if
    /// the rule has a [rate](Rule::rate).
    pub weight: f64,
    /// A position in [`System::actions`].
    pub action: Option<u32>,
}

impl fmt::Display for RuleInstance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_applied(f, &self.name, &self.arguments)
    }
}

/// Rules of one priority.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PriorityClass {
    /// Positions in [`System::rules`].
    pub rules: Range<u32>,
    /// Once begun, such a class fires its first enabled rule until it has none, all within one step.
    pub instantaneous: bool,
}

/// Where a new rule goes among the priority classes, which count from 0 at the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Priority {
    /// Last in this class.
    Within(u32),
    /// In a class of its own, which takes this position.
    NewClass {
        /// Up to the number of classes.
        position: u32,
        /// Whether the class is instantaneous.
        instantaneous: bool,
    },
}

/// A choice in a Markov decision process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Action {
    /// The declared name.
    pub name: String,
    /// What taking it earns.
    pub reward: f64,
}

/// A pattern that holds in the states in which it has an embedding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Predicate {
    /// The declared name.
    pub name: String,
    /// The parameter values.
    pub arguments: Vec<Value>,
    /// A solid bigraph, or the empty bigraph, which has one embedding in every state.
    pub pattern: Bigraph,
    /// What a state earns when it holds.
    pub reward: f64,
}

impl fmt::Display for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_applied(f, &self.name, &self.arguments)
    }
}

/// Everything about a model but its state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedSystem")]
pub struct System {
    /// How it chooses.
    pub kind: SystemKind,
    /// Whether port order matters.
    pub ports: Ports,
    /// Every control that the rules, the predicates and the state use.
    pub signature: Signature,
    /// The rules, class by class, in the order listed. One that is listed in two classes is here twice.
    pub rules: Vec<RuleInstance>,
    /// Consecutive ranges of `rules`, highest priority first.
    pub classes: Vec<PriorityClass>,
    /// The actions, if the kind has them.
    pub actions: Vec<Action>,
    /// The predicates.
    pub predicates: Vec<Predicate>,
}

/// The serialised fields of a [`System`].
#[derive(Deserialize)]
#[serde(rename = "System")]
struct UncheckedSystem {
    kind: SystemKind,
    ports: Ports,
    signature: Signature,
    #[serde(deserialize_with = "shared_rules")]
    rules: Vec<RuleInstance>,
    classes: Vec<PriorityClass>,
    actions: Vec<Action>,
    predicates: Vec<Predicate>,
}

/// Lets the instances of one rule share their structure as they are read, as they did before they were written.
fn shared_rules<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<RuleInstance>, D::Error> {
    struct Rules;

    impl<'de> Visitor<'de> for Rules {
        type Value = Vec<RuleInstance>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list of rule instances")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut stored: A) -> Result<Self::Value, A::Error> {
            let mut rules = Vec::<RuleInstance>::new();
            while let Some(mut instance) = stored.next_element::<RuleInstance>()? {
                if let Some(previous) = rules.last() {
                    instance.rule.share_with(&previous.rule);
                }
                rules.push(instance);
            }
            rules.shrink_to_fit();
            Ok(rules)
        }
    }

    deserializer.deserialize_seq(Rules)
}

impl TryFrom<UncheckedSystem> for System {
    type Error = SystemError;

    fn try_from(unchecked: UncheckedSystem) -> Result<Self, SystemError> {
        let UncheckedSystem { kind, ports, signature, rules, classes, actions, predicates } = unchecked;
        let system = Self { kind, ports, signature, rules, classes, actions, predicates };
        system.check()?;
        Ok(system)
    }
}
