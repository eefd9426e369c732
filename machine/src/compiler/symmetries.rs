//! How many candidates of a rule are one occurrence.

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use dbam_bigraph::{LinkId, Ports, Rule, Symmetry};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::controls::Controls;
use super::polynomial::{Count, factorial};
use super::shape::Shape;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Symmetries {
    /// How many node maps each occurrence has.
    pub nodes: Count,
    /// Symmetries that only permute links and are not folded in. A candidate counts if it is the least
    /// of its orbit under them.
    pub links: Vec<Vec<LinkId>>,
}

/// The classes of links whose order Γ need not count.
pub(super) fn foldable(symmetry: &Symmetry, redex: &Shape) -> Vec<Vec<LinkId>> {
    let private = |link: &LinkId| redex.points(*link) == 1 && redex.closed(*link).is_none();
    symmetry.interchangeable_links().iter().filter(|class| class.iter().all(private)).cloned().collect()
}

impl Symmetries {
    pub(super) fn new(symmetry: &Symmetry, folded: &[Vec<LinkId>]) -> Self {
        let orders = folded.iter().map(|class| factorial(class.len() as u32));
        let is_folded = orders.fold(1, Count::saturating_mul) == symmetry.link_order();
        let links = if is_folded { Vec::new() } else { symmetry.link_generators().to_vec() };
        Self { nodes: symmetry.node_order(), links }
    }
}

/// For each item, a number that it shares with the equal ones.
pub(crate) type Likeness = SmallVec<[u32; 16]>;

pub(crate) fn likeness<T: Eq + Hash>(items: impl Iterator<Item = T>) -> Likeness {
    /// Up to here a search is cheaper than a table.
    const SEARCHED: usize = 32;
    let items: SmallVec<[T; 16]> = items.collect();
    if items.len() <= SEARCHED {
        return items
            .iter()
            .map(|item| items.iter().take_while(|known| *known != item).count() as u32)
            .collect();
    }
    let mut firsts = FxHashMap::default();
    items.iter().zip(0..).map(|(item, position)| *firsts.entry(item).or_insert(position)).collect()
}

/// The symmetries of a rule that has more of them when some of its values are equal.
/// `A(?x) | A(?y) --> B` has two occurrences in `A(1) | A(2)`, and one in `A(1) | A(1)`.
#[derive(Debug, Default)]
pub(crate) struct SymmetriesByValues(Mutex<FxHashMap<Likeness, Arc<Symmetries>>>);

impl SymmetriesByValues {
    /// None if the rule's values make no difference.
    pub(super) fn new(rule: &Rule, as_written: &Symmetry, ports: Ports, controls: &Controls) -> Option<Self> {
        rule.has_variables().then_some(())?;
        let most = rule.symmetry_with(ports, |side, node| controls.held(side, node).0);
        let orders = |symmetry: &Symmetry| (symmetry.node_order(), symmetry.link_order());
        // Two sites can swap only if their conditions are the same, which may depend on values too.
        let by_site = rule.conditions().iter().filter(|condition| condition.site().is_some());
        (orders(&most) != orders(as_written) || by_site.count() > 1).then(Self::default)
    }

    /// `alike` says which of all the values in the rule are equal, and `work_out` is called if that is new.
    pub fn get(
        &self,
        alike: Likeness,
        work_out: impl FnOnce() -> Option<Symmetry>,
    ) -> Option<Arc<Symmetries>> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Some(match known.entry(alike) {
            Entry::Occupied(entry) => entry.get().clone(),
            Entry::Vacant(entry) => entry.insert(Arc::new(Symmetries::new(&work_out()?, &[]))).clone(),
        })
    }
}
