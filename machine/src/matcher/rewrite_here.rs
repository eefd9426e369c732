//! The changes of a reaction that is all in one partition and leaves its parameters where they are.
//!
//! Most reactions are such. They need no claims and no choice of owners, so this gives what `rewrite.rs` would, sooner.

use dbam_bigraph::{NodeId, Place};
use dbam_schemas::message::Candidate;
use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId, RuleId};
use smallvec::SmallVec;

use super::binding::label;
use super::claims::in_port_order;
use super::rewrite::IdAllocator;
use crate::compiler::Program;
use crate::compiler::placement::Scheme;

/// Whether this serves for a candidate that has just been drawn from the rows of partition `me`, and from no others.
#[inline]
pub(crate) fn applies(program: &Program, rule: RuleId, candidate: &Candidate, me: PartitionId) -> bool {
    let guest = program.redex(rule);
    // Nobody counts the members of a root or an outer name.
    let is_here = |image: &Address| {
        image.owner() == me || image.is(ComponentKind::Root) || image.is(ComponentKind::Name)
    };
    program.variant(rule).rewrite.keeps_parameters
        && match program.placement.scheme {
            Scheme::Alone => guest.exact || guest.outside.is_empty(),
            Scheme::Locality => {
                guest.outside.is_empty() && candidate.roots.iter().chain(&candidate.links).all(is_here)
            }
            Scheme::Hash | Scheme::Subject(_) => false,
        }
}

/// Appends the changes.
#[inline]
pub(crate) fn rewrite(
    program: &Program,
    rule: RuleId,
    candidate: &Candidate,
    ids: IdAllocator,
    changes: &mut Vec<Change>,
) {
    let (plan, reactum) = (&program.variant(rule).rewrite, program.instance(rule).rule.reactum());
    let (images, owner, first) = (&candidate.nodes[..], ids.maker, *ids.next_serial);
    // Nodes are numbered first, and then edges as they are first used.
    *ids.next_serial += (plan.made + plan.made_edges) as u64;
    let new =
        |kind, number: usize| Address::new(ComponentId::new(kind, Some(owner), first + number as u64), owner);
    let address = |node: NodeId| {
        let edit = &plan.nodes[node.index()];
        edit.kept.map_or_else(|| new(ComponentKind::Node, edit.made), |old| images[old.index()])
    };
    for &node in &plan.written {
        let parent = match reactum.parent(node) {
            Place::Root(root) => candidate.roots[root.index()],
            Place::Node(parent) => address(parent),
        };
        let mut facts = NodeFacts { control: reactum.control(node), parent, links: SmallVec::new() };
        for link in reactum.ports(node) {
            let new = || new(ComponentKind::Edge, plan.made + plan.edge_numbers[link.index()]);
            facts.links.push(plan.links[link.index()].map_or_else(new, |old| candidate.links[old.index()]));
        }
        if facts.links.len() > 1 {
            facts = in_port_order(facts, program.system().ports);
        }
        if program.has_values {
            label(program, &mut facts, (reactum, node), (rule, candidate));
        }
        changes.push(Change::Put(address(node), facts));
    }
    plan.deleted.iter().for_each(|node| changes.push(Change::Remove(images[node.index()])));
}
