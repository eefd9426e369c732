//! Very many sources of one row, under a tree of products: changing one, or picking among them all, takes
//! logarithmic time.
//!
//! A row's total is the product of its sources' polynomials. Counts saturate, so a source that changes cannot be
//! divided out. Instead the product is kept for each block of 8 sources, for each block of 8 such blocks, and so on.
//!
//! **Invariant.** Each entry of a level is the product of one block of the level below, and the row's total is the
//! product of the top level. A free position holds the polynomial 1, and so changes no product.
//!
//! It holds because [`ProductTree::set`] changes one leaf and then works out again each block on the path above
//! it, and no other block contains that leaf. A new level starts as the old total, which is the product of the one
//! block that there was.
//!
//! For example, with 100 sources the levels have 13 and 2 entries. Changing source 42 multiplies leaves 40 to 47
//! into entry 5, entries 0 to 7 into entry 0 of the top level, and the two at the top into the total. A draw goes
//! down the same way, and in each block chooses among 8.

use dbam_schemas::Address;

use super::product::{Factors, MAX_FACTORS};
use crate::compiler::polynomial::{Count, Terms, are_equal, is_zero};
use crate::matcher::id_index::IdIndex;

pub(super) const FAN_OUT: usize = MAX_FACTORS;

#[derive(Default)]
pub(crate) struct ProductTree {
    /// `NONE` where a position is free. Its polynomial is then 1.
    sources: Vec<Address>,
    free: Vec<u32>,
    positions: IdIndex,
    leaves: Vec<Count>,
    /// Each holds the products of the blocks of the one below. The last is a single block.
    levels: Vec<Vec<Count>>,
}

#[inline]
fn block_of(level: &[Count], block: usize, width: usize) -> Factors<'_> {
    let size = FAN_OUT * width;
    Factors { values: &level[block * size..level.len().min((block + 1) * size)], stride: width, width }
}

impl ProductTree {
    pub fn is_sparse(&self) -> bool {
        self.positions.len() * 4 <= self.sources.len()
    }

    pub fn entries(&self, width: usize) -> impl Iterator<Item = (Address, &[Count])> {
        self.sources
            .iter()
            .copied()
            .zip(self.leaves.chunks_exact(width))
            .filter(|&(source, _)| source != Address::NONE)
    }

    pub fn get(&self, source: Address, width: usize) -> Option<&[Count]> {
        self.positions
            .position_in(&self.sources, source)
            .map(|position| &self.leaves[position as usize * width..][..width])
    }

    #[inline]
    fn level(&self, height: usize) -> &[Count] {
        height.checked_sub(1).map_or(&self.leaves, |level| &self.levels[level])
    }

    /// The leaf of a source that is to have some polynomial, or else none.
    #[inline(always)]
    fn place(&mut self, source: Address, is_absent: bool, total: &[Count]) -> Option<usize> {
        match self.positions.position_in(&self.sources, source) {
            Some(position) if is_absent => {
                self.positions.remove(position, &self.sources);
                self.free.push(position);
                self.sources[position as usize] = Address::NONE;
                Some(position as usize)
            }
            Some(position) => Some(position as usize),
            None => (!is_absent).then(|| self.add(source, total)),
        }
    }

    fn add(&mut self, source: Address, total: &[Count]) -> usize {
        let position = self.free.pop().unwrap_or_else(|| {
            self.sources.push(Address::NONE);
            self.grow(total);
            self.sources.len() as u32 - 1
        });
        self.sources[position as usize] = source;
        self.positions.insert(position, &self.sources);
        debug_assert_eq!(self.positions.len() + self.free.len(), self.sources.len());
        position as usize
    }

    /// Says whether that changed anything.
    pub fn set(&mut self, terms: &Terms, source: Address, counts: &[Count], total: &mut [Count]) -> bool {
        let Some(position) = self.place(source, is_zero(counts), total) else { return false };
        let leaf = &mut self.leaves[position * counts.len()..][..counts.len()];
        if are_equal(leaf, counts) {
            return false;
        }
        leaf.copy_from_slice(counts);
        self.recompute(terms, position, total);
        true
    }

