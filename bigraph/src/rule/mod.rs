//! Parametric reaction rules.

mod condition;
mod error;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

pub use self::condition::{Area, Condition};
pub use self::error::RuleError;
use crate::{Bigraph, ControlId, Expression, LinkId, SiteId, VariableError};

/// A solid redex, a reactum with the same outer face, and what fills the reactum's sites.
///
/// The redex holds the rule's [variables](Bigraph::variables) and its [guard](Bigraph::guard).
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "UncheckedRule")]
pub struct Rule {
    redex: Bigraph,
    reactum: Bigraph,
    conditions: Box<[Condition]>,
    maps: Arc<Maps>,
}

/// From the reactum to the redex. The instances of one rule share them.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Maps {
    instantiation: Vec<SiteId>,
    redex_links: Vec<Option<LinkId>>,
}

impl Rule {
    /// Checks the parts and makes a rule of them. With no instantiation map, site i fills site i.
    ///
    /// Idle edges are removed, and each condition's pattern goes through [`Bigraph::to_pattern_or_empty`]. A reactum
    /// or a pattern that has no variables is given those of the redex.
    pub fn new(
        mut redex: Bigraph,
        mut reactum: Bigraph,
        instantiation: Option<Vec<SiteId>>,
        mut conditions: Vec<Condition>,
    ) -> Result<Self, RuleError> {
        for side in [&mut redex, &mut reactum] {
            side.check_names()?;
            if let Some((name, _)) = side.inner_names().next() {
                return Err(RuleError::InnerName(name.into()));
            }
            side.remove_idle_edges();
            side.shape.share();
        }
        redex.check_solid().map_err(RuleError::NotSolid)?;
        if redex.roots().len() != reactum.roots().len() {
            return Err(RuleError::RegionCount {
                redex: redex.roots().len(),
                reactum: reactum.roots().len(),
            });
        }
        let redex_links = pair_names(&redex, &reactum)?;
        let instantiation = check_instantiation(&redex, &reactum, instantiation)?;
        redex.check_pattern_variables()?;
        reactum.inherit_variables(&redex);
        reactum.check_reactum_variables(&redex)?;
        for (position, condition) in conditions.iter_mut().enumerate() {
            let pattern = &mut condition.pattern;
            pattern.check_names()?;
            *pattern =
                pattern.to_pattern_or_empty().map_err(|cause| RuleError::Condition { position, cause })?;
            pattern.shape.share();
            pattern.inherit_variables(&redex);
            condition.check_variables(&redex)?;
        }
        let maps = Arc::new(Maps { instantiation, redex_links });
        Ok(Self { redex, reactum, conditions: conditions.into(), maps })
    }

    /// The same rule with a weight or rate that depends on its variables.
    pub fn with_rate(mut self, rate: Expression) -> Result<Self, RuleError> {
        self.reactum.change_annex(|annex| annex.rate = Some(rate));
        self.reactum.check_expressions()?;
        Ok(self)
    }

    /// The same rule with other controls, which shares all else with this one and so is small and quick to make.
    ///
    /// `controls` has one for each node of each of its [bigraphs](Self::bigraphs) in turn, or the result is `None`.
    pub fn with_controls(&self, mut controls: &[ControlId]) -> Option<Self> {
        let mut next = |like: &Bigraph| {
            let own = controls.split_off(..like.controls.len())?;
            Some(Bigraph { shape: like.shape.clone(), controls: own.into(), annex: like.annex.clone() })
        };
        let (redex, reactum) = (next(&self.redex)?, next(&self.reactum)?);
        let mut conditions = Vec::with_capacity(self.conditions.len());
        for condition in &self.conditions {
            conditions.push(Condition { pattern: next(&condition.pattern)?, ..*condition });
        }
        controls.is_empty().then(|| self.with_parts(redex, reactum, conditions.into()))
    }

    /// Gives up its own structure for that of `other`, if the two differ only in controls.
    pub(crate) fn share_with(&mut self, other: &Self) {
        if self.differs_only_in_controls(other) {
            self.maps = Arc::clone(&other.maps);
            let patterns = self.conditions.iter_mut().map(|condition| &mut condition.pattern);
            for (own, other) in
                [&mut self.redex, &mut self.reactum].into_iter().chain(patterns).zip(other.bigraphs())
            {
                own.shape = other.shape.clone();
            }
        }
    }

    /// The parts must have the shapes of this rule's.
    pub(crate) fn with_parts(&self, redex: Bigraph, reactum: Bigraph, conditions: Box<[Condition]>) -> Self {
        Self { redex, reactum, conditions, maps: Arc::clone(&self.maps) }
    }

