//! Keeps guest nodes that could have one image apart, and regions out of each other.
//!
//! Only siblings, and the top nodes of different regions, can collide: if those have distinct images and no region
//! lies in another, then so have all nodes. There are three ways to deal with such a pair, best first:
//!
//! 1. If the two export the same variables, they share a view that counts them by a polynomial (`polynomial.rs`).
//! 2. Their images stay in the keys until they meet, and a [`Constraint::Distinct`](super::factor::Constraint) compares them.
//!    That is by a polynomial too, if by then they export the same variables (`comparisons.rs`).
//! 3. Nothing is done. The count is then an upper bound, and each candidate is checked when it is drawn.
//!
//! A region that could lie in another is kept out of it by a climb, if the two share a view. Otherwise, if it could only
//! lie directly in one of the other's nodes, the region and that node are just one more pair that must differ.

use std::collections::BTreeMap;

use dbam_bigraph::{NodeId, Place, RootId};
use rustc_hash::FxHashSet;

use super::Pattern;
use super::factor::{Pair, Tree};
use super::lowering::Lowering;
use crate::compiler::nesting::Nesting;
use crate::compiler::view::Climb;

pub(super) struct Collisions<'a> {
    pattern: &'a Pattern<'a>,
    nesting: &'a Nesting,
    lowering: &'a Lowering<'a>,
    /// For each node, the first of those that it shares a view with.
    views: Vec<NodeId>,
}

/// Numbers the connected components of a relation over `0..size`, each by one of its members.
pub(super) fn components(size: usize, mut are_related: impl FnMut(usize, usize) -> bool) -> Vec<usize> {
    let mut component: Vec<usize> = (0..size).collect();
    for second in 0..size {
        for first in 0..second {
            let (kept, merged) = (component[first], component[second]);
            if kept != merged && are_related(first, second) {
                component[..=second]
                    .iter_mut()
                    .filter(|known| **known == merged)
                    .for_each(|known| *known = kept);
            }
        }
    }
    component
}

impl<'a> Collisions<'a> {
    pub fn new(pattern: &'a Pattern<'a>, nesting: &'a Nesting, lowering: &'a Lowering<'a>) -> Self {
        Self { pattern, nesting, lowering, views: pattern.shape.bigraph.nodes().collect() }
    }

    /// Whether trees are few enough to be counted together.
    pub fn fits(&self, trees: &[Tree], climbing: bool) -> bool {
        self.lowering.fits(trees, climbing)
    }

    pub fn note_together(&mut self, trees: &[Tree]) {
        trees.iter().for_each(|tree| self.views[tree.top.index()] = trees[0].top);
    }

    fn are_compatible(&self, a: NodeId, b: NodeId) -> bool {
        let constraints = &self.pattern.constraints;
        constraints.are_compatible(a, constraints, b)
            && !constraints.unequal.iter().any(|&pair| pair == [a, b] || pair == [b, a])
    }

    fn may_hold(&self, above: NodeId, below: NodeId) -> bool {
        let shape = &self.pattern.shape;
        shape.region(above) != shape.region(below)
            && self.nesting.may_be_below(shape, above, shape.bigraph.control(below))
    }

    /// Puts together the siblings that could collide, where they export the same variables.
    pub fn group_siblings(&self, mut trees: Vec<Tree>) -> Vec<Vec<Tree>> {
        // So that guests of one shape give equal views.
        let label = |tree: &Tree| self.pattern.constraints.controls[tree.top.index()];
        trees.sort_by(|a, b| (label(a), &a.exported).cmp(&(label(b), &b.exported)));
        let are_related = |a: usize, b: usize| {
            trees[a].exported == trees[b].exported && self.are_compatible(trees[a].top, trees[b].top)
        };
        let mut groups = BTreeMap::<usize, Vec<Tree>>::new();
        for (group, tree) in components(trees.len(), are_related).into_iter().zip(trees) {
            groups.entry(group).or_default().push(tree);
        }
        let apart = |trees: Vec<Tree>| {
            if self.fits(&trees, false) {
                vec![trees]
            } else {
                trees.into_iter().map(|tree| vec![tree]).collect()
            }
        };
        groups.into_values().flat_map(apart).collect()
    }

