//! The long texts that rows have in their keys, for the guards that compare them with other nodes' values.

use std::collections::hash_map::Entry;

use dbam_schemas::Address;
use dbam_schemas::values::{is_long, spelling};

use crate::support::hashing::IdMap;

/// A text is kept for as long as some row holds it.
#[derive(Default)]
pub(super) struct Texts(IdMap<Address, (usize, Box<[Address]>)>);

fn long_words(key: &[Address]) -> impl Iterator<Item = Address> {
    key.iter().copied().filter(|&word| is_long(word))
}

impl Texts {
    /// For a new row. `texts` has those of its texts that no other row has.
    pub fn hold(&mut self, key: &[Address], texts: &[Address]) {
        for word in long_words(key) {
            let (rows, known) = self.0.entry(word).or_default();
            *rows += 1;
            if known.is_empty() {
                *known = spelling(word, texts).into();
            }
        }
    }

    pub fn release(&mut self, key: &[Address]) {
        for word in long_words(key) {
            if let Entry::Occupied(mut entry) = self.0.entry(word) {
                entry.get_mut().0 -= 1;
                if entry.get().0 == 0 {
                    entry.remove();
                }
            }
        }
    }

    pub fn spelling(&self, word: Address) -> &[Address] {
        self.0.get(&word).map_or(&[], |(_, spelling)| spelling)
    }

    /// What a row with this key takes along to another process.
    pub fn of_key<'a>(&'a self, key: &'a [Address]) -> impl Iterator<Item = Address> {
        long_words(key).flat_map(|word| self.spelling(word)).copied()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
