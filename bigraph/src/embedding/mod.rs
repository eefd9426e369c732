//! Embeddings of a guest bigraph in a host (the paper's Definitions 2 to 4).

mod choices;
mod conditions;
mod inverse;
mod partial;
mod search;
mod violation;

use std::collections::BTreeSet;

pub use partial::PartialEmbedding;
pub use search::embeddings;
pub(crate) use search::embeddings_within;
pub use violation::Violation;

use crate::{Bigraph, InnerNameId, LinkId, NodeId, Place, Ports, SiteId};
use conditions::Pair;
use inverse::Inverse;

/// What has a parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Child {
    /// A node.
    Node(NodeId),
    /// A site.
    Site(SiteId),
}

/// What has a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Point {
    /// A node's port, by its position in [`Bigraph::ports`].
    Port(NodeId, u32),
    /// An inner name.
    InnerName(InnerNameId),
}

/// A partial map from the components of a guest to those of a host, which need not meet any condition.
///
/// Each field has one entry for each of the guest's components of that kind, in the order of their ids.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Candidate {
    /// Where each node goes.
    pub nodes: Vec<Option<NodeId>>,
    /// Where each edge and outer name goes.
    pub links: Vec<Option<LinkId>>,
    /// The place that each region lands in.
    pub roots: Vec<Option<Place>>,
    /// What each site stands for.
    pub sites: Vec<Option<BTreeSet<Child>>>,
    /// What each inner name stands for.
    pub inner_names: Vec<Option<BTreeSet<Point>>>,
}

impl Candidate {
    /// The map that is defined on no component of `guest`.
    pub fn undefined(guest: &Bigraph) -> Self {
        Self {
            nodes: vec![None; guest.nodes().len()],
            links: vec![None; guest.links().len()],
            roots: vec![None; guest.roots().len()],
            sites: vec![None; guest.sites().len()],
            inner_names: vec![None; guest.inner_names().len()],
        }
    }
}

/// A map from all the components of a guest into a host that meets the paper's conditions.
///
/// Every outer name has an image, even an idle one. With unordered ports a node's ports may go to those of
/// its image in any order, and that order is no part of the embedding. So the embeddings of a solid guest
/// differ in [`nodes`](Self::nodes) or in [`links`](Self::links).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Embedding {
    nodes: Vec<NodeId>,
    links: Vec<LinkId>,
    roots: Vec<Place>,
    sites: Vec<BTreeSet<Child>>,
    inner_names: Vec<BTreeSet<Point>>,
}

impl Embedding {
    /// Checks that `candidate` is an embedding of `guest` in `host`.
    pub fn new(
        guest: &Bigraph,
        host: &Bigraph,
        ports: Ports,
        candidate: Candidate,
    ) -> Result<Self, Violation> {
        Pair { guest, host, ports }.embedding(candidate, &Inverse::of(host))
    }

    /// The embedding of a solid `guest` that has these images of its nodes and links.
    ///
    /// It takes ports as unordered, which is the weaker demand. If their order matters, [`check`](Self::check)
    /// the result with [`Ports::Ordered`].
    pub fn of_solid(
        guest: &Bigraph,
        host: &Bigraph,
        node_map: &[NodeId],
        link_map: &[LinkId],
    ) -> Result<Self, Violation> {
        guest.check_solid().map_err(Violation::NotSolid)?;
        let (pair, host_inverse) = (Pair { guest, host, ports: Ports::Unordered }, Inverse::of(host));
        let mut candidate =
            Candidate { nodes: defined(node_map), links: defined(link_map), ..Candidate::undefined(guest) };
        pair.check_shape(&candidate)?;
        for node in guest.nodes() {
            if let Place::Root(root) = guest.parent(node) {
                candidate.roots[root.index()] = Some(host.parent(node_map[node.index()]));
            }
        }
        for site in guest.sites() {
            if let Place::Node(parent) = guest.site_parent(site) {
                let children = host_inverse.children(Place::Node(node_map[parent.index()])).iter();
                let others =
                    children.filter(|child| !matches!(child, Child::Node(n) if node_map.contains(n)));
                candidate.sites[site.index()] = Some(others.copied().collect());
            }
        }
        pair.embedding(candidate, &host_inverse)
    }

    /// Checks that this is also an embedding of `guest` in `host`, with this reading of ports.
    pub fn check(&self, guest: &Bigraph, host: &Bigraph, ports: Ports) -> Result<(), Violation> {
        Self::new(guest, host, ports, self.to_candidate()).map(drop)
    }

    /// The image of each node of the guest.
    pub fn nodes(&self) -> &[NodeId] {
        &self.nodes
    }

    /// The image of each edge and outer name of the guest.
    pub fn links(&self) -> &[LinkId] {
        &self.links
    }

    /// The place that each region of the guest lands in.
    pub fn roots(&self) -> &[Place] {
        &self.roots
    }

    /// For each site of the guest, the top of its parameter.
    pub fn sites(&self) -> &[BTreeSet<Child>] {
        &self.sites
    }

    /// For each inner name of the guest, the points that it stands for.
    pub fn inner_names(&self) -> &[BTreeSet<Point>] {
        &self.inner_names
    }

    /// The same map, open to change.
    pub fn to_candidate(&self) -> Candidate {
        Candidate {
            nodes: defined(&self.nodes),
            links: defined(&self.links),
            roots: defined(&self.roots),
            sites: defined(&self.sites),
            inner_names: defined(&self.inner_names),
        }
    }
}

impl Pair<'_> {
    fn embedding(&self, candidate: Candidate, host_inverse: &Inverse) -> Result<Embedding, Violation> {
        self.check_where_defined(&candidate)?;
        let embedding = Embedding {
            nodes: total(candidate.nodes)?,
            links: total(candidate.links)?,
            roots: total(candidate.roots)?,
            sites: total(candidate.sites)?,
            inner_names: total(candidate.inner_names)?,
        };
        self.check_coverage(&embedding, host_inverse)?;
        Ok(embedding)
    }
}

fn defined<T: Clone>(images: &[T]) -> Vec<Option<T>> {
    images.iter().cloned().map(Some).collect()
}

fn total<T>(images: Vec<Option<T>>) -> Result<Vec<T>, Violation> {
    images.into_iter().map(|image| image.ok_or(Violation::Undefined)).collect()
}
