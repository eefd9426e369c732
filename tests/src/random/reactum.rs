//! Reactums, made by editing the redex.

use dbam_bigraph::{Bigraph, ControlId, Link, LinkId, NodeId, Place, Signature, SiteId};

use super::dice::Dice;
use super::state::controls;

/// A reactum and its instantiation map: mostly a few edits of `redex`, and sometimes unrelated to it.
pub(super) fn any(dice: &mut Dice, signature: &Signature, redex: &Bigraph) -> (Bigraph, Vec<SiteId>) {
    use Edit::*;
    let mut draft = Draft::of(signature, redex);
    if dice.percent(12) {
        draft.start_over(dice);
    } else {
        for _ in 0..dice.one_of(&[0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 4]) {
            // An edit may find nothing to work on.
            for _ in 0..4 {
                let edit = dice.one_of(&[
                    Move, Move, Move, Relabel, Relabel, Relabel, Relink, Relink, NewEdge, SwapPorts, Delete,
                    Dissolve, Create, Create, Wrap, MoveSite, MoveSite, SwapSites, SwapSites, DropSite,
                    CopySite,
                ]);
                if draft.edit(dice, edit).is_some() {
                    break;
                }
            }
        }
    }
    draft.finish(dice)
}

/// A reactum that has fewer nodes than `redex`, or a later control on one, and copies no parameter.
///
/// Any set of such rules comes to an end.
pub(super) fn terminating(dice: &mut Dice, signature: &Signature, redex: &Bigraph) -> (Bigraph, Vec<SiteId>) {
    use Edit::*;
    let mut draft = Draft::of(signature, redex);
    for _ in 0..dice.between(0..=2) {
        let edit = dice.one_of(&[Move, Relink, NewEdge, MoveSite, SwapSites]);
        draft.edit(dice, edit);
    }
    if dice.percent(30) || draft.edit(dice, RelabelUpwards).is_none() {
        let edit = dice.one_of(&[Delete, Dissolve, Dissolve]);
        draft.edit(dice, edit);
    }
    draft.finish(dice)
}

#[derive(Clone, Copy, PartialEq)]
enum Edit {
    Move,
    Relabel,
    RelabelUpwards,
    Relink,
    NewEdge,
    SwapPorts,
    /// Removes a node and what it holds.
    Delete,
    /// Removes a node and leaves what it holds.
    Dissolve,
    Create,
    /// Puts a node in a new one.
    Wrap,
    MoveSite,
    SwapSites,
    DropSite,
    CopySite,
}

struct Node {
    control: ControlId,
    /// `None` once it is deleted.
    parent: Option<Place>,
    ports: Vec<LinkId>,
}

/// A reactum whose nodes need not follow their parents.
struct Draft<'a> {
    signature: &'a Signature,
    redex: &'a Bigraph,
    nodes: Vec<Node>,
    links: Vec<Link>,
    /// Each site's parent, and the parameter that fills it.
    sites: Vec<(Place, SiteId)>,
}

impl<'a> Draft<'a> {
    fn of(signature: &'a Signature, redex: &'a Bigraph) -> Self {
        let copy = |node| Node {
            control: redex.control(node),
            parent: Some(redex.parent(node)),
            ports: redex.ports(node).to_vec(),
        };
        Self {
            signature,
            redex,
            nodes: redex.nodes().map(copy).collect(),
            links: redex.links().map(|link| redex.link(link).clone()).collect(),
            sites: redex.sites().map(|site| (redex.site_parent(site), site)).collect(),
        }
    }

    fn start_over(&mut self, dice: &mut Dice) {
        self.nodes.clear();
        self.sites.clear();
        for _ in 0..dice.between(0..=4) {
            self.edit(dice, Edit::Create);
        }
        for _ in 0..dice.between(0..=self.redex.sites().len() + 1) {
            self.edit(dice, Edit::CopySite);
        }
    }

    /// Returns `None` if there was nothing to make the edit on.
    fn edit(&mut self, dice: &mut Dice, edit: Edit) -> Option<()> {
        match edit {
            Edit::Create => {
                let (control, parent) = (dice.pick(controls(self.signature))?, dice.pick(self.places())?);
                self.create(dice, control, parent);
            }
            Edit::CopySite => self.sites.push((dice.pick(self.places())?, dice.pick(self.redex.sites())?)),
            Edit::MoveSite => {
                let site = dice.pick(0..self.sites.len())?;
                self.sites[site].0 = dice.pick(self.places().filter(|&place| place != self.sites[site].0))?;
            }
            Edit::SwapSites => {
                let a = dice.pick(0..self.sites.len())?;
                let b = dice.pick((0..self.sites.len()).filter(|&b| b != a))?;
                (self.sites[a].1, self.sites[b].1) = (self.sites[b].1, self.sites[a].1);
            }
            Edit::DropSite => drop(self.sites.remove(dice.pick(0..self.sites.len())?)),
            _ => {
                let node = dice.pick(self.live_nodes())?;
                self.edit_node(dice, edit, node)?;
            }
        }
        Some(())
    }

