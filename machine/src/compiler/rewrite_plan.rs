//! Compiles a rule to a small edit that has its effect.
//!
//! Any pairing of redex nodes with reactum nodes gives a correct edit. A good one keeps each parameter
//! under the node that it already has, and leaves most nodes as they are.

use std::hash::BuildHasher;

use dbam_bigraph::{Bigraph, ControlId, Expression, Link, LinkId, NodeId, Place, Ports, Rule, SiteId};
use dbam_schemas::message::Reach;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::controls::Controls;
use super::shape::Shape;
use crate::compiler::placement::Placer;

/// What becomes one node of the reactum.
#[derive(Debug)]
pub(crate) struct NodeEdit {
    /// The redex node that it continues, or none if it is new.
    pub kept: Option<NodeId>,
    /// How many new nodes come before it.
    pub made: usize,
    pub moved: bool,
    pub relabelled: bool,
    pub relinked: bool,
    /// It turns from an object into a subject, or back.
    pub converted: bool,
    /// A redex node that lies in the place that it goes to.
    pub neighbour: Option<NodeId>,
    /// The redex site whose parameter stays in it.
    pub keeps_site: Option<SiteId>,
}

/// What becomes of one parameter.
#[derive(Debug)]
pub(crate) struct SiteEdit {
    pub holder: NodeId,
    /// The holder's children that the redex names, and that so are not in the parameter.
    pub named: Vec<NodeId>,
    pub fate: Fate,
    /// If it stays in a node that could change hands: how much of it must be known for that.
    pub carried: Option<Reach>,
    /// Places of the reactum, each with a redex node that lies there.
    pub copies: Vec<(Place, Option<NodeId>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fate {
    Stays,
    Moves(Place, Option<NodeId>),
    Dropped,
}

#[derive(Debug)]
pub(crate) struct RewritePlan {
    pub nodes: Vec<NodeEdit>,
    /// The nodes of the reactum that are new or changed, and how many are new.
    pub written: Vec<NodeId>,
    pub made: usize,
    pub deleted: Vec<NodeId>,
    /// For each link of the reactum, the redex link that it continues, or none for a new edge.
    pub links: Vec<Option<LinkId>>,
    /// How many edges are new, and for each of those how many are used before it.
    pub made_edges: usize,
    pub edge_numbers: Vec<usize>,
    pub sites: Vec<SiteEdit>,
    /// Whether each parameter stays in its node, and none is copied.
    pub keeps_parameters: bool,
    /// How many of the reactum's nodes need a process of their own.
    pub new_subjects: usize,
}

impl RewritePlan {
    pub fn compile(rule: &Rule, ports: Ports, placement: &Placer, controls: &Controls) -> Self {
        let (redex, reactum) = (&Shape::of(rule.redex()), Shape::of(rule.reactum()));
        let mut pairing = Pairing::new(rule, redex, &reactum, controls);
        pairing.pair_all();
        let links = pairing.pair_links();
        let (left, right) = (rule.redex(), rule.reactum());
        let neighbour =
            |place: Place| pairing.before(place).and_then(|place| redex.children(place).first().copied());
        let mut sites: Vec<SiteEdit> =
            left.sites().filter_map(|site| pairing.site_edit(site, neighbour)).collect();
        let node_edit = |node: NodeId| {
            let kept = pairing.kept[node.index()];
            let mut new: SmallVec<[_; 4]> =
                right.ports(node).iter().map(|link| links[link.index()]).collect();
            let mut old: SmallVec<[_; 4]> =
                kept.iter().flat_map(|&old| left.ports(old)).map(|&link| Some(link)).collect();
            if ports == Ports::Unordered {
                new.sort_unstable();
                old.sort_unstable();
            }
            NodeEdit {
                kept,
                made: 0,
                moved: kept.is_none_or(|old| pairing.before(right.parent(node)) != Some(left.parent(old))),
                relabelled: kept.is_none_or(|old| label(left, old) != label(right, node)),
                relinked: new != old,
                converted: kept.is_some_and(|old| {
                    placement.is_subject(left.control(old)) != placement.is_subject(right.control(node))
                }),
                neighbour: neighbour(right.parent(node)),
                keeps_site: kept
                    .and_then(|old| redex.site(old))
                    .filter(|site| sites[site.index()].fate == Fate::Stays),
            }
        };
        let (mut nodes, mut made): (Vec<NodeEdit>, _) = (right.nodes().map(node_edit).collect(), 0);
        for edit in &mut nodes {
            edit.made = made;
            made += usize::from(edit.kept.is_none());
        }
        let is_written = |edit: &NodeEdit| edit.moved || edit.relabelled || edit.relinked;
        let written = right.nodes().filter(|node| is_written(&nodes[node.index()])).collect();
        let used = right.nodes().flat_map(|node| right.ports(node));
        let edges: IndexSet<_> = used.filter(|link| links[link.index()].is_none()).collect();
        let edge_numbers = right.links().map(|link| edges.get_index_of(&link).unwrap_or(0)).collect();
        let (made_edges, keeps_parameters) =
            (edges.len(), sites.iter().all(|site| site.fate == Fate::Stays && site.copies.is_empty()));
        let mut travels = Vec::with_capacity(nodes.len());
        for (node, edit) in right.nodes().zip(&nodes) {
            travels.push(
                edit.moved
                    || edit.converted
                    || matches!(right.parent(node), Place::Node(parent) if travels[parent.index()]),
            );
            let reach = travels[node.index()].then_some(if edit.converted {
                Reach::Children
            } else {
                Reach::Portable
            });
            edit.keeps_site.into_iter().for_each(|site| sites[site.index()].carried = reach);
        }
        let deleted = left.nodes().filter(|node| !pairing.used[node.index()]).collect();
        let is_new_subject = |&(node, edit): &(NodeId, &NodeEdit)| {
            placement.is_subject(right.control(node)) && (edit.kept.is_none() || edit.converted)
        };
        let new_subjects = right.nodes().zip(&nodes).filter(is_new_subject).count();
        Self {
            nodes,
            written,
            made,
            deleted,
            links,
            made_edges,
            edge_numbers,
            sites,
            keeps_parameters,
            new_subjects,
        }
    }
}

/// How alike two nodes must be to be paired, strictest first.
#[derive(Clone, Copy)]
enum Likeness {
    Subtree,
    Links,
    Control,
    /// Also if they have one name, and either has variables. So a node keeps its id when its value changes.
    Name,
    Any,
}

const SAME_CONTROL: [Likeness; 4] = [Likeness::Subtree, Likeness::Links, Likeness::Control, Likeness::Name];

fn label(side: &Bigraph, node: NodeId) -> (ControlId, Option<&[Expression]>) {
    (side.control(node), side.arguments(node))
}

struct Pairing<'a> {
    rule: &'a Rule,
    redex: &'a Shape<'a>,
    reactum: &'a Shape<'a>,
    controls: &'a Controls,
    /// For each side and node: a hash of its links, and one of its whole subtree.
    hashes: [Hashes; 2],
    kept: Vec<Option<NodeId>>,
    used: Vec<bool>,
}

type Hashes = SmallVec<[(u64, u64); 8]>;

fn hashes_of_both(rule: &Rule) -> [Hashes; 2] {
    let left = hashes(rule.redex(), |link| (*rule.redex().link(link) != Link::Edge).then_some(link));
    [left, hashes(rule.reactum(), |link| rule.redex_link(link))]
}

/// Two instances whose controls and hashes are equal at the same nodes have the same plan.
pub(super) fn subtree_hashes(rule: &Rule) -> impl Iterator<Item = u64> {
    hashes_of_both(rule).into_iter().flatten().map(|(_, subtree)| subtree)
}

fn hashes(side: &Bigraph, name: impl Fn(LinkId) -> Option<LinkId>) -> Hashes {
    let mut hashes = Hashes::from_elem((0, 0), side.nodes().len());
    for node in side.nodes().rev() {
        let links = side
            .ports(node)
            .iter()
            .fold(0u64, |sum, &link| sum.wrapping_add(FxBuildHasher.hash_one(name(link))));
        let subtree = FxBuildHasher.hash_one((side.control(node), links, hashes[node.index()].1));
        hashes[node.index()] = (links, subtree);
        if let Place::Node(parent) = side.parent(node) {
            hashes[parent.index()].1 = hashes[parent.index()].1.wrapping_add(subtree);
        }
    }
    hashes
}

impl<'a> Pairing<'a> {
    fn new(rule: &'a Rule, redex: &'a Shape<'a>, reactum: &'a Shape<'a>, controls: &'a Controls) -> Self {
        let (kept, used) =
            (vec![None; rule.reactum().nodes().len()], vec![false; rule.redex().nodes().len()]);
        Self { rule, redex, reactum, controls, hashes: hashes_of_both(rule), kept, used }
    }

