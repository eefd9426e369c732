//! The symmetries of a rule, which decide when two embeddings are one occurrence.

mod likeness;

use std::iter;

use self::likeness::{as_written, relabel, site_kinds};
use crate::labelling::{Colour, Graph, GraphBuilder, IsomorphismClass, Labelling, Orbits, Vertices};
use crate::{Bigraph, LinkId, NodeId, Place, Ports, Rule};

/// The symmetry group of a rule.
///
/// *G* is the group of the permutations of the redex's nodes and links that extend to an automorphism of
/// the redex, the reactum and the instantiation map together. Outer names, regions and sites may move, if
/// they do so consistently on both sides. Conditions have names of their own, so they play no part, except
/// that a site may only move to one with the same `in site N` conditions. So the conditions hold for all the
/// embeddings of an occurrence or for none.
///
/// *K* is the subgroup of *G* that fixes every node. With ordered ports it is trivial.
///
/// Two embeddings are one occurrence when an element of *G* turns one into the other.
#[derive(Clone, Debug)]
pub struct Symmetry {
    node_order: u128,
    link_order: u128,
    link_generators: Vec<Vec<LinkId>>,
    interchangeable_links: Vec<Vec<LinkId>>,
}

impl Symmetry {
    /// |*G*| / |*K*|, or `u128::MAX` if it is more: how many node maps each occurrence has.
    pub fn node_order(&self) -> u128 {
        self.node_order
    }

    /// |*K*|, or `u128::MAX` if it is more.
    ///
    /// An occurrence that puts two names on one link may have fewer link maps than this for each node map.
    pub fn link_order(&self) -> u128 {
        self.link_order
    }

    /// Permutations that generate *K*. Each lists the image of every link of the redex.
    pub fn link_generators(&self) -> &[Vec<LinkId>] {
        &self.link_generators
    }

    /// The largest classes of two or more links within which every transposition is in *K*, ascending.
    ///
    /// These transpositions need not generate all of *K*.
    pub fn interchangeable_links(&self) -> &[Vec<LinkId>] {
        &self.interchangeable_links
    }
}

impl Rule {
    /// The rule's symmetries. The cost does not grow with their number.
    ///
    /// Two nodes are alike if they have one control and identical arguments, so variables are never permuted.
    /// These are the symmetries that every [instance](Self::instantiate) has, and some instances may have more.
    pub fn symmetry(&self, ports: Ports) -> Symmetry {
        self.symmetry_of(RuleGraph::whole(self, ports))
    }

    /// The rule's symmetries, if two nodes of the redex, or of the reactum, are alike exactly when they have
    /// one `label`.
    ///
    /// The patterns of `in site N` conditions are still compared as they are written. So if two sites have conditions
    /// that only a binding makes equal, take the symmetries of that binding's [instance](Self::instantiate).
    pub fn symmetry_with(&self, ports: Ports, label: impl Fn(&Bigraph, NodeId) -> u32) -> Symmetry {
        self.symmetry_of(RuleGraph::labelled(self, ports, &mut |bigraph, node| label(bigraph, node)))
    }

    fn symmetry_of(&self, graph: RuleGraph) -> Symmetry {
        let free = graph.free();
        let redex_vertices = self.redex().nodes().len() + self.redex().links().len();
        if free.generators.iter().flatten().all(|&(vertex, _)| vertex >= redex_vertices) {
            let (link_generators, interchangeable_links) = Default::default();
            return Symmetry { node_order: 1, link_order: 1, link_generators, interchangeable_links };
        }
        let nodes_fixed = graph.nodes_fixed();
        let link_generators = graph.link_permutations(&nodes_fixed);
        Symmetry {
            node_order: free.group_order().over(&nodes_fixed.group_order()).saturating(),
            link_order: nodes_fixed.group_order().over(&graph.all_fixed().group_order()).saturating(),
            interchangeable_links: graph.interchangeable_links(&link_generators),
            link_generators,
        }
    }

    /// Whether, with unordered ports, two embeddings with one node map can have different outcomes.
    ///
    /// `M{x,y} --> B{x} | {y}` can, which usually means that its author had ordered ports in mind.
    /// `M{x,y} --> N{x,y}` cannot, nor can a rule whose other nodes tell `x` from `y`. Only embeddings that
    /// put distinct names on distinct links are considered.
    pub fn depends_on_port_order(&self) -> bool {
        if self.redex().nodes().all(|node| self.redex().ports(node).len() < 2) {
            return false;
        }
        let link_order =
            |graph: RuleGraph| graph.nodes_fixed().group_order().over(&graph.all_fixed().group_order());
        let of_redex = link_order(RuleGraph::redex(self, Ports::Unordered));
        of_redex.saturating() > 1 && of_redex != link_order(RuleGraph::whole(self, Ports::Unordered))
    }
}

/// A rule, or its redex alone, as a coloured graph whose first vertices are the redex's nodes and links.
pub(crate) struct RuleGraph<'a> {
    redex: &'a Bigraph,
    at: Vertices,
    graph: Graph,
    colours: Vec<Colour>,
}

