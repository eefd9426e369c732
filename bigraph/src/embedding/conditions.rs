//! The conditions of Definitions 2 to 4, one by one.
//!
//! Most of them forbid something, so they apply to a partial map wherever it is defined. Three ask that
//! something be covered (LGE-5b, PGE-6b and BGE-1), which only a total map can settle.

use std::collections::BTreeSet;

use super::inverse::Inverse;
use super::{Candidate, Child, Embedding, Point, Violation};
use crate::{Bigraph, LinkId, NodeId, Place, Ports};

/// A guest and a host.
pub(super) struct Pair<'a> {
    pub guest: &'a Bigraph,
    pub host: &'a Bigraph,
    pub ports: Ports,
}

fn require(holds: bool, otherwise: Violation) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// Each of `ids` that has an image, with it.
fn mapped<Id, T>(ids: impl Iterator<Item = Id>, images: &[Option<T>]) -> impl Iterator<Item = (Id, &T)> {
    ids.zip(images).filter_map(|(id, image)| Some((id, image.as_ref()?)))
}

/// Each of `ids` with each member of its image.
fn members<Id: Copy, T: Copy>(
    ids: impl Iterator<Item = Id>,
    images: &[Option<BTreeSet<T>>],
) -> impl Iterator<Item = (Id, T)> {
    mapped(ids, images).flat_map(|(id, set)| set.iter().map(move |&member| (id, member)))
}