    /// The same for a plain sum that does not saturate, which can be adjusted instead of recomputed.
    pub fn set_summand(&mut self, source: Address, count: Count, total: &mut Count) -> bool {
        let Some(mut position) = self.place(source, count == 0, std::slice::from_ref(total)) else {
            return false;
        };
        let change = count.wrapping_sub(std::mem::replace(&mut self.leaves[position], count));
        if change == 0 {
            return false;
        }
        for level in &mut self.levels {
            position /= FAN_OUT;
            level[position] = level[position].wrapping_add(change);
        }
        *total = total.wrapping_add(change);
        debug_assert_eq!(self.level(self.levels.len()).iter().sum::<Count>(), *total);
        true
    }

    /// Makes room for the source that was just added.
    #[inline(never)]
    fn grow(&mut self, total: &[Count]) {
        let (width, mut length, mut height) = (total.len(), self.sources.len(), 0);
        self.leaves.resize(length * width, 0);
        while length > FAN_OUT {
            length = length.div_ceil(FAN_OUT);
            if height == self.levels.len() {
                self.levels.push(total.to_vec());
            }
            self.levels[height].resize(length * width, 0);
            height += 1;
        }
    }

    fn recompute(&mut self, terms: &Terms, mut position: usize, total: &mut [Count]) {
        let (width, mut below) = (total.len(), &self.leaves);
        for level in &mut self.levels {
            position /= FAN_OUT;
            block_of(below, position, width).multiply(terms, &mut level[position * width..][..width]);
            below = level;
        }
        block_of(below, 0, width).multiply(terms, total);
    }

    /// [`Self::locate`] in a plain sum.
    #[inline]
    pub fn locate_summand(&self, rank: Count, total: Count) -> Option<(Address, Count)> {
        if total >> 64 != 0 {
            return self.locate(1, 1, rank);
        }
        let (mut rank, mut position) = (rank as u64, 0);
        let mut descend = |level: &[Count]| {
            position *= FAN_OUT;
            while let Some(rest) = rank.checked_sub(*level.get(position)? as u64) {
                (rank, position) = (rest, position + 1);
            }
            Some(())
        };
        for level in self.levels.iter().rev() {
            descend(level)?;
        }
        descend(&self.leaves)?;
        Some((self.sources[position], rank.into()))
    }

    #[inline]
    pub fn locate(&self, width: usize, term: usize, rank: Count) -> Option<(Address, Count)> {
        self.locate_below(width, self.levels.len(), 0, term, rank)
    }

    #[inline]
    fn locate_below(
        &self,
        width: usize,
        height: usize,
        mut block: usize,
        term: usize,
        mut rank: Count,
    ) -> Option<(Address, Count)> {
        for height in (0..=height).rev() {
            let (child, rest) = block_of(self.level(height), block, width).locate(term, rank)?;
            (block, rank) = (block * FAN_OUT + child, rest);
        }
        Some((self.sources[block], rank))
    }

    pub fn split(
        &self,
        terms: &Terms,
        term: usize,
        rank: Count,
        take: &mut dyn FnMut(Address, usize, Count),
    ) {
        self.split_below(terms, self.levels.len(), 0, term, rank, take);
    }

    fn split_below(
        &self,
        terms: &Terms,
        height: usize,
        block: usize,
        term: usize,
        rank: Count,
        take: &mut dyn FnMut(Address, usize, Count),
    ) {
        if terms.is_linear(term) {
            return self
                .locate_below(terms.width(), height, block, term, rank)
                .into_iter()
                .for_each(|(source, rank)| take(source, term, rank));
        }
        block_of(self.level(height), block, terms.width()).split(terms, term, rank, |child, term, rank| {
            match height {
                0 => take(self.sources[block * FAN_OUT + child], term, rank),
                _ => self.split_below(terms, height - 1, block * FAN_OUT + child, term, rank, take),
            }
        });
    }
}
