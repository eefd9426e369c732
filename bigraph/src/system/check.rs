//! What a system must satisfy beyond what its type ensures.

use rustc_hash::FxHashSet;

use super::System;
use crate::{Bigraph, BigraphError, Rule, SolidityError};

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
        for instance in &self.rules {
            if instance.weight.is_nan() || instance.weight < 0.0 {
                return Err(SystemError::Weight(instance.to_string()));
            }
            if instance.action.is_some_and(|action| action as usize >= self.actions.len()) {
                return Err(SystemError::UnknownAction(instance.to_string()));
            }
            bigraphs_of(&instance.rule)
                .try_for_each(|bigraph| bigraph.check_against(&self.signature))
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
            pattern.check_against(&self.signature).map_err(|cause| SystemError::Bigraph(name(), cause))?;
            if *pattern != Bigraph::new() {
                pattern.check_solid().map_err(|cause| SystemError::PredicateNotSolid(name(), cause))?;
            }
        }
        Ok(())
    }

    /// Checks that `state` is ground and agrees with the signature.
    pub fn check_state(&self, state: &Bigraph) -> Result<(), BigraphError> {
        if !state.is_ground() {
            return Err(BigraphError::NotGround);
        }
        state.check_against(&self.signature)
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

fn bigraphs_of(rule: &Rule) -> impl Iterator<Item = &Bigraph> {
    [rule.redex(), rule.reactum()]
        .into_iter()
        .chain(rule.conditions().iter().map(|condition| &condition.pattern))
}
