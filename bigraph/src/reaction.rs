//! What a rule does to a whole bigraph: the reference that the distributed machine must agree with.

use rustc_hash::FxHashSet;

use crate::embedding::embeddings_within;
use crate::symmetry::RuleGraph;
use crate::{Area, Bigraph, Child, Embedding, Link, NodeId, Place, Ports, Rule, SiteId, embeddings};

/// Where a node or a site of the host lies, seen from an embedding.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Context,
    Image,
    Parameter(SiteId),
}

/// A host cut along an embedding.
struct Parts<'a> {
    embedding: &'a Embedding,
    host: &'a Bigraph,
    of_node: Vec<Part>,
}

impl<'a> Parts<'a> {
    fn new(host: &'a Bigraph, embedding: &'a Embedding) -> Self {
        let mut parts = Self { embedding, host, of_node: Vec::with_capacity(host.nodes().len()) };
        for node in host.nodes() {
            let is_image = embedding.nodes().contains(&node);
            parts.of_node.push(if is_image { Part::Image } else { parts.outside_image(Child::Node(node)) });
        }
        parts
    }

    /// The part of a child that is not the image of a node. That of its parent must be known.
    fn outside_image(&self, child: Child) -> Part {
        let site = self.embedding.sites().iter().position(|children| children.contains(&child));
        match (site, self.host.parent_of(child)) {
            (Some(site), _) => Part::Parameter(SiteId(site as u32)),
            (None, Place::Node(parent)) => self.of_node[parent.index()],
            (None, Place::Root(_)) => Part::Context,
        }
    }

    /// Copies one part into `result`, which has the host's links. What has its parent outside the part goes
    /// to `top`, or to the root that it was in. Returns where the host's places went, and pushes to `sites`
    /// where its sites did.
    fn copy(
        &self,
        part: Part,
        top: Option<Place>,
        result: &mut Bigraph,
        sites: &mut Vec<(SiteId, Place)>,
    ) -> impl Fn(Place) -> Place + use<> {
        let host = self.host;
        let moved = move |copies: &[Option<NodeId>], place| match place {
            Place::Node(node) => copies[node.index()].map(Place::Node).or(top).unwrap_or(place),
            Place::Root(_) => top.unwrap_or(place),
        };
        let mut copies = vec![None; host.nodes().len()];
        for node in host.nodes().filter(|node| self.of_node[node.index()] == part) {
            let parent = moved(&copies, host.parent(node));
            let copy = result.add_node(host.control(node), parent, host.ports(node));
            if let Some(arguments) = host.arguments(node) {
                result.set_arguments(copy, arguments.to_vec());
            }
            copies[node.index()] = Some(copy);
        }
        for site in host.sites().filter(|&site| self.outside_image(Child::Site(site)) == part) {
            sites.push((site, moved(&copies, host.site_parent(site))));
        }
        move |place| moved(&copies, place)
    }
}

/// These compare arguments as they are written, so [instantiate](Rule::instantiate) a rule that has variables first.
impl Rule {
    /// Whether the rule's conditions all hold at `embedding`, which must be one of its redex in `host`.
    pub fn conditions_hold(&self, host: &Bigraph, embedding: &Embedding, ports: Ports) -> bool {
        if self.conditions().is_empty() {
            return true;
        }
        let parts = Parts::new(host, embedding);
        self.conditions().iter().all(|condition| {
            let in_area = parts.of_node.iter().map(|part| match condition.area {
                Area::Parameters => {
                    matches!(*part, Part::Parameter(site) if condition.site().is_none_or(|only| only == site))
                }
                Area::Context => *part == Part::Context,
            });
            let found = embeddings_within(&condition.pattern, host, ports, in_area.collect()).next();
            found.is_some() != condition.negated
        })
    }

    /// The embeddings of the redex whose conditions hold, one for each orbit under the rule's
    /// [symmetries](crate::Symmetry). Rates and weights count these.
    pub fn occurrences<'a>(
        &'a self,
        host: &'a Bigraph,
        ports: Ports,
    ) -> impl Iterator<Item = Embedding> + use<'a> {
        let all = embeddings(self.redex(), host, ports);
        self.one_of_each_orbit(
            all.filter(move |embedding| self.conditions_hold(host, embedding, ports)),
            ports,
        )
    }

    /// Those of the redex's `embeddings` that no [symmetry](crate::Symmetry) makes of an earlier one.
    pub fn one_of_each_orbit<'a, I: Iterator<Item = Embedding>>(
        &'a self,
        embeddings: I,
        ports: Ports,
    ) -> impl Iterator<Item = Embedding> + use<'a, I> {
        let mut graph = None;
        let mut seen = FxHashSet::default();
        embeddings.filter(move |embedding| {
            let graph = graph.get_or_insert_with(|| RuleGraph::whole(self, ports));
            seen.insert(graph.orbit(embedding.nodes().iter().copied(), embedding.links().iter().copied()))
        })
    }

    /// `host` with the reactum in the place of the redex. The conditions are not looked at.
    ///
    /// Copies of a parameter share its links, idle edges vanish, and the outer face stays. The context's nodes
    /// come first, then the reactum's, then the parameters'. If the host has sites they keep their order, and
    /// one that lies in a parameter is copied or dropped with it.
    ///
    /// # Panics
    /// It may, if `embedding` is not one of the redex in `host`.
    pub fn apply(&self, host: &Bigraph, embedding: &Embedding) -> Bigraph {
        let mut result = Bigraph::new();
        for _ in host.roots() {
            result.add_root();
        }
        for link in host.links() {
            result.add_link(host.link(link).clone());
        }
        for (name, link) in host.inner_names() {
            result.add_inner_name(name, link);
        }

        if host.has_variables() {
            result.change_annex(|annex| annex.variables = host.variables().to_vec());
            result.set_guard(host.guard().cloned());
        }

        let (parts, reactum) = (Parts::new(host, embedding), self.reactum());
        let mut sites = Vec::new();
        let in_context = parts.copy(Part::Context, None, &mut result, &mut sites);
        let links: Vec<_> = (reactum.links())
            .map(|link| match self.redex_link(link) {
                Some(same_name) => embedding.links()[same_name.index()],
                None => result.add_link(Link::Edge),
            })
            .collect();
        let in_reactum = result.graft(
            reactum,
            |root| in_context(embedding.roots()[root.index()]),
            |link| links[link.index()],
        );
        for (site, &parameter) in reactum.sites().zip(self.instantiation()) {
            let top = in_reactum(reactum.site_parent(site));
            let _ = parts.copy(Part::Parameter(parameter), Some(top), &mut result, &mut sites);
        }

        sites.sort_by_key(|&(site, _)| site);
        for (_, parent) in sites {
            result.add_site(parent);
        }
        result.remove_idle_edges();
        result
    }
}