    fn edit_node(&mut self, dice: &mut Dice, edit: Edit, node: NodeId) -> Option<()> {
        let (at, here) = (node.index(), Place::Node(node));
        let (old_control, parent) = (self.nodes[at].control, self.nodes[at].parent?);
        match edit {
            Edit::Move => {
                let outside = self.places().filter(|&place| place != parent && !self.holds(node, place));
                self.nodes[at].parent = Some(dice.pick(outside)?);
            }
            Edit::Relabel | Edit::RelabelUpwards => {
                let is_empty = self.nodes.iter().all(|other| other.parent != Some(here))
                    && self.sites.iter().all(|&(place, _)| place != here);
                let control = dice.pick(controls(self.signature).filter(|&new| {
                    (new > old_control || (new < old_control && edit == Edit::Relabel))
                        && (is_empty || !self.signature[new].atomic)
                }))?;
                self.relabel(dice, node, control);
            }
            Edit::Relink => {
                let port = dice.pick(0..self.nodes[at].ports.len())?;
                let others = self.link_ids().filter(|&link| link != self.nodes[at].ports[port]);
                self.nodes[at].ports[port] = dice.pick(others)?;
            }
            Edit::NewEdge => {
                let port = dice.pick(0..self.nodes[at].ports.len())?;
                let edge = self.new_edge();
                self.nodes[at].ports[port] = edge;
                let other = dice.pick(self.live_nodes())?.index();
                if let Some(port) = dice.pick(0..self.nodes[other].ports.len()) {
                    self.nodes[other].ports[port] = edge;
                }
            }
            Edit::SwapPorts if self.nodes[at].ports.len() > 1 => self.nodes[at].ports.rotate_left(1),
            Edit::Delete => self.nodes[at].parent = None,
            Edit::Dissolve => {
                let parents = self.nodes.iter_mut().filter_map(|other| other.parent.as_mut());
                for place in parents.chain(self.sites.iter_mut().map(|(place, _)| place)) {
                    if *place == here {
                        *place = parent;
                    }
                }
                self.nodes[at].parent = None;
            }
            Edit::Wrap => {
                let control =
                    dice.pick(controls(self.signature).filter(|&new| !self.signature[new].atomic))?;
                self.nodes[at].parent = Some(Place::Node(self.create(dice, control, parent)));
            }
            _ => return None,
        }
        Some(())
    }

    fn create(&mut self, dice: &mut Dice, control: ControlId, parent: Place) -> NodeId {
        let node = NodeId(self.nodes.len() as u32);
        self.nodes.push(Node { control, parent: Some(parent), ports: Vec::new() });
        self.relabel(dice, node, control);
        node
    }

    /// Keeps as many of the node's ports as the new control has.
    fn relabel(&mut self, dice: &mut Dice, node: NodeId, control: ControlId) {
        let mut ports = std::mem::take(&mut self.nodes[node.index()].ports);
        ports.resize_with(self.signature[control].arity as usize, || {
            let old = if dice.percent(75) { dice.pick(self.link_ids()) } else { None };
            old.unwrap_or_else(|| self.new_edge())
        });
        (self.nodes[node.index()].control, self.nodes[node.index()].ports) = (control, ports);
    }

    fn new_edge(&mut self) -> LinkId {
        self.links.push(Link::Edge);
        LinkId(self.links.len() as u32 - 1)
    }

    fn link_ids(&self) -> impl Iterator<Item = LinkId> + use<> {
        (0..self.links.len() as u32).map(LinkId)
    }

    fn is_live(&self, place: Place) -> bool {
        match place {
            Place::Root(_) => true,
            Place::Node(node) => self.nodes[node.index()].parent.is_some_and(|parent| self.is_live(parent)),
        }
    }

    fn live_nodes(&self) -> impl Iterator<Item = NodeId> {
        (0..self.nodes.len() as u32).map(NodeId).filter(|&node| self.is_live(Place::Node(node)))
    }

    /// The places that can hold something.
    fn places(&self) -> impl Iterator<Item = Place> {
        let nodes = self.live_nodes().filter(|node| !self.signature[self.nodes[node.index()].control].atomic);
        self.redex.roots().map(Place::Root).chain(nodes.map(Place::Node))
    }

    /// Whether `place` is `outer` or lies below it.
    fn holds(&self, outer: NodeId, place: Place) -> bool {
        let Place::Node(node) = place else { return false };
        node == outer || self.nodes[node.index()].parent.is_some_and(|parent| self.holds(outer, parent))
    }

    /// Numbers the nodes and sites as a term would, with siblings sometimes in a new order.
    fn finish(self, dice: &mut Dice) -> (Bigraph, Vec<SiteId>) {
        let mut order: Vec<_> = self.live_nodes().collect();
        if dice.percent(50) {
            dice.shuffle(&mut order);
        }
        let (mut reactum, mut instantiation) = (Bigraph::new(), Vec::new());
        for link in &self.links {
            reactum.add_link(link.clone());
        }
        for root in self.redex.roots().map(Place::Root) {
            reactum.add_root();
            self.fill(root, root, &order, &mut reactum, &mut instantiation);
        }
        (reactum, instantiation)
    }

    fn fill(
        &self,
        place: Place,
        copy: Place,
        order: &[NodeId],
        reactum: &mut Bigraph,
        map: &mut Vec<SiteId>,
    ) {
        for &child in order {
            let node = &self.nodes[child.index()];
            if node.parent == Some(place) {
                let child_copy = reactum.add_node(node.control, copy, &node.ports);
                self.fill(Place::Node(child), Place::Node(child_copy), order, reactum, map);
            }
        }
        for &(_, parameter) in self.sites.iter().filter(|&&(parent, _)| parent == place) {
            reactum.add_site(copy);
            map.push(parameter);
        }
    }
}
