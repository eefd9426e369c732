//! Which nodes and sites of a rule a symmetry may exchange.

use std::collections::BTreeSet;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::labelling::{Colour, GraphBuilder, IsomorphismClass, Vertices};
use crate::{Bigraph, NodeId, Ports, Rule};

/// A number that equal keys share.
fn number<K: Eq + Hash>(numbers: &mut FxHashMap<K, u32>, key: K) -> u32 {
    let next = numbers.len() as u32;
    *numbers.entry(key).or_insert(next)
}

/// Labels nodes by their control and their arguments.
pub(super) fn as_written<'a>() -> impl FnMut(&'a Bigraph, NodeId) -> u32 {
    let mut numbers = FxHashMap::default();
    move |bigraph, node| match bigraph.arguments(node) {
        None => bigraph.control(node).0,
        // No signature is large enough to have ids up here.
        Some(arguments) => u32::MAX - number(&mut numbers, (bigraph.control(node), arguments)),
    }
}

pub(super) fn relabel<'a>(
    colours: &mut [Colour],
    bigraph: &'a Bigraph,
    at: Vertices,
    label: &mut dyn FnMut(&'a Bigraph, NodeId) -> u32,
) {
    bigraph.nodes().for_each(|node| colours[at.node(node)].control = label(bigraph, node));
}

/// For each site of the redex, a number that it shares with the sites that have the same `in site N` conditions,
/// up to the names and the order in their patterns. It is empty if there are no such conditions.
pub(super) fn site_kinds(rule: &Rule, ports: Ports) -> Vec<u32> {
    let (mut label, mut conditions, mut of_site) = (as_written(), FxHashMap::default(), Vec::new());
    for condition in rule.conditions() {
        let Some(site) = condition.site() else { continue };
        let mut builder = GraphBuilder::default();
        let at = builder.add(&condition.pattern, ports);
        let (graph, mut colours) = builder.finish();
        relabel(&mut colours, &condition.pattern, at, &mut label);
        let key = (IsomorphismClass::new(&graph, &colours), condition.pattern.guard(), condition.negated);
        of_site.resize(rule.redex().sites().len(), BTreeSet::new());
        of_site[site.index()].insert(number(&mut conditions, key));
    }
    let mut kinds = FxHashMap::default();
    of_site.into_iter().map(|conditions| number(&mut kinds, conditions)).collect()
}