    /// The redex place that a reactum place continues.
    fn before(&self, place: Place) -> Option<Place> {
        match place {
            Place::Root(_) => Some(place),
            Place::Node(node) => self.kept[node.index()].map(Place::Node),
        }
    }

    fn try_pair(&mut self, old: NodeId, new: NodeId, likeness: Likeness) -> bool {
        let (before, after) = (label(self.redex.bigraph, old), label(self.reactum.bigraph, new));
        let same_control = before == after;
        let (left, right) = (self.hashes[0][old.index()], self.hashes[1][new.index()]);
        let alike = match likeness {
            Likeness::Subtree => same_control && left.1 == right.1,
            Likeness::Links => same_control && left.0 == right.0,
            Likeness::Control => same_control,
            Likeness::Name if before.1.or(after.1).is_none() => same_control,
            Likeness::Name => self.controls.first(before.0) == self.controls.first(after.0),
            Likeness::Any => true,
        };
        let pairs = alike && !self.used[old.index()] && self.kept[new.index()].is_none();
        if pairs {
            self.used[old.index()] = true;
            self.kept[new.index()] = Some(old);
        }
        pairs
    }

    fn pair_all(&mut self) {
        let (left, right) = (self.redex.bigraph, self.reactum.bigraph);
        let holders: Vec<(NodeId, NodeId)> = (right.sites().zip(self.rule.instantiation()))
            .filter_map(|(site, &source)| match (left.site_parent(source), right.site_parent(site)) {
                (Place::Node(old), Place::Node(new)) => Some((old, new)),
                _ => None,
            })
            .collect();
        let count =
            |side: &Bigraph, control| side.nodes().filter(|&node| side.control(node) == control).count();
        let lost = |old: NodeId| count(left, left.control(old)) > count(right, left.control(old));
        let gained = |new: NodeId| count(right, right.control(new)) > count(left, right.control(new));

        self.pair_holders(holders.iter().copied(), Likeness::Name);
        self.pair_holders(
            holders.iter().copied().filter(|&(old, new)| lost(old) && gained(new)),
            Likeness::Any,
        );
        self.pair_in_place(&SAME_CONTROL);
        for likeness in SAME_CONTROL {
            for new in right.nodes() {
                if self.kept[new.index()].is_none()
                    && left.nodes().any(|old| self.try_pair(old, new, likeness))
                {
                    self.pair_in_place(&SAME_CONTROL);
                }
            }
        }
        self.pair_holders(holders.into_iter(), Likeness::Any);
        self.pair_in_place(&[Likeness::Any]);
    }

