//! Goes through a guest's candidates one by one, where Γ's count is not enough.
//!
//! The code here serves one partition and many alike. All that differs is how a draw gets to its end, so that
//! is what [`Inspect`] asks for. With one partition its futures are ready at once.

use dbam_schemas::message::{Candidate, Draw, DrawnCandidate, Key};
use dbam_schemas::record::NodeFacts;
use dbam_schemas::{Address, ComponentId, GuestId};
use rustc_hash::FxHashMap;

use super::{Matcher, Scope};
use crate::compiler::polynomial::Count;
use crate::error::Error;

const LARGEST_BATCH: Count = 256;
/// The most candidates of one guest that a count goes through one by one.
const MAX_INSPECTIONS: Count = 50_000_000;
/// How many embeddings of a condition's pattern are kept for the next candidate.
const CACHED_CANDIDATES: usize = 4096;

/// Goes once round the candidates of a guest, in batches that grow.
#[derive(Clone)]
pub(crate) struct Cursor {
    guest: GuestId,
    /// For a pattern whose total is kept by some of its values.
    key: Key,
    pub count: Count,
    /// The number of the latest candidate, or else of the first, and how far on the next one is.
    pub rank: Count,
    stride: Count,
    done: Count,
}

/// A stride that goes once round so many numbers and spreads them evenly. Neighbouring candidates differ in one
/// node only, so they tend to fail together.
fn scattering_stride(count: Count) -> Count {
    let is_coprime = |&stride: &Count| {
        let remainders = std::iter::successors(Some((count, stride)), |&(a, b)| Some((b, a.checked_rem(b)?)));
        remainders.last().is_some_and(|(divisor, _)| divisor == 1)
    };
    // Near the golden section.
    (count / 89 * 55 + count % 89 * 55 / 89..count).find(is_coprime).unwrap_or(1)
}

/// The first embeddings of each pattern that has been searched, and where they end. Clear it when the state
/// changes.
#[derive(Default)]
pub(crate) struct SearchCache(FxHashMap<(GuestId, Key), (Vec<DrawnCandidate>, Cursor)>);

impl SearchCache {
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// A whole state that does not change while it is asked, with Γ up to date.
pub(crate) trait Inspect {
    /// That of partition 0, whose counts cover the whole state.
    fn matcher(&self) -> &Matcher;

    fn search_cache(&mut self) -> &mut SearchCache;

    /// Where among so many candidates a search for any one of them starts.
    fn starting_rank(&mut self, count: Count) -> Count;

    /// The candidates with these numbers, in order.
    async fn draw_each(
        &mut self,
        guest: (GuestId, &[Address]),
        ranks: impl Iterator<Item = Count>,
    ) -> Vec<DrawnCandidate>;

    /// Whether the tasks of a draw all succeed.
    async fn completes(&mut self, draw: Draw) -> bool;

    /// Those of these nodes that exist.
    async fn locate_nodes(&mut self, ids: &[ComponentId]) -> Vec<(Address, NodeFacts)>;

    /// Once this is true, cursors end early and the answers mean nothing.
    fn is_interrupted(&self) -> bool {
        false
    }

    fn cursor(&self, guest: GuestId) -> Cursor {
        self.cursor_at(guest, Key::new())
    }

    fn cursor_at(&self, guest: GuestId, key: Key) -> Cursor {
        Cursor {
            guest,
            count: self.matcher().count_at(guest, &key, Scope::Subtree),
            key,
            rank: 0,
            stride: 1,
            done: 0,
        }
    }

    /// One that starts at the [`starting_rank`](Self::starting_rank), and jumps about from there.
    fn cursor_anywhere(&mut self, guest: GuestId) -> Cursor {
        let cursor = self.cursor(guest);
        // The stride is worked out only if the first candidate will not do.
        Cursor { rank: self.starting_rank(cursor.count), stride: 0, ..cursor }
    }

    /// One that is meant to be followed to its end.
    fn cursor_over_all(&self, guest: GuestId) -> Result<Cursor, Error> {
        let cursor = self.cursor(guest);
        if cursor.count > MAX_INSPECTIONS {
            let count = cursor.count;
            return Err(Error::Limit(format!(
                "a pattern has {count} candidates to check one by one, past the limit of {MAX_INSPECTIONS}"
            )));
        }
        Ok(cursor)
    }

