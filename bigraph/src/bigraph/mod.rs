//! Concrete bigraphs (the paper's Definition 1).

mod annex;
mod shape;
mod stored;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use self::annex::Annex;
use self::shape::{Node, ShapeHandle};
use self::stored::UncheckedBigraph;
use crate::{ControlId, InnerNameId, LinkId, NodeId, RootId, SiteId};

/// What a node or a site can lie in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Place {
    /// Directly in a region.
    Root(RootId),
    /// In a node.
    Node(NodeId),
}

/// What a port or an inner name can be connected to.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Link {
    /// A closed link.
    Edge,
    /// An open link, with its outer name.
    Name(Box<str>),
}

/// Whether the order of a node's ports matters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Ports {
    /// `M{a,b}` equals `M{b,a}`, as in BigraphER.
    #[default]
    Unordered,
    /// Each port is its own, as in the paper.
    Ordered,
}

/// A place graph and a link graph over the same nodes.
///
/// It is built from the top down, so a node's id is always greater than its parent's.
/// The accessors panic, like a slice, on an id that is not of this bigraph.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "UncheckedBigraph")]
pub struct Bigraph {
    pub(crate) shape: ShapeHandle,
    /// Of each node. Most sides of rules are small enough to need no allocation.
    pub(crate) controls: SmallVec<[ControlId; 6]>,
    pub(crate) annex: Option<Box<Annex>>,
}

impl Bigraph {
    /// The empty bigraph.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes room for so many more nodes, ports and links, which saves time if they are then added.
    pub fn reserve(&mut self, nodes: usize, ports: usize, links: usize) {
        let shape = self.shape.to_mut();
        shape.nodes.reserve(nodes);
        shape.ports.reserve(ports);
        shape.links.reserve(links);
        self.controls.reserve_exact(nodes);
    }

    /// Adds a region on the right.
    pub fn add_root(&mut self) -> RootId {
        self.shape.to_mut().roots += 1;
        RootId(self.shape.roots - 1)
    }

    /// Adds a link with no points yet. Outer names must be distinct.
    #[inline]
    pub fn add_link(&mut self, link: Link) -> LinkId {
        self.shape.to_mut().links.push(link);
        LinkId(self.shape.links.len() as u32 - 1)
    }

    /// Adds a node with one port on each of `links`.
    ///
    /// # Panics
    /// If `parent` or one of `links` is not in this bigraph.
    #[inline]
    pub fn add_node(&mut self, control: ControlId, parent: Place, links: &[LinkId]) -> NodeId {
        assert!(self.has_place(parent) && links.iter().all(|link| link.index() < self.shape.links.len()));
        let shape = self.shape.to_mut();
        shape.ports.extend_from_slice(links);
        shape.nodes.push(Node { parent, ports_end: shape.ports.len() as u32 });
        self.controls.push(control);
        NodeId(shape.nodes.len() as u32 - 1)
    }

    /// Adds the next site.
    ///
    /// # Panics
    /// If `parent` is not in this bigraph.
    pub fn add_site(&mut self, parent: Place) -> SiteId {
        assert!(self.has_place(parent));
        self.shape.to_mut().sites.push(parent);
        SiteId(self.shape.sites.len() as u32 - 1)
    }

    /// Adds an inner name. Inner names must be distinct.
    ///
    /// # Panics
    /// If `link` is not in this bigraph.
    pub fn add_inner_name(&mut self, name: &str, link: LinkId) {
        assert!(link.index() < self.shape.links.len());
        self.shape.to_mut().inner_names.push((name.into(), link));
    }

    pub(crate) fn has_place(&self, place: Place) -> bool {
        match place {
            Place::Root(root) => root.0 < self.shape.roots,
            Place::Node(node) => node.index() < self.shape.nodes.len(),
        }
    }

    /// The regions, from the left.
    #[inline]
    pub fn roots(&self) -> impl DoubleEndedIterator<Item = RootId> + ExactSizeIterator + Clone + use<> {
        (0..self.shape.roots).map(RootId)
    }

    /// The nodes, each after its parent.
    #[inline]
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + Clone + use<> {
        (0..self.shape.nodes.len() as u32).map(NodeId)
    }

    /// The edges and outer names.
    #[inline]
    pub fn links(&self) -> impl DoubleEndedIterator<Item = LinkId> + ExactSizeIterator + Clone + use<> {
        (0..self.shape.links.len() as u32).map(LinkId)
    }

    /// The sites, from the left.
    #[inline]
    pub fn sites(&self) -> impl DoubleEndedIterator<Item = SiteId> + ExactSizeIterator + Clone + use<> {
        (0..self.shape.sites.len() as u32).map(SiteId)
    }

