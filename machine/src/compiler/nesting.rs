//! Which controls can ever lie inside which.
//!
//! This over-approximates every reachable state. Where it rules an ancestor out, no process has to look
//! for one, at match time or at commit time.

use dbam_bigraph::{Bigraph, ControlId, NodeId, Place, Rule, Signature};
use dbam_schemas::record::Containment;
use fixedbitset::FixedBitSet;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::shape::Shape;

/// A set of families. A family is all the controls that share a name.
pub(crate) type Families = FixedBitSet;

pub(crate) struct Nesting {
    family_of: Vec<u32>,
    names: IndexSet<String, FxBuildHasher>,
    /// Indexed by family, with the roots as one more family at the end.
    children: Vec<Families>,
    parents: Vec<Families>,
    descendants: Vec<Families>,
}

pub(crate) fn containment(signature: &Signature, state: &Bigraph) -> Containment {
    let (family_of, names) = number_families(signature);
    let family = |node: NodeId| family_of[state.control(node).index()] as usize;
    let mut pairs = rustc_hash::FxHashSet::default();
    for node in state.nodes() {
        let parent = match state.parent(node) {
            Place::Root(_) => None,
            Place::Node(parent) => Some(family(parent)),
        };
        pairs.insert((parent, family(node)));
    }
    let name = |family: usize| names[family].to_owned();
    let mut pairs: Containment =
        pairs.into_iter().map(|(parent, child)| (parent.map(name), name(child))).collect();
    pairs.sort();
    pairs
}

pub(super) fn number_families(signature: &Signature) -> (Vec<u32>, Vec<&str>) {
    let mut names = Vec::new();
    let mut numbers = FxHashMap::default();
    let family_of = signature.controls().iter().map(|control| {
        *numbers.entry(control.name.as_str()).or_insert_with(|| {
            names.push(control.name.as_str());
            names.len() as u32 - 1
        })
    });
    (family_of.collect(), names)
}

impl Nesting {
    /// One of each run of instances is enough among `rules`.
    pub fn new(signature: &Signature, rules: &[&Rule], initial: &Containment) -> Self {
        let (family_of, names) = number_families(signature);
        let empty = vec![Families::with_capacity(names.len() + 1); names.len() + 1];
        let names = names.into_iter().map(str::to_owned).collect();
        let mut nesting =
            Self { family_of, names, children: empty.clone(), parents: empty.clone(), descendants: empty };
        for (parent, child) in initial {
            let parent = parent.as_deref().map_or(Some(nesting.roots()), |name| nesting.named(name));
            if let (Some(parent), Some(child)) = (parent, nesting.named(child)) {
                nesting.allow(parent, child);
            }
        }
        while rules.iter().fold(false, |grew, rule| nesting.follow(rule) | grew) {}
        nesting.close();
        nesting
    }

    pub fn named(&self, name: &str) -> Option<usize> {
        self.names.get_index_of(name)
    }

    /// The family that the roots are, which is also the number of the others.
    pub fn roots(&self) -> usize {
        self.names.len()
    }

    /// Whether any state could have an embedding of the guest.
    pub fn may_embed(&self, guest: &Shape) -> bool {
        let guest = guest.bigraph;
        guest.roots().all(|root| !self.around(guest, Place::Root(root)).is_clear())
            && guest.nodes().all(|node| match guest.parent(node) {
                Place::Node(parent) => self.allows(Some(guest.control(parent)), guest.control(node)),
                Place::Root(_) => true,
            })
    }

    fn allow(&mut self, parent: usize, child: usize) -> bool {
        self.parents[child].insert(parent);
        !self.children[parent].put(child)
    }

