//! The rules whose cost can grow with the state.

use std::fmt;

use dbam_bigraph::Area;
use dbam_schemas::RuleId;
use rustc_hash::FxHashSet;

use super::conditions::{Check, Search};
use super::guest::Guest;
use super::planner::Cliff;
use super::values::Sharing;
use super::{Program, RulePlan, degrees};

/// A rule or predicate for which one reaction can cost more than it changes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CostlyRule {
    /// Its name, which all its instances share.
    pub name: String,
    /// What makes it so, and what would help.
    pub reason: &'static str,
}

impl fmt::Display for CostlyRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` can be slow in a large state: {}", self.name, self.reason)
    }
}

const SEARCH: &str = "a condition is searched for at each match. Conditions are counted instead where the pattern shares only \
                      plain values with the redex, and can lie in one place: in the context alone, or in one site";

const DEPTH: &str =
    "it must know what lies above or below a node, so a change costs its depth, and the state is deep";

fn reason(cliff: Cliff) -> &'static str {
    match cliff {
        Cliff::FanOut => {
            "it joins a crowded place to a crowded link, and rules change both, so one change can touch a whole crowd"
        }
        Cliff::Product => {
            "it relates the links or values of two crowds of nodes, and a count is kept for each pair"
        }
        Cliff::Collision => {
            "two of its nodes have one control but different links or variables, so each match is checked for using \
             one node twice. That costs all such false matches while there is no true one"
        }
        Cliff::RareCollision => {
            "two of its nodes could be one, or one of its regions could lie inside another, so counting its matches \
             checks each for that"
        }
        Cliff::Nesting => {
            "one of its regions could lie inside another, so each match is checked for that. That costs all such \
             false matches while there is no true one"
        }
        Cliff::Guard => {
            "its guard relates two crowds of nodes, so each pair is checked as it is drawn. That costs all pairs \
             while none passes. One comparison with a node on each side, such as `?x < ?y + 1`, is matched directly"
        }
    }
}

impl Program {
    /// The rules and predicates whose cost does not follow the change, in the state that it was loaded with.
    pub fn costly_rules(&self) -> Vec<CostlyRule> {
        let is_deep = degrees::is_deep(&self.definition.containment);
        // A rule's matches are drawn, and a predicate's are counted.
        let of_guest = |guest: &Guest, is_counted: bool| {
            let climbs = !guest.outside.is_empty()
                || guest
                    .filters
                    .iter()
                    .any(|filter| filter.node.is_some() || !filter.except_below.is_empty());
            let cliff = guest.cliff.filter(|&cliff| is_counted || cliff != Cliff::RareCollision);
            cliff.map(reason).or((is_deep && climbs).then_some(DEPTH))
        };
        let of_plan = |plan: &RulePlan| {
            let rule = RuleId(plan.rules.start);
            let scaled = plan.scaled.as_ref().and_then(|scaled| of_guest(self.guest(scaled.guest), false));
            // A search for what must be in the context fails only where all of it is in the redex.
            let is_narrowed =
                |search: &Search| plan.narrowing.as_ref().is_some_and(|one| one.pattern == search.pattern);
            let is_quick = |search: &Search| {
                search.sharing == Sharing::default()
                    && search.area == Area::Context
                    && (!search.negated || is_narrowed(search))
            };
            let search = (!plan.checks.iter().filter_map(Check::search).all(is_quick)).then_some(SEARCH);
            Some((&self.instance(rule).name, of_guest(self.redex(rule), false).or(scaled).or(search)?))
        };
        let predicates = self.system().predicates.iter().zip(&self.predicates);
        let predicates =
            predicates.filter_map(|(named, &guest)| Some((&named.name, of_guest(self.guest(guest), true)?)));
        let (all, mut seen) = (self.plans.iter().filter_map(of_plan).chain(predicates), FxHashSet::default());
        all.filter(|&(name, _)| seen.insert(name))
            .map(|(name, reason)| CostlyRule { name: name.clone(), reason })
            .collect()
    }
}
