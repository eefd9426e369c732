//! Isomorphisms, found by trying every permutation.

use dbam_bigraph::{Bigraph, Link, LinkId, NodeId, Place, Ports, RootId};
use itertools::{Itertools, iproduct};

/// It keeps controls, parents and ports. It may move regions and outer names, and ignores the inner face.
pub struct Isomorphism {
    pub nodes: Vec<NodeId>,
    pub links: Vec<LinkId>,
    pub roots: Vec<RootId>,
}

impl Isomorphism {
    pub fn place(&self, place: Place) -> Place {
        match place {
            Place::Node(node) => Place::Node(self.nodes[node.index()]),
            Place::Root(root) => Place::Root(self.roots[root.index()]),
        }
    }
}

pub fn isomorphisms(from: &Bigraph, to: &Bigraph, ports: Ports) -> Vec<Isomorphism> {
    let size = |bigraph: &Bigraph| (bigraph.nodes().len(), bigraph.links().len(), bigraph.roots().len());
    let (nodes, links, roots) = size(from);
    if size(from) != size(to) {
        return Vec::new();
    }
    let node_maps = (to.nodes().permutations(nodes))
        .filter(|map| from.nodes().all(|node| from.control(node) == to.control(map[node.index()])))
        .collect_vec();
    let is_edge = |bigraph: &Bigraph, link| *bigraph.link(link) == Link::Edge;
    let link_maps = (to.links().permutations(links))
        .filter(|map| from.links().all(|link| is_edge(from, link) == is_edge(to, map[link.index()])))
        .collect_vec();
    let keeps = |map: &Isomorphism, node: NodeId| {
        let image = map.nodes[node.index()];
        let moved = from.ports(node).iter().map(|link| &map.links[link.index()]);
        map.place(from.parent(node)) == to.parent(image)
            && match ports {
                Ports::Ordered => moved.eq(to.ports(image)),
                Ports::Unordered => moved.sorted().eq(to.ports(image).iter().sorted()),
            }
    };
    iproduct!(node_maps, link_maps, to.roots().permutations(roots))
        .map(|(nodes, links, roots)| Isomorphism { nodes, links, roots })
        .filter(|map| from.nodes().all(|node| keeps(map, node)))
        .collect()
}
