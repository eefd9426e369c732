//! The naive matcher.
//!
//! It chooses images for the nodes, the links, the roots, the sites and the inner names, in that order. It is
//! sound because every result passes the checker, and complete because each stage leaves out only choices
//! that break the condition named beside it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::choices::{product, sequences};
use super::conditions::Pair;
use super::inverse::Inverse;
use super::{Candidate, Child, Embedding, Point, defined};
use crate::{Bigraph, InnerNameId, LinkId, NodeId, Place, Ports, SiteId};

/// Every embedding of `guest` in `host`, once each, found as it is asked for and always in the same order.
///
/// Either bigraph may have any faces. This is plain backtracking, exponential in the size of the guest.
///
/// A node and its image have the same control and the same [arguments](Bigraph::arguments), as written. Variables
/// are not bound, so [instantiate](Bigraph::instantiate) a guest that has them first.
pub fn embeddings<'a>(
    guest: &'a Bigraph,
    host: &'a Bigraph,
    ports: Ports,
) -> impl Iterator<Item = Embedding> + use<'a> {
    embeddings_within(guest, host, ports, vec![true; host.nodes().len()])
}

/// The embeddings that send every node to one that is `allowed`.
pub(crate) fn embeddings_within<'a>(
    guest: &'a Bigraph,
    host: &'a Bigraph,
    ports: Ports,
    allowed: Vec<bool>,
) -> impl Iterator<Item = Embedding> + use<'a> {
    let (guest_inverse, host_inverse) = (Inverse::of(guest), Inverse::of(host));
    let search = Arc::new(Search { pair: Pair { guest, host, ports }, guest_inverse, host_inverse, allowed });
    let [for_links, for_roots, for_sites, for_names, for_check] = [(); 5].map(|()| Arc::clone(&search));
    // A guard without variables is the same for every embedding.
    let is_barred = guest.guard().is_some_and(|guard| {
        guard.variables().next().is_none() && guard.holds(|_| unreachable!("it has no variables")) != Ok(true)
    });
    (search.node_maps())
        .take_while(move |_| !is_barred)
        .flat_map(move |nodes| Arc::clone(&for_links).with_links(nodes))
        .flat_map(move |map| for_roots.with_roots(map))
        .flat_map(move |map| for_sites.with_sites(map))
        .flat_map(move |map| for_names.with_inner_names(map))
        .filter_map(move |map| for_check.pair.embedding(map, &for_check.host_inverse).ok())
}

struct Search<'a> {
    pair: Pair<'a>,
    guest_inverse: Inverse,
    host_inverse: Inverse,
    allowed: Vec<bool>,
}