impl<'a> RuleGraph<'a> {
    pub fn whole(rule: &'a Rule, ports: Ports) -> Self {
        Self::labelled(rule, ports, &mut as_written())
    }

    fn labelled(rule: &'a Rule, ports: Ports, label: &mut dyn FnMut(&'a Bigraph, NodeId) -> u32) -> Self {
        let mut builder = GraphBuilder::default();
        let (left, right) = (builder.add(rule.redex(), ports), builder.add(rule.reactum(), ports));
        for root in rule.redex().roots().map(Place::Root) {
            builder.connect(left.place(root), right.place(root), 0);
        }
        for link in rule.reactum().links() {
            if let Some(same_name) = rule.redex_link(link) {
                builder.connect(left.link(same_name), right.link(link), 0);
            }
        }
        for (site, &parameter) in rule.reactum().sites().zip(rule.instantiation()) {
            builder.connect(left.site(parameter), right.site(site), 0);
        }
        let (graph, mut colours) = builder.finish();
        relabel(&mut colours, rule.redex(), left, label);
        relabel(&mut colours, rule.reactum(), right, label);
        for (site, kind) in rule.redex().sites().zip(site_kinds(rule, ports)) {
            colours[left.site(site)].pin = kind;
        }
        Self { redex: rule.redex(), at: left, graph, colours }
    }

    fn redex(rule: &'a Rule, ports: Ports) -> Self {
        let mut builder = GraphBuilder::default();
        let at = builder.add(rule.redex(), ports);
        let (graph, mut colours) = builder.finish();
        relabel(&mut colours, rule.redex(), at, &mut as_written());
        Self { redex: rule.redex(), at, graph, colours }
    }

    /// Equal for two pairs of a node map and a link map exactly when a symmetry turns one into the other.
    pub fn orbit(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        links: impl Iterator<Item = LinkId>,
    ) -> IsomorphismClass {
        IsomorphismClass::new(&self.graph, &self.pinned(nodes, links))
    }

    /// The colours, with the redex's nodes and links told apart by these images.
    fn pinned(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        links: impl Iterator<Item = LinkId>,
    ) -> Vec<Colour> {
        let mut colours = self.colours.clone();
        for (node, image) in self.redex.nodes().zip(nodes) {
            colours[self.at.node(node)].pin = image.0;
        }
        for (link, image) in self.redex.links().zip(links) {
            colours[self.at.link(link)].pin = image.0;
        }
        colours
    }

    fn free(&self) -> Labelling {
        Labelling::new(&self.graph, &self.colours)
    }

    fn nodes_fixed(&self) -> Labelling {
        Labelling::new(&self.graph, &self.pinned(self.redex.nodes(), iter::empty()))
    }

    /// What is left are the automorphisms that move only the reactum.
    fn all_fixed(&self) -> Labelling {
        Labelling::new(&self.graph, &self.pinned(self.redex.nodes(), self.redex.links()))
    }

    /// What the generators do to the redex's links, for those that do anything.
    fn link_permutations(&self, labelling: &Labelling) -> Vec<Vec<LinkId>> {
        let first = self.at.link(LinkId(0));
        let links = first..first + self.redex.links().len();
        let mut permutations = Vec::new();
        for generator in &labelling.generators {
            let mut moves = generator.iter().filter(|(vertex, _)| links.contains(vertex)).peekable();
            if moves.peek().is_some() {
                let mut permutation: Vec<_> = self.redex.links().collect();
                moves
                    .for_each(|(vertex, image)| permutation[vertex - first] = LinkId((image - first) as u32));
                permutations.push(permutation);
            }
        }
        permutations.sort_unstable();
        permutations.dedup();
        permutations
    }

    fn interchangeable_links(&self, generators: &[Vec<LinkId>]) -> Vec<Vec<LinkId>> {
        if generators.is_empty() {
            return Vec::new();
        }
        let mut orbits = Orbits::new(self.redex.links().len());
        for generator in generators {
            orbits.add(&generator.iter().map(|image| image.index()).enumerate().collect());
        }
        let unswapped = self.orbit(self.redex.nodes(), self.redex.links());
        let can_swap = |a: LinkId, b: LinkId| {
            let mut links: Vec<_> = self.redex.links().collect();
            links.swap(a.index(), b.index());
            self.orbit(self.redex.nodes(), links.into_iter()) == unswapped
        };

        // If (a b) and (b c) are in a group then so is (a c), so one member speaks for its class.
        let mut classes: Vec<Vec<LinkId>> = Vec::new();
        for link in self.redex.links() {
            let mut joins =
                |first: LinkId| orbits.together(first.index(), link.index()) && can_swap(first, link);
            match classes.iter_mut().find(|class| joins(class[0])) {
                Some(class) => class.push(link),
                None => classes.push(vec![link]),
            }
        }
        classes.retain(|class| class.len() > 1);
        classes
    }
}
