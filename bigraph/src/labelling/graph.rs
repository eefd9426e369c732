//! Undirected graphs with labelled arcs, and bigraphs encoded as such graphs.

use crate::{Bigraph, Link, LinkId, NodeId, Place, Ports, SiteId};

pub(crate) type Vertex = usize;

/// One direction of a connection. No two arcs of a vertex are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Arc {
    pub label: usize,
    pub target: Vertex,
}

/// Every arc has its reverse, with the same label.
pub(crate) struct Graph {
    /// Where each vertex's arcs start, and then where the last one's end.
    starts: Vec<usize>,
    arcs: Vec<Arc>,
}

impl Graph {
    /// The graph in which vertex `i` has the arcs that `push_arcs` adds for it.
    pub(super) fn from_fn(len: usize, mut push_arcs: impl FnMut(Vertex, &mut Vec<Arc>)) -> Self {
        let mut graph = Self { starts: Vec::with_capacity(len + 1), arcs: Vec::new() };
        graph.starts.push(0);
        for vertex in 0..len {
            push_arcs(vertex, &mut graph.arcs);
            graph.starts.push(graph.arcs.len());
        }
        graph
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn arcs(&self, vertex: Vertex) -> &[Arc] {
        &self.arcs[self.starts[vertex]..self.starts[vertex + 1]]
    }

    /// The connected component of `start`, which is marked in `seen`.
    pub(super) fn component(&self, start: Vertex, seen: &mut [bool]) -> Vec<Vertex> {
        let mut component = vec![start];
        seen[start] = true;
        let mut next = 0;
        while let Some(&vertex) = component.get(next) {
            next += 1;
            for arc in self.arcs(vertex) {
                if !std::mem::replace(&mut seen[arc.target], true) {
                    component.push(arc.target);
                }
            }
        }
        component
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Kind {
    Node,
    OuterName,
    Edge,
    Root,
    Site,
    InnerName,
}

/// What an isomorphism must preserve of a vertex.
///
/// A labelling lists vertices by colour: a bigraph's nodes, each after its parent, then its outer names,
/// then its edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Colour {
    /// Tells apart the bigraphs of one graph.
    first_vertex: u32,
    kind: Kind,
    /// Tells parent from child, which an undirected arc does not.
    depth: u32,
    /// For a node, the id of its control, unless the caller says otherwise which nodes are alike.
    pub control: u32,
    /// Set by the caller, to keep apart vertices that are otherwise alike.
    pub pin: u32,
}

/// Where the components of one bigraph are in a [`GraphBuilder`].
#[derive(Clone, Copy)]
pub(crate) struct Vertices {
    nodes: Vertex,
    links: Vertex,
    roots: Vertex,
    sites: Vertex,
    inner_names: Vertex,
}

impl Vertices {
    pub fn node(self, node: NodeId) -> Vertex {
        self.nodes + node.index()
    }

    pub fn link(self, link: LinkId) -> Vertex {
        self.links + link.index()
    }

    pub fn place(self, place: Place) -> Vertex {
        match place {
            Place::Root(root) => self.roots + root.index(),
            Place::Node(node) => self.node(node),
        }
    }

    pub fn site(self, site: SiteId) -> Vertex {
        self.sites + site.index()
    }

    pub fn inner_name(self, position: usize) -> Vertex {
        self.inner_names + position
    }
}

/// A coloured graph under construction, with a vertex for each component of some bigraphs.
#[derive(Default)]
pub(crate) struct GraphBuilder {
    colours: Vec<Colour>,
    connections: Vec<(Vertex, Arc)>,
}

impl GraphBuilder {
    /// Adds `bigraph`. Its roots, sites and names are anonymous until they are pinned.
    pub fn add(&mut self, bigraph: &Bigraph, ports: Ports) -> Vertices {
        let shape = &*bigraph.shape;
        let children = shape.nodes.len() + shape.sites.len() + shape.inner_names.len();
        self.colours.reserve(children + shape.links.len() + shape.roots as usize);
        self.connections.reserve(children + shape.ports.len());
        let at = self.add_vertices(bigraph);
        let mut sorted = Vec::new();
        for node in bigraph.nodes() {
            self.connect(at.node(node), at.place(bigraph.parent(node)), 0);
            match ports {
                Ports::Ordered => {
                    for (port, &link) in bigraph.ports(node).iter().enumerate() {
                        self.connect(at.node(node), at.link(link), port);
                    }
                }
                Ports::Unordered => {
                    bigraph.ports(node).clone_into(&mut sorted);
                    sorted.sort_unstable();
                    for same in sorted.chunk_by(LinkId::eq) {
                        self.connect(at.node(node), at.link(same[0]), same.len() - 1);
                    }
                }
            }
        }
        for site in bigraph.sites() {
            self.connect(at.site(site), at.place(bigraph.site_parent(site)), 0);
        }
        for (position, (_, link)) in bigraph.inner_names().enumerate() {
            self.connect(at.inner_name(position), at.link(link), 0);
        }
        at
    }

    fn add_vertices(&mut self, bigraph: &Bigraph) -> Vertices {
        let nodes = self.colours.len();
        let plain = |kind| Colour { first_vertex: nodes as u32, kind, depth: 0, control: 0, pin: 0 };
        for node in bigraph.nodes() {
            let depth = match bigraph.parent(node) {
                Place::Root(_) => 0,
                Place::Node(parent) => self.colours[nodes + parent.index()].depth + 1,
            };
            self.colours.push(Colour { depth, control: bigraph.control(node).0, ..plain(Kind::Node) });
        }
        let links = self.colours.len();
        self.colours.extend(bigraph.links().map(|link| match bigraph.link(link) {
            Link::Name(_) => plain(Kind::OuterName),
            Link::Edge => plain(Kind::Edge),
        }));
        let mut add_all = |kind, count| {
            let first = self.colours.len();
            self.colours.resize(first + count, plain(kind));
            first
        };
        let roots = add_all(Kind::Root, bigraph.roots().len());
        let sites = add_all(Kind::Site, bigraph.sites().len());
        let inner_names = add_all(Kind::InnerName, bigraph.inner_names().len());
        Vertices { nodes, links, roots, sites, inner_names }
    }

    pub fn connect(&mut self, source: Vertex, target: Vertex, label: usize) {
        self.connections.push((source, Arc { label, target }));
    }

    pub fn finish(self) -> (Graph, Vec<Colour>) {
        // Each vertex's slot holds where its arcs end, and moves down to their start as they are filled in.
        let mut starts = vec![0; self.colours.len() + 1];
        for &(source, arc) in &self.connections {
            starts[source] += 1;
            starts[arc.target] += 1;
        }
        for vertex in 1..starts.len() {
            starts[vertex] += starts[vertex - 1];
        }
        let mut arcs = vec![Arc::default(); 2 * self.connections.len()];
        for &(source, arc) in &self.connections {
            for (from, target) in [(source, arc.target), (arc.target, source)] {
                starts[from] -= 1;
                arcs[starts[from]] = Arc { target, ..arc };
            }
        }
        (Graph { starts, arcs }, self.colours)
    }
}
