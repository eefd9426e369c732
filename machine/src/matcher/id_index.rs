//! Finds a position in some array by a key that is stored there.
//!
//! In a large state a look-up costs its cache misses, and a hash table has two before the entry itself. But the ids of
//! a loaded state are small numbers. So once an index whose keys are single ids has a fair share of those, it keeps
//! them in a plain array, with one miss. Any other key stays in the hash table.

use dbam_schemas::{Address, ComponentId};
use hashbrown::HashTable;

use crate::support::hashing::hash_ids;

const NOWHERE: u32 = u32::MAX;
/// A smaller hash table stays in the cache.
const LEAST_DIRECT: usize = 256;
/// The array has at most this many places for each key that it is made for.
const MOST_PLACES: u64 = 12;

/// How to read the key at a position.
pub(super) trait Keys {
    fn hash(&self, position: u32) -> u64;

    /// The key's one id, unless it has several.
    fn id(&self, position: u32) -> Option<ComponentId>;
}

impl Keys for Vec<Address> {
    #[inline]
    fn hash(&self, position: u32) -> u64 {
        hash_ids([self[position as usize].id()])
    }

    #[inline]
    fn id(&self, position: u32) -> Option<ComponentId> {
        Some(self[position as usize].id())
    }
}

#[derive(Default)]
pub(super) struct IdIndex {
    /// By serial, for loaded ids whose two lowest bits are `kind`.
    direct: Vec<u32>,
    kind: u64,
    hashed: HashTable<u32>,
    len: usize,
}

/// An id of another kind, or one that a partition has made, gives a vast number.
#[inline(always)]
pub(super) fn serial_as(kind: u64, id: ComponentId) -> usize {
    usize::try_from((id.bits() ^ kind).rotate_right(2)).unwrap_or(usize::MAX)
}

impl IdIndex {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn clear(&mut self) {
        self.direct.clear();
        self.hashed.clear();
        self.len = 0;
    }

    /// `id` is the first of the key.
    #[inline(always)]
    pub fn find(
        &self,
        id: ComponentId,
        hash: impl FnOnce() -> u64,
        is_it: impl Fn(u32) -> bool,
    ) -> Option<u32> {
        match self.direct.get(serial_as(self.kind, id)) {
            Some(&NOWHERE) if self.hashed.is_empty() => None,
            Some(&position) if position != NOWHERE && is_it(position) => Some(position),
            _ => self.find_hashed(hash(), is_it),
        }
    }

    /// The same for a key of several ids, or of none.
    #[inline(always)]
    pub fn find_hashed(&self, hash: u64, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        self.hashed.find(hash, |&position| is_it(position)).copied()
    }

    /// For an index of these addresses.
    #[inline(always)]
    pub fn position_in(&self, all: &[Address], one: Address) -> Option<u32> {
        self.find(one.id(), || hash_ids([one.id()]), |position| all[position as usize] == one)
    }

    /// The place in the array for the key at `position`, if it holds `known`.
    #[inline(always)]
    fn place(&mut self, position: u32, known: u32, keys: &impl Keys) -> Option<&mut u32> {
        self.direct.get_mut(serial_as(self.kind, keys.id(position)?)).filter(|place| **place == known)
    }

    /// For a key that it does not have.
    #[inline]
    pub fn insert(&mut self, position: u32, keys: &impl Keys) {
        self.len += 1;
        if self.hashed.len() == self.hashed.capacity() && self.hashed.len() >= LEAST_DIRECT {
            self.widen(keys);
        }
        match self.place(position, NOWHERE, keys) {
            Some(place) => *place = position,
            None => _ = self.hashed.insert_unique(keys.hash(position), position, |&known| keys.hash(known)),
        }
    }

    /// Points the key that is now at `new` there, in place of `old`.
    #[inline]
    pub fn redirect(&mut self, old: u32, new: u32, keys: &impl Keys) {
        if let Some(place) = self.place(new, old, keys) {
            *place = new;
        } else if let Some(entry) = self.hashed.find_mut(keys.hash(new), |&known| known == old) {
            *entry = new;
        }
    }

    #[inline]
    pub fn remove(&mut self, position: u32, keys: &impl Keys) {
        if let Some(place) = self.place(position, position, keys) {
            *place = NOWHERE;
            self.len -= 1;
        } else if let Ok(entry) = self.hashed.find_entry(keys.hash(position), |&known| known == position) {
            entry.remove();
            self.len -= 1;
        }
    }

    /// Moves keys into the array, if that frees at least half of the full hash table. If not, the table grows, so this
    /// costs no more than that does.
    #[cold]
    fn widen(&mut self, keys: &impl Keys) {
        let ids = || self.hashed.iter().map_while(|&position| keys.id(position));
        if self.direct.is_empty() {
            self.kind = ids().next().map_or(0, |id| id.bits() & 3);
        }
        let serials = ids().map(|id| serial_as(self.kind, id));
        let (count, highest) = (serials.filter(|&serial| (serial as u64) < MOST_PLACES * self.len as u64))
            .fold((0, 0), |(count, highest), serial| (count + 1, serial.max(highest)));
        if 2 * count < self.hashed.len() {
            return self.hashed.reserve(self.hashed.len(), |&known| keys.hash(known));
        }
        self.direct.resize(self.direct.len().max(highest + 1), NOWHERE);
        for position in std::mem::take(&mut self.hashed) {
            match self.place(position, NOWHERE, keys) {
                Some(place) => *place = position,
                None => {
                    _ = self.hashed.insert_unique(keys.hash(position), position, |&known| keys.hash(known))
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use dbam_schemas::{ComponentKind, PartitionId};
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn finds_every_key_as_the_array_takes_over() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut index, mut keys) = (IdIndex::default(), Vec::new());
        for _ in 0..20_000 {
            let kind = if random.random_bool(0.95) { ComponentKind::Node } else { ComponentKind::Edge };
            let (maker, owner) = (random.random_bool(0.05), random.random_bool(0.05));
            let id = ComponentId::new(kind, maker.then_some(PartitionId(0)), random.random_range(0..3000));
            let key = Address::new(id, PartitionId(owner.into()));
            let expected = keys.iter().position(|&known| known == key).map(|position| position as u32);
            assert_eq!(index.position_in(&keys, key), expected);
            match expected {
                None => {
                    keys.push(key);
                    index.insert(keys.len() as u32 - 1, &keys);
                }
                Some(position) => {
                    index.remove(position, &keys);
                    keys.swap_remove(position as usize);
                    if (position as usize) < keys.len() {
                        index.redirect(keys.len() as u32, position, &keys);
                    }
                }
            }
            assert_eq!(index.len(), keys.len());
        }
        assert!(
            3 * index.hashed.len() < 2 * keys.len(),
            "{} of {} are hashed",
            index.hashed.len(),
            keys.len()
        );
    }
}
