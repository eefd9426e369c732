//! Elementary bigraphs, and the operations that build every other from them.

use rustc_hash::FxHashMap;

use crate::{Bigraph, ControlId, Face, Link, LinkId, Place, RootId};

/// Why an operation is not defined on its operands.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AlgebraError {
    /// The faces along which two bigraphs are composed differ.
    #[error("a bigraph with inner face {inner} cannot hold one with outer face {outer}")]
    FaceMismatch {
        /// The inner face of the bigraph outside.
        inner: Face,
        /// The outer face of the bigraph inside.
        outer: Face,
    },
    /// Both operands of a tensor product have this outer name.
    #[error("both sides of a tensor product have the outer name `{0}`")]
    SharedOuterName(String),
    /// Both operands of a product have this inner name, and not on one outer name.
    #[error("both sides of a product have the inner name `{0}`, on different links")]
    SharedInnerName(String),
    /// The name to close is not an outer name.
    #[error("there is no outer name `{0}` to close")]
    UnknownName(String),
}

/// The elementary bigraphs.
impl Bigraph {
    /// The identity on `face`.
    pub fn identity(face: &Face) -> Self {
        let mut identity = Self::new();
        for _ in 0..face.width {
            let root = identity.add_root();
            identity.add_site(Place::Root(root));
        }
        for name in &face.names {
            let link = identity.add_link(Link::Name(name.as_str().into()));
            identity.add_inner_name(name, link);
        }
        identity
    }

    /// One node that holds a site, with a port on each of `names`, which may repeat.
    pub fn ion(control: ControlId, names: &[&str]) -> Self {
        let mut ion = Self::new();
        let root = ion.add_root();
        let mut named = FxHashMap::default();
        let links: Vec<_> = names
            .iter()
            .map(|&name| *named.entry(name).or_insert_with(|| ion.add_link(Link::Name(name.into()))))
            .collect();
        let node = ion.add_node(control, Place::Root(root), &links);
        ion.add_site(Place::Node(node));
        ion
    }

    /// One region that holds `sites` sites. `merge(0)` is the empty region, `1`.
    pub fn merge(sites: u32) -> Self {
        let mut merge = Self::new();
        let root = merge.add_root();
        for _ in 0..sites {
            merge.add_site(Place::Root(root));
        }
        merge
    }

    /// The symmetry that moves the first `left` places past the next `right`.
    pub fn swap(left: u32, right: u32) -> Self {
        let mut swap = Self::new();
        let mut roots: Vec<_> = (0..left).chain(0..right).map(|_| swap.add_root()).collect();
        roots.rotate_left(right as usize);
        for root in roots {
            swap.add_site(Place::Root(root));
        }
        swap
    }

    /// `outer/{inner}`: the inner names, all on one outer name. With none, it is the idle name `{outer}`.
    pub fn substitution(outer: &str, inner: &[&str]) -> Self {
        let mut substitution = Self::new();
        let link = substitution.add_link(Link::Name(outer.into()));
        for name in Face::new(0, inner.iter().copied()).names {
            substitution.add_inner_name(&name, link);
        }
        substitution
    }

    /// `/name`: one inner name on an edge.
    pub fn closure(name: &str) -> Self {
        let mut closure = Self::new();
        let edge = closure.add_link(Link::Edge);
        closure.add_inner_name(name, edge);
        closure
    }
}

/// The operations. In each result, the nodes of `self` keep their ids and the other operand's follow.
///
/// The operands share variables of one name, except `_`, and the result has the guards of both.
impl Bigraph {
    /// `self * inner`: puts the regions of `inner` in the sites, and its outer names on the inner names.
    pub fn compose(&self, inner: &Self) -> Result<Self, AlgebraError> {
        if self.inner_face() != inner.outer_face() {
            return Err(AlgebraError::FaceMismatch { inner: self.inner_face(), outer: inner.outer_face() });
        }
        let mut result = self.clone();
        result.clear_inner_face();
        let sites: Vec<_> = self.sites().map(|site| self.site_parent(site)).collect();
        let links = result.adopt_links(inner, &self.inner_names().collect());
        result.adopt_places(inner, |root| sites[root.index()], &links);
        for (name, link) in inner.inner_names() {
            result.add_inner_name(name, links[link.index()]);
        }
        Ok(result)
    }

    /// `self + right`: side by side, with no name in common.
    pub fn tensor(&self, right: &Self) -> Result<Self, AlgebraError> {
        if let Some(name) = self.outer_face().names.intersection(&right.outer_face().names).next() {
            return Err(AlgebraError::SharedOuterName(name.clone()));
        }
        self.parallel_product(right)
    }

    /// `self || right`: side by side, sharing outer names.
    ///
    /// An inner name may be shared too, if both put it on the same outer name.
    pub fn parallel_product(&self, right: &Self) -> Result<Self, AlgebraError> {
        let mut result = self.clone();
        let roots: Vec<_> = right.roots().map(|_| Place::Root(result.add_root())).collect();
        let links = result.adopt_links(right, &self.outer_names().collect());
        result.adopt_places(right, |root| roots[root.index()], &links);
        let left_names: FxHashMap<_, _> = self.inner_names().collect();
        for (name, link) in right.inner_names() {
            match left_names.get(name) {
                None => result.add_inner_name(name, links[link.index()]),
                Some(&left) if left == links[link.index()] => {}
                Some(_) => return Err(AlgebraError::SharedInnerName(name.into())),
            }
        }
        Ok(result)
    }

    /// `self | right`: the parallel product, with all its regions merged into one.
    pub fn merge_product(&self, right: &Self) -> Result<Self, AlgebraError> {
        let product = self.parallel_product(right)?;
        Self::merge(product.roots().len() as u32).nest(&product)
    }

    /// `self.inner`: puts the regions of `inner` in the sites, and shares its outer names.
    pub fn nest(&self, inner: &Self) -> Result<Self, AlgebraError> {
        let names = Self::identity(&Face { width: 0, ..inner.outer_face() });
        self.parallel_product(&names)?.compose(inner)
    }

    /// `/name self`: turns an outer name into an edge.
    pub fn close(&self, name: &str) -> Result<Self, AlgebraError> {
        let mut rest = self.outer_face();
        if !rest.names.remove(name) {
            return Err(AlgebraError::UnknownName(name.into()));
        }
        Self::closure(name).tensor(&Self::identity(&rest))?.compose(self)
    }

    /// Finds a link here for each of `other`'s: the one in `shared` for its name, or else a new one.
    fn adopt_links(&mut self, other: &Self, shared: &FxHashMap<&str, LinkId>) -> Vec<LinkId> {
        let adopt = |link| match other.link(link) {
            Link::Name(name) if shared.contains_key(&**name) => shared[&**name],
            link => self.add_link(link.clone()),
        };
        other.links().map(adopt).collect()
    }

    /// Copies the nodes and sites of `other`.
    fn adopt_places(&mut self, other: &Self, roots: impl Fn(RootId) -> Place, links: &[LinkId]) {
        let copy_of = self.graft(other, roots, |link| links[link.index()]);
        for site in other.sites() {
            self.add_site(copy_of(other.site_parent(site)));
        }
    }
}
