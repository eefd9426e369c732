//! Goes through a guest's candidates one by one, where Γ's count is not enough.
//!
//! The code here serves one partition and many alike. All that differs is how a draw gets to its end, so that
//! is what [`Inspect`] asks for. With one partition its futures are ready at once.

use dbam_schemas::message::{Candidate, Draw, DrawnCandidate};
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
    pub count: Count,
    pub start: Count,
    done: Count,
}

/// The first embeddings of each pattern that has been searched, and where they end. Clear it when the state
/// changes.
#[derive(Default)]
pub(crate) struct SearchCache(FxHashMap<GuestId, (Vec<DrawnCandidate>, Cursor)>);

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
    async fn draw_each(&mut self, guest: GuestId, ranks: impl Iterator<Item = Count>) -> Vec<DrawnCandidate>;

    /// Whether the tasks of a draw all succeed.
    async fn completes(&mut self, draw: Draw) -> bool;

    /// Those of these nodes that exist.
    async fn locate_nodes(&mut self, ids: &[ComponentId]) -> Vec<(Address, NodeFacts)>;

    /// Once this is true, cursors end early and the answers mean nothing.
    fn is_interrupted(&self) -> bool {
        false
    }

    fn cursor(&self, guest: GuestId) -> Cursor {
        Cursor { guest, count: self.matcher().count(guest, Scope::Subtree), start: 0, done: 0 }
    }

    /// One that starts at the [`starting_rank`](Self::starting_rank).
    fn cursor_anywhere(&mut self, guest: GuestId) -> Cursor {
        let cursor = self.cursor(guest);
        Cursor { start: self.starting_rank(cursor.count), ..cursor }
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
        let mut drawn = self.draw_each(guest, ranks).await;
        drawn.retain(|seen| self.matcher().admits(guest, seen));
        drawn
    }

    async fn next_batch(&mut self, cursor: &mut Cursor) -> Option<Vec<DrawnCandidate>> {
        let Cursor { guest, count, start, done } = *cursor;
        if done == count || self.is_interrupted() {
            return None;
        }
        cursor.done += (3 * done.min(LARGEST_BATCH)).clamp(1, LARGEST_BATCH).min(count - done);
        let wrapped =
            move |offset: Count| offset.checked_sub(count - start).unwrap_or_else(|| start + offset);
        Some(self.inspect(guest, (done..cursor.done).map(wrapped)).await)
    }

    /// Whether any embedding of `pattern` is wanted.
    async fn search(&mut self, pattern: GuestId, is_wanted: impl Fn(&DrawnCandidate) -> bool) -> bool {
        let cached = self.search_cache().0.remove(&pattern);
        let (mut seen, mut rest) = cached.unwrap_or_else(|| (Vec::new(), self.cursor(pattern)));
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
