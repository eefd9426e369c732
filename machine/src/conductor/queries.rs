//! Standing queries, and patterns that are asked about once.
//!
//! Γ has counts, not lists, so an observation lists a query's matches at a stable point and compares them with
//! those last reported. Whatever it reports therefore held in a committed state.

use std::collections::BTreeSet;

use dbam_bigraph::Predicate;
use dbam_schemas::GuestId;
use dbam_schemas::live::{Found, Observation, Sight, Standing};
use dbam_schemas::record::{Match, Record};

use super::Conductor;
use crate::Error;
use crate::commit::claims::match_of;
use crate::program::layout::Count;

/// The most candidates of one standing query that are followed.
const MAX_FOLLOWED: Count = 100_000;
/// One process holds a whole listing, and a product of two sets can have any number of matches.
const MAX_LISTED: Count = 1_000_000;
/// During a run, an observation lists at most this many matches for each reaction since the last.
const LISTED_PER_REACTION: u64 = 4;

fn sight(instances: &[Predicate], (instance, matched): &(u32, Match)) -> Sight {
    let arguments =
        instances.get(*instance as usize).map(|instance| instance.arguments.clone()).unwrap_or_default();
    Sight { instance: *instance, arguments, matched: matched.clone() }
}

pub(super) fn check_listing(length: Count) -> Result<(), Error> {
    if length > MAX_LISTED {
        return Err(Error::Limit(format!("at most {MAX_LISTED} matches can be listed; lower the limit")));
    }
    Ok(())
}

impl Conductor {
    /// Up to `most` embeddings, each with the position of its guest.
    pub(super) async fn list(&mut self, guests: &[GuestId], most: u64) -> Vec<(u32, Match)> {
        let (mut listed, most) = (Vec::new(), usize::try_from(most).unwrap_or(usize::MAX));
        for (&guest, position) in guests.iter().zip(0..) {
            let mut tour = self.tour(guest);
            while listed.len() < most
                && let Some(batch) = self.next_batch(&mut tour).await
            {
                listed.extend(batch.iter().map(|sighting| (position, match_of(&sighting.candidate))));
            }
        }
        listed.truncate(most);
        listed
    }

    pub(super) async fn find(
        &mut self,
        instances: &[Predicate],
        guests: &[GuestId],
        most: u64,
    ) -> Result<Found, Error> {
        let mut count: Count = 0;
        for &guest in guests {
            count = count.saturating_add(self.count_embeddings(guest).await?);
        }
        check_listing(count.min(most.into()))?;
        let listed = self.list(guests, most).await.iter().map(|found| sight(instances, found)).collect();
        Ok(Found { count, listed, observations: self.core.books.ledger.memory.observations })
    }

    pub(super) async fn standing(&mut self, name: &str) -> Result<Found, Error> {
        self.observe(true).await;
        let query = self.program.definition.queries.iter().find(|query| query.name == name);
        let query = query.ok_or_else(|| Error::Settings(format!("nothing is watched as `{name}`")))?;
        let memory = &self.core.books.ledger.memory;
        let matches = memory.standing.get(name).into_iter().flat_map(|standing| &standing.matches);
        let listed: Vec<_> = matches.map(|found| sight(&query.instances, found)).collect();
        Ok(Found { count: listed.len() as Count, listed, observations: memory.observations })
    }

    /// Journals what has changed. Unless the machine is `at_rest`, it waits until that is worth the listing.
    pub(super) async fn observe(&mut self, at_rest: bool) {
        let queries = &self.program.definition.queries;
        if queries.is_empty() || self.observed_at == Some(self.fired()) {
            return;
        }
        let held: usize =
            self.core.books.ledger.memory.standing.values().map(|standing| standing.matches.len()).sum();
        let is_early =
            self.observed_at.is_some_and(|last| (self.fired() - last) * LISTED_PER_REACTION < held as u64);
        if is_early && !at_rest && !queries.iter().any(|query| query.every_state) {
            return;
        }
        let (program, nothing) = (self.program.clone(), Standing::default());
        for (query, guests) in program.definition.queries.iter().zip(&program.queries) {
            let overflowed =
                guests.iter().fold(0, |sum: Count, &guest| sum.saturating_add(self.candidates(guest)))
                    > MAX_FOLLOWED;
            let now =
                if overflowed { None } else { Some(BTreeSet::from_iter(self.list(guests, u64::MAX).await)) };
            let memory = &self.core.books.ledger.memory;
            let before = memory.standing.get(&query.name).unwrap_or(&nothing);
            let now = now.as_ref().unwrap_or(&before.matches);
            if *now != before.matches || overflowed != before.overflowed {
                let observation = Observation {
                    number: memory.observations + 1,
                    query: query.name.clone(),
                    reactions: self.totals().reactions,
                    vanished: before
                        .matches
                        .difference(now)
                        .map(|found| sight(&query.instances, found))
                        .collect(),
                    appeared: now
                        .difference(&before.matches)
                        .map(|found| sight(&query.instances, found))
                        .collect(),
                    overflowed,
                };
                self.core.write(Record::Observed(Box::new(observation)));
            }
        }
        self.observed_at = Some(self.fired());
    }
}
