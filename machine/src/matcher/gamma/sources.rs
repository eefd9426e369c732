//! The sources of one row, each with its polynomial. The row's total is their product.

use dbam_schemas::{Address, ComponentId, PartitionId};

use super::product::Factors;
use super::product_tree::{FAN_OUT, ProductTree};
use crate::compiler::polynomial::{Count, Terms, are_equal, is_zero};

#[derive(Default)]
pub(crate) enum Sources {
    #[default]
    Empty,
    /// Its polynomial is the row's total.
    One(Address),
    /// Each source, packed into a count, and then its polynomial: one allocation, and one cache miss.
    Few(Vec<Count>),
    Many(Box<ProductTree>),
}

#[inline]
fn pack(source: Address) -> Count {
    Count::from(source.owner().0) << 64 | Count::from(source.id().bits())
}

#[inline]
fn unpack(packed: Count) -> Address {
    Address::new(ComponentId::from_bits(packed as u64), PartitionId((packed >> 64) as u32))
}

#[inline]
fn factors(entries: &[Count], width: usize) -> Factors<'_> {
    Factors { values: entries, stride: width + 1, width }
}

#[inline(always)]
fn append(entries: &mut Vec<Count>, source: Address, counts: &[Count]) {
    entries.reserve_exact(counts.len() + 1);
    entries.push(pack(source));
    entries.extend_from_slice(counts);
}

/// Where the source's entry is, or else the end.
#[inline(always)]
fn start_of(entries: &[Count], source: Address, stride: usize) -> usize {
    let mut start = 0;
    while entries.get(start).is_some_and(|&known| known != pack(source)) {
        start += stride;
    }
    start
}

