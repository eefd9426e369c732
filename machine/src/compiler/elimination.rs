//! Factors a guest: decides where its parts meet, and in which order its nodes, links and roots are summed away.
//!
//! The number of a guest's embeddings is a sum, over every way to give each of its components an image, of a
//! product of local checks. As in variable elimination for graphical models, a sum can be moved inwards past
//! every factor that does not mention its variable. *Eliminating* a variable gathers the factors that mention it,
//! and replaces them with one that has summed over it. Each such step becomes one view, with that variable as
//! its pivot.
//!
//! **Invariant.** While the guest is exact, the product of the factors, summed over the variables that are left, is
//! its count; and a factor's key is exactly those of its variables that some other part can still see.
//!
//! It holds because each step only applies the distributive law: all the factors with the pivot are joined, so no
//! other depends on it. What a sum cannot say is that two guest nodes need *different* images. Nodes that could
//! collide are therefore put in one factor, which counts them by a polynomial (see `polynomial.rs`). Where their
//! keys differ they cannot be, [`Elimination::exact`] is cleared, and the count is an upper bound.
//!
//! For example, `Host.(Ill | Near{x} | id) || Host.(Well | Near{x} | id)` starts with the factors ill(h), near(h, x),
//! well(g) and near(g, x). Eliminating h leaves a(x), and eliminating g leaves b(x). Those two are both hosts, so
//! they share one polynomial. Eliminating x leaves the count, with an empty key.

use std::collections::BTreeMap;

use dbam_bigraph::{LinkId, NodeId, Place, RootId};

use super::lowering::Lowering;
use super::nesting::{Families, Nesting};
use super::shape::Shape;
use super::view::Climb;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Variable {
    Link(LinkId),
    Place(Place),
}

/// Part of a guest, counted by the variables that it shares with the rest.
pub(crate) struct Factor {
    pub key: Vec<Variable>,
    pub source: Source,
}

pub(crate) enum Source {
    /// Trees whose top nodes must have distinct images, and with a climb, none above another.
    Trees(Vec<Tree>, Option<Climb>),
    /// Factors that meet at the image of a link or a root.
    Join(Variable, Vec<Factor>),
}

pub(crate) struct Tree {
    pub top: NodeId,
    /// The links that also have ports outside it.
    pub exported: Vec<LinkId>,
    /// What lies below the top.
    pub inputs: Vec<Factor>,
    ports: BTreeMap<LinkId, u32>,
}

impl Factor {
    /// Whether its count over two processes is the sum of their counts.
    pub fn is_additive(&self) -> bool {
        match &self.source {
            Source::Trees(trees, _) => trees.len() == 1,
            Source::Join(..) => true,
        }
    }
}

pub(crate) struct Elimination<'a> {
    shape: &'a Shape<'a>,
    nesting: &'a Nesting,
    /// Tells whether trees are few enough to be counted together.
    fits: &'a dyn Fn(&[Tree], bool) -> bool,
    /// Cleared when two nodes that could collide end up in different factors. The counts are then upper
    /// bounds, and each candidate is checked when it is drawn.
    pub exact: bool,
}

impl<'a> Elimination<'a> {
    pub fn run<T>(
        lowering: &Lowering,
        nesting: &Nesting,
        plan: impl FnOnce(&mut Elimination) -> T,
    ) -> (T, bool) {
        let fits = |trees: &[Tree], climbing: bool| lowering.fits(trees, climbing);
        let mut elimination = Elimination { shape: lowering.shape, nesting, fits: &fits, exact: true };
        (plan(&mut elimination), elimination.exact)
    }

    /// Factors with empty keys, whose product counts the guest.
    pub fn whole(&mut self) -> Vec<Factor> {
        let roots: Vec<RootId> = self.shape.bigraph.roots().collect();
        let mut regions: Vec<Vec<Tree>> = roots.iter().map(|&root| self.trees(Place::Root(root))).collect();
        let mut factors = Vec::new();
        for group in self.group_regions(&regions) {
            let trees: Vec<Tree> =
                group.iter().flat_map(|root| std::mem::take(&mut regions[root.index()])).collect();
            if group.len() > 1 && (self.fits)(&trees, true) {
                let climb = self.climb(&trees);
                factors.push(Factor { key: links(&trees[0]).collect(), source: Source::Trees(trees, climb) });
                continue;
            }
            self.exact &= group.len() == 1;
            trees.into_iter().for_each(|tree| regions[self.shape.region(tree.top).index()].push(tree));
            for root in group {
                let trees = std::mem::take(&mut regions[root.index()]);
                // Nothing needs to know where a lone top node lies.
                let parent = (trees.len() > 1).then_some(Place::Root(root));
                factors.extend(self.group_siblings(trees, parent));
            }
        }
        let factors = eliminate(factors, |_| true);
        debug_assert!(factors.iter().all(|factor| factor.key.is_empty()));
        factors
    }

    /// One factor that counts the guest below each of `climbers`' parents, if its top nodes share no link.
    pub fn descendant_count(&mut self, climbers: Families) -> Option<Factor> {
        let trees: Vec<Tree> = self.shape.tops().map(|top| self.tree(top)).collect();
        let possible = trees.iter().all(|tree| tree.exported.is_empty()) && (self.fits)(&trees, true);
        possible.then(|| Factor {
            key: Vec::new(),
            source: Source::Trees(trees, Some(Climb { climbers, is_descendant_count: true })),
        })
    }

