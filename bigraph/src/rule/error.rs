//! Why a rule is refused.

use crate::{BigraphError, PatternError, SiteId, SolidityError, VariableError};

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
    /// A variable, an argument, a guard or a condition's site is not where it may be.
    #[error(transparent)]
    Variables(#[from] VariableError),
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
