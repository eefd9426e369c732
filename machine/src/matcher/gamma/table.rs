//! The rows of one table, by key and by parts of their key.

use dbam_bigraph::Value;
use dbam_schemas::Address;

use super::direct::ShortKey;
use super::rows::{Chain, Index, Row, Rows, SHORT_KEY, hash};
use super::sources::Sources;
use crate::compiler::polynomial::{Count, Terms};
use crate::compiler::view::Route;
use crate::matcher::id_index::IdIndex;
use crate::support::scratch::Scratch;

pub(crate) type RowId = u32;

/// The lists that a row is on. It is not removed while it is on any.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    Changed = 1,
    Emptied = 2,
    Unsent = 4,
    Withheld = 8,
}

pub(crate) struct Table {
    pub terms: Terms,
    pub route: Route,
    rows: Rows,
    /// Used instead of the rows' own where a total has several terms.
    long_totals: Vec<Count>,
    marks: Vec<u8>,
    free: Vec<RowId>,
    lookup: IdIndex,
    indexes: Vec<Index>,
}

impl Table {
    pub fn new(arity: usize, terms: Terms, route: Route, indexes: &[Vec<usize>]) -> Self {
        let (all, long_keys, long_totals, marks, free, lookup) = Default::default();
        let indexes = indexes.iter().cloned().map(Index::new).collect();
        Self { terms, route, rows: Rows { arity, all, long_keys }, long_totals, marks, free, lookup, indexes }
    }

    pub fn clear(&mut self) {
        self.rows.all.clear();
        self.rows.long_keys.clear();
        self.long_totals.clear();
        self.marks.clear();
        self.free.clear();
        self.lookup.clear();
        self.indexes.iter_mut().for_each(Index::clear);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.lookup.len()
    }

    /// The rows that have sources.
    pub fn rows(&self) -> impl Iterator<Item = RowId> {
        (0..self.rows.all.len() as RowId).filter(|&row| !self.is_empty(row))
    }

    #[inline]
    pub fn find(&self, key: &[Address]) -> Option<RowId> {
        self.find_by(|position| key[position])
    }

    /// The row whose key has `part` at each position.
    #[inline(always)]
    pub fn find_by(&self, part: impl Fn(usize) -> Address) -> Option<RowId> {
        if self.rows.arity <= SHORT_KEY {
            self.find_short(|| part(0), || part(1))
        } else {
            self.find_long(part)
        }
    }

    /// The same in a table whose keys are short.
    #[inline(always)]
    pub fn find_short(&self, first: impl Fn() -> Address, second: impl Fn() -> Address) -> Option<RowId> {
        match self.rows.arity {
            0 => (self.len() > 0).then_some(0),
            1 => {
                let only = first();
                let is_it = |row: RowId| self.rows.all[row as usize].key[0] == only;
                self.lookup.find(only.id(), || hash([only].into_iter()), is_it)
            }
            _ => self.find_pair(first(), second()),
        }
    }

    fn find_pair(&self, first: Address, second: Address) -> Option<RowId> {
        let is_it =
            |row: RowId| matches!(self.rows.all[row as usize].key, [a, b] if a == first && b == second);
        self.lookup.find_hashed(hash([first, second].into_iter()), is_it)
    }

    #[inline(never)]
    fn find_long(&self, part: impl Fn(usize) -> Address) -> Option<RowId> {
        let key = || (0..self.rows.arity).map(&part);
        self.lookup.find_hashed(hash(key()), |row| self.key(row).iter().copied().eq(key()))
    }

    /// The count of a table whose key is empty.
    #[inline(always)]
    pub fn grand_total(&self) -> Count {
        if self.len() == 0 { 0 } else { self.count(0) }
    }

