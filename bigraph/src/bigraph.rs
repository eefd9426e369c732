//! Concrete bigraphs (the paper's Definition 1).

use serde::{Deserialize, Serialize};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Node {
    control: ControlId,
    parent: Place,
    /// Where this node's links end in `Bigraph::ports`.
    ports_end: u32,
}

/// A place graph and a link graph over the same nodes.
///
/// It is built from the top down, so a node's id is always greater than its parent's.
/// The accessors panic, like a slice, on an id that is not of this bigraph.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "UncheckedBigraph")]
pub struct Bigraph {
    roots: u32,
    nodes: Vec<Node>,
    ports: Vec<LinkId>,
    links: Vec<Link>,
    sites: Vec<Place>,
    inner_names: Vec<(Box<str>, LinkId)>,
}

impl Bigraph {
    /// The empty bigraph.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a region on the right.
    pub fn add_root(&mut self) -> RootId {
        self.roots += 1;
        RootId(self.roots - 1)
    }

    /// Adds a link with no points yet. Outer names must be distinct.
    #[inline]
    pub fn add_link(&mut self, link: Link) -> LinkId {
        self.links.push(link);
        LinkId(self.links.len() as u32 - 1)
    }

    /// Adds a node with one port on each of `links`.
    ///
    /// # Panics
    /// If `parent` or one of `links` is not in this bigraph.
    #[inline]
    pub fn add_node(&mut self, control: ControlId, parent: Place, links: &[LinkId]) -> NodeId {
        assert!(self.has_place(parent) && links.iter().all(|link| link.index() < self.links.len()));
        self.ports.extend_from_slice(links);
        self.nodes.push(Node { control, parent, ports_end: self.ports.len() as u32 });
        NodeId(self.nodes.len() as u32 - 1)
    }

    /// Adds the next site.
    ///
    /// # Panics
    /// If `parent` is not in this bigraph.
    pub fn add_site(&mut self, parent: Place) -> SiteId {
        assert!(self.has_place(parent));
        self.sites.push(parent);
        SiteId(self.sites.len() as u32 - 1)
    }

    /// Adds an inner name. Inner names must be distinct.
    ///
    /// # Panics
    /// If `link` is not in this bigraph.
    pub fn add_inner_name(&mut self, name: &str, link: LinkId) {
        assert!(link.index() < self.links.len());
        self.inner_names.push((name.into(), link));
    }

    pub(crate) fn has_place(&self, place: Place) -> bool {
        match place {
            Place::Root(root) => root.0 < self.roots,
            Place::Node(node) => node.index() < self.nodes.len(),
        }
    }

    /// The regions, from the left.
    #[inline]
    pub fn roots(&self) -> impl DoubleEndedIterator<Item = RootId> + ExactSizeIterator + Clone + use<> {
        (0..self.roots).map(RootId)
    }

    /// The nodes, each after its parent.
    #[inline]
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + Clone + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    /// The edges and outer names.
    #[inline]
    pub fn links(&self) -> impl DoubleEndedIterator<Item = LinkId> + ExactSizeIterator + Clone + use<> {
        (0..self.links.len() as u32).map(LinkId)
    }

    /// The sites, from the left.
    #[inline]
    pub fn sites(&self) -> impl DoubleEndedIterator<Item = SiteId> + ExactSizeIterator + Clone + use<> {
        (0..self.sites.len() as u32).map(SiteId)
    }

    /// Each inner name, with its link.
    #[inline]
    pub fn inner_names(&self) -> impl ExactSizeIterator<Item = (&str, LinkId)> + Clone {
        self.inner_names.iter().map(|(name, link)| (&**name, *link))
    }

    /// Each outer name, with its link.
    pub fn outer_names(&self) -> impl Iterator<Item = (&str, LinkId)> + Clone {
        self.links().filter_map(|link| match self.link(link) {
            Link::Name(name) => Some((&**name, link)),
            Link::Edge => None,
        })
    }

    /// The control of `node`.
    #[inline]
    pub fn control(&self, node: NodeId) -> ControlId {
        self.nodes[node.index()].control
    }

    /// The one place that `node` lies in.
    #[inline]
    pub fn parent(&self, node: NodeId) -> Place {
        self.nodes[node.index()].parent
    }

    /// The one place that `site` lies in.
    #[inline]
    pub fn site_parent(&self, site: SiteId) -> Place {
        self.sites[site.index()]
    }

    /// The link of each of `node`'s ports.
    #[inline]
    pub fn ports(&self, node: NodeId) -> &[LinkId] {
        let start = node.index().checked_sub(1).map_or(0, |previous| self.nodes[previous].ports_end);
        &self.ports[start as usize..self.nodes[node.index()].ports_end as usize]
    }

