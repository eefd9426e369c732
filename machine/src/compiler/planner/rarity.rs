//! Shows, where it can, that candidates in which two nodes collide are too rare to slow a draw.
//!
//! Call a variable *settled* if the state has few images for it, as for a hub. Fix those images, and the rest of the
//! guest falls into *parts* that share nothing. Say there are two, with F and G embeddings, and that each host node is in
//! at most D of either. Then at most about D·min(F, G) of the F·G candidates collide. So either most candidates are true,
//! or F and G are both at most about D, and there are few candidates at all. The same goes for any number of parts that
//! are alike. It fails for three that are not: two could always collide, and the third multiply that by a crowd.
//!
//! For example, `Rack.(Port{a} | Port{b} | id) || Device{a} || Device{b}` with n wires has n² candidates, and n of them
//! use one wire twice.

use std::collections::BTreeSet;

use dbam_bigraph::{NodeId, Place};

use super::Planner;
use super::collisions::components;
use super::cost::Estimator;
use super::factor::{Pair, Variable};

impl Planner<'_> {
    pub(super) fn are_rare(&self, colliding: &[Pair], estimator: &Estimator) -> bool {
        let (pattern, nesting) = (self.lowering.pattern, self.context.nesting);
        let guest = pattern.shape.bigraph;
        let few = guest.nodes().filter(|&node| self.context.degrees.are_few(guest.control(node)));
        let roots = guest.roots().map(Place::Root);
        let roots = roots.filter(|&root| nesting.around(guest, root).ones().eq([nesting.roots()]));
        let settled = estimator.near(few.map(Variable::node).chain(roots.map(Variable::Place)));
        let is_loose = |node: NodeId| !settled.contains(&Variable::node(node));
        if !guest.nodes().any(is_loose) {
            return true;
        }
        if !self.lowering.spanning.is_empty() || pattern.filters.iter().any(|filter| filter.values.len() > 1)
        {
            return false;
        }
        let loose = |node: usize| self.own[node].iter().filter(|variable| !settled.contains(variable));
        let part_of =
            components(self.own.len(), |a, b| loose(a).any(|variable| self.own[b].contains(variable)));
        let part = |place: Place| {
            let node =
                if let Place::Node(node) = place { node } else { *pattern.shape.children(place).first()? };
            (!settled.contains(&Variable::Place(place))).then(|| part_of[node.index()])
        };
        let members = |own: Option<usize>| guest.nodes().filter(move |&node| part(Place::Node(node)) == own);
        let is_in_few = |&place: &Place| {
            let near = estimator.near(settled.iter().copied().chain([Variable::Place(place)]));
            members(part(place)).all(|other| near.contains(&Variable::node(other)))
        };
        let places = guest.nodes().filter(|&node| is_loose(node)).map(Place::Node);
        let parts: BTreeSet<_> = places.chain(colliding.as_flattened().iter().copied()).map(part).collect();
        let outline = |&own: &Option<usize>| {
            let node = |node: NodeId| {
                let fixed = self.own[node.index()].iter().filter(|variable| settled.contains(variable));
                let tests = self.lowering.locals[node.index()].calculations.clone();
                (guest.control(node), tests, fixed.collect::<Vec<_>>(), own.is_some())
            };
            let mut nodes: Vec<_> = members(own).map(node).collect();
            nodes.sort();
            nodes
        };
        (parts.len() <= 2 || parts.iter().map(outline).collect::<BTreeSet<_>>().len() == 1)
            && colliding.iter().all(|&[a, b]| part(a) != part(b))
            && colliding.as_flattened().iter().all(is_in_few)
    }
}
