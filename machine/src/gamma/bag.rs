//! The sources of one row, kept so that changing one, or picking from them all, takes logarithmic time.

use dbam_schemas::Address;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::program::layout::{Count, Counts, Layout, coefficient, take_digit, times};

const FAN_OUT: usize = 8;

/// A source, the term of its polynomial to take, and which of the embeddings that the term counts.
pub(crate) type Picks<T> = SmallVec<[(T, usize, Count); 4]>;

#[derive(Default)]
pub(crate) enum Bag {
    #[default]
    Empty,
    /// Its polynomial is the row's total.
    One(Address),
    Many(Box<Crowd>),
}

pub(crate) struct Crowd {
    sources: Vec<Address>,
    leaves: Vec<Count>,
    tower: Option<Box<Tower>>,
}

/// What a crowd of more than [`FAN_OUT`] needs besides.
struct Tower {
    positions: FxHashMap<Address, u32>,
    /// Each holds the products of the blocks of the one below. The last is a single block.
    levels: Vec<Vec<Count>>,
}

pub(crate) fn is_zero(counts: &[Count]) -> bool {
    counts.iter().all(|&count| count == 0)
}

impl Bag {
    pub fn sources(&self) -> &[Address] {
        match self {
            Self::Empty => &[],
            Self::One(source) => std::slice::from_ref(source),
            Self::Many(crowd) => &crowd.sources,
        }
    }

    pub fn get<'a>(&'a self, source: Address, total: &'a [Count]) -> Option<&'a [Count]> {
        match self {
            Self::Empty => None,
            Self::One(only) => (*only == source).then_some(total),
            Self::Many(crowd) => {
                crowd.position(source).map(|at| &crowd.leaves[at * total.len()..][..total.len()])
            }
        }
    }

    /// Replaces what `source` contributes, and says whether that changed anything.
    pub fn set(&mut self, layout: &Layout, source: Address, counts: &[Count], total: &mut [Count]) -> bool {
        let absent = is_zero(counts);
        match self {
            Self::One(only) if *only != source => {
                if absent {
                    return false;
                }
                let leaves = [total, counts].concat();
                multiply_block(layout, &leaves, total);
                *self = Self::Many(Box::new(Crowd { sources: vec![*only, source], leaves, tower: None }));
            }
            Self::Empty | Self::One(_) => {
                if total == counts {
                    return false;
                }
                total.copy_from_slice(counts);
                *self = if absent { Self::Empty } else { Self::One(source) };
            }
            Self::Many(crowd) => {
                match (crowd.position(source), absent) {
                    (None, true) => return false,
                    (None, false) => crowd.push(layout, source, counts),
                    (Some(position), true) => crowd.remove(layout, position),
                    (Some(position), false) => {
                        let leaf = &mut crowd.leaves[position * counts.len()..][..counts.len()];
                        if leaf == counts {
                            return false;
                        }
                        leaf.copy_from_slice(counts);
                        crowd.refresh(layout, position);
                    }
                }
                multiply_block(layout, crowd.level(crowd.height()), total);
                if let [only] = crowd.sources[..] {
                    *self = Self::One(only);
                }
            }
        }
        true
    }

    /// Finds the sources of the `rank`th of the embeddings that `term` of the total counts.
    pub fn pick(&self, layout: &Layout, term: usize, rank: Count) -> Picks<Address> {
        let crowd = match self {
            Self::Empty => return Picks::new(),
            Self::One(source) => return smallvec![(*source, term, rank)],
            Self::Many(crowd) => crowd,
        };
        let mut picks: Picks<usize> = smallvec![(0, term, rank)];
        for height in (0..=crowd.height()).rev() {
            for (block, term, rank) in std::mem::take(&mut picks) {
                let factors = block_of(crowd.level(height), block, layout.width());
                split(layout, factors, term, rank, |child, term, rank| {
                    picks.push((block * FAN_OUT + child, term, rank))
                });
            }
        }
        picks.into_iter().map(|(position, term, rank)| (crowd.sources[position], term, rank)).collect()
    }
}

impl Crowd {
    #[inline]
    fn position(&self, source: Address) -> Option<usize> {
        match &self.tower {
            Some(tower) => tower.positions.get(&source).map(|&position| position as usize),
            None => self.sources.iter().position(|&known| known == source),
        }
    }

    fn height(&self) -> usize {
        self.tower.as_ref().map_or(0, |tower| tower.levels.len())
    }

    fn level(&self, height: usize) -> &[Count] {
        match (&self.tower, height.checked_sub(1)) {
            (Some(tower), Some(level)) => &tower.levels[level],
            _ => &self.leaves,
        }
    }

    fn push(&mut self, layout: &Layout, source: Address, counts: &[Count]) {
        let position = self.sources.len();
        if position == FAN_OUT && self.tower.is_none() {
            let positions = self.sources.iter().copied().zip(0..).collect();
            self.tower = Some(Box::new(Tower { positions, levels: Vec::new() }));
        }
        self.sources.push(source);
        self.leaves.extend_from_slice(counts);
        if let Some(tower) = &mut self.tower {
            tower.positions.insert(source, position as u32);
        }
        self.refresh(layout, position);
    }