    /// Each inner name, with its link.
    #[inline]
    pub fn inner_names(&self) -> impl ExactSizeIterator<Item = (&str, LinkId)> + Clone {
        self.shape.inner_names.iter().map(|(name, link)| (&**name, *link))
    }

    /// Each outer name, with its link.
    pub fn outer_names(&self) -> impl Iterator<Item = (&str, LinkId)> + Clone {
        self.links().filter_map(|link| match self.link(link) {
            Link::Name(name) => Some((&**name, link)),
            Link::Edge => None,
        })
    }

    /// The control of `node`. If the node has [arguments](Self::arguments), they replace its parameters.
    #[inline]
    pub fn control(&self, node: NodeId) -> ControlId {
        self.controls[node.index()]
    }

    /// The one place that `node` lies in.
    #[inline]
    pub fn parent(&self, node: NodeId) -> Place {
        self.shape.nodes[node.index()].parent
    }

    /// The one place that `site` lies in.
    #[inline]
    pub fn site_parent(&self, site: SiteId) -> Place {
        self.shape.sites[site.index()]
    }

    /// The link of each of `node`'s ports.
    #[inline]
    pub fn ports(&self, node: NodeId) -> &[LinkId] {
        let start = node.index().checked_sub(1).map_or(0, |previous| self.shape.nodes[previous].ports_end);
        &self.shape.ports[start as usize..self.shape.nodes[node.index()].ports_end as usize]
    }

    pub(crate) fn inner_name_link(&self, name: InnerNameId) -> LinkId {
        self.shape.inner_names[name.index()].1
    }

    /// Whether `link` is an edge or an outer name.
    #[inline]
    pub fn link(&self, link: LinkId) -> &Link {
        &self.shape.links[link.index()]
    }

    /// Whether it has no sites and no inner names, and so can be a state.
    #[inline]
    pub fn is_ground(&self) -> bool {
        self.shape.sites.is_empty() && self.shape.inner_names.is_empty()
    }

    /// The same bigraph over another signature, unless `translate` has no id for one of its controls.
    pub fn translated(&self, translate: impl Fn(ControlId) -> Option<ControlId>) -> Option<Self> {
        let mut translated = self.clone();
        for control in &mut translated.controls {
            *control = translate(*control)?;
        }
        Some(translated)
    }

    /// Whether the two differ at most in the controls of their nodes.
    #[inline]
    pub fn differs_only_in_controls(&self, other: &Self) -> bool {
        self.shape == other.shape && self.annex == other.annex
    }

    /// For each link, whether some port is on it.
    pub(crate) fn links_with_ports(&self) -> Vec<bool> {
        let mut has_port = vec![false; self.shape.links.len()];
        for link in &self.shape.ports {
            has_port[link.index()] = true;
        }
        has_port
    }

    /// Removes the edges that have no points. The other links keep their order.
    pub(crate) fn remove_idle_edges(&mut self) {
        let mut has_point = self.links_with_ports();
        for (_, link) in &self.shape.inner_names {
            has_point[link.index()] = true;
        }
        if self.shape.links.iter().zip(&has_point).all(|(link, &has_point)| has_point || *link != Link::Edge)
        {
            return;
        }
        let shape = self.shape.to_mut();
        let mut renumbered = Vec::with_capacity(shape.links.len());
        for (link, has_point) in std::mem::take(&mut shape.links).into_iter().zip(has_point) {
            renumbered.push(LinkId(shape.links.len() as u32));
            if has_point || link != Link::Edge {
                shape.links.push(link);
            }
        }
        for link in shape.ports.iter_mut().chain(shape.inner_names.iter_mut().map(|(_, link)| link)) {
            *link = renumbered[link.index()];
        }
    }

    pub(crate) fn clear_inner_face(&mut self) {
        self.shape.to_mut().sites.clear();
        self.shape.to_mut().inner_names.clear();
    }

    /// Copies in the nodes and the annex of `other`, given where its roots and links go. Returns where its places
    /// went.
    pub(crate) fn graft<R, L>(
        &mut self,
        other: &Self,
        roots: R,
        links: L,
    ) -> impl Fn(Place) -> Place + use<R, L>
    where
        R: Fn(RootId) -> Place,
        L: Fn(LinkId) -> LinkId,
    {
        let first = self.shape.nodes.len() as u32;
        let copy_of = move |place| match place {
            Place::Root(root) => roots(root),
            Place::Node(node) => Place::Node(NodeId(first + node.0)),
        };
        let mut ports = Vec::new();
        for node in other.nodes() {
            ports.clear();
            ports.extend(other.ports(node).iter().map(|&link| links(link)));
            self.add_node(other.control(node), copy_of(other.parent(node)), &ports);
        }
        self.graft_annex(other, NodeId(first));
        copy_of
    }
}
