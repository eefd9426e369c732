//! Which crowds the rules can make, where the initial state has none. This is a guess, and costs only time if it is wrong.

use dbam_bigraph::{Link, Place, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::degrees::Holder;
use super::nesting::Nesting;
use super::shape::Shape;

/// How many more nodes of each family one firing leaves in each kind of holder. A node without a site and an edge are
/// left out, since the rule names all that they hold.
fn gains(rule: &Rule, nesting: &Nesting) -> FxHashMap<(Holder, usize), i64> {
    let (redex, mut gains) = (rule.redex(), FxHashMap::default());
    let around: Vec<_> = redex.roots().map(|root| nesting.around(redex, Place::Root(root))).collect();
    for (side, gain) in [(redex, -1), (rule.reactum(), 1)] {
        let shape = Shape::of(side);
        for node in side.nodes() {
            let mut add =
                |holder| *gains.entry((holder, nesting.family(side.control(node)))).or_default() += gain;
            add(Holder::State);
            match side.parent(node) {
                Place::Node(parent) if shape.site(parent).is_none() => {}
                Place::Node(parent) => add(Holder::Place(nesting.family(side.control(parent)))),
                Place::Root(root) => around[root.index()].ones().map(Holder::Place).for_each(&mut add),
            }
            if side.ports(node).iter().any(|&link| *side.link(link) != Link::Edge) {
                add(Holder::Link);
            }
        }
    }
    gains
}

/// The families that can come to be in a holder without bound, as far as their numbers tell: a rule that makes the state
/// larger adds one there, and uses up nothing that no rule gives back.
pub(super) fn unbounded(rules: &[&Rule], nesting: &Nesting) -> FxHashSet<(Holder, usize)> {
    let grows = |rule: &&&Rule| rule.reactum().nodes().len() > rule.redex().nodes().len();
    if !rules.iter().any(|rule| grows(&rule)) {
        return FxHashSet::default();
    }
    let added = |gains: FxHashMap<(Holder, usize), i64>| {
        gains.into_iter().filter(|&(_, gain)| gain > 0).map(|(place, _)| place)
    };
    let made: FxHashSet<_> = rules.iter().flat_map(|rule| added(gains(rule, nesting))).collect();
    let can_repeat = |gains: &FxHashMap<(Holder, usize), i64>| {
        gains.iter().all(|(place, &gain)| place.0 != Holder::State || gain >= 0 || made.contains(place))
    };
    rules.iter().filter(grows).map(|rule| gains(rule, nesting)).filter(can_repeat).flat_map(added).collect()
}
