//! What a bigraph or a system must satisfy beyond what its type ensures.

use rustc_hash::FxHashSet;

use crate::{Bigraph, ControlId, Place, Rule, Signature, SolidityError, System};

/// Why a bigraph is ill-formed, or unfit for its use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BigraphError {
    /// Two links have this outer name.
    #[error("the outer name `{0}` is there twice")]
    DuplicateOuterName(String),
    /// This inner name was added twice.
    #[error("the inner name `{0}` is there twice")]
    DuplicateInnerName(String),
    /// A node's control is not in the signature.
    #[error("control {} is not in the signature", .0.0)]
    UnknownControl(ControlId),
    /// A node has the wrong number of ports.
    #[error("`{control}` has arity {arity}, but one of its nodes has arity {ports}")]
    Arity {
        /// The node's control.
        control: String,
        /// What the signature says.
        arity: u32,
        /// What the node has.
        ports: usize,
    },
    /// A node of this atomic control holds a node or a site.
    #[error("`{0}` is atomic, but one of its nodes is not empty")]
    AtomicNotEmpty(String),
    /// A state has sites or inner names.
    #[error("a state cannot have sites or inner names")]
    NotGround,
}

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

impl Bigraph {
    /// Checks that the names of each face are distinct, which the builder leaves to its caller.
    pub(crate) fn check_names(&self) -> Result<(), BigraphError> {
        let mut seen = FxHashSet::default();
        if let Some((name, _)) = self.outer_names().find(|(name, _)| !seen.insert(*name)) {
            return Err(BigraphError::DuplicateOuterName(name.into()));
        }
        seen.clear();
        match self.inner_names().find(|(name, _)| !seen.insert(*name)) {
            Some((name, _)) => Err(BigraphError::DuplicateInnerName(name.into())),
            None => Ok(()),
        }
    }

    fn check_against(&self, signature: &Signature) -> Result<(), BigraphError> {
        self.check_names()?;
        for node in self.nodes() {
            let id = self.control(node);
            let control = signature.get(id).ok_or(BigraphError::UnknownControl(id))?;
            let ports = self.ports(node).len();
            if ports != control.arity as usize {
                return Err(BigraphError::Arity {
                    control: control.to_string(),
                    arity: control.arity,
                    ports,
                });
            }
        }
        let site_parents = self.sites().map(|site| self.site_parent(site));
        for parent in self.nodes().map(|node| self.parent(node)).chain(site_parents) {
            if let Place::Node(parent) = parent
                && signature[self.control(parent)].atomic
            {
                return Err(BigraphError::AtomicNotEmpty(signature[self.control(parent)].to_string()));
            }
        }
        Ok(())
    }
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
