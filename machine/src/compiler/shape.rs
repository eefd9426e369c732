//! A guest or reactum seen from the top down.

use dbam_bigraph::{Bigraph, Link, LinkId, NodeId, Place, RootId, SiteId};

pub(crate) struct Shape<'a> {
    pub bigraph: &'a Bigraph,
    children: Vec<Vec<NodeId>>,
    tops: Vec<Vec<NodeId>>,
    sites: Vec<Option<SiteId>>,
    regions: Vec<RootId>,
    points: Vec<u32>,
    pub depth: u32,
}

impl<'a> Shape<'a> {
    pub fn of(bigraph: &'a Bigraph) -> Self {
        let nodes = bigraph.nodes().len();
        let mut shape = Self {
            bigraph,
            children: vec![Vec::new(); nodes],
            tops: vec![Vec::new(); bigraph.roots().len()],
            sites: vec![None; nodes],
            regions: Vec::with_capacity(nodes),
            points: vec![0; bigraph.links().len()],
            depth: 0,
        };
        let mut depths = Vec::with_capacity(nodes);
        for node in bigraph.nodes() {
            let (region, depth) = match bigraph.parent(node) {
                Place::Root(root) => {
                    shape.tops[root.index()].push(node);
                    (root, 1)
                }
                Place::Node(parent) => {
                    shape.children[parent.index()].push(node);
                    (shape.regions[parent.index()], depths[parent.index()] + 1)
                }
            };
            shape.regions.push(region);
            shape.depth = shape.depth.max(depth);
            depths.push(depth);
            for link in bigraph.ports(node) {
                shape.points[link.index()] += 1;
            }
        }
        for site in bigraph.sites() {
            if let Place::Node(holder) = bigraph.site_parent(site) {
                shape.sites[holder.index()] = Some(site);
            }
        }
        shape
    }

    pub fn children(&self, place: Place) -> &[NodeId] {
        match place {
            Place::Root(root) => &self.tops[root.index()],
            Place::Node(node) => &self.children[node.index()],
        }
    }

    /// The nodes directly under a region.
    pub fn tops(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.tops.iter().flatten().copied()
    }

    /// In a solid bigraph a node holds at most one site.
    pub fn site(&self, node: NodeId) -> Option<SiteId> {
        self.sites[node.index()]
    }

    pub fn region(&self, node: NodeId) -> RootId {
        self.regions[node.index()]
    }

    /// `top` and the nodes below it.
    pub fn tree(&self, top: NodeId) -> impl Iterator<Item = NodeId> {
        let mut pending = vec![top];
        std::iter::from_fn(move || pending.pop().inspect(|node| pending.extend(&self.children[node.index()])))
    }

    pub fn points(&self, link: LinkId) -> u32 {
        self.points[link.index()]
    }

    /// How many points the image of `link` must have, if it is closed.
    pub fn closed(&self, link: LinkId) -> Option<u32> {
        (*self.bigraph.link(link) == Link::Edge).then(|| self.points(link))
    }
}
