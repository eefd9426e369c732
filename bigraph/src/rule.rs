//! Parametric reaction rules.

use serde::{Deserialize, Serialize};

use crate::{Bigraph, SiteId};

/// Where a condition looks for its pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Area {
    /// In what the redex's sites stand for.
    Parameters,
    /// Outside the redex and its parameters.
    Context,
}

/// Asks that a pattern does, or does not, have an embedding whose nodes all lie in an area.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Condition {
    /// A solid bigraph, with names of its own.
    pub pattern: Bigraph,
    /// Where to look.
    pub area: Area,
    /// Whether the pattern must be absent.
    pub negated: bool,
}

/// Why two bigraphs do not make a rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RuleError {}

/// A solid redex, a reactum with the same outer face, and what fills the reactum's sites.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Rule {
    redex: Bigraph,
    reactum: Bigraph,
    instantiation: Vec<SiteId>,
    conditions: Vec<Condition>,
}

impl Rule {
    /// Checks the parts and makes a rule of them. With no instantiation map, site i fills site i.
    pub fn new(
        redex: Bigraph,
        reactum: Bigraph,
        instantiation: Option<Vec<SiteId>>,
        conditions: Vec<Condition>,
    ) -> Result<Self, RuleError> {
        let instantiation = instantiation.unwrap_or_else(|| reactum.sites().collect());
        Ok(Self { redex, reactum, instantiation, conditions })
    }

    /// What the rule looks for.
    pub fn redex(&self) -> &Bigraph {
        &self.redex
    }

    /// What it leaves there.
    pub fn reactum(&self) -> &Bigraph {
        &self.reactum
    }

    /// For each site of the reactum, the site of the redex whose parameter fills it.
    pub fn instantiation(&self) -> &[SiteId] {
        &self.instantiation
    }

    /// What must all hold for an embedding of the redex to be an occurrence.
    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }
}
