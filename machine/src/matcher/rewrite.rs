//! Works out the changes that a rule makes at one embedding.
//!
//! New ids depend only on the embedding and the parameters, never on who holds them, so a replay on one
//! process arrives at the same ones.

use std::collections::VecDeque;

use dbam_bigraph::{NodeId, Place};
use dbam_schemas::message::{Candidate, Claim, ReadSet};
use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId, RuleId};
use smallvec::SmallVec;

use super::binding::label;
use super::claims::{image_facts, in_port_order};
use super::effect::Effect;
use crate::compiler::Program;
use crate::compiler::rewrite_plan::{Fate, RewritePlan};

/// The effect of one reaction.
pub(crate) struct Rewrite {
    pub first_serial: u64,
    pub changes: Vec<Change>,
}

/// Gives out the ids of one partition.
pub(crate) struct IdAllocator<'a> {
    pub maker: PartitionId,
    pub next_serial: &'a mut u64,
}

impl IdAllocator<'_> {
    pub fn id(&mut self, kind: ComponentKind) -> ComponentId {
        *self.next_serial += 1;
        ComponentId::new(kind, Some(self.maker), *self.next_serial - 1)
    }
}

/// Also adds to `claims` what the changes need. `parameters` holds the read set of every `Below` claim.
pub(crate) fn rewrite(
    program: &Program,
    rule: RuleId,
    candidate: &Candidate,
    parameters: &mut ReadSet,
    ids: IdAllocator,
    claims: &mut Vec<Claim>,
) -> Rewrite {
    parameters.nodes.sort_unstable_by_key(|(node, facts)| (facts.parent.id(), node.id()));
    parameters.opened.sort_unstable();
    let first_serial = *ids.next_serial;
    let (effect, lodgings) = (Effect::new(program, claims), std::mem::take(&mut parameters.lodgings));
    let plan = &program.variant(rule).rewrite;
    let mut rewriter = Rewriter {
        program,
        rule,
        plan,
        candidate,
        parameters,
        ids,
        nodes: SmallVec::new(),
        effect,
        lodgings,
    };
    rewriter.place_reactum();
    rewriter.write_reactum();
    rewriter.write_parameters();
    let is_new = |id: ComponentId| id.maker() == Some(rewriter.ids.maker) && id.serial() >= first_serial;
    Rewrite { first_serial, changes: rewriter.effect.finish(is_new) }
}

struct Rewriter<'a> {
    program: &'a Program,
    rule: RuleId,
    plan: &'a RewritePlan,
    candidate: &'a Candidate,
    parameters: &'a ReadSet,
    ids: IdAllocator<'a>,
    /// The address of each node of the reactum.
    nodes: SmallVec<[Address; 8]>,
    effect: Effect<'a>,
    lodgings: Vec<PartitionId>,
}

impl<'a> Rewriter<'a> {
    fn address(&self, place: Place) -> Address {
        match place {
            Place::Root(root) => self.candidate.roots[root.index()],
            Place::Node(node) => self.nodes[node.index()],
        }
    }

    fn image(&self, node: NodeId) -> Address {
        self.candidate.nodes[node.index()]
    }

    fn facts_before(&self, node: NodeId) -> NodeFacts {
        image_facts(self.program, self.rule, self.candidate, node)
    }

    /// Whether a place of the reactum continues a node that has gone to another partition.
    fn is_handed_over(&self, place: Place) -> bool {
        let Place::Node(node) = place else { return false };
        self.plan.nodes[node.index()].kept.is_some_and(|old| self.image(old) != self.nodes[node.index()])
    }

    fn destination(&self, place: Place, neighbour: Option<NodeId>) -> PartitionId {
        let neighbour =
            neighbour.filter(|_| !self.is_handed_over(place)).map(|node| self.image(node).owner());
        self.program.placement.destination(self.address(place).owner(), neighbour)
    }

    fn is_opened(&self, node: Address) -> bool {
        self.parameters.opened.binary_search(&node.id()).is_ok()
    }