impl Sources {
    pub fn each<'a>(&'a self, total: &'a [Count], mut visit: impl FnMut(Address, &'a [Count])) {
        match self {
            Self::Empty => {}
            Self::One(source) => visit(*source, total),
            Self::Few(entries) => {
                entries.chunks_exact(total.len() + 1).for_each(|entry| visit(unpack(entry[0]), &entry[1..]))
            }
            Self::Many(tree) => tree.entries(total.len()).for_each(|(source, counts)| visit(source, counts)),
        }
    }

    #[inline]
    pub fn get<'a>(&'a self, source: Address, total: &'a [Count]) -> Option<&'a [Count]> {
        match self {
            Self::Empty => None,
            Self::One(only) => (*only == source).then_some(total),
            Self::Few(entries) => {
                let start = start_of(entries, source, total.len() + 1) + 1;
                entries.get(start..start + total.len())
            }
            Self::Many(tree) => tree.get(source, total.len()),
        }
    }

    /// Replaces what `source` contributes, and says whether that changed anything.
    #[inline(always)]
    pub fn set(&mut self, terms: &Terms, source: Address, counts: &[Count], total: &mut [Count]) -> bool {
        let (absent, stride) = (is_zero(counts), counts.len() + 1);
        match self {
            Self::One(only) if *only != source => {
                if absent {
                    return false;
                }
                let mut entries = Vec::with_capacity(2 * stride);
                append(&mut entries, *only, total);
                append(&mut entries, source, counts);
                *self = Self::Few(entries);
                terms.multiply_by(total, counts);
            }
            Self::Empty | Self::One(_) => {
                if are_equal(total, counts) {
                    return false;
                }
                total.iter_mut().zip(counts).for_each(|(old, new)| *old = *new);
                *self = if absent { Self::Empty } else { Self::One(source) };
            }
            Self::Few(entries) => {
                let start = start_of(entries, source, stride);
                match entries.get_mut(start + 1..start + stride) {
                    None if absent => return false,
                    None if start == FAN_OUT * stride => return self.gather(terms, source, counts, total),
                    None => append(entries, source, counts),
                    Some(_) if absent => drop(entries.drain(start..start + stride)),
                    Some(old) if are_equal(old, counts) => return false,
                    Some(old) => old.iter_mut().zip(counts).for_each(|(old, new)| *old = *new),
                }
                factors(entries, counts.len()).multiply(terms, total);
                if entries.len() == stride {
                    *self = Self::One(unpack(entries[0]));
                }
            }
            Self::Many(tree) => {
                let changed = tree.set(terms, source, counts, total);
                if tree.is_sparse() {
                    self.compact(terms, total);
                }
                return changed;
            }
        }
        true
    }

    #[cold]
    fn gather(&mut self, terms: &Terms, source: Address, counts: &[Count], total: &mut [Count]) -> bool {
        let mut tree = Box::<ProductTree>::default();
        total.fill(0);
        self.each(counts, |source, counts| _ = tree.set(terms, source, counts, total));
        tree.set(terms, source, counts, total);
        *self = Self::Many(tree);
        true
    }

    #[cold]
    fn compact(&mut self, terms: &Terms, total: &mut [Count]) {
        let before = total.to_vec();
        total.fill(0);
        std::mem::take(self).each(&before, |source, counts| _ = self.set(terms, source, counts, total));
    }

    /// The source of the `rank`th of the embeddings that a term with one variable counts, and the rank there.
    #[inline]
    pub fn locate(&self, width: usize, term: usize, rank: Count) -> Option<(Address, Count)> {
        match self {
            Self::Empty => None,
            Self::One(source) => Some((*source, rank)),
            Self::Few(entries) => factors(entries, width)
                .locate(term, rank)
                .map(|(position, rank)| (unpack(entries[position * (width + 1)]), rank)),
            Self::Many(tree) => tree.locate(width, term, rank),
        }
    }

    /// The same for any term: `take` gets each source, its part of the term, and the rank there.
    pub fn split(
        &self,
        terms: &Terms,
        term: usize,
        rank: Count,
        mut take: impl FnMut(Address, usize, Count),
    ) {
        let width = terms.width();
        match self {
            Self::Empty => {}
            Self::One(source) => take(*source, term, rank),
            Self::Few(entries) => factors(entries, width).split(terms, term, rank, |position, term, rank| {
                take(unpack(entries[position * (width + 1)]), term, rank)
            }),
            Self::Many(tree) => tree.split(terms, term, rank, &mut take),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use dbam_schemas::ComponentKind;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn picks_each_pair_of_sources_once_as_a_crowd_grows_and_shrinks() {
        let terms = Terms::new(vec![1, 1]);
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut sources, mut total, mut model) = (Sources::Empty, [0; 3], BTreeMap::new());
        for round in 0..1500 {
            let source = Address::new(
                ComponentId::new(ComponentKind::Node, None, random.random_range(0..120)),
                PartitionId(0),
            );
            let counts =
                if round < 600 { [random.random_range(0..3), random.random_range(0..2), 0] } else { [0; 3] };
            sources.set(&terms, source, &counts, &mut total);
            model.insert(source, counts);
            let pairs =
                model.iter().flat_map(|a| model.iter().map(move |b| (a, b))).filter(|(a, b)| a.0 != b.0);
            assert_eq!(total[2], pairs.map(|(a, b)| a.1[0] * b.1[1]).sum());
            if round % 50 == 0 {
                let pick = |rank| {
                    let mut picks = Vec::new();
                    sources.split(&terms, 3, rank, |source, term, rank| picks.push((source, term, rank)));
                    picks
                };
                let picked: BTreeSet<_> = (0..total[2]).map(pick).collect();
                assert_eq!(picked.len() as Count, total[2]);
                assert!(picked.iter().flatten().all(|(source, term, rank)| *rank < model[source][term - 1]));
            }
        }
        assert!(!matches!(sources, Sources::Many(_)), "a tree that has gone keeps no memory");
    }

    #[test]
    fn a_sum_comes_back_exactly_after_it_has_saturated() {
        let (terms, mut sources, mut total) = (Terms::new(vec![1]), Sources::Empty, [0]);
        let source =
            |serial| Address::new(ComponentId::new(ComponentKind::Node, None, serial), PartitionId(0));
        for serial in 0..100 {
            sources.set(&terms, source(serial), &[2], &mut total);
        }
        sources.set(&terms, source(40), &[Count::MAX - 7], &mut total);
        assert_eq!(total, [Count::MAX]);
        sources.set(&terms, source(40), &[3], &mut total);
        assert_eq!((total, sources.locate(1, 1, 200)), ([201], Some((source(99), 1))));
    }
}
