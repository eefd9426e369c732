//! How the two ends of one edge agree on its unguarded rows again, while both go on working.
//!
//! The reader sends a digest of each bucket of what it holds. The sender compares that with what it has now, and
//! replaces the buckets that differ. Rows that it has sent since the reader took the digests do no harm: each says
//! a whole count, so in a bucket that agrees they lead from those rows back to the same ones.

use dbam_schemas::message::{Key, Message};
use dbam_schemas::{Address, PartitionId, TableId};

use super::overlay::digest;
use super::{Gamma, recipient};
use crate::compiler::Program;

const ROWS_PER_BUCKET: usize = 8;
const MOST_BUCKETS: usize = 1 << 16;

fn bucket(table: TableId, key: &[Address], buckets: usize) -> usize {
    (digest(table, key, &[]) % buckets as u64) as usize
}

impl Gamma {
    /// The digests of the rows that `peer` has suggested.
    pub fn holding(&self, peer: PartitionId) -> Vec<u64> {
        let mut rows = Vec::new();
        self.each_received(
            |id| !self.lists.overlay.is_guarded(id),
            |from, (id, _), key, counts| {
                rows.extend((from == peer).then(|| (digest(id, key, &[]), digest(id, key, counts))))
            },
        );
        let mut digests = vec![0u64; (rows.len() / ROWS_PER_BUCKET).clamp(1, MOST_BUCKETS)];
        for (place, digest) in rows {
            let bucket = (place % digests.len() as u64) as usize;
            digests[bucket] = digests[bucket].wrapping_add(digest);
        }
        digests
    }

    /// What makes `peer`'s rows right, given its digests, of which there is one at least. Every change must have been announced.
    pub fn correct(&self, program: &Program, peer: PartitionId, held: &[u64]) -> Vec<Message> {
        let (mut rows, mut digests) = (Vec::new(), vec![0u64; held.len()]);
        self.each_row(
            |id| !self.lists.overlay.is_guarded(id),
            |(id, row), table| {
                let key = table.key(row);
                if recipient(program, self.me, table.route, key) == Some(peer) && !table.is_empty(row) {
                    let bucket = bucket(id, key, held.len());
                    digests[bucket] = digests[bucket].wrapping_add(digest(id, key, table.total(row)));
                    rows.push((bucket, id, row));
                }
            },
        );
        let wrong: Vec<_> =
            (0..held.len()).filter(|&at| digests[at] != held[at]).map(|at| at as u32).collect();
        let again =
            rows.into_iter().filter(|&(at, ..)| digests[at] != held[at]).filter_map(|(_, id, row)| {
                let table = self.tables.get(id)?;
                Some(Message::Suggest(self.row_of(program, id, table.key(row), table.total(row))))
            });
        (!wrong.is_empty())
            .then_some(Message::Expire(held.len() as u32, wrong))
            .into_iter()
            .chain(again)
            .collect()
    }

    /// Drops `peer`'s rows in these buckets, which are sorted.
    pub fn expire(&mut self, program: &Program, peer: PartitionId, buckets: u32, wrong: &[u32]) {
        let mut rows = Vec::new();
        self.each_received(
            |id| !self.lists.overlay.is_guarded(id),
            |from, (id, _), key, _| {
                if from == peer && wrong.binary_search(&(bucket(id, key, buckets as usize) as u32)).is_ok() {
                    rows.push((id, Key::from_slice(key)));
                }
            },
        );
        rows.into_iter().for_each(|(id, key)| self.retract(program, peer, id, &key));
    }
}