    fn remove(&mut self, layout: &Layout, position: usize) {
        let (width, last) = (layout.width(), self.sources.len() - 1);
        let removed = self.sources.swap_remove(position);
        self.leaves.copy_within(last * width.., position * width);
        self.leaves.truncate(last * width);
        let Some(tower) = &mut self.tower else { return };
        tower.positions.remove(&removed);
        if let Some(&moved) = self.sources.get(position) {
            tower.positions.insert(moved, position as u32);
        }
        self.refresh(layout, last - 1);
        if position < last {
            self.refresh(layout, position);
        }
    }

    /// Brings the products above one leaf up to date, and fits the levels to the number of leaves.
    fn refresh(&mut self, layout: &Layout, mut position: usize) {
        let Some(tower) = &mut self.tower else { return };
        let (width, mut length, mut height) = (layout.width(), self.sources.len(), 0);
        while length > FAN_OUT {
            (length, position) = (length.div_ceil(FAN_OUT), position / FAN_OUT);
            let is_new = height == tower.levels.len();
            if is_new {
                tower.levels.push(Vec::new());
            }
            let (lower, upper) = tower.levels.split_at_mut(height);
            let (below, level) = (lower.last().unwrap_or(&self.leaves), &mut upper[0]);
            level.resize(length * width, 0);
            for block in if is_new { 0..length } else { position..position + 1 } {
                multiply_block(layout, block_of(below, block, width), &mut level[block * width..][..width]);
            }
            height += 1;
        }
        tower.levels.truncate(height);
    }
}

#[inline]
fn block_of(level: &[Count], block: usize, width: usize) -> &[Count] {
    &level[block * FAN_OUT * width..level.len().min((block + 1) * FAN_OUT * width)]
}

#[inline]
fn multiply_block(layout: &Layout, factors: &[Count], product: &mut [Count]) {
    if let [sum] = product {
        *sum = factors.iter().fold(0, |sum: Count, &count| sum.saturating_add(count));
        return;
    }
    let (first, others) = factors.split_at(product.len());
    product.copy_from_slice(first);
    for factor in others.chunks_exact(first.len()) {
        layout.multiply(&Counts::from_slice(product), factor, product);
    }
}

/// Shares `term` and `rank` of a product out among its factors.
fn split(
    layout: &Layout,
    factors: &[Count],
    mut term: usize,
    mut rank: Count,
    mut take: impl FnMut(usize, usize, Count),
) {
    let width = layout.width();
    if layout.is_linear(term) {
        for (child, factor) in factors.chunks_exact(width).enumerate() {
            if rank < factor[term - 1] {
                return take(child, term, rank);
            }
            rank -= factor[term - 1];
        }
        return;
    }
    // For each factor, the product of those after it.
    let mut rests: SmallVec<[Count; 24]> = smallvec![0; factors.len()];
    for start in (width..factors.len()).step_by(width).rev() {
        let (before, after) = rests.split_at_mut(start);
        layout.multiply(&factors[start..][..width], &after[..width], &mut before[start - width..]);
    }
    for (child, (factor, rest)) in factors.chunks_exact(width).zip(rests.chunks_exact(width)).enumerate() {
        for part in layout.divisors(term) {
            let own = coefficient(factor, part);
            let ways = times(own, coefficient(rest, term - part));
            if rank < ways {
                if part > 0 {
                    take(child, part, take_digit(&mut rank, own));
                }
                term -= part;
                break;
            }
            rank -= ways;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use dbam_schemas::{ComponentId, ComponentKind, PartitionId};
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn picks_each_pair_of_sources_once_as_a_crowd_grows_and_shrinks() {
        let layout = Layout::new(vec![1, 1]);
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut bag, mut total, mut model) = (Bag::Empty, [0; 3], BTreeMap::new());
        for round in 0..1500 {
            let source = Address::new(
                ComponentId::new(ComponentKind::Node, None, random.random_range(0..120)),
                PartitionId(0),
            );
            let counts =
                if round < 600 { [random.random_range(0..3), random.random_range(0..2), 0] } else { [0; 3] };
            bag.set(&layout, source, &counts, &mut total);
            model.insert(source, counts);
            let pairs =
                model.iter().flat_map(|a| model.iter().map(move |b| (a, b))).filter(|(a, b)| a.0 != b.0);
            assert_eq!(total[2], pairs.map(|(a, b)| a.1[0] * b.1[1]).sum());
            if round % 50 == 0 {
                let picked: BTreeSet<_> = (0..total[2]).map(|rank| bag.pick(&layout, 3, rank)).collect();
                assert_eq!(picked.len() as Count, total[2]);
                assert!(picked.iter().flatten().all(|(source, term, rank)| *rank < model[source][term - 1]));
            }
        }
        assert!(bag.sources().len() < 3);
    }
}