    fn trees(&mut self, parent: Place) -> Vec<Tree> {
        self.shape.children(parent).iter().map(|&child| self.tree(child)).collect()
    }

    fn tree(&mut self, top: NodeId) -> Tree {
        let children = self.trees(Place::Node(top));
        let own = self.shape.bigraph.ports(top);
        let mut ports = BTreeMap::new();
        for (link, count) in
            own.iter().map(|link| (link, &1)).chain(children.iter().flat_map(|child| &child.ports))
        {
            *ports.entry(*link).or_insert(0) += count;
        }
        ports.retain(|&link, count| *count < self.shape.points(link));
        let factors = self.group_siblings(children, Some(Place::Node(top)));
        let inputs = eliminate(factors, |variable| match variable {
            Variable::Link(link) => !ports.contains_key(&link) && !own.contains(&link),
            Variable::Place(_) => false,
        });
        Tree { top, exported: ports.keys().copied().collect(), inputs, ports }
    }

    fn group_siblings(&mut self, trees: Vec<Tree>, parent: Option<Place>) -> Vec<Factor> {
        let mut by_control = BTreeMap::<_, BTreeMap<_, Vec<Tree>>>::new();
        for tree in trees {
            let alike = by_control.entry(self.shape.bigraph.control(tree.top)).or_default();
            alike.entry(tree.exported.clone()).or_default().push(tree);
        }
        let mut groups = Vec::new();
        for alike in by_control.into_values() {
            self.exact &= alike.len() == 1;
            for trees in alike.into_values() {
                if (self.fits)(&trees, false) {
                    groups.push(trees);
                } else {
                    self.exact = false;
                    groups.extend(trees.into_iter().map(|tree| vec![tree]));
                }
            }
        }
        let factor = |trees: Vec<Tree>| Factor {
            key: links(&trees[0]).chain(parent.map(Variable::Place)).collect(),
            source: Source::Trees(trees, None),
        };
        groups.into_iter().map(factor).collect()
    }

    /// Puts together the regions that could collide, where all their top nodes export the same links.
    fn group_regions(&mut self, regions: &[Vec<Tree>]) -> Vec<Vec<RootId>> {
        let mut group_of: Vec<usize> = (0..regions.len()).collect();
        for (second, right) in regions.iter().enumerate() {
            for (first, left) in regions[..second].iter().enumerate() {
                if !left.iter().any(|a| right.iter().any(|b| self.may_collide(a.top, b.top))) {
                    continue;
                }
                if left.iter().chain(right).all(|tree| tree.exported == left[0].exported) {
                    let (kept, merged) = (group_of[first], group_of[second]);
                    group_of.iter_mut().filter(|group| **group == merged).for_each(|group| *group = kept);
                } else {
                    self.exact = false;
                }
            }
        }
        let mut groups = BTreeMap::<usize, Vec<RootId>>::new();
        for (group, root) in group_of.into_iter().zip(0..) {
            groups.entry(group).or_default().push(RootId(root));
        }
        groups.into_values().collect()
    }

    fn may_collide(&self, a: NodeId, b: NodeId) -> bool {
        self.shape.bigraph.control(a) == self.shape.bigraph.control(b)
            || self.may_hold(a, b)
            || self.may_hold(b, a)
    }

    fn may_hold(&self, above: NodeId, below: NodeId) -> bool {
        self.shape.region(above) != self.shape.region(below)
            && self.nesting.may_be_below(self.shape, above, self.shape.bigraph.control(below))
    }

    fn climb(&self, trees: &[Tree]) -> Option<Climb> {
        let mut climbers = self.nesting.none();
        for tree in trees {
            let control = self.shape.bigraph.control(tree.top);
            if trees.iter().any(|other| self.may_hold(tree.top, other.top)) {
                climbers.union_with(self.nesting.descendants(control));
            }
            if self.shape.children(self.shape.bigraph.parent(tree.top)).len() > 1 {
                climbers.insert(self.nesting.family(control));
            }
        }
        (!climbers.is_clear()).then_some(Climb { climbers, is_descendant_count: false })
    }
}

fn links(tree: &Tree) -> impl Iterator<Item = Variable> {
    tree.exported.iter().copied().map(Variable::Link)
}

/// Sums away every variable that is `local`. It prefers a join in which one input already has all the
/// variables, since that cannot have more results than rows; and a link to a place, since links spread the work.
fn eliminate(mut factors: Vec<Factor>, local: impl Fn(Variable) -> bool) -> Vec<Factor> {
    loop {
        let mut meetings = BTreeMap::<Variable, (Vec<Variable>, usize)>::new();
        for factor in &factors {
            for &variable in factor.key.iter().filter(|&&variable| local(variable)) {
                let (all, widest) = meetings.entry(variable).or_default();
                all.extend(&factor.key);
                *widest = factor.key.len().max(*widest);
            }
        }
        for (all, _) in meetings.values_mut() {
            all.sort_unstable();
            all.dedup();
        }
        let best = meetings
            .into_iter()
            .min_by_key(|(variable, (all, widest))| (all.len() - widest, all.len(), *variable));
        let Some((pivot, (mut key, _))) = best else { return factors };
        let (inputs, rest) = factors.into_iter().partition(|factor| factor.key.contains(&pivot));
        key.retain(|&variable| variable != pivot);
        factors = rest;
        factors.push(Factor { key, source: Source::Join(pivot, inputs) });
        debug_assert!(factors.iter().all(|factor| !factor.key.contains(&pivot)));
    }
}
