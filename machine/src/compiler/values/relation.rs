//! A fixed set of tuples of values, which can be looked up by their first columns.

use std::hash::{Hash, Hasher};

use dbam_schemas::Address;
use hashbrown::HashTable;

use crate::support::hashing::hash_ids;

#[derive(Debug)]
pub(crate) struct Relation {
    width: usize,
    /// How many columns a look-up gives.
    keyed: usize,
    words: Vec<Address>,
    /// The first row with each key.
    firsts: HashTable<u32>,
}

#[inline]
fn hash(key: impl Iterator<Item = Address>) -> u64 {
    hash_ids(key.map(Address::id))
}

impl Relation {
    /// Each column has `rows` words.
    pub fn new(columns: &[&[Address]], keyed: usize, rows: usize) -> Self {
        let words: Vec<_> = (0..rows).flat_map(|row| columns.iter().map(move |column| column[row])).collect();
        let (width, mut firsts) = (columns.len(), HashTable::new());
        let key = |&row: &u32| &words[row as usize * width..][..keyed];
        let rehash = |row: &u32| hash(key(row).iter().copied());
        for row in 0..rows as u32 {
            firsts.entry(rehash(&row), |known| key(known) == key(&row), rehash).or_insert(row);
        }
        Self { width, keyed, words, firsts }
    }

    /// How many different keys it has.
    pub fn keys(&self) -> usize {
        self.firsts.len()
    }

    #[inline]
    pub fn row(&self, row: u32) -> &[Address] {
        &self.words[row as usize * self.width..][..self.width]
    }

    /// The first row whose key has `part` at each position.
    #[inline]
    pub fn find(&self, part: impl Fn(usize) -> Address) -> Option<u32> {
        let key = || (0..self.keyed).map(&part);
        self.firsts.find(hash(key()), |&row| key().zip(self.row(row)).all(|(a, b)| a == *b)).copied()
    }
}

impl PartialEq for Relation {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.width, self.keyed, &self.words) == (other.width, other.keyed, &other.words)
    }
}

impl Eq for Relation {}

/// Its ends tell most relations apart, and a program may hash one many times.
impl Hash for Relation {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.keyed, self.words.len(), self.words.first(), self.words.last()).hash(state);
    }
}