    fn children(&self, parent: Address) -> &'a [(Address, NodeFacts)] {
        let nodes = &self.parameters.nodes;
        let from = &nodes[nodes.partition_point(|(_, facts)| facts.parent.id() < parent.id())..];
        &from[..from.partition_point(|(_, facts)| facts.parent.id() == parent.id())]
    }

    /// A node changes hands only if all its children are known, since each of them names its owner.
    fn place_reactum(&mut self) {
        let (reactum, placement) = (self.program.instance(self.rule).rule.reactum(), &self.program.placement);
        for (node, edit) in reactum.nodes().zip(&self.plan.nodes) {
            let (control, place) = (reactum.control(node), reactum.parent(node));
            let kept = edit.kept.map(|old| self.image(old));
            let travels = |old| {
                let is_drawn = edit.converted
                    || placement.follows(control) && (edit.moved || self.is_handed_over(place));
                is_drawn && (edit.keeps_site.is_none() || self.is_opened(old))
            };
            let address = kept.filter(|&old| !travels(old)).unwrap_or_else(|| {
                let id = kept.map_or_else(|| self.ids.id(ComponentKind::Node), Address::id);
                Address::new(
                    id,
                    placement.new_node(
                        id,
                        control,
                        self.destination(place, edit.neighbour),
                        &mut self.lodgings,
                    ),
                )
            });
            self.nodes.push(address);
        }
    }

    fn write_reactum(&mut self) {
        let reactum = self.program.instance(self.rule).rule.reactum();
        let kept_link =
            |old: &Option<_>| old.map(|old: dbam_bigraph::LinkId| self.candidate.links[old.index()]);
        let mut links = SmallVec::<[Option<Address>; 8]>::new();
        self.plan.links.iter().for_each(|old| links.push(kept_link(old)));
        for (node, edit) in reactum.nodes().zip(&self.plan.nodes) {
            let (address, place) = (self.nodes[node.index()], reactum.parent(node));
            if !(edit.moved || edit.relabelled || edit.relinked || self.is_handed_over(place)) {
                continue;
            }
            let ports = reactum.ports(node).iter().map(|link| {
                *links[link.index()].get_or_insert_with(|| {
                    let id = self.ids.id(ComponentKind::Edge);
                    Address::new(id, self.program.placement.new_link(id, address.owner()))
                })
            });
            let mut links = SmallVec::new();
            ports.for_each(|link| links.push(link));
            let facts = NodeFacts { control: reactum.control(node), parent: self.address(place), links };
            let mut facts = in_port_order(facts, self.program.system().ports);
            label(self.program, &mut facts, (reactum, node), (self.rule, self.candidate));
            match edit.kept {
                Some(old) => self.effect.replace(self.image(old), &self.facts_before(old), address, facts),
                None => self.effect.create(address, facts),
            }
        }
        for &node in &self.plan.deleted {
            self.effect.delete(self.image(node), &self.facts_before(node));
        }
    }

    fn write_parameters(&mut self) {
        if self.parameters.nodes.is_empty() {
            return;
        }
        for (site, details) in self.plan.sites.iter().enumerate() {
            let holder = self.image(details.holder);
            for &(place, neighbour) in &details.copies {
                self.copy(holder, self.address(place), self.destination(place, neighbour));
            }
            match details.fate {
                Fate::Dropped => self.drop_below(holder),
                Fate::Moves(place, neighbour) => {
                    self.relocate(holder, self.address(place), self.destination(place, neighbour))
                }
                Fate::Stays => {
                    let keeper = self
                        .plan
                        .nodes
                        .iter()
                        .position(|edit| edit.keeps_site.is_some_and(|kept| kept.index() == site));
                    if let Some(now) = keeper.map(|node| self.nodes[node]).filter(|&now| now != holder) {
                        self.relocate(holder, now, now.owner());
                    }
                }
            }
        }
    }

    fn copy(&mut self, holder: Address, parent: Address, destination: PartitionId) {
        let mut pending = VecDeque::from([(holder, parent, destination)]);
        while let Some((original, parent, destination)) = pending.pop_front() {
            for (node, facts) in self.children(original) {
                let id = self.ids.id(ComponentKind::Node);
                let copy = Address::new(
                    id,
                    self.program.placement.new_node(id, facts.control, destination, &mut self.lodgings),
                );
                self.effect.create(copy, NodeFacts { parent, ..facts.clone() });
                pending.push_back((*node, copy, copy.owner()));
            }
        }
    }

    fn drop_below(&mut self, holder: Address) {
        let mut pending = vec![holder];
        while let Some(parent) = pending.pop() {
            for (node, facts) in self.children(parent) {
                self.effect.delete(*node, facts);
                pending.push(*node);
            }
        }
    }

    fn relocate(&mut self, holder: Address, parent: Address, destination: PartitionId) {
        let mut pending = vec![(holder, parent, destination)];
        while let Some((before, parent, destination)) = pending.pop() {
            for (node, facts) in self.children(before) {
                let is_known = self.program.system().signature[facts.control].atomic || self.is_opened(*node);
                let follows = is_known && self.program.placement.follows(facts.control);
                let now = if follows { Address::new(node.id(), destination) } else { *node };
                self.effect.replace(*node, facts, now, NodeFacts { parent, ..facts.clone() });
                pending.extend((now != *node).then_some((*node, now, destination)));
            }
        }
    }
}