    /// Whether the two differ at most in the controls of their nodes. It is quick for rules that
    /// [share](Self::with_controls) the rest.
    pub fn differs_only_in_controls(&self, other: &Self) -> bool {
        let kind = |condition: &Condition| (condition.area, condition.negated);
        self.maps == other.maps
            && self.conditions.iter().map(kind).eq(other.conditions.iter().map(kind))
            && self.bigraphs().zip(other.bigraphs()).all(|(own, other)| own.differs_only_in_controls(other))
    }

    /// The redex, the reactum, and the pattern of each condition.
    pub fn bigraphs(&self) -> impl Iterator<Item = &Bigraph> + Clone {
        [&self.redex, &self.reactum]
            .into_iter()
            .chain(self.conditions.iter().map(|condition| &condition.pattern))
    }

    /// Whether it has variables, a guard or a rate, in the redex or in a condition.
    pub fn has_variables(&self) -> bool {
        self.rate().is_some() || self.bigraphs().any(Bigraph::has_variables)
    }

    /// The weight or rate of an occurrence, if that depends on the variables.
    #[inline]
    pub fn rate(&self) -> Option<&Expression> {
        self.reactum.rate()
    }

    /// What the rule looks for.
    #[inline]
    pub fn redex(&self) -> &Bigraph {
        &self.redex
    }

    /// What it leaves there.
    #[inline]
    pub fn reactum(&self) -> &Bigraph {
        &self.reactum
    }

    /// For each site of the reactum, the site of the redex whose parameter fills it.
    #[inline]
    pub fn instantiation(&self) -> &[SiteId] {
        &self.maps.instantiation
    }

    /// What must all hold for an embedding of the redex to be an occurrence.
    #[inline]
    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }

    /// The redex's link with the same outer name as `reactum_link`, or `None` if that is an edge.
    #[inline]
    pub fn redex_link(&self, reactum_link: LinkId) -> Option<LinkId> {
        self.maps.redex_links.get(reactum_link.index()).copied().flatten()
    }
}

/// For each link of the reactum, the redex's link of the same name.
fn pair_names(redex: &Bigraph, reactum: &Bigraph) -> Result<Vec<Option<LinkId>>, RuleError> {
    let mut unpaired: FxHashMap<_, _> = redex.outer_names().collect();
    let mut pairs = vec![None; reactum.links().len()];
    let mut reactum_only = Vec::new();
    for (name, link) in reactum.outer_names() {
        match unpaired.remove(name) {
            None => reactum_only.push(name.to_owned()),
            paired => pairs[link.index()] = paired,
        }
    }
    if unpaired.is_empty() && reactum_only.is_empty() {
        return Ok(pairs);
    }
    let mut redex_only: Vec<_> = unpaired.into_keys().map(String::from).collect();
    redex_only.sort();
    reactum_only.sort();
    Err(RuleError::OuterNames { redex_only, reactum_only })
}

fn check_instantiation(
    redex: &Bigraph,
    reactum: &Bigraph,
    map: Option<Vec<SiteId>>,
) -> Result<Vec<SiteId>, RuleError> {
    let (parameters, sites) = (redex.sites().len(), reactum.sites().len());
    match map {
        None if parameters == sites => Ok(reactum.sites().collect()),
        None => Err(RuleError::MissingInstantiation { redex: parameters, reactum: sites }),
        Some(map) if map.len() != sites => Err(RuleError::InstantiationLength { entries: map.len(), sites }),
        Some(map) => match map.iter().find(|site| site.index() >= parameters) {
            Some(&site) => Err(RuleError::InstantiationRange { site, sites: parameters }),
            None => Ok(map),
        },
    }
}

impl Serialize for Rule {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut stored = serializer.serialize_struct("Rule", 4)?;
        stored.serialize_field("redex", &self.redex)?;
        stored.serialize_field("reactum", &self.reactum)?;
        stored.serialize_field("instantiation", self.instantiation())?;
        stored.serialize_field("conditions", self.conditions())?;
        stored.end()
    }
}

/// The serialised fields of a [`Rule`].
#[derive(Deserialize)]
#[serde(rename = "Rule")]
struct UncheckedRule {
    redex: Bigraph,
    reactum: Bigraph,
    instantiation: Vec<SiteId>,
    conditions: Vec<Condition>,
}

impl TryFrom<UncheckedRule> for Rule {
    type Error = RuleError;

    fn try_from(rule: UncheckedRule) -> Result<Self, RuleError> {
        // A written rule has them everywhere. Filling them in would let a few bytes ask for very many copies.
        let mut patterns = rule.conditions.iter().map(|condition| &condition.pattern);
        if patterns.any(|pattern| pattern.variables().len() < rule.redex.variables().len()) {
            return Err(VariableError::NotTheRedexes.into());
        }
        Self::new(rule.redex, rule.reactum, Some(rule.instantiation), rule.conditions)
    }
}