    pub(crate) fn inner_name_link(&self, name: InnerNameId) -> LinkId {
        self.inner_names[name.index()].1
    }

    /// Whether `link` is an edge or an outer name.
    #[inline]
    pub fn link(&self, link: LinkId) -> &Link {
        &self.links[link.index()]
    }

    /// Whether it has no sites and no inner names, and so can be a state.
    #[inline]
    pub fn is_ground(&self) -> bool {
        self.sites.is_empty() && self.inner_names.is_empty()
    }

    /// The same bigraph over another signature, unless `translate` has no id for one of its controls.
    pub fn translated(&self, translate: impl Fn(ControlId) -> Option<ControlId>) -> Option<Self> {
        let mut translated = self.clone();
        for node in &mut translated.nodes {
            node.control = translate(node.control)?;
        }
        Some(translated)
    }

    /// For each link, whether some port is on it.
    pub(crate) fn links_with_ports(&self) -> Vec<bool> {
        let mut has_port = vec![false; self.links.len()];
        for link in &self.ports {
            has_port[link.index()] = true;
        }
        has_port
    }

    /// Removes the edges that have no points. The other links keep their order.
    pub(crate) fn remove_idle_edges(&mut self) {
        let mut has_point = self.links_with_ports();
        for (_, link) in &self.inner_names {
            has_point[link.index()] = true;
        }
        let mut renumbered = Vec::with_capacity(self.links.len());
        for (link, has_point) in std::mem::take(&mut self.links).into_iter().zip(has_point) {
            renumbered.push(LinkId(self.links.len() as u32));
            if has_point || link != Link::Edge {
                self.links.push(link);
            }
        }
        for link in self.ports.iter_mut().chain(self.inner_names.iter_mut().map(|(_, link)| link)) {
            *link = renumbered[link.index()];
        }
    }

    pub(crate) fn clear_inner_face(&mut self) {
        self.sites.clear();
        self.inner_names.clear();
    }

    /// Copies in the nodes of `other`, given where its roots and links go. Returns where its places went.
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
        let first = self.nodes.len() as u32;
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
        copy_of
    }
}

/// Empty regions take no bytes, so without a limit a few damaged ones could ask for gigabytes later.
const MAX_EMPTY_REGIONS: usize = 1 << 20;

/// The serialised fields of a [`Bigraph`].
#[derive(Deserialize)]
#[serde(rename = "Bigraph")]
struct UncheckedBigraph {
    roots: u32,
    nodes: Vec<Node>,
    ports: Vec<LinkId>,
    links: Vec<Link>,
    sites: Vec<Place>,
    inner_names: Vec<(Box<str>, LinkId)>,
}

impl TryFrom<UncheckedBigraph> for Bigraph {
    type Error = String;

    fn try_from(unchecked: UncheckedBigraph) -> Result<Self, String> {
        let UncheckedBigraph { roots, nodes, ports, links, sites, inner_names } = unchecked;
        let bigraph = Self { roots, nodes, ports, links, sites, inner_names };
        bigraph.check_ids().map_err(|cause| format!("damaged bigraph: {cause}"))?;
        bigraph.check_names().map_err(|cause| format!("damaged bigraph: {cause}"))?;
        Ok(bigraph)
    }
}

impl Bigraph {
    /// Checks what the builder ensures and the accessors rely on.
    fn check_ids(&self) -> Result<(), &'static str> {
        let require = |holds: bool, otherwise| if holds { Ok(()) } else { Err(otherwise) };
        let most_roots = self.nodes.len() + self.sites.len() + MAX_EMPTY_REGIONS;
        require(self.roots as usize <= most_roots, "it has too many empty regions")?;
        let mut ports_end = 0;
        for (id, node) in self.nodes().zip(&self.nodes) {
            require(self.has_place(node.parent), "a node's parent does not exist")?;
            require(node.parent < Place::Node(id), "a node does not come after its parent")?;
            require(node.ports_end >= ports_end, "the nodes' ports overlap")?;
            ports_end = node.ports_end;
        }
        require(ports_end as usize == self.ports.len(), "the ports are not those of the nodes")?;
        require(self.sites.iter().all(|&parent| self.has_place(parent)), "a site's parent does not exist")?;
        let mut used = self.ports.iter().chain(self.inner_names.iter().map(|(_, link)| link));
        require(used.all(|link| link.index() < self.links.len()), "a point's link does not exist")
    }
}
