//! The rows of one table, by key and by parts of their key.

use std::hash::{Hash, Hasher};

use dbam_schemas::Address;
use hashbrown::HashTable;
use rustc_hash::FxHasher;

use super::bag::Bag;
use crate::program::layout::{Count, Layout};

pub(crate) type RowId = u32;
const NO_ROW: RowId = RowId::MAX;

/// The lists that a row is on. It is not removed while it is on any.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    Changed = 1,
    Emptied = 2,
    Unsent = 4,
    Withheld = 8,
}

struct Keys {
    arity: usize,
    addresses: Vec<Address>,
}

impl Keys {
    #[inline]
    fn of(&self, row: RowId) -> &[Address] {
        &self.addresses[row as usize * self.arity..][..self.arity]
    }

    #[inline]
    fn part<'a>(&'a self, row: RowId, positions: &'a [usize]) -> impl Iterator<Item = Address> + Clone {
        let key = self.of(row);
        positions.iter().map(|&position| key[position])
    }
}

/// Chains the rows that agree on some positions of their key.
struct Index {
    positions: Vec<usize>,
    heads: HashTable<RowId>,
    /// The previous and the next of each row.
    chain: Vec<(RowId, RowId)>,
}

pub(crate) struct Table {
    keys: Keys,
    width: usize,
    totals: Vec<Count>,
    bags: Vec<Bag>,
    marks: Vec<u8>,
    free: Vec<RowId>,
    lookup: HashTable<RowId>,
    indexes: Vec<Index>,
}

#[inline]
fn hash(key: impl Iterator<Item = Address>) -> u64 {
    let mut hasher = FxHasher::default();
    key.for_each(|address| address.hash(&mut hasher));
    hasher.finish()
}

impl Table {
    pub fn new(arity: usize, width: usize, indexes: &[Vec<usize>]) -> Self {
        let index = |positions: &Vec<usize>| Index {
            positions: positions.clone(),
            heads: HashTable::new(),
            chain: Vec::new(),
        };
        let (addresses, totals, bags, marks, free, lookup) = Default::default();
        let indexes = indexes.iter().map(index).collect();
        Self { keys: Keys { arity, addresses }, width, totals, bags, marks, free, lookup, indexes }
    }

    pub fn clear(&mut self) {
        self.keys.addresses.clear();
        self.totals.clear();
        self.bags.clear();
        self.marks.clear();
        self.free.clear();
        self.lookup.clear();
        self.indexes.iter_mut().for_each(|index| index.heads.clear());
    }

    pub fn len(&self) -> usize {
        self.lookup.len()
    }

    /// The rows that have sources.
    pub fn rows(&self) -> impl Iterator<Item = RowId> {
        (0..self.bags.len() as RowId).filter(|&row| !self.is_empty(row))
    }

    #[inline]
    pub fn find(&self, key: &[Address]) -> Option<RowId> {
        self.lookup.find(hash(key.iter().copied()), |&row| self.keys.of(row) == key).copied()
    }

    /// The rows whose key has `part` at the positions of this index.
    pub fn scan(&self, index: usize, part: impl Fn(usize) -> Address) -> impl Iterator<Item = RowId> {
        let index = &self.indexes[index];
        let wanted = index.positions.iter().map(|&position| part(position));
        let head = index
            .heads
            .find(hash(wanted.clone()), |&row| self.keys.part(row, &index.positions).eq(wanted.clone()));
        std::iter::successors(head.copied(), |&row| {
            Some(index.chain[row as usize].1).filter(|&next| next != NO_ROW)
        })
    }

    #[inline]
    pub fn key(&self, row: RowId) -> &[Address] {
        self.keys.of(row)
    }

    #[inline]
    pub fn total(&self, row: RowId) -> &[Count] {
        &self.totals[row as usize * self.width..][..self.width]
    }

    #[inline]
    pub fn bag(&self, row: RowId) -> &Bag {
        &self.bags[row as usize]
    }

    #[inline]
    pub fn is_empty(&self, row: RowId) -> bool {
        matches!(self.bag(row), Bag::Empty)
    }

    #[inline]
    pub fn set(&mut self, layout: &Layout, row: RowId, source: Address, counts: &[Count]) -> bool {
        let total = &mut self.totals[row as usize * self.width..][..self.width];
        self.bags[row as usize].set(layout, source, counts, total)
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
        let row = self.free.pop().unwrap_or(self.bags.len() as RowId);
        if row as usize == self.bags.len() {
            self.keys.addresses.extend_from_slice(key);
            self.totals.resize(self.totals.len() + self.width, 0);
            self.bags.push(Bag::Empty);
            self.marks.push(0);
        } else {
            self.keys.addresses[row as usize * key.len()..][..key.len()].copy_from_slice(key);
        }
        let keys = &self.keys;
        self.lookup.insert_unique(hash(key.iter().copied()), row, |&row| hash(keys.of(row).iter().copied()));
        for Index { positions, heads, chain } in &mut self.indexes {
            let part = |row: RowId| keys.part(row, positions);
            let entry =
                heads.entry(hash(part(row)), |&head| part(head).eq(part(row)), |&head| hash(part(head)));
            let next = std::mem::replace(entry.or_insert(NO_ROW).get_mut(), row);
            chain.resize(self.bags.len(), (NO_ROW, NO_ROW));
            chain[row as usize] = (NO_ROW, next);
            if next != NO_ROW {
                chain[next as usize].0 = row;
            }
        }
        row
    }

    pub fn remove(&mut self, row: RowId) {
        if let Ok(entry) =
            self.lookup.find_entry(hash(self.keys.of(row).iter().copied()), |&known| known == row)
        {
            entry.remove();
        }
        for Index { positions, heads, chain } in &mut self.indexes {
            let (previous, next) = chain[row as usize];
            if next != NO_ROW {
                chain[next as usize].0 = previous;
            }
            if previous != NO_ROW {
                chain[previous as usize].1 = next;
            } else if let Ok(mut head) =
                heads.find_entry(hash(self.keys.part(row, positions)), |&head| head == row)
            {
                if next == NO_ROW {
                    head.remove();
                } else {
                    *head.get_mut() = next;
                }
            }
        }
        self.free.push(row);
    }
}