    /// Pairs nodes that hold the same parameter, and then their ancestors.
    fn pair_holders(&mut self, holders: impl Iterator<Item = (NodeId, NodeId)>, likeness: Likeness) {
        let paired: Vec<_> = holders.filter(|&(old, new)| self.try_pair(old, new, likeness)).collect();
        for (mut old, mut new) in paired {
            while let (Place::Node(left), Place::Node(right)) =
                (self.redex.bigraph.parent(old), self.reactum.bigraph.parent(new))
                && self.try_pair(left, right, Likeness::Name)
            {
                (old, new) = (left, right);
            }
        }
    }

    /// Pairs nodes whose parents are paired, from the top down.
    fn pair_in_place(&mut self, likenesses: &[Likeness]) {
        let (redex, reactum) = (self.redex, self.reactum);
        for place in reactum.bigraph.roots().map(Place::Root).chain(reactum.bigraph.nodes().map(Place::Node))
        {
            let Some(before) = self.before(place) else { continue };
            for &likeness in likenesses {
                for &new in reactum.children(place) {
                    if self.kept[new.index()].is_none() {
                        redex.children(before).iter().any(|&old| self.try_pair(old, new, likeness));
                    }
                }
            }
        }
    }

    /// A closed edge of the redex has no points outside it, so the reactum can use it again.
    fn pair_links(&self) -> Vec<Option<LinkId>> {
        let (left, right) = (self.redex.bigraph, self.reactum.bigraph);
        let mut links: Vec<_> = right.links().map(|link| self.rule.redex_link(link)).collect();
        for (new, old) in right.nodes().filter_map(|new| Some((new, self.kept[new.index()]?))) {
            for link in right.ports(new) {
                let unused = |edge: &LinkId| *left.link(*edge) == Link::Edge && !links.contains(&Some(*edge));
                links[link.index()] =
                    links[link.index()].or_else(|| left.ports(old).iter().copied().find(unused));
            }
        }
        links
    }

    fn site_edit(&self, site: SiteId, neighbour: impl Fn(Place) -> Option<NodeId>) -> Option<SiteEdit> {
        let Place::Node(holder) = self.redex.bigraph.site_parent(site) else { return None };
        let right = self.reactum.bigraph;
        let uses = right.sites().zip(self.rule.instantiation()).filter(|&(_, &source)| source == site);
        let mut copies: Vec<_> =
            uses.map(|(used, _)| right.site_parent(used)).map(|place| (place, neighbour(place))).collect();
        let fate = match copies.iter().position(|&(place, _)| self.before(place) == Some(Place::Node(holder)))
        {
            Some(position) => {
                copies.remove(position);
                Fate::Stays
            }
            None if copies.is_empty() => Fate::Dropped,
            None => {
                let (place, neighbour) = copies.remove(0);
                Fate::Moves(place, neighbour)
            }
        };
        Some(SiteEdit {
            holder,
            named: self.redex.children(Place::Node(holder)).to_vec(),
            fate,
            carried: None,
            copies,
        })
    }
}