impl<'a> Search<'a> {
    fn node_maps(self: Arc<Self>) -> impl Iterator<Item = Vec<NodeId>> + use<'a> {
        let Pair { guest, host, .. } = self.pair;
        let fitting: Vec<Vec<_>> = guest
            .nodes()
            .map(|node| host.nodes().filter(|&target| self.fits(node, target)).collect())
            .collect();
        let is_hopeless = fitting.iter().any(Vec::is_empty);
        sequences(guest.nodes().len(), move |earlier| {
            if is_hopeless { Vec::new() } else { self.node_options(earlier, &fitting[earlier.len()]) }
        })
    }

    /// Whether `target` could be the image of `node`, wherever the other nodes go.
    fn fits(&self, node: NodeId, target: NodeId) -> bool {
        if !self.allowed[target.index()] || !self.pair.same_control(node, target) {
            return false;
        }
        // PGE-6: only a site takes further children.
        let (place, host_children) = (Place::Node(node), self.host_inverse.children(Place::Node(target)));
        let nodes = self.guest_inverse.child_nodes(place).count();
        let has_site = self.guest_inverse.children(place).len() > nodes;
        if has_site { host_children.len() >= nodes } else { host_children.len() == nodes }
    }

    /// The images for the next node, given those of the `earlier` ones, which include its parent.
    fn node_options(&self, earlier: &[NodeId], fitting: &[NodeId]) -> Vec<NodeId> {
        let Pair { guest, host, .. } = self.pair;
        let node = NodeId(earlier.len() as u32);
        // PGE-8: the image of its parent is known, unless it is the first node of a region.
        let parent_image = match guest.parent(node) {
            Place::Node(parent) => Some(Place::Node(earlier[parent.index()])),
            root => (self.guest_inverse.child_nodes(root))
                .find_map(|sibling| earlier.get(sibling.index()))
                .map(|&image| host.parent(image)),
        };
        let mut options = match parent_image {
            Some(place) => {
                self.host_inverse.child_nodes(place).filter(|&target| self.fits(node, target)).collect()
            }
            None => fitting.to_vec(),
        };
        // PGE-1.
        options.retain(|target| !earlier.contains(target));
        // LGE-7: nodes that share a link have images that share one.
        for neighbour in guest.ports(node).iter().flat_map(|&link| self.guest_inverse.nodes_on(link)) {
            if let Some(&image) = earlier.get(neighbour.index()) {
                options
                    .retain(|&target| host.ports(target).iter().any(|link| host.ports(image).contains(link)));
            }
        }
        options
    }

    fn with_links(self: Arc<Self>, nodes: Vec<NodeId>) -> impl Iterator<Item = Candidate> + use<'a> {
        let guest = self.pair.guest;
        let map = Candidate { nodes: defined(&nodes), ..Candidate::undefined(guest) };
        sequences(guest.links().len(), move |earlier| self.link_options(&nodes, earlier))
            .map(move |links| Candidate { links: defined(&links), ..map.clone() })
    }

    /// The images for the next link, given those of all nodes and of the `earlier` links.
    fn link_options(&self, nodes: &[NodeId], earlier: &[LinkId]) -> Vec<LinkId> {
        let Pair { guest, host, .. } = self.pair;
        let link = LinkId(earlier.len() as u32);
        let on_link = || self.guest_inverse.nodes_on(link);
        // LGE-7.
        let mut options: BTreeSet<_> = match on_link().next() {
            Some(node) => host.ports(nodes[node.index()]).iter().copied().collect(),
            None => host.links().collect(),
        };
        options.retain(|&target| {
            let image_of = |other: LinkId| {
                if other == link { Some(target) } else { earlier.get(other.index()).copied() }
            };
            on_link().all(|node| self.pair.ports_agree(node, nodes[node.index()], image_of))
        });
        // LGE-1 and LGE-4: only outer names share an image.
        for (other, image) in guest.links().zip(earlier) {
            if guest.is_edge(link) || guest.is_edge(other) {
                options.remove(image);
            }
        }
        // LGE-5: only an inner name takes further points of an edge.
        if guest.is_edge(link) {
            let ports = on_link().count();
            let has_name = self.guest_inverse.points(link).len() > ports;
            options.retain(|&edge| {
                host.is_edge(edge) && (has_name || self.host_inverse.points(edge).len() == ports)
            });
        }
        options.into_iter().collect()
    }

    fn with_roots(&self, map: Candidate) -> impl Iterator<Item = Candidate> + use<> {
        let Pair { guest, host, .. } = self.pair;
        let options = guest.roots().map(|root| {
            // PGE-8.
            let first_node = self.guest_inverse.child_nodes(Place::Root(root)).next();
            let mut places: Vec<_> = match first_node.and_then(|node| map.nodes[node.index()]) {
                Some(image) => vec![host.parent(image)],
                None => host.places().collect(),
            };
            // PGE-4 and PGE-5.
            places
                .retain(|&place| host.nodes_at_and_above(place).all(|node| !map.nodes.contains(&Some(node))));
            places
        });
        product(options.collect()).map(move |roots| Candidate { roots: defined(&roots), ..map.clone() })
    }

    /// Hands each child of the host to one site, or to none.
    fn with_sites(&self, map: Candidate) -> impl Iterator<Item = Candidate> + use<> {
        let Pair { guest, host, .. } = self.pair;
        let parent_image = |site: SiteId| match guest.site_parent(site) {
            Place::Root(root) => map.roots[root.index()],
            Place::Node(node) => map.nodes[node.index()].map(Place::Node),
        };
        // PGE-4 and PGE-5.
        let above_roots = map.roots.iter().flatten().flat_map(|&place| host.nodes_at_and_above(place));
        let barred: BTreeSet<_> =
            above_roots.chain(map.nodes.iter().flatten().copied()).map(Child::Node).collect();
        let mut options = Vec::new();
        for place in guest.sites().filter_map(parent_image).collect::<BTreeSet<_>>() {
            // PGE-8.
            let sites = guest.sites().filter(|&site| parent_image(site) == Some(place));
            // PGE-6: the image of a node leaves no child over.
            let may_stay = !matches!(place, Place::Node(node) if map.nodes.contains(&Some(node)));
            for &child in self.host_inverse.children(place).iter().filter(|child| !barred.contains(child)) {
                let taken = sites.clone().map(|site| Some((site.index(), child)));
                options.push(may_stay.then_some(None).into_iter().chain(taken).collect());
            }
        }
        product(options).map(move |picks| Candidate { sites: gather(map.sites.len(), picks), ..map.clone() })
    }

    /// Hands each point of the host to one inner name, or to none.
    fn with_inner_names(&self, map: Candidate) -> impl Iterator<Item = Candidate> + use<> {
        let Pair { guest, host, .. } = self.pair;
        let link_image = |name: InnerNameId| map.links[guest.inner_name_link(name).index()];
        let in_site = |node| map.sites.iter().flatten().any(|children| children.contains(&Child::Node(node)));
        let mut options = Vec::new();
        for link in guest.inner_name_ids().filter_map(link_image).collect::<BTreeSet<_>>() {
            // LGE-5: the image of an edge leaves no point over.
            let may_stay =
                !guest.links().any(|edge| guest.is_edge(edge) && map.links[edge.index()] == Some(link));
            for &point in self.host_inverse.points(link) {
                let may_go = match point {
                    // LGE-4.
                    Point::Port(node, _) if map.nodes.contains(&Some(node)) => continue,
                    // BGE-1.
                    Point::Port(node, _) => host.nodes_at_and_above(Place::Node(node)).any(in_site),
                    Point::InnerName(_) => true,
                };
                // LGE-7.
                let names = guest.inner_name_ids().filter(|&name| may_go && link_image(name) == Some(link));
                let taken = names.map(|name| Some((name.index(), point)));
                options.push(may_stay.then_some(None).into_iter().chain(taken).collect());
            }
        }
        product(options)
            .map(move |picks| Candidate { inner_names: gather(map.inner_names.len(), picks), ..map.clone() })
    }
}

/// The sets that `takers` sites or inner names end up with, when each pick says who takes what.
fn gather<T: Ord + Clone>(takers: usize, picks: Vec<Option<(usize, T)>>) -> Vec<Option<BTreeSet<T>>> {
    let mut sets = vec![BTreeSet::new(); takers];
    for (taker, member) in picks.into_iter().flatten() {
        sets[taker].insert(member);
    }
    sets.into_iter().map(Some).collect()
}
