//! States that a modeller asks the way to.

use dbam_bigraph::System;
use indexmap::IndexSet;

use super::{StateId, StateSpace};
use crate::Error;
use crate::names::prism_labels;

/// A kind of state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Goal {
    /// One in which no rule applies.
    Deadlock,
    /// One in which any of these holds. They are positions in [`System::predicates`].
    Predicates(Vec<u32>),
}

impl Goal {
    /// The predicates that `name` stands for: `at` is every instance, and `at(1, 2)` or its PRISM label `at_1_2`
    /// is one.
    pub fn predicate(system: &System, name: &str) -> Result<Self, Error> {
        let positions = |names: Vec<String>| -> Vec<u32> {
            let is_named = |spelt: &str| spelt == name || spelt.replace(", ", ",") == name;
            (0..).zip(names).filter(|(_, spelt)| is_named(spelt)).map(|(position, _)| position).collect()
        };
        let declared: Vec<_> = system.predicates.iter().map(|predicate| predicate.name.clone()).collect();
        let applied = system.predicates.iter().map(ToString::to_string).collect();
        let spellings = [declared.clone(), applied, prism_labels(system)];
        spellings.into_iter().map(positions).find(|found| !found.is_empty()).map(Self::Predicates).ok_or_else(
            || {
                let known = Vec::from_iter(IndexSet::<String>::from_iter(declared)).join(", ");
                let known = if known.is_empty() { "none".to_owned() } else { known };
                Error::UnknownPredicate { name: name.to_owned(), known }
            },
        )
    }
}

impl StateSpace {
    /// The state of this kind that the fewest steps lead to, among those found.
    pub fn nearest(&self, goal: &Goal) -> Option<StateId> {
        match goal {
            Goal::Deadlock => self.deadlocks().next(),
            Goal::Predicates(wanted) => {
                self.states().find(|&state| self.labels(state).iter().any(|label| wanted.contains(label)))
            }
        }
    }
}
