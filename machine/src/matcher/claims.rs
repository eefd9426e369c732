//! What must be true for a candidate to be an embedding, and what must be read to rewrite it.

use dbam_bigraph::{NodeId, Place, Ports};
use dbam_schemas::message::{Candidate, Claim, Reach, ReadSet};
use dbam_schemas::record::{Match, NodeFacts};
use dbam_schemas::{ComponentKind, RuleId};
use smallvec::SmallVec;

use super::binding::label;
use crate::compiler::Program;
use crate::compiler::placement::Scheme;
use crate::compiler::rewrite_plan::Fate;

/// Equal nodes have equal facts only if unordered ports are kept in one order.
#[inline]
pub(crate) fn in_port_order(mut facts: NodeFacts, ports: Ports) -> NodeFacts {
    if ports == Ports::Unordered && facts.links.len() > 1 {
        let ports = facts.ports().len();
        facts.links[..ports].sort_unstable();
    }
    facts
}

/// The facts that the image of a node of this instance's redex must have.
#[inline]
pub(crate) fn image_facts(program: &Program, rule: RuleId, candidate: &Candidate, node: NodeId) -> NodeFacts {
    let guest = program.instance(rule).rule.redex();
    let parent = match guest.parent(node) {
        Place::Root(root) => candidate.roots[root.index()],
        Place::Node(parent) => candidate.nodes[parent.index()],
    };
    let mut links = SmallVec::new();
    guest.ports(node).iter().for_each(|link| links.push(candidate.links[link.index()]));
    let mut facts =
        in_port_order(NodeFacts { control: guest.control(node), parent, links }, program.system().ports);
    label(program, &mut facts, (guest, node), (rule, candidate));
    facts
}

pub(crate) fn match_of(candidate: &Candidate) -> Match {
    Match {
        nodes: candidate.nodes.iter().map(|node| node.id()).collect(),
        links: candidate.links.iter().take_while(|link| !link.is_value()).map(|link| link.id()).collect(),
    }
}

/// With distinct nodes, these make `candidate` an embedding of the rule's redex.
pub(crate) fn embedding(program: &Program, rule: RuleId, candidate: &Candidate, claims: &mut Vec<Claim>) {
    let guest = program.redex(rule);
    let image = |node: NodeId| candidate.nodes[node.index()];
    let facts = |node| image_facts(program, rule, candidate, node);
    claims.extend(guest.bigraph.nodes().map(|node| Claim::Node(image(node), facts(node))));
    claims.extend(guest.exact_children.iter().map(|&(node, children)| Claim::Size(image(node), children)));
    claims.extend(
        guest.closed.iter().map(|&(link, points)| Claim::Size(candidate.links[link.index()], points)),
    );
    for (root, tops) in &guest.outside {
        let from = candidate.roots[root.index()];
        if from.is(ComponentKind::Node) {
            claims.push(Claim::Outside { from, avoid: tops.iter().map(|&top| image(top).id()).collect() });
        }
    }
}

/// Asks for as much of each parameter as the rule touches.
pub(crate) fn parameters(program: &Program, rule: RuleId, candidate: &Candidate, claims: &mut Vec<Claim>) {
    let may_be_handed_over = || match program.placement.scheme {
        Scheme::Alone | Scheme::Hash => false,
        Scheme::Locality => candidate.nodes.iter().any(|node| node.owner() != candidate.nodes[0].owner()),
        Scheme::Subject(_) => true,
    };
    for site in &program.variant(rule).rewrite.sites {
        let reach = match site.fate {
            _ if !site.copies.is_empty() => Reach::Descendants,
            Fate::Dropped => Reach::Descendants,
            Fate::Moves(..) => Reach::Children,
            Fate::Stays => match site.carried {
                Some(reach) if may_be_handed_over() => reach,
                _ => continue,
            },
        };
        let except = site.named.iter().map(|child| candidate.nodes[child.index()].id()).collect();
        claims.push(Claim::Below {
            parent: candidate.nodes[site.holder.index()],
            except,
            reach,
            holder: None,
        });
    }
}

/// At most how many subjects the rule makes, given its parameters.
pub(crate) fn new_subjects(program: &Program, rule: RuleId, parameters: &ReadSet) -> usize {
    if !matches!(program.placement.scheme, Scheme::Subject(_)) {
        return 0;
    }
    let plan = &program.variant(rule).rewrite;
    let copies = plan.sites.iter().map(|site| site.copies.len()).max().unwrap_or(0);
    plan.new_subjects
        + copies
            * parameters.nodes.iter().filter(|(_, facts)| program.placement.is_subject(facts.control)).count()
}