    /// The same for regions, where all their top nodes are trees that export the same variables. Such a view forgets
    /// the regions' images, so it has none that is among `distinct`.
    pub fn group_regions(&self, regions: &[Vec<Tree>], distinct: &[Pair]) -> Vec<Vec<RootId>> {
        let is_whole = |root: usize| {
            let place = Place::Root(RootId(root as u32));
            regions[root].len() == self.pattern.shape.children(place).len()
                && !distinct.as_flattened().contains(&place)
        };
        let may_collide =
            |a: NodeId, b: NodeId| self.are_compatible(a, b) || self.may_hold(a, b) || self.may_hold(b, a);
        let are_related = |first: usize, second: usize| {
            let (left, right) = (&regions[first], &regions[second]);
            is_whole(first)
                && is_whole(second)
                && left.iter().chain(right).all(|tree| tree.exported == left[0].exported)
                && left.iter().any(|a| right.iter().any(|b| may_collide(a.top, b.top)))
        };
        let mut groups = BTreeMap::<usize, Vec<RootId>>::new();
        for (group, root) in components(regions.len(), are_related).into_iter().zip(0..) {
            groups.entry(group).or_default().push(RootId(root));
        }
        groups.into_values().collect()
    }

    pub fn climb(&self, trees: &[Tree]) -> Option<Climb> {
        let (shape, mut climbers) = (&self.pattern.shape, self.nesting.none());
        for tree in trees {
            let control = shape.bigraph.control(tree.top);
            if trees.iter().any(|other| self.may_hold(tree.top, other.top)) {
                climbers.union_with(self.nesting.descendants(control));
            }
            if shape.children(shape.bigraph.parent(tree.top)).len() > 1 {
                climbers.insert(self.nesting.family(control));
            }
        }
        (!climbers.is_clear()).then_some(Climb { climbers, is_descendant_count: false })
    }

    /// Each pair of these nodes that shares no view.
    fn apart<'s>(&'s self, nodes: &'s [NodeId]) -> impl Iterator<Item = (NodeId, NodeId)> {
        let pairs =
            (0..nodes.len()).flat_map(move |later| nodes[..later].iter().map(move |&a| (a, nodes[later])));
        pairs.filter(|(a, b)| self.views[a.index()] != self.views[b.index()])
    }

    /// Each top node that could lie below another unseen, and that other.
    fn nestings<'s>(&'s self, tops: &'s [NodeId]) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.apart(tops)
            .flat_map(|(a, b)| [(a, b), (b, a)])
            .filter(|&(below, above)| self.may_hold(above, below))
    }

    fn only_parents(&self, (below, above): (NodeId, NodeId)) -> Option<Vec<NodeId>> {
        self.nesting.only_parents(self.pattern.shape, above, self.pattern.shape.bigraph.control(below))
    }

    /// Up to `most` pairs that no polynomial keeps apart and that are not among `distinct`.
    pub fn left(&self, distinct: &[Pair], most: usize) -> Vec<Pair> {
        let (shape, tops) = (&self.pattern.shape, self.pattern.shape.tops().collect::<Vec<_>>());
        let siblings = shape.bigraph.nodes().map(|node| shape.children(Place::Node(node)));
        let nodes = siblings.chain([&tops[..]]).flat_map(|nodes| self.apart(nodes));
        let nodes = nodes.filter(|&(a, b)| self.are_compatible(a, b)).map(|(a, b)| [a, b].map(Place::Node));
        let regions = self.nestings(&tops).flat_map(|nesting| {
            let parents = self.only_parents(nesting).into_iter().flatten();
            parents.map(move |parent| [shape.bigraph.parent(nesting.0), Place::Node(parent)])
        });
        let mut seen: FxHashSet<_> = distinct.iter().copied().collect();
        nodes.chain(regions).filter(|&pair| seen.insert(pair)).take(most).collect()
    }

    /// Whether a region could lie in another so deep that no pair tells.
    pub fn may_nest(&self) -> bool {
        let tops: Vec<_> = self.pattern.shape.tops().collect();
        self.nestings(&tops).any(|nesting| self.only_parents(nesting).is_none())
    }
}
