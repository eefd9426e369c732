//! Solid bigraphs, whose embeddings are fixed by where their nodes and links go.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Bigraph, Link, Place, RootId, SiteId};

/// Why a bigraph is not solid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SolidityError {
    /// It has no nodes.
    #[error("it has no nodes, so it would match everywhere")]
    NoNodes,
    /// A region holds nothing.
    #[error("region {} is empty, so it would match any place", .0.0)]
    IdleRoot(RootId),
    /// No port is on this outer name.
    #[error("no node uses the name `{0}`, so it would match any link")]
    IdleName(String),
    /// Two sites have one parent.
    #[error("sites {} and {} lie in the same node, so its contents could be split in many ways", .0.0, .1.0)]
    SiblingSites(SiteId, SiteId),
    /// A site's parent is a root.
    #[error("site {} lies directly in a region, so it could take any part of the surroundings", .0.0)]
    SiteUnderRoot(SiteId),
    /// It has an inner name.
    #[error("it has the inner name `{0}`")]
    InnerName(String),
}

/// Why no solid bigraph occurs exactly where a given one does.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PatternError {
    /// It has no nodes.
    #[error("the pattern has no nodes, so it would match everywhere")]
    NoNodes,
    /// This inner name shares an edge with a port.
    #[error("the pattern has the inner name `{0}` on a closed link; leave the link open or drop the name")]
    InnerName(String),
}

impl Bigraph {
    /// Checks that it is solid, as a redex must be.
    pub fn check_solid(&self) -> Result<(), SolidityError> {
        if self.nodes().len() == 0 {
            return Err(SolidityError::NoNodes);
        }
        if let Some((name, _)) = self.inner_names().next() {
            return Err(SolidityError::InnerName(name.into()));
        }
        let mut site_in = FxHashMap::default();
        for site in self.sites() {
            let Place::Node(parent) = self.site_parent(site) else {
                return Err(SolidityError::SiteUnderRoot(site));
            };
            if let Some(sibling) = site_in.insert(parent, site) {
                return Err(SolidityError::SiblingSites(sibling, site));
            }
        }
        let has_node = self.roots_with_nodes();
        if let Some(root) = self.roots().find(|root| !has_node[root.index()]) {
            return Err(SolidityError::IdleRoot(root));
        }
        let has_port = self.links_with_ports();
        match self.outer_names().find(|(_, link)| !has_port[link.index()]) {
            Some((name, _)) => Err(SolidityError::IdleName(name.into())),
            None => Ok(()),
        }
    }

    /// A solid bigraph that occurs exactly where this one does, up to idle edges, with the same node ids.
    ///
    /// What can always match nothing is dropped: regions without nodes, links without ports, sites
    /// directly in a region, all but one of sibling sites, and inner names on open links.
    pub fn to_pattern(&self) -> Result<Bigraph, PatternError> {
        if self.nodes().len() == 0 {
            return Err(PatternError::NoNodes);
        }
        let has_port = self.links_with_ports();
        for (name, link) in self.inner_names() {
            // Such an edge may have more points, but only in the parameters. No solid bigraph says that.
            if has_port[link.index()] && *self.link(link) == Link::Edge {
                return Err(PatternError::InnerName(name.into()));
            }
        }

        let mut pattern = Bigraph::new();
        let roots: Vec<_> =
            self.roots_with_nodes().into_iter().map(|kept| kept.then(|| pattern.add_root())).collect();
        let links: Vec<_> = self
            .links()
            .map(|link| has_port[link.index()].then(|| pattern.add_link(self.link(link).clone())))
            .collect();
        let copy_of = pattern.graft(
            self,
            |root| Place::Root(roots[root.index()].expect("a root with a node is kept")),
            |link| links[link.index()].expect("a link with a port is kept"),
        );
        let mut has_site = FxHashSet::default();
        for parent in self.sites().map(|site| self.site_parent(site)) {
            if matches!(parent, Place::Node(_)) && has_site.insert(parent) {
                pattern.add_site(copy_of(parent));
            }
        }
        Ok(pattern)
    }

    /// As [`to_pattern`](Self::to_pattern), but a bigraph without nodes becomes the empty bigraph, which has
    /// exactly one embedding in every host. Conditions and predicates take this form. A guard is kept.
    pub fn to_pattern_or_empty(&self) -> Result<Bigraph, PatternError> {
        if self.nodes().len() > 0 {
            return self.to_pattern();
        }
        Ok(Bigraph { annex: self.annex.clone(), ..Bigraph::new() })
    }

    fn roots_with_nodes(&self) -> Vec<bool> {
        let mut has_node = vec![false; self.roots().len()];
        for node in self.nodes() {
            if let Place::Root(root) = self.parent(node) {
                has_node[root.index()] = true;
            }
        }
        has_node
    }
}