    /// The rows whose key has `part` at the positions of this index.
    #[inline]
    pub fn scan<F: Fn(usize) -> Address>(&self, index: usize, part: F) -> Chain<'_> {
        self.indexes[index].scan(&self.rows, part)
    }

    #[inline]
    pub fn key(&self, row: RowId) -> &[Address] {
        self.rows.key(row)
    }

    /// The first columns of the key, and anything past its end.
    #[inline(always)]
    pub fn short_key(&self, row: RowId) -> ShortKey {
        self.rows.all[row as usize].key
    }

    /// The next row that an index has under the same value.
    #[inline]
    pub fn after(&self, index: usize, row: RowId) -> Option<RowId> {
        self.indexes[index].after(row)
    }

    #[inline]
    pub fn total(&self, row: RowId) -> &[Count] {
        match self.terms.width() {
            1 => std::slice::from_ref(&self.rows.all[row as usize].total),
            width => &self.long_totals[row as usize * width..][..width],
        }
    }

    /// How many whole embeddings of its part the row counts.
    #[inline(always)]
    pub fn count(&self, row: RowId) -> Count {
        if self.terms.width() == 1 {
            self.rows.all[row as usize].total
        } else {
            self.terms.complete(self.total(row))
        }
    }

    #[inline]
    pub fn sources(&self, row: RowId) -> &Sources {
        &self.rows.all[row as usize].sources
    }

    #[inline]
    pub fn is_empty(&self, row: RowId) -> bool {
        matches!(self.sources(row), Sources::Empty)
    }

    pub fn set(&mut self, row: RowId, source: Address, counts: &[Count]) -> bool {
        let Row { total, sources, .. } = &mut self.rows.all[row as usize];
        let (long_totals, row) = (&mut self.long_totals, row as usize);
        // The commonest widths stand apart, so that the compiler knows them.
        match *counts {
            [count] => sources.set_summand(&self.terms, source, count, total),
            [x, y, xy] => sources.set(&self.terms, source, &[x, y, xy], &mut long_totals[row * 3..][..3]),
            _ => sources.set(
                &self.terms,
                source,
                counts,
                &mut long_totals[row * counts.len()..][..counts.len()],
            ),
        }
    }

    /// The same where the sources are values, whose order counts.
    pub fn set_sorted(
        &mut self,
        row: RowId,
        source: (Address, Value),
        counts: [Count; 2],
        or_equal: bool,
    ) -> bool {
        let total = &mut self.long_totals[row as usize * 3..][..3];
        self.rows.all[row as usize].sources.set_sorted(source, counts, or_equal, total)
    }

    /// Replaces one coefficient of what `source` contributes.
    #[inline(always)]
    pub fn patch(&mut self, row: RowId, source: Address, coefficient: usize, count: Count) -> bool {
        let Row { total, sources, .. } = &mut self.rows.all[row as usize];
        if self.terms.width() == 1 {
            return sources.set_summand(&self.terms, source, count, total);
        }
        let pair = self.long_totals.as_chunks_mut().0.get_mut(row as usize).filter(|_| self.terms.is_pair);
        match pair.and_then(|total| sources.patch_pair(source, coefficient, count, total)) {
            Some(changed) => changed,
            None => self.patch_polynomial(row, source, coefficient, count),
        }
    }

    #[inline(never)]
    fn patch_polynomial(&mut self, row: RowId, source: Address, coefficient: usize, count: Count) -> bool {
        let (width, sources) = (self.terms.width(), &self.rows.all[row as usize].sources);
        let total = &self.long_totals[row as usize * width..][..width];
        let mut counts = Scratch::<Count, 3>::filled_with(0);
        let counts = counts.take(width);
        if let Some(old) = sources.get(source, total) {
            counts.iter_mut().zip(old).for_each(|(new, old)| *new = *old);
        }
        counts[coefficient] = count;
        self.set(row, source, counts)
    }

    /// Says whether the mark is new.
    #[inline]
    pub fn mark(&mut self, row: RowId, mark: Mark) -> bool {
        let marks = &mut self.marks[row as usize];
        std::mem::replace(marks, *marks | mark as u8) & mark as u8 == 0
    }

    /// Says whether the mark was there.
    #[inline]
    pub fn unmark(&mut self, row: RowId, mark: Mark) -> bool {
        let marks = &mut self.marks[row as usize];
        std::mem::replace(marks, *marks & !(mark as u8)) & mark as u8 != 0
    }

    pub fn is_removable(&self, row: RowId) -> bool {
        self.marks[row as usize] == 0 && self.is_empty(row)
    }

    /// Adds an empty row, for a key that has none.
    pub fn insert(&mut self, key: &[Address]) -> RowId {
        let (rows, width) = (&mut self.rows, self.terms.width());
        let row = self.free.pop().unwrap_or_else(|| {
            rows.all.push(Row { total: 0, key: [Address::NONE; SHORT_KEY], sources: Sources::Empty });
            rows.long_keys.extend_from_slice(if key.len() > SHORT_KEY { key } else { &[] });
            self.long_totals.resize(if width > 1 { rows.all.len() * width } else { 0 }, 0);
            self.marks.push(0);
            rows.all.len() as RowId - 1
        });
        rows.all[row as usize].key.iter_mut().zip(key).for_each(|(old, new)| *old = *new);
        if key.len() > SHORT_KEY {
            rows.long_keys[row as usize * key.len()..][..key.len()].copy_from_slice(key);
        }
        self.lookup.insert(row, rows);
        self.indexes.iter_mut().for_each(|index| index.insert(rows, row));
        row
    }

    pub fn remove(&mut self, row: RowId) {
        self.lookup.remove(row, &self.rows);
        self.indexes.iter_mut().for_each(|index| index.remove(&self.rows, row));
        self.free.push(row);
    }
}