    /// Adds the pairs that one more firing of `rule` could make.
    fn follow(&mut self, rule: &Rule) -> bool {
        let (redex, reactum) = (rule.redex(), rule.reactum());
        let mut pairs = Vec::new();
        let mut put = |place: Place, child: usize| match place {
            Place::Node(node) => pairs.push((self.family(reactum.control(node)), child)),
            Place::Root(_) => pairs.extend(self.around(redex, place).ones().map(|parent| (parent, child))),
        };
        for node in reactum.nodes() {
            put(reactum.parent(node), self.family(reactum.control(node)));
        }
        for (site, &source) in reactum.sites().zip(rule.instantiation()) {
            if let Place::Node(holder) = redex.site_parent(source) {
                for child in self.children(redex.control(holder)).ones() {
                    put(reactum.site_parent(site), child);
                }
            }
        }
        pairs.into_iter().fold(false, |grew, (parent, child)| self.allow(parent, child) | grew)
    }

    /// The families that the image of a guest's `root` can have.
    pub fn around(&self, guest: &Bigraph, root: Place) -> Families {
        let mut families = self.none();
        families.insert_range(..);
        for top in guest.nodes().filter(|&node| guest.parent(node) == root) {
            families.intersect_with(&self.parents[self.family(guest.control(top))]);
        }
        families
    }

    fn close(&mut self) {
        for (family, reached) in self.descendants.iter_mut().enumerate() {
            let mut unvisited = vec![family];
            while let Some(next) = unvisited.pop() {
                unvisited.extend(self.children[next].difference(reached));
                reached.union_with(&self.children[next]);
            }
        }
    }

    /// Every pair that is allowed, for a later revision to start from.
    pub fn pairs(&self) -> Containment {
        let name = |family: usize| self.names.get_index(family).cloned();
        let pairs = self
            .children
            .iter()
            .enumerate()
            .flat_map(|(parent, children)| children.ones().map(move |child| (parent, child)));
        pairs.filter_map(|(parent, child)| Some((name(parent), name(child)?))).collect()
    }

    /// Whether a node with `child` may lie directly in a node with `parent`, or else in a root.
    pub fn allows(&self, parent: Option<ControlId>, child: ControlId) -> bool {
        self.children[parent.map_or(self.children.len() - 1, |parent| self.family(parent))]
            .contains(self.family(child))
    }

    pub fn none(&self) -> Families {
        Families::with_capacity(self.children.len())
    }

    #[inline]
    pub fn family(&self, control: ControlId) -> usize {
        self.family_of[control.index()] as usize
    }

    pub fn children(&self, control: ControlId) -> &Families {
        &self.children[self.family(control)]
    }

    pub fn descendants(&self, control: ControlId) -> &Families {
        &self.descendants[self.family(control)]
    }

    /// Whether a node with `control` can be in a parameter below the guest's `top`.
    pub fn may_be_in_parameter(&self, guest: &Shape, top: NodeId, control: ControlId) -> bool {
        let holds =
            |node: NodeId| self.descendants(guest.bigraph.control(node)).contains(self.family(control));
        guest.tree(top).any(|node| guest.site(node).is_some() && holds(node))
    }

    /// Whether a node with `control` can be strictly below the image of the guest's `top`.
    pub fn may_be_below(&self, guest: &Shape, top: NodeId, control: ControlId) -> bool {
        self.may_be_in_parameter(guest, top, control)
            || guest
                .tree(top)
                .any(|node| node != top && self.family(guest.bigraph.control(node)) == self.family(control))
    }

    /// If a node with `control` can lie below the image of the guest's `top` only as a child of an image: whose.
    pub fn only_parents(&self, guest: &Shape, top: NodeId, control: ControlId) -> Option<Vec<NodeId>> {
        let (family, of) = (self.family(control), |node: NodeId| guest.bigraph.control(node));
        let may_hold_deeper = |node: NodeId| {
            guest.site(node).is_some()
                && self.children(of(node)).ones().any(|child| self.descendants[child].contains(family))
        };
        let may_hold = |&node: &NodeId| match guest.site(node) {
            Some(_) => self.allows(Some(of(node)), control),
            None => guest.children(Place::Node(node)).iter().any(|&child| self.family(of(child)) == family),
        };
        (!guest.tree(top).any(may_hold_deeper)).then(|| guest.tree(top).filter(may_hold).collect())
    }
}
