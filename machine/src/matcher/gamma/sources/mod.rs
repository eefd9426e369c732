//! The sources of one row, each with its polynomial. The row's total is their product.

use dbam_bigraph::Value;
use dbam_schemas::{Address, ComponentId, PartitionId};

use super::product::{Factors, split_small_pair};
use super::product_tree::{FAN_OUT, ProductTree};
use super::sorted_tree::SortedTree;
use super::units::Units;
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
    /// Many, of a plain sum, while each counts once.
    Units(Box<Units>),
    /// Values, whose order counts. Such a row has no other source, and only whole pairs are drawn from it.
    Sorted(Box<SortedTree>),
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

#[inline(never)]
fn append_summand(entries: &mut Vec<Count>, source: Address, count: Count) {
    append(entries, source, &[count]);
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
            Self::Empty | Self::Sorted(_) => {}
            Self::One(source) => visit(*source, total),
            Self::Few(entries) => {
                entries.chunks_exact(total.len() + 1).for_each(|entry| visit(unpack(entry[0]), &entry[1..]))
            }
            Self::Many(tree) => tree.entries(total.len()).for_each(|(source, counts)| visit(source, counts)),
            Self::Units(units) => units.sources().iter().for_each(|&source| visit(source, &[1])),
        }
    }

    #[inline]
    pub fn get<'a>(&'a self, source: Address, total: &'a [Count]) -> Option<&'a [Count]> {
        match self {
            Self::Empty | Self::Sorted(_) => None,
            Self::One(only) => (*only == source).then_some(total),
            Self::Few(entries) => {
                let start = start_of(entries, source, total.len() + 1) + 1;
                entries.get(start..start + total.len())
            }
            Self::Many(tree) => tree.get(source, total.len()),
            Self::Units(units) => units.contains(source).then_some(&[1]),
        }
    }

    /// [`Self::set`] for a row that is a plain sum, which can be adjusted instead of recomputed unless it saturates.
    #[inline(always)]
    pub fn set_summand(&mut self, terms: &Terms, source: Address, count: Count, total: &mut Count) -> bool {
        let fits = (*total | count) >> (Count::BITS - 1) == 0;
        match self {
            Self::One(only) if *only == source && count > 0 => std::mem::replace(total, count) != count,
            Self::One(only) if *only == source => {
                (*self, *total) = (Self::Empty, 0);
                true
            }
            Self::Empty if count == 0 => false,
            Self::Empty => {
                (*self, *total) = (Self::One(source), count);
                true
            }
            Self::Few(entries) if fits => {
                let (pairs, packed) = (entries.as_chunks_mut::<2>().0, pack(source));
                let old = match (pairs.iter().position(|pair| pair[0] == packed), pairs.len()) {
                    (None, _) if count == 0 => return false,
                    (None, FAN_OUT) => {
                        return self.gather(terms, source, &[count], std::slice::from_mut(total));
                    }
                    (None, _) => {
                        append_summand(entries, source, count);
                        0
                    }
                    (Some(position), _) if count > 0 => std::mem::replace(&mut pairs[position][1], count),
                    (Some(position), length) => {
                        pairs.swap(position, length - 1);
                        let [_, old] = pairs[length - 1];
                        entries.truncate(2 * length - 2);
                        old
                    }
                };
                *total = *total + count - old;
                if *total == 0 {
                    *self = Self::Empty;
                }
                old != count
            }
            Self::Many(tree) if fits => {
                let changed = tree.set_summand(source, count, total);
                if count == 0 && tree.is_sparse() {
                    self.compact(terms, std::slice::from_mut(total));
                }
                changed
            }
            Self::Units(_) => self.set_unit(terms, source, count, total),
            _ => self.set_otherwise(terms, source, count, total),
        }
    }

    #[inline(never)]
    fn set_unit(&mut self, terms: &Terms, source: Address, count: Count, total: &mut Count) -> bool {
        let (Self::Units(units), 0 | 1) = (&mut *self, count) else {
            return self.gather(terms, source, &[count], std::slice::from_mut(total));
        };
        let changed = units.set(source, count == 1);
        *total = units.sources().len() as Count;
        if units.is_sparse() {
            self.compact(terms, std::slice::from_mut(total));
        }
        changed
    }

    #[inline(never)]
    fn set_otherwise(&mut self, terms: &Terms, source: Address, count: Count, total: &mut Count) -> bool {
        self.set(terms, source, &[count], std::slice::from_mut(total))
    }

    /// Replaces one coefficient of x, y and xy, if that neither adds nor removes one of a few small sources.
    #[inline(always)]
    pub fn patch_pair(
        &mut self,
        source: Address,
        coefficient: usize,
        count: Count,
        total: &mut [Count; 3],
    ) -> Option<bool> {
        let Self::Few(entries) = self else { return None };
        let (entries, packed) = (entries.as_chunks_mut::<4>().0, pack(source));
        let [_, counts @ ..] = entries.iter_mut().find(|entry| entry[0] == packed)?;
        let [x, y, xy] = *total;
        let is_emptied =
            count == 0 && counts.iter().enumerate().all(|(other, &count)| other == coefficient || count == 0);
        if is_emptied || (x | y | xy | count) >> 31 != 0 {
            return None;
        }
        // A change of one side meets all of the other side but this source's own.
        let (others_x, others_y) = (x as i64 - counts[0] as i64, y as i64 - counts[1] as i64);
        let change = count as i64 - std::mem::replace(&mut counts[coefficient], count) as i64;
        let add = |sum: Count, change: i64| Count::from((sum as i64 + change) as u64);
        match coefficient {
            0 => (total[0], total[2]) = (add(x, change), add(xy, change * others_y)),
            1 => (total[1], total[2]) = (add(y, change), add(xy, change * others_x)),
            _ => total[2] = add(xy, change),
        }
        Some(change != 0)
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
                if entries.is_empty() {
                    *self = Self::Empty;
                }
            }
            Self::Many(tree) => {
                let changed = tree.set(terms, source, counts, total);
                if tree.is_sparse() {
                    self.compact(terms, total);
                }
                return changed;
            }
            Self::Units(_) => return self.set_unit(terms, source, counts[0], &mut total[0]),
            Self::Sorted(_) => return false,
        }
        true
    }

    /// [`Self::set`] for a value's x and y.
    pub fn set_sorted(
        &mut self,
        source: (Address, Value),
        counts: [Count; 2],
        or_equal: bool,
        total: &mut [Count],
    ) -> bool {
        if matches!(self, Self::Empty) {
            *self = Self::Sorted(Box::default());
        }
        let Self::Sorted(tree) = self else { return false };
        let changed = tree.set(source, counts, or_equal);
        total.copy_from_slice(&tree.total());
        if is_zero(total) {
            *self = Self::Empty;
        }
        changed
    }

    #[cold]
    fn gather(&mut self, terms: &Terms, source: Address, counts: &[Count], total: &mut [Count]) -> bool {
        let mut are_units = counts == [1];
        self.each(counts, |_, counts| are_units &= counts == [1]);
        if are_units {
            let mut units = Box::<Units>::default();
            self.each(counts, |source, _| _ = units.set(source, true));
            *self = Self::Units(units);
            return self.set_unit(terms, source, 1, &mut total[0]);
        }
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

    /// [`Self::locate`] in a plain sum.
    #[inline(always)]
    pub fn locate_summand(&self, mut rank: Count, total: Count) -> Option<(Address, Count)> {
        match self {
            Self::Empty | Self::Sorted(_) => None,
            Self::One(source) => Some((*source, rank)),
            Self::Few(entries) => {
                let is_past =
                    |entry: &&[Count; 2]| rank.checked_sub(entry[1]).map(|rest| rank = rest).is_none();
                let source = entries.as_chunks().0.iter().find(is_past)?[0];
                Some((unpack(source), rank))
            }
            Self::Many(tree) => tree.locate_summand(rank, total),
            Self::Units(units) => units.locate(rank),
        }
    }

    /// [`Self::split`] of the term xy, if the counts are few and small: the source of x and its rank, and then of y.
    #[inline]
    pub fn split_pair(&self, rank: Count) -> Option<[(Address, Count); 2]> {
        let Self::Few(entries) = self else { return None };
        let entries = entries.as_chunks::<4>().0;
        let sides = split_small_pair(entries.iter().map(|&[_, x, y, xy]| [x, y, xy]), rank)?;
        Some(sides.map(|(position, rank)| (unpack(entries[position][0]), rank.into())))
    }

    /// The source of the `rank`th of the embeddings that a term with one variable counts, and the rank there.
    #[inline]
    pub fn locate(&self, width: usize, term: usize, rank: Count) -> Option<(Address, Count)> {
        match self {
            Self::Empty | Self::Sorted(_) => None,
            Self::One(source) => Some((*source, rank)),
            Self::Few(entries) => factors(entries, width)
                .locate(term, rank)
                .map(|(position, rank)| (unpack(entries[position * (width + 1)]), rank)),
            Self::Many(tree) => tree.locate(width, term, rank),
            Self::Units(units) => units.locate(rank),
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
            Self::Units(units) => {
                units.locate(rank).into_iter().for_each(|(source, rank)| take(source, term, rank))
            }
            Self::Sorted(tree) => (1..)
                .zip(tree.split(rank).into_iter().flatten())
                .for_each(|(term, (source, rank))| take(source, term, rank)),
        }
    }
}

#[cfg(test)]
mod tests;
