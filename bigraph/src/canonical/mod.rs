//! Canonical forms: one byte string for each abstract bigraph.
//!
//! # Invariant
//!
//! Two bigraphs have the same form exactly when they differ only in the numbering of nodes and links.
//!
//! # Why it holds
//!
//! A bigraph becomes a coloured graph, with a vertex for each component and an arc for each parent and each port.
//! A node's colour is its control and its depth, which tells parent from child. Each region, site and name is
//! *pinned*: it gets a colour of its own. So the graphs are isomorphic exactly when the bigraphs are, and then the
//! `labelling` module renumbers both to the same bigraph, which is written out. Conversely, nothing is hashed or
//! left out: [`CanonicalForm::to_bigraph`] reads the bigraph back, so different ones cannot share a form.
//!
//! # Example
//!
//! Let `A` be control 0 and `B` control 1. In both `/e (B{e} | A{e})` and `/f (A{f} | B{f})` the labelling puts `A`
//! first, so both are written as these numbers:
//!
//! ```text
//! 1 0 1    one region, no outer names, one edge
//! 2        two nodes
//! 0 0 1 0  control 0, in place 0, with one port, on link 0
//! 1 0 1 0  control 1, likewise
//! 0 0      no sites, no inner names
//! ```

mod annex;

use std::borrow::Cow;

use crate::labelling::{GraphBuilder, Labelling, Vertex, Vertices};
use crate::{Bigraph, ControlId, Link, LinkId, NodeId, Place, Ports, RootId};

/// A bigraph with the identities of its nodes and edges forgotten, in a few bytes a node.
///
/// Forms are comparable when they come from one signature, one choice of [`Ports`] and one version of
/// this crate. Their order is total but means nothing.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CanonicalForm(Box<[u8]>);

/// The canonical form of `bigraph`.
///
/// Two forms are equal exactly when the bigraphs differ only in the numbering of their nodes and links, in
/// idle edges and, if ports are unordered, in the order of ports. Regions, sites and names stay fixed.
///
/// Nodes are alike if they have the same control and the same [arguments](Bigraph::arguments). To compare states
/// that hold constants, write each value in one way: as the signature's control if it has one, and otherwise as
/// constants on its first control of that name.
///
/// ```
/// use dbam_bigraph::{Bigraph, Control, Link, Place, Ports, Signature, canonical_form};
///
/// let mut signature = Signature::default();
/// let [a, b] = ["A", "B"].map(|name| signature.intern(Control::new(name, 1)));
/// let form = |controls: [_; 2]| {
///     let mut pair = Bigraph::new();
///     let (root, edge) = (pair.add_root(), pair.add_link(Link::Edge));
///     for control in controls {
///         pair.add_node(control, Place::Root(root), &[edge]);
///     }
///     canonical_form(&pair, Ports::Unordered)
/// };
/// assert_eq!(form([b, a]), form([a, b]));
/// assert_eq!(form([b, a]).as_bytes(), [1, 0, 1, 2, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0]);
/// ```
pub fn canonical_form(bigraph: &Bigraph, ports: Ports) -> CanonicalForm {
    let has_port = bigraph.links_with_ports();
    let mut bigraph = Cow::Borrowed(bigraph);
    if bigraph.links().any(|link| !has_port[link.index()] && *bigraph.link(link) == Link::Edge) {
        bigraph.to_mut().remove_idle_edges();
    }

    let mut builder = GraphBuilder::default();
    let at = builder.add(&bigraph, ports);
    let (graph, mut colours) = builder.finish();
    for (pin, vertex) in (0..).zip(interface(&bigraph, at)) {
        colours[vertex].pin = pin;
    }
    if bigraph.annex.is_some() {
        annex::ranks(&bigraph).into_iter().for_each(|(node, rank)| colours[at.node(node)].pin = rank);
    }
    encode(&bigraph, ports, at, &Labelling::new(&graph, &colours).order)
}

/// The vertices of both faces, in an order that depends on the faces alone.
fn interface(bigraph: &Bigraph, at: Vertices) -> impl Iterator<Item = Vertex> {
    let mut outer: Vec<_> = bigraph.outer_names().map(|(name, link)| (name, at.link(link))).collect();
    let mut inner: Vec<_> = bigraph
        .inner_names()
        .enumerate()
        .map(|(position, (name, _))| (name, at.inner_name(position)))
        .collect();
    outer.sort_unstable();
    inner.sort_unstable();
    let roots = bigraph.roots().map(move |root| at.place(Place::Root(root)));
    let sites = bigraph.sites().map(move |site| at.site(site));
    roots.chain(sites).chain(outer.into_iter().chain(inner).map(|(_, vertex)| vertex))
}

