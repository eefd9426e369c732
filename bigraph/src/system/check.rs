//! What a system must satisfy beyond what its type ensures.

use rustc_hash::FxHashSet;

use super::System;
use super::arguments::ArgumentCounts;
use crate::{Bigraph, BigraphError, SolidityError};

/// Why the parts of a [`System`] do not fit together.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SystemError {
    /// The signature has this control twice.
    #[error("the signature has `{0}` twice")]
    DuplicateControl(String),
    /// The classes are not consecutive ranges that cover the rules.
    #[error("the priority classes do not cover the rules in order")]
    Classes,
    /// This rule's weight is negative or not a number.
    #[error("the weight of rule `{0}` is negative or not a number")]
    Weight(String),
    /// This rule has a rate that depends on variables, and also a weight other than 1.
    #[error("rule `{0}` has both a weight and a rate that depends on variables")]
    WeightAndRate(String),
    /// The reward of this action or predicate is not a number.
    #[error("the reward of `{0}` is not a number")]
    Reward(String),
    /// This rule's action is not among the actions.
    #[error("rule `{0}` belongs to an action that does not exist")]
    UnknownAction(String),
    /// A bigraph of this rule or predicate is ill-formed.
    #[error("in `{0}`: {1}")]
    Bigraph(String, BigraphError),
    /// This predicate's pattern is not solid.
    #[error("predicate `{0}` is not solid: {1}")]
    PredicateNotSolid(String, SolidityError),
}

impl System {
    /// Checks what the fields' documentation promises. A deserialised system has passed it.
    pub fn check(&self) -> Result<(), SystemError> {
        let mut seen = FxHashSet::default();
        if let Some(control) = self.signature.controls().iter().find(|control| !seen.insert(*control)) {
            return Err(SystemError::DuplicateControl(control.to_string()));
        }
        self.check_classes()?;
        let counts = ArgumentCounts::new(&self.signature, self.bigraphs());
        for instance in &self.rules {
            if instance.weight.is_nan() || instance.weight < 0.0 {
                return Err(SystemError::Weight(instance.to_string()));
            }
            if instance.rule.rate().is_some() && instance.weight != 1.0 {
                return Err(SystemError::WeightAndRate(instance.to_string()));
            }
            if instance.action.is_some_and(|action| action as usize >= self.actions.len()) {
                return Err(SystemError::UnknownAction(instance.to_string()));
            }
            (instance.rule.bigraphs())
                .try_for_each(|bigraph| counts.check(bigraph))
                .map_err(|cause| SystemError::Bigraph(instance.to_string(), cause))?;
        }
        if let Some(action) = self.actions.iter().find(|action| action.reward.is_nan()) {
            return Err(SystemError::Reward(action.name.clone()));
        }
        for predicate in &self.predicates {
            let (pattern, name) = (&predicate.pattern, || predicate.to_string());
            if predicate.reward.is_nan() {
                return Err(SystemError::Reward(name()));
            }
            counts.check(pattern).map_err(|cause| SystemError::Bigraph(name(), cause))?;
            pattern.check_pattern_variables().map_err(|cause| SystemError::Bigraph(name(), cause.into()))?;
            if pattern.shape != Bigraph::new().shape {
                pattern.check_solid().map_err(|cause| SystemError::PredicateNotSolid(name(), cause))?;
            }
        }
        Ok(())
    }

    /// Checks that `state` is ground, has no variables and agrees with the signature.
    pub fn check_state(&self, state: &Bigraph) -> Result<(), BigraphError> {
        self.check_nodes(state)?;
        ArgumentCounts::new(&self.signature, self.bigraphs().chain([state])).check(state)
    }

    /// The same, but for how many values each node holds. That takes a look at every rule, and this costs only `state`.
    pub fn check_nodes(&self, state: &Bigraph) -> Result<(), BigraphError> {
        if !state.is_ground() {
            return Err(BigraphError::NotGround);
        }
        state.check_state_variables()?;
        state.check_against(&self.signature)
    }

    fn bigraphs(&self) -> impl Iterator<Item = &Bigraph> {
        let of_rules = self.rules.iter().flat_map(|instance| instance.rule.bigraphs());
        of_rules.chain(self.predicates.iter().map(|predicate| &predicate.pattern))
    }

    fn check_classes(&self) -> Result<(), SystemError> {
        let end = self.classes.iter().try_fold(0, |start, class| {
            (class.rules.start == start && class.rules.end >= start).then_some(class.rules.end)
        });
        if end.is_some_and(|end| end as usize == self.rules.len()) {
            Ok(())
        } else {
            Err(SystemError::Classes)
        }
    }
}
