//! Solid patterns, cut out of a bigraph so that they mostly match it.

use std::collections::BTreeMap;
use std::iter;

use dbam_bigraph::{Bigraph, Link, LinkId, NodeId, Place, Signature};

use super::dice::Dice;

/// The nodes to cut out, each with its region.
type Selection = BTreeMap<NodeId, usize>;

/// A solid bigraph of at most `regions` regions and `regions + extra_nodes` nodes. `source` must have a node.
pub(super) fn cut(
    dice: &mut Dice,
    signature: &Signature,
    source: &Bigraph,
    regions: usize,
    extra_nodes: usize,
) -> Bigraph {
    let mut selection = first_nodes(dice, source, regions);
    let mut pattern = Bigraph::new();
    let roots: Vec<_> = selection.iter().map(|_| pattern.add_root()).collect();
    for _ in 0..extra_nodes {
        grow(dice, source, &mut selection);
    }

    let mut links = Links::default();
    let mut copies: BTreeMap<NodeId, NodeId> = BTreeMap::new();
    let mut open = Vec::new();
    for (&node, &region) in &selection {
        let parent = match source.parent(node) {
            Place::Node(parent) if selection.get(&parent) == Some(&region) => Place::Node(copies[&parent]),
            _ => Place::Root(roots[region]),
        };
        let mut ports: Vec<_> = (source.ports(node).iter())
            .map(|&link| links.copy(dice, &mut pattern, link, is_enclosed(source, &selection, link)))
            .collect();
        if dice.percent(10) {
            dice.shuffle(&mut ports);
        }
        let copy = pattern.add_node(source.control(node), parent, &ports);
        copies.insert(node, copy);
        let has_more = source
            .nodes()
            .any(|child| source.parent(child) == Place::Node(node) && selection.get(&child) != Some(&region));
        if !signature[source.control(node)].atomic && dice.percent(if has_more { 97 } else { 65 }) {
            open.push(copy);
        }
    }
    for node in open {
        pattern.add_site(Place::Node(node));
    }
    pattern
}

/// One node for each region, at any depth.
fn first_nodes(dice: &mut Dice, source: &Bigraph, regions: usize) -> Selection {
    let mut selection = Selection::new();
    for _ in 0..regions {
        // A region below another's node cannot match there, but an engine may think that it does.
        let may_nest = dice.percent(8);
        let apart = |a, b| !holds(source, a, b) && !holds(source, b, a);
        let free: Vec<_> = (source.nodes())
            .filter(|&node| selection.keys().all(|&other| node != other && (may_nest || apart(node, other))))
            .collect();
        let linked = free.iter().copied().filter(|&node| {
            selection
                .keys()
                .any(|&other| source.ports(node).iter().any(|link| source.ports(other).contains(link)))
        });
        let linked = if dice.percent(60) { dice.pick(linked) } else { None };
        if let Some(node) = linked.or_else(|| dice.pick(free)) {
            selection.insert(node, selection.len());
        }
    }
    selection
}

/// Adds a child or a sibling of a selected node, if there is one that holds no other region.
fn grow(dice: &mut Dice, source: &Bigraph, selection: &mut Selection) {
    let mut options = Vec::new();
    for node in source.nodes().filter(|&node| selection.keys().all(|&other| !holds(source, node, other))) {
        for (&selected, &region) in &*selection {
            let is_sibling = source.parent(node) == source.parent(selected);
            let favour = match (source.parent(node) == Place::Node(selected), is_sibling) {
                (true, _) => 4,
                (_, true) if source.control(node) == source.control(selected) => 2,
                (_, true) => 1,
                _ => 0,
            };
            options.extend(iter::repeat_n((node, region), favour));
        }
    }
    selection.extend(dice.pick(options));
}

/// Whether `inner` is `outer` or lies below it.
fn holds(source: &Bigraph, outer: NodeId, inner: NodeId) -> bool {
    outer == inner || matches!(source.parent(inner), Place::Node(parent) if holds(source, outer, parent))
}

/// Whether `link` is an edge with all its ports in the selection.
fn is_enclosed(source: &Bigraph, selection: &Selection, link: LinkId) -> bool {
    *source.link(link) == Link::Edge
        && source.nodes().all(|node| selection.contains_key(&node) || !source.ports(node).contains(&link))
}

/// The pattern's link for each of the source's.
#[derive(Default)]
struct Links(BTreeMap<LinkId, LinkId>);

impl Links {
    fn copy(&mut self, dice: &mut Dice, pattern: &mut Bigraph, link: LinkId, is_enclosed: bool) -> LinkId {
        let name = Link::Name(format!("x{}", pattern.links().len()).into());
        match self.0.get(&link) {
            // Two names then land on one link.
            Some(&copy) if *pattern.link(copy) != Link::Edge && dice.percent(20) => pattern.add_link(name),
            Some(&copy) => copy,
            None => {
                let is_closed = dice.percent(if is_enclosed { 60 } else { 3 });
                let copy = pattern.add_link(if is_closed { Link::Edge } else { name });
                self.0.insert(link, copy);
                copy
            }
        }
    }
}