/// Writes `bigraph` renumbered by `order`, which lists its nodes, then its outer names, then its edges.
fn encode(bigraph: &Bigraph, ports: Ports, at: Vertices, order: &[Vertex]) -> CanonicalForm {
    let (roots, nodes, links) = (bigraph.roots().len(), bigraph.nodes().len(), bigraph.links().len());
    let mut positions = vec![0; order.len()];
    for (position, &vertex) in order.iter().enumerate() {
        positions[vertex] = position;
    }
    let link_number = |link| positions[at.link(link)] - nodes;
    let place_number = |place| match place {
        Place::Root(root) => root.index(),
        Place::Node(node) => roots + positions[at.node(node)],
    };

    let mut out = Writer(Vec::with_capacity(16 + 6 * nodes));
    out.number(roots);
    let mut names: Vec<_> = bigraph.outer_names().map(|(name, _)| name).collect();
    names.sort_unstable();
    out.number(names.len());
    names.iter().for_each(|name| out.text(name));
    out.number(links - names.len());

    out.number(nodes);
    let mut numbers = Vec::new();
    for node in order[..nodes].iter().map(|&vertex| NodeId(vertex as u32)) {
        debug_assert!(
            place_number(bigraph.parent(node)) < place_number(Place::Node(node)),
            "a parent comes before its children, so that the form can be read back"
        );
        numbers.clear();
        numbers.extend(bigraph.ports(node).iter().map(|&link| link_number(link)));
        if ports == Ports::Unordered {
            numbers.sort_unstable();
        }
        out.number(bigraph.control(node).index());
        out.number(place_number(bigraph.parent(node)));
        out.number(numbers.len());
        numbers.iter().for_each(|&number| out.number(number));
    }

    out.number(bigraph.sites().len());
    bigraph.sites().for_each(|site| out.number(place_number(bigraph.site_parent(site))));
    let mut inner_names: Vec<_> = bigraph.inner_names().collect();
    inner_names.sort_unstable();
    out.number(inner_names.len());
    for (name, link) in inner_names {
        out.text(name);
        out.number(link_number(link));
    }
    if bigraph.annex.is_some() {
        out.annex(bigraph, order[..nodes].iter().map(|&vertex| NodeId(vertex as u32)));
    }
    CanonicalForm(out.0.into())
}

impl CanonicalForm {
    /// The bytes, which are equal exactly when the forms are.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The canonically numbered bigraph of this form. It has no idle edges.
    pub fn to_bigraph(&self) -> Bigraph {
        let mut input = Reader(&self.0);
        let mut bigraph = Bigraph::new();
        let roots = input.number();
        let place = |number: u32| match number.checked_sub(roots) {
            None => Place::Root(RootId(number)),
            Some(node) => Place::Node(NodeId(node)),
        };
        for _ in 0..roots {
            bigraph.add_root();
        }
        for _ in 0..input.number() {
            bigraph.add_link(Link::Name(input.text().into()));
        }
        let (edges, nodes) = (input.number() as usize, input.number() as usize);
        // Most edges have two ports.
        bigraph.reserve(nodes, 2 * edges, edges);
        for _ in 0..edges {
            bigraph.add_link(Link::Edge);
        }
        let mut links = Vec::new();
        for _ in 0..nodes {
            let (control, parent, arity) = (input.number(), input.number(), input.number());
            links.clear();
            links.extend((0..arity).map(|_| LinkId(input.number())));
            bigraph.add_node(ControlId(control), place(parent), &links);
        }
        for _ in 0..input.number() {
            bigraph.add_site(place(input.number()));
        }
        for _ in 0..input.number() {
            bigraph.add_inner_name(input.text(), LinkId(input.number()));
        }
        if !input.0.is_empty() {
            input.annex(&mut bigraph);
        }
        bigraph
    }
}

/// Writes numbers seven bits a byte, low bits first, with the high bit set on all but the last.
struct Writer(Vec<u8>);

impl Writer {
    fn number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    fn text(&mut self, text: &str) {
        self.number(text.len());
        self.0.extend_from_slice(text.as_bytes());
    }
}

/// Reads what a [`Writer`] wrote. A form cannot be made of other bytes, so it checks nothing.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn number(&mut self) -> u32 {
        if let [byte @ ..0x80, ref rest @ ..] = *self.0 {
            self.0 = rest;
            return byte.into();
        }
        let length = 1 + self.0.iter().take_while(|&&byte| byte >= 0x80).count();
        self.take(length).iter().rev().fold(0, |number, byte| number << 7 | u32::from(byte & 0x7f))
    }

    fn text(&mut self) -> &'a str {
        let length = self.number() as usize;
        str::from_utf8(self.take(length)).expect("names are written from text")
    }

    fn take(&mut self, length: usize) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(length);
        taken
    }
}
