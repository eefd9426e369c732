//! Which crowds the rules can make, where the initial state has none. This is a guess, and costs only time if it is wrong.

use dbam_bigraph::{Bigraph, Link, Place, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::degrees::Holder;
use super::nesting::Nesting;

/// The holders in which one firing of a rule that makes the state larger leaves more nodes of a family.
fn growth(rule: &Rule, nesting: &Nesting) -> Vec<(Holder, usize)> {
    let (redex, reactum) = (rule.redex(), rule.reactum());
    let mut gains = FxHashMap::<_, i64>::default();
    // What goes into a new node or on a new edge does not add up over many firings.
    for (side, gain) in [(redex, -1), (reactum, 1)] {
        for node in side.nodes() {
            let parents: Vec<_> = match side.parent(node) {
                Place::Node(parent)
                    if side.sites().any(|site| side.site_parent(site) == Place::Node(parent)) =>
                {
                    vec![nesting.family(side.control(parent))]
                }
                Place::Node(_) => Vec::new(),
                root => nesting.around(redex, root).ones().collect(),
            };
            let is_on_name = side.ports(node).iter().any(|&link| *side.link(link) != Link::Edge);
            let holders = parents.into_iter().map(Holder::Place).chain(is_on_name.then_some(Holder::Link));
            for holder in holders.chain([Holder::State]) {
                *gains.entry((holder, nesting.family(side.control(node)))).or_default() += gain;
            }
        }
    }
    let grows = reactum.nodes().len() > redex.nodes().len();
    gains.into_iter().filter(|&(_, gain)| grows && gain > 0).map(|(place, _)| place).collect()
}

/// The families that can come to be in a holder without bound, as far as their numbers tell: a rule adds one there, and
/// uses up nothing that no rule gives back.
pub(super) fn unbounded(rules: &[&Rule], nesting: &Nesting) -> FxHashSet<(Holder, usize)> {
    let gain = |rule: &Rule, family: usize| {
        let count = |side: &Bigraph| {
            side.nodes().filter(|&node| nesting.family(side.control(node)) == family).count()
        };
        count(rule.reactum()).cmp(&count(rule.redex()))
    };
    let families =
        |side: &Bigraph| side.nodes().map(|node| nesting.family(side.control(node))).collect::<Vec<_>>();
    let made: FxHashSet<_> = (rules.iter())
        .flat_map(|rule| families(rule.reactum()).into_iter().filter(|&family| gain(rule, family).is_gt()))
        .collect();
    let can_repeat = |rule: &&&Rule| {
        families(rule.redex()).into_iter().all(|family| made.contains(&family) || gain(rule, family).is_ge())
    };
    rules.iter().filter(can_repeat).flat_map(|rule| growth(rule, nesting)).collect()
}
