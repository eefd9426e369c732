//! Hashes of component ids that keep neighbours together.
//!
//! Components that are loaded or made together have consecutive ids, and tend to react together. A run of ids
//! therefore goes to a run of buckets, where one cache miss serves them all. A run is no longer than the group
//! that a hash table probes at once, so probes stay short.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use dbam_schemas::ComponentId;

/// The bits of an id that give its place in a run of 16. The two below them are its kind.
const PLACE_SHIFT: u32 = 2;
const PLACE_MASK: u64 = 15;
/// With more, too many keys could share one run of buckets.
const IDS_KEPT_IN_RUNS: u32 = 2;
/// A table tells the keys of one group apart by the bits from this one up.
const TAG_SHIFT: u32 = 57;

/// For keys that are ids or addresses.
pub(crate) type IdMap<K, V> = HashMap<K, V, BuildHasherDefault<IdHasher>>;

/// Ids are never chosen by a user, so one multiplication each is enough.
#[derive(Default)]
pub(crate) struct IdHasher {
    run: u64,
    place: u64,
    ids: u32,
}

impl Hasher for IdHasher {
    #[inline(always)]
    fn write_u64(&mut self, bits: u64) {
        let place = if self.ids < IDS_KEPT_IN_RUNS { bits >> PLACE_SHIFT & PLACE_MASK } else { 0 };
        let rest = bits ^ place << PLACE_SHIFT;
        self.run = (self.run ^ rest).wrapping_mul(0xf135_7aea_2e62_a9c5).rotate_left(26);
        self.place += place;
        self.ids += 1;
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.run.wrapping_add(self.place | self.place << TAG_SHIFT)
    }
}

#[inline(always)]
pub(crate) fn hash_ids(ids: impl IntoIterator<Item = ComponentId>) -> u64 {
    let mut hasher = IdHasher::default();
    ids.into_iter().for_each(|id| hasher.write_u64(id.bits()));
    hasher.finish()
}

/// The finaliser of SplitMix64, for when neighbours must be scattered. Stored data depends on it.
pub(crate) fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

#[cfg(test)]
mod tests {
    use dbam_schemas::{ComponentKind, PartitionId};

    use super::*;

    #[test]
    fn no_stride_of_ids_crowds_one_part_of_a_table() {
        const KEYS: u64 = 1 << 14;
        const KEYS_A_PART: u64 = 256;
        for (stride, maker) in (0..20).map(|power| 1 << power).chain([3, 10, 1000]).zip(0..) {
            let id =
                |serial| ComponentId::new(ComponentKind::Node, Some(PartitionId(maker)), serial * stride);
            let mut parts = [0; (KEYS / KEYS_A_PART) as usize];
            (0..KEYS).for_each(|key| parts[(hash_ids([id(key)]) % KEYS / KEYS_A_PART) as usize] += 1);
            assert!(parts.iter().all(|&keys| keys < 3 * KEYS_A_PART), "stride {stride}: {parts:?}");
        }
    }
}