impl Pair<'_> {
    /// Checks that the map is from this guest to this host, which the other checks rely on.
    pub fn check_shape(&self, map: &Candidate) -> Result<(), Violation> {
        let Self { guest, host, .. } = self;
        let has_node = |node: NodeId| node.index() < host.nodes().len();
        let fits = map.nodes.len() == guest.nodes().len()
            && map.links.len() == guest.links().len()
            && map.roots.len() == guest.roots().len()
            && map.sites.len() == guest.sites().len()
            && map.inner_names.len() == guest.inner_names().len()
            && map.nodes.iter().flatten().all(|&node| has_node(node))
            && map.links.iter().flatten().all(|link| link.index() < host.links().len())
            && map.roots.iter().flatten().all(|&place| host.has_place(place))
            && map.sites.iter().flatten().flatten().all(|&child| match child {
                Child::Node(node) => has_node(node),
                Child::Site(site) => site.index() < host.sites().len(),
            })
            && map.inner_names.iter().flatten().flatten().all(|&point| match point {
                Point::Port(node, port) => has_node(node) && (port as usize) < host.ports(node).len(),
                Point::InnerName(name) => name.index() < host.inner_names().len(),
            });
        require(fits, Violation::Shape)
    }

    /// Checks every condition but the three that ask for coverage.
    pub fn check_where_defined(&self, map: &Candidate) -> Result<(), Violation> {
        self.check_shape(map)?;
        let mut image = BTreeSet::new();
        for (node, &target) in mapped(self.guest.nodes(), &map.nodes) {
            require(image.insert(target), Violation::NodesIdentified(node))?;
            require(self.same_control(node, target), Violation::Control(node))?;
        }
        self.check_links_apart(map, &image)?;
        self.check_links_preserved(map)?;
        self.check_places_apart(map, &image)?;
        self.check_parents_preserved(map)
    }

    /// LGE-6 and PGE-7. Nothing ties a bigraph to a signature, so the arities are compared too.
    pub fn same_control(&self, node: NodeId, target: NodeId) -> bool {
        self.guest.control(node) == self.host.control(target)
            && self.guest.ports(node).len() == self.host.ports(target).len()
            && self.guest.arguments(node) == self.host.arguments(target)
    }

    /// LGE-1 for edges, LGE-2 and LGE-4.
    fn check_links_apart(&self, map: &Candidate, image: &BTreeSet<NodeId>) -> Result<(), Violation> {
        let Self { guest, host, .. } = self;
        let mut edges = BTreeSet::new();
        for (edge, &target) in mapped(guest.links(), &map.links).filter(|&(link, _)| guest.is_edge(link)) {
            require(host.is_edge(target), Violation::EdgeOnName(edge))?;
            require(edges.insert(target), Violation::EdgesIdentified(edge))?;
        }
        for (link, target) in mapped(guest.links(), &map.links) {
            require(guest.is_edge(link) || !edges.contains(target), Violation::NameOnEdgeImage(link))?;
        }
        let mut taken = BTreeSet::new();
        for (name, point) in members(guest.inner_name_ids(), &map.inner_names) {
            require(taken.insert(point), Violation::InnerNamesOverlap(name))?;
            let on_image = matches!(point, Point::Port(node, _) if image.contains(&node));
            require(!on_image, Violation::InnerNameTakesImage(name))?;
        }
        Ok(())
    }

    /// LGE-7 and LGE-5a.
    fn check_links_preserved(&self, map: &Candidate) -> Result<(), Violation> {
        let Self { guest, host, .. } = self;
        for (node, &target) in mapped(guest.nodes(), &map.nodes) {
            require(
                self.ports_agree(node, target, |link| map.links[link.index()]),
                Violation::PortLink(node),
            )?;
        }
        for (name, point) in members(guest.inner_name_ids(), &map.inner_names) {
            let link = map.links[guest.inner_name_link(name).index()];
            require(link.is_none_or(|link| link == host.link_of(point)), Violation::InnerNameLink(name))?;
        }
        // By now the points of an edge go to points of its image. No others may.
        for (edge, &link) in mapped(guest.links(), &map.links).filter(|&(link, _)| guest.is_edge(link)) {
            let by_ports = mapped(guest.nodes(), &map.nodes)
                .all(|(node, &target)| count(guest.ports(node), edge) == count(host.ports(target), link));
            let by_names = members(guest.inner_name_ids(), &map.inner_names)
                .all(|(name, point)| host.link_of(point) != link || guest.inner_name_link(name) == edge);
            require(by_ports && by_names, Violation::EdgePoints(edge))?;
        }
        Ok(())
    }

    /// LGE-7 at one node: each port whose link has an image goes to a port of its own on that image.
    pub fn ports_agree(
        &self,
        node: NodeId,
        target: NodeId,
        image_of: impl Fn(LinkId) -> Option<LinkId>,
    ) -> bool {
        let wanted = self.guest.ports(node).iter().map(|&link| image_of(link));
        let found = self.host.ports(target);
        match self.ports {
            Ports::Ordered => {
                wanted.zip(found).all(|(wanted, &found)| wanted.is_none_or(|link| link == found))
            }
            Ports::Unordered => (wanted.clone().flatten()).all(|link| {
                wanted.clone().filter(|&other| other == Some(link)).count() <= count(found, link)
            }),
        }
    }

    /// PGE-2, PGE-4 and PGE-5.
    fn check_places_apart(&self, map: &Candidate, image: &BTreeSet<NodeId>) -> Result<(), Violation> {
        let mut taken = BTreeSet::new();
        for (site, child) in members(self.guest.sites(), &map.sites) {
            require(taken.insert(child), Violation::SitesOverlap(site))?;
            let on_image = matches!(child, Child::Node(node) if image.contains(&node));
            require(!on_image, Violation::SiteTakesImage(site))?;
        }
        for (root, &place) in mapped(self.guest.roots(), &map.roots) {
            let on_image = matches!(place, Place::Node(node) if image.contains(&node));
            require(!on_image, Violation::RootOnImage(root))?;
            let in_context = (self.host.nodes_at_and_above(place))
                .all(|node| !image.contains(&node) && !taken.contains(&Child::Node(node)));
            require(in_context, Violation::RootOutsideContext(root))?;
        }
        Ok(())
    }

    /// PGE-8 and PGE-6a.
    fn check_parents_preserved(&self, map: &Candidate) -> Result<(), Violation> {
        let Self { guest, host, .. } = self;
        let nodes = mapped(guest.nodes(), &map.nodes).map(|(node, &to)| (Child::Node(node), Child::Node(to)));
        let sites = members(guest.sites(), &map.sites).map(|(site, to)| (Child::Site(site), to));
        for (child, target) in nodes.chain(sites) {
            let (parent, host_parent) = (guest.parent_of(child), host.parent_of(target));
            let parent_image = match parent {
                Place::Root(root) => map.roots[root.index()],
                Place::Node(node) => map.nodes[node.index()].map(Place::Node),
            };
            let misplaced = match child {
                Child::Node(node) => Violation::NodeParent(node),
                Child::Site(site) => Violation::SiteParent(site),
            };
            require(parent_image.is_none_or(|place| place == host_parent), misplaced)?;
            for (node, &image) in mapped(guest.nodes(), &map.nodes) {
                let intrudes = host_parent == Place::Node(image) && parent != Place::Node(node);
                require(!intrudes, Violation::Children(node))?;
            }
        }
        Ok(())
    }

    /// LGE-5b, PGE-6b and BGE-1, for a total map that meets the other conditions.
    pub fn check_coverage(&self, map: &Embedding, host_inverse: &Inverse) -> Result<(), Violation> {
        let Self { guest, host, .. } = self;
        let in_site = |child| map.sites.iter().any(|children| children.contains(&child));
        for (edge, &link) in guest.links().zip(&map.links).filter(|&(link, _)| guest.is_edge(link)) {
            let covered = host_inverse.points(link).iter().all(|point| {
                matches!(point, Point::Port(node, _) if map.nodes.contains(node))
                    || map.inner_names.iter().any(|points| points.contains(point))
            });
            require(covered, Violation::EdgePoints(edge))?;
        }
        for (node, &target) in guest.nodes().zip(&map.nodes) {
            let covered = (host_inverse.children(Place::Node(target)).iter()).all(|&child| {
                matches!(child, Child::Node(node) if map.nodes.contains(&node)) || in_site(child)
            });
            require(covered, Violation::Children(node))?;
        }
        for (name, points) in guest.inner_name_ids().zip(&map.inner_names) {
            let in_parameters = points.iter().all(|&point| match point {
                Point::Port(node, _) => {
                    host.nodes_at_and_above(Place::Node(node)).any(|above| in_site(Child::Node(above)))
                }
                Point::InnerName(_) => true,
            });
            require(in_parameters, Violation::PointOutsideParameters(name))?;
        }
        Ok(())
    }
}

fn count(ports: &[LinkId], link: LinkId) -> usize {
    ports.iter().filter(|&&other| other == link).count()
}
