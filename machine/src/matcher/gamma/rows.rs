//! How a table's rows lie in memory, and the indexes on parts of their keys.

use dbam_schemas::{Address, ComponentId};

use super::sources::Sources;
use super::table::RowId;
use crate::compiler::direct::COLUMNS;
use crate::compiler::polynomial::Count;
use crate::matcher::id_index::{IdIndex, Keys};
use crate::support::hashing::hash_ids;

const NO_ROW: RowId = RowId::MAX;
pub(super) const SHORT_KEY: usize = COLUMNS;

#[inline]
pub(super) fn hash(key: impl Iterator<Item = Address>) -> u64 {
    hash_ids(key.map(Address::id))
}

/// One cache line holds all of most rows.
pub(super) struct Row {
    pub total: Count,
    pub key: [Address; SHORT_KEY],
    pub sources: Sources,
}

pub(super) struct Rows {
    pub arity: usize,
    pub all: Vec<Row>,
    /// Used instead of the rows' own where the keys are longer.
    pub long_keys: Vec<Address>,
}

impl Rows {
    #[inline]
    pub fn key(&self, row: RowId) -> &[Address] {
        let (row, arity) = (row as usize, self.arity);
        if arity <= SHORT_KEY { &self.all[row].key[..arity] } else { &self.long_keys[row * arity..][..arity] }
    }
}

impl Keys for Rows {
    #[inline]
    fn hash(&self, row: RowId) -> u64 {
        hash(self.key(row).iter().copied())
    }

    #[inline]
    fn id(&self, row: RowId) -> Option<ComponentId> {
        (self.arity == 1).then(|| self.all[row as usize].key[0].id())
    }
}

/// Some positions of the rows' keys.
struct Parts<'a>(&'a Rows, &'a [usize]);

impl Keys for Parts<'_> {
    #[inline]
    fn hash(&self, row: RowId) -> u64 {
        let key = self.0.key(row);
        hash(self.1.iter().map(|&position| key[position]))
    }

    #[inline]
    fn id(&self, row: RowId) -> Option<ComponentId> {
        if let [only] = *self.1 { Some(self.0.key(row)[only].id()) } else { None }
    }
}

/// Chains the rows that agree on some positions of their key.
pub(super) struct Index {
    positions: Vec<usize>,
    heads: IdIndex,
    /// The previous and the next of each row.
    chain: Vec<(RowId, RowId)>,
}

impl Index {
    pub fn new(positions: Vec<usize>) -> Self {
        Self { positions, heads: IdIndex::default(), chain: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.heads.clear();
    }

    #[inline(always)]
    fn head(&self, rows: &Rows, part: impl Fn(usize) -> Address) -> Option<RowId> {
        if let [only] = *self.positions {
            let wanted = part(only);
            return self.heads.find(
                wanted.id(),
                || hash([wanted].into_iter()),
                |row| rows.key(row)[only] == wanted,
            );
        }
        let agrees = |row| self.positions.iter().all(|&position| rows.key(row)[position] == part(position));
        self.heads.find_hashed(hash(self.positions.iter().map(|&position| part(position))), agrees)
    }

    #[inline(always)]
    pub fn scan(&self, rows: &Rows, part: impl Fn(usize) -> Address) -> Chain<'_> {
        Chain { chain: &self.chain, next: self.head(rows, part).unwrap_or(NO_ROW) }
    }

    #[inline]
    pub fn after(&self, row: RowId) -> Option<RowId> {
        Some(self.chain[row as usize].1).filter(|&next| next != NO_ROW)
    }

    #[inline]
    pub fn insert(&mut self, rows: &Rows, row: RowId) {
        let (key, parts) = (rows.key(row), Parts(rows, &self.positions));
        let next = self.head(rows, |position| key[position]);
        self.chain.resize(rows.all.len(), (NO_ROW, NO_ROW));
        self.chain[row as usize] = (NO_ROW, next.unwrap_or(NO_ROW));
        let Some(next) = next else { return self.heads.insert(row, &parts) };
        self.heads.redirect(next, row, &parts);
        self.chain[next as usize].0 = row;
    }

    #[inline]
    pub fn remove(&mut self, rows: &Rows, row: RowId) {
        let ((previous, next), parts) = (self.chain[row as usize], Parts(rows, &self.positions));
        match (previous, next) {
            (NO_ROW, NO_ROW) => self.heads.remove(row, &parts),
            (NO_ROW, _) => self.heads.redirect(row, next, &parts),
            _ => self.chain[previous as usize].1 = next,
        }
        if next != NO_ROW {
            self.chain[next as usize].0 = previous;
        }
    }
}

/// The rows that an index has under one value.
pub(crate) struct Chain<'a> {
    chain: &'a [(RowId, RowId)],
    next: RowId,
}

impl Iterator for Chain<'_> {
    type Item = RowId;

    #[inline]
    fn next(&mut self) -> Option<RowId> {
        let &(_, after) = self.chain.get(self.next as usize)?;
        Some(std::mem::replace(&mut self.next, after))
    }
}
