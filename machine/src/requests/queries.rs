//! The matches of rules, of patterns that are asked about once, and of standing queries.
//!
//! Γ has counts, not lists, so an observation lists a query's matches at a stable point and compares them with
//! those last reported. Whatever it reports therefore held in a committed state.

use std::collections::BTreeSet;

use dbam_bigraph::{Control, Predicate};
use dbam_schemas::GuestId;
use dbam_schemas::command::{Firing, RuleMatches};
use dbam_schemas::live::{Found, Observation, PatternMatch, ReportedMatches};
use dbam_schemas::message::Candidate;
use dbam_schemas::record::{Match, Record, RequestHistory};
use indexmap::IndexMap;
use rustc_hash::FxHashSet;

use super::Job;
use crate::Error;
use crate::matcher::Scope;
use crate::matcher::claims::match_of;
use crate::matcher::inspect::Inspect;
use crate::matcher::occurrences::Occurrences;

use crate::compiler::polynomial::Count;

/// The most candidates of one standing query that are followed.
const MAX_FOLLOWED: Count = 100_000;
/// One process holds a whole listing, and a product of two sets can have any number of matches.
const MAX_LISTED: Count = 1_000_000;
/// During a run, an observation lists at most this many matches for each reaction since the last.
const LISTED_PER_REACTION: u64 = 4;

fn sight(instances: &[Predicate], (instance, matched): &(u32, Match)) -> PatternMatch {
    let arguments =
        instances.get(*instance as usize).map(|instance| instance.arguments.clone()).unwrap_or_default();
    PatternMatch { instance: *instance, arguments, matched: matched.clone() }
}

fn check_listing(length: Count) -> Result<(), Error> {
    if length > MAX_LISTED {
        return Err(Error::Limit(format!("at most {MAX_LISTED} matches can be listed; lower the limit")));
    }
    Ok(())
}

impl Job {
    fn memory(&self) -> &RequestHistory {
        self.machine.partition().ledger().memory().stored()
    }

    async fn list(&mut self, guests: &[GuestId], most: u64) -> Vec<(u32, Match)> {
        let found = self.machine.list(guests, most).await;
        found.iter().map(|(instance, candidate)| (*instance, match_of(candidate))).collect()
    }

    /// Each rule's embeddings and occurrences, with up to `listed` of the embeddings.
    pub(super) async fn matches(&mut self, listed: u64) -> Result<Vec<RuleMatches>, Error> {
        let program = self.machine.program().clone();
        let (mut by_name, mut seen, mut in_all) = (IndexMap::new(), FxHashSet::default(), 0);
        for (instance, rule) in
            program.counted.iter().filter_map(|&rule| Some((program.system().rules.get(rule.index())?, rule)))
        {
            let entry = by_name
                .entry(&instance.name)
                .or_insert_with(|| RuleMatches { name: instance.name.clone(), ..RuleMatches::default() });
            // A rule that is listed in two classes counts once.
            if !seen.insert((&instance.name, &instance.arguments)) {
                continue;
            }
            let guest = program.embeddings(rule);
            let embeddings = self.machine.count_embeddings(guest).await?;
            entry.embeddings = entry.embeddings.saturating_add(embeddings);
            entry.occurrences = entry.occurrences.saturating_add(self.machine.count_occurrences(rule).await?);
            let wanted = listed.saturating_sub(entry.listed.len() as u64);
            in_all += embeddings.min(wanted.into());
            check_listing(in_all)?;
            let found = self.machine.list(&[guest], wanted).await;
            let firing = |(_, candidate): &(_, Candidate)| {
                Some(Firing {
                    rule: self.machine.matcher().instance_at(rule, candidate)?,
                    matched: match_of(candidate),
                })
            };
            entry.listed.extend(found.iter().filter_map(firing));
        }
        Ok(by_name.into_values().collect())
    }

    /// Counts the matches of a pattern's instances, and lists up to `most`.
    pub(super) async fn query(
        &mut self,
        controls: &[Control],
        instances: &[Predicate],
        most: u64,
    ) -> Result<Found, Error> {
        let guests = &self.compile_pattern(controls, instances).await?;
        let mut count: Count = 0;
        for &guest in guests {
            count = count.saturating_add(self.machine.count_embeddings(guest).await?);
        }
        check_listing(count.min(most.into()))?;
        let listed = self.list(guests, most).await.iter().map(|found| sight(instances, found)).collect();
        Ok(Found { count, listed, observations: self.memory().observations })
    }

    pub(super) async fn standing(&mut self, name: &str) -> Result<Found, Error> {
        self.observe(true).await;
        let query = self.machine.program().definition.queries.iter().find(|query| query.name == name);
        let query = query.ok_or_else(|| Error::UnknownQuery(name.to_owned()))?;
        let memory = self.memory();
        let matches = memory.standing.get(name).into_iter().flat_map(|standing| &standing.matches);
        let listed: Vec<_> = matches.map(|found| sight(&query.instances, found)).collect();
        Ok(Found { count: listed.len() as Count, listed, observations: memory.observations })
    }

    /// Journals what has changed. Unless the machine is `at_rest`, it waits until that is worth the listing.
    pub(super) async fn observe(&mut self, at_rest: bool) {
        let queries = &self.machine.program().definition.queries;
        let (revision, fired) = (self.machine.program().definition.revision, self.machine.fired());
        if queries.is_empty() || self.observed == Some((revision, fired)) {
            return;
        }
        let held: usize = self.memory().standing.values().map(|standing| standing.matches.len()).sum();
        let is_early = self
            .observed
            .is_some_and(|last| last.0 == revision && (fired - last.1) * LISTED_PER_REACTION < held as u64);
        if is_early && !at_rest && !queries.iter().any(|query| query.every_state) {
            return;
        }
        let (program, nothing) = (self.machine.program().clone(), ReportedMatches::default());
        for (query, guests) in program.definition.queries.iter().zip(&program.queries) {
            let overflowed = guests.iter().fold(0, |sum: Count, &guest| {
                sum.saturating_add(self.machine.matcher().count(guest, Scope::Subtree))
            }) > MAX_FOLLOWED;
            let now =
                if overflowed { None } else { Some(BTreeSet::from_iter(self.list(guests, u64::MAX).await)) };
            let memory = self.memory();
            let before = memory.standing.get(&query.name).unwrap_or(&nothing);
            let now = now.as_ref().unwrap_or(&before.matches);
            if *now != before.matches || overflowed != before.overflowed {
                let observation = Observation {
                    number: memory.observations + 1,
                    query: query.name.clone(),
                    reactions: self.machine.totals().reactions,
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
                self.machine.partition_mut().write(Record::Observed(Box::new(observation)));
            }
        }
        self.observed = Some((revision, fired));
    }
}