    /// The embeddings among the candidates with these numbers, in order.
    async fn inspect(&mut self, guest: GuestId, ranks: impl Iterator<Item = Count>) -> Vec<DrawnCandidate> {
        self.inspect_at(guest, &[], ranks).await
    }

    async fn inspect_at(
        &mut self,
        guest: GuestId,
        key: &[Address],
        ranks: impl Iterator<Item = Count>,
    ) -> Vec<DrawnCandidate> {
        let mut drawn = self.draw_each((guest, key), ranks).await;
        drawn.retain(|seen| self.matcher().admits(guest, seen));
        drawn
    }

    async fn next_batch(&mut self, cursor: &mut Cursor) -> Option<Vec<DrawnCandidate>> {
        let Cursor { guest, count, done, .. } = *cursor;
        if done == count || self.is_interrupted() {
            return None;
        }
        cursor.done += (3 * done.min(LARGEST_BATCH)).clamp(1, LARGEST_BATCH).min(count - done);
        if cursor.stride == 0 && done > 0 {
            cursor.stride = scattering_stride(count);
        }
        let Cursor { key, rank, stride, done: until, .. } = cursor;
        let ranks = (done..*until).map(|position| {
            if position > 0 {
                *rank = rank.checked_sub(count - *stride).unwrap_or_else(|| *rank + *stride);
            }
            *rank
        });
        Some(self.inspect_at(guest, key, ranks).await)
    }

    /// Whether any embedding of `pattern` is wanted.
    async fn search(&mut self, pattern: (GuestId, Key), is_wanted: impl Fn(&DrawnCandidate) -> bool) -> bool {
        let cached = self.search_cache().0.remove(&pattern);
        let (mut seen, mut rest) =
            cached.unwrap_or_else(|| (Vec::new(), self.cursor_at(pattern.0, pattern.1.clone())));
        let (mut found, mut cursor) = (seen.iter().any(&is_wanted), rest.clone());
        while !found && let Some(batch) = self.next_batch(&mut cursor).await {
            found = batch.iter().any(&is_wanted);
            if seen.len() < CACHED_CANDIDATES {
                seen.extend(batch);
                rest = cursor.clone();
            }
        }
        self.search_cache().0.insert(pattern, (seen, rest));
        found
    }

    async fn count_embeddings(&mut self, guest: GuestId) -> Result<Count, Error> {
        if self.matcher().program().guest(guest).exact {
            return Ok(self.matcher().count(guest, Scope::Subtree));
        }
        let (mut cursor, mut count) = (self.cursor_over_all(guest)?, 0);
        while let Some(batch) = self.next_batch(&mut cursor).await {
            count += batch.len() as Count;
        }
        Ok(count)
    }

    async fn count_predicates(&mut self) -> Result<Vec<Count>, Error> {
        if !self.matcher().program().settings.predicates {
            return Err(Error::NoPredicates);
        }
        let mut counts = Vec::with_capacity(self.matcher().program().predicates.len());
        while let Some(&guest) = self.matcher().program().predicates.get(counts.len()) {
            counts.push(self.count_embeddings(guest).await?);
        }
        Ok(counts)
    }

    /// Up to `most` embeddings, each with the position of its guest.
    async fn list(&mut self, guests: &[GuestId], most: u64) -> Vec<(u32, Candidate)> {
        let (mut listed, most) = (Vec::new(), usize::try_from(most).unwrap_or(usize::MAX));
        for (position, &guest) in guests.iter().enumerate() {
            let mut cursor = self.cursor(guest);
            while listed.len() < most
                && let Some(batch) = self.next_batch(&mut cursor).await
            {
                listed.extend(batch.into_iter().map(|drawn| (position as u32, drawn.candidate)));
            }
        }
        listed.truncate(most);
        listed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stride_reaches_every_number() {
        for count in 1..500 {
            let reached: std::collections::BTreeSet<_> =
                (0..count).map(|step| step * scattering_stride(count) % count).collect();
            assert_eq!(reached.len() as Count, count);
        }
        assert!(scattering_stride(Count::MAX) > Count::MAX / 2);
    }
}
