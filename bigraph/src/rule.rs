//! Parametric reaction rules.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{Bigraph, BigraphError, LinkId, PatternError, SiteId, SolidityError};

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
    /// A solid bigraph, with names of its own, or the empty bigraph, which lies in every area.
    pub pattern: Bigraph,
    /// Where to look.
    pub area: Area,
    /// Whether the pattern must be absent.
    pub negated: bool,
}

/// Why two bigraphs do not make a rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RuleError {
    /// The redex, the reactum or a condition's pattern has one name twice.
    #[error(transparent)]
    IllFormed(#[from] BigraphError),
    /// The redex or the reactum has this inner name.
    #[error(
        "a rule cannot have inner names, but this one has `{0}`; parameters keep their links without them"
    )]
    InnerName(String),
    /// The redex is not solid.
    #[error("the redex is not solid: {0}")]
    NotSolid(SolidityError),
    /// The two sides have different numbers of regions.
    #[error("the redex has {} but the reactum has {reactum}", counted(*.redex, "region"))]
    RegionCount {
        /// How many the redex has.
        redex: usize,
        /// How many the reactum has.
        reactum: usize,
    },
    /// The two sides have different outer names.
    #[error("both sides must have the same outer names, but {}", name_differences(.redex_only, .reactum_only))]
    OuterNames {
        /// The names that the reactum lacks.
        redex_only: Vec<String>,
        /// The names that the redex lacks.
        reactum_only: Vec<String>,
    },
    /// There is no instantiation map, and the two sides have different numbers of sites.
    #[error(
        "the redex has {} but the reactum has {reactum}, so the rule needs an instantiation map",
        counted(*.redex, "site")
    )]
    MissingInstantiation {
        /// How many the redex has.
        redex: usize,
        /// How many the reactum has.
        reactum: usize,
    },
    /// The instantiation map does not have one entry for each site of the reactum.
    #[error("the instantiation map fills {} but the reactum has {sites}", counted(*.entries, "site"))]
    InstantiationLength {
        /// How many entries the map has.
        entries: usize,
        /// How many sites the reactum has.
        sites: usize,
    },
    /// The instantiation map names a site that the redex lacks.
    #[error(
        "the instantiation map names site {} but the redex has {}, and sites are numbered from 0",
        .site.0, counted(*.sites, "site")
    )]
    InstantiationRange {
        /// The entry.
        site: SiteId,
        /// How many sites the redex has.
        sites: usize,
    },
    /// A condition's pattern cannot be made solid.
    #[error("in condition {}: {cause}", .position + 1)]
    Condition {
        /// Its position among the conditions, from 0.
        position: usize,
        /// What is wrong with it.
        cause: PatternError,
    },
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn name_differences(redex_only: &[String], reactum_only: &[String]) -> String {
    let mut differences = Vec::new();
    if !redex_only.is_empty() {
        let (quoted, idle) = (redex_only.join("`, `"), redex_only.join(", "));
        differences
            .push(format!("only the redex has `{quoted}` (`| {{{idle}}}` in the reactum keeps a name idle)"));
    }
    if !reactum_only.is_empty() {
        differences
            .push(format!("only the reactum has `{}` (close a link that is new)", reactum_only.join("`, `")));
    }
    differences.join(" and ")
}

/// A solid redex, a reactum with the same outer face, and what fills the reactum's sites.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "UncheckedRule")]
pub struct Rule {
    redex: Bigraph,
    reactum: Bigraph,
    instantiation: Vec<SiteId>,
    conditions: Vec<Condition>,
    #[serde(skip)]
    redex_links: Vec<Option<LinkId>>,
}

impl Rule {
    /// Checks the parts and makes a rule of them. With no instantiation map, site i fills site i.
    ///
    /// Idle edges are removed, and each condition's pattern goes through [`Bigraph::to_pattern_or_empty`].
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
        for (position, Condition { pattern, .. }) in conditions.iter_mut().enumerate() {
            pattern.check_names()?;
            *pattern =
                pattern.to_pattern_or_empty().map_err(|cause| RuleError::Condition { position, cause })?;
        }
        Ok(Self { redex, reactum, instantiation, conditions, redex_links })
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
        &self.instantiation
    }

    /// What must all hold for an embedding of the redex to be an occurrence.
    #[inline]
    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }

    /// The redex's link with the same outer name as `reactum_link`, or `None` if that is an edge.
    #[inline]
    pub fn redex_link(&self, reactum_link: LinkId) -> Option<LinkId> {
        self.redex_links.get(reactum_link.index()).copied().flatten()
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
        Self::new(rule.redex, rule.reactum, Some(rule.instantiation), rule.conditions)
    }
}
