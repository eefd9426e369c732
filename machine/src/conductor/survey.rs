//! Exact answers about a stable machine: by arithmetic where Γ's counts are exact, and otherwise by
//! inspecting candidates.

use dbam_bigraph::{Area, LinkId, Place};
use dbam_schemas::message::{Candidate, Purpose, Sighting, Task};
use dbam_schemas::record::{Match, NodeFacts};
use dbam_schemas::{Address, GuestId, RuleId};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{Conductor, Site};
use crate::Error;
use crate::commit::claims::image_facts;
use crate::gamma::new_draw;
use crate::program::conditions::Check;
use crate::program::guest::is_injective;
use crate::program::layout::Count;
use crate::program::{Program, RulePlan};

const LARGEST_BATCH: Count = 256;
/// How many sightings of a condition's pattern are kept for the next candidate.
const GLIMPSE: usize = 4096;
/// The most candidates of one guest that a count goes through one by one.
const MAX_INSPECTIONS: Count = 50_000_000;

/// Goes once round the candidates of a guest, in batches that grow.
#[derive(Clone)]
pub(super) struct Tour {
    guest: GuestId,
    count: Count,
    start: Count,
    done: Count,
}

pub(super) struct Glimpse {
    seen: Vec<Sighting>,
    rest: Tour,
}

/// Why a match that came from outside is not an occurrence.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error("the redex does not embed there")]
    Embedding,
    #[error("a condition does not hold")]
    Condition,
}

impl Program {
    /// Whether a candidate of the rule must be looked at before it is known to be an occurrence.
    pub(super) fn needs_inspection(&self, rule: RuleId) -> bool {
        !self.redex(rule).exact || self.rules[rule.index()].checks.iter().any(Check::is_search)
    }

    /// The same, and whether it must be looked at so that each occurrence counts once.
    pub(super) fn needs_sifting(&self, rule: RuleId) -> bool {
        self.needs_inspection(rule) || !self.rules[rule.index()].link_symmetries.is_empty()
    }
}

impl Conductor {
    pub(super) fn candidates(&self, guest: GuestId) -> Count {
        let guest = self.program.guest(guest);
        self.core.gamma.count(guest, &guest.factors)
    }

    pub(super) fn tour(&self, guest: GuestId) -> Tour {
        Tour { guest, count: self.candidates(guest), start: 0, done: 0 }
    }

    pub(super) fn random_tour(&mut self, guest: GuestId) -> Tour {
        let tour = self.tour(guest);
        Tour { start: self.core.rank_below(tour.count), ..tour }
    }

    /// The embeddings among the candidates with these numbers, in order.
    pub(super) async fn inspect(&mut self, id: GuestId, ranks: impl Iterator<Item = Count>) -> Vec<Sighting> {
        self.core.desk.sighted.clear();
        for (rank, ticket) in ranks.zip(0..) {
            self.core.draw(
                &self.program,
                id,
                Purpose::Inspect(ticket),
                &self.program.guest(id).factors,
                rank,
            );
        }
        self.settle().await;
        let (guest, sighted) = (self.program.guest(id), &mut self.core.desk.sighted);
        sighted.sort_by_key(|&(ticket, _)| ticket);
        sighted
            .drain(..)
            .map(|(_, sighting)| sighting)
            .filter(|seen| guest.fits(&seen.candidate) && guest.admits(seen))
            .collect()
    }

    pub(super) async fn next_batch(&mut self, tour: &mut Tour) -> Option<Vec<Sighting>> {
        let Tour { guest, count, start, done } = *tour;
        tour.done += (3 * done.min(LARGEST_BATCH)).clamp(1, LARGEST_BATCH).min(count - done);
        let wrapped =
            move |offset: Count| offset.checked_sub(count - start).unwrap_or_else(|| start + offset);
        if done == count { None } else { Some(self.inspect(guest, (done..tour.done).map(wrapped)).await) }
    }

    /// The conditions that hold for all of the rule's embeddings or for none.
    pub(super) fn gates_are_open(&self, rule: RuleId) -> bool {
        self.program.rules[rule.index()].checks.iter().all(|check| match *check {
            Check::Never => false,
            Check::Gate { pattern, named, negated } => (self.candidates(pattern) > named) != negated,
            Check::Search { .. } => true,
        })
    }

    async fn passes_searches(&mut self, rule: RuleId, candidate: &Candidate) -> bool {
        for position in 0..self.program.rules[rule.index()].checks.len() {
            if let Check::Search { pattern, area, negated } =
                self.program.rules[rule.index()].checks[position]
                && self.occurs(pattern, area, candidate).await == negated
            {
                return false;
            }
        }
        true
    }

    async fn occurs(&mut self, pattern: GuestId, area: Area, redex: &Candidate) -> bool {
        let mut glimpse = self
            .glimpses
            .remove(&pattern)
            .unwrap_or_else(|| Glimpse { seen: Vec::new(), rest: self.tour(pattern) });
        let mut found = glimpse.seen.iter().any(|seen| lies_in(seen, area, redex));
        let mut tour = glimpse.rest.clone();
        while !found && let Some(batch) = self.next_batch(&mut tour).await {
            found = batch.iter().any(|seen| lies_in(seen, area, redex));
            if glimpse.seen.len() < GLIMPSE {
                glimpse.seen.extend(batch);
                glimpse.rest = tour.clone();
            }
        }
        self.glimpses.insert(pattern, glimpse);
        found
    }

    /// Whether an embedding of an open rule is the one that stands for an occurrence with its nodes.
    pub(super) async fn counts(&mut self, rule: RuleId, candidate: &Candidate) -> bool {
        is_least_of_orbit(&self.program.rules[rule.index()], &candidate.links)
            && self.passes_searches(rule, candidate).await
    }

    /// Some occurrence of the rule, if it is enabled. A solo conductor takes the first.
    pub(super) async fn witness(&mut self, rule: RuleId) -> Option<Site> {
        let mut tour = if self.handover.is_some() {
            self.random_tour(GuestId(rule.0))
        } else {
            self.tour(GuestId(rule.0))
        };
        if tour.count == 0 || !self.gates_are_open(rule) {
            return None;
        }

        if !self.program.needs_inspection(rule) {
            return Some(Site::Rank(tour.start));
        }
        loop {
            for Sighting { candidate, .. } in self.next_batch(&mut tour).await? {
                if self.passes_searches(rule, &candidate).await {
                    return Some(Site::Known(Box::new(candidate)));
                }
            }
        }
    }

    fn full_tour(&self, guest: GuestId) -> Result<Tour, Error> {
        let tour = self.tour(guest);
        if tour.count > MAX_INSPECTIONS {
            let count = tour.count;
            return Err(Error::Limit(format!(
                "a pattern has {count} candidates to check one by one, past the limit of {MAX_INSPECTIONS}"
            )));
        }
        Ok(tour)
    }

    /// Visits each occurrence of the rule once for each of its node maps.
    pub async fn each_occurrence(
        &mut self,
        rule: RuleId,
        mut visit: impl FnMut(Candidate) + Send,
    ) -> Result<(), Error> {
        if !self.gates_are_open(rule) {
            return Ok(());
        }
        let mut tour = self.full_tour(GuestId(rule.0))?;
        while let Some(batch) = self.next_batch(&mut tour).await {
            for Sighting { candidate, .. } in batch {
                if self.counts(rule, &candidate).await {
                    visit(candidate);
                }
            }
        }
        Ok(())
    }

    pub(super) async fn count_occurrences(&mut self, rule: RuleId) -> Result<Count, Error> {
        let mut count = 0;
        if self.program.needs_sifting(rule) {
            self.each_occurrence(rule, |_| count += 1).await?;
        } else if self.gates_are_open(rule) {
            count = self.candidates(GuestId(rule.0));
        }
        Ok(count / self.program.rules[rule.index()].symmetry)
    }

    pub(super) async fn count_embeddings(&mut self, guest: GuestId) -> Result<Count, Error> {
        if self.program.guest(guest).exact {
            return Ok(self.candidates(guest));
        }
        let (mut tour, mut count) = (self.full_tour(guest)?, 0);
        while let Some(batch) = self.next_batch(&mut tour).await {
            count += batch.len() as Count;
        }
        Ok(count)
    }

    pub async fn count_predicates(&mut self) -> Result<Vec<Count>, Error> {
        if !self.program.settings.predicates {
            return Err(Error::Settings("this machine was loaded without its predicates".to_owned()));
        }
        let mut counts = Vec::with_capacity(self.program.predicates.len());
        for position in 0..self.program.predicates.len() {
            counts.push(self.count_embeddings(self.program.predicates[position]).await?);
        }
        Ok(counts)
    }

    /// Finds a match that was given by ids. The commit still has to check its sizes and ancestors.
    pub async fn recognise(&mut self, rule: RuleId, matched: &Match) -> Result<Candidate, Mismatch> {
        let located = self.locate(matched.nodes.to_vec()).await.nodes;
        let candidate = self.assemble(rule, matched, &located).ok_or(Mismatch::Embedding)?;
        if !self.program.redex(rule).filters.is_empty() {
            let mut draw = new_draw(&self.program, GuestId(rule.0), Purpose::Inspect(0));
            draw.sighting.candidate = candidate.clone();
            draw.tasks.extend(self.program.redex(rule).filters.iter().map(|(node, _)| Task::Filter(node.0)));
            self.core.desk.sighted.clear();
            self.core.pursue(&self.program, draw);
            self.settle().await;
            self.core.desk.sighted.pop().ok_or(Mismatch::Condition)?;
        }
        let holds = self.gates_are_open(rule) && self.passes_searches(rule, &candidate).await;
        if holds { Ok(candidate) } else { Err(Mismatch::Condition) }
    }

    fn assemble(&self, rule: RuleId, matched: &Match, located: &[(Address, NodeFacts)]) -> Option<Candidate> {
        let guest = self.program.redex(rule);
        let found: SmallVec<[_; 8]> = matched
            .nodes
            .iter()
            .map(|&id| located.iter().find(|(node, _)| node.id() == id))
            .collect::<Option<_>>()?;
        let link =
            |id| found.iter().flat_map(|(_, facts)| &facts.links).find(|link| link.id() == id).copied();
        let mut candidate = Candidate {
            nodes: found.iter().map(|(node, _)| *node).collect(),
            links: matched.links.iter().map(|&id| link(id)).collect::<Option<_>>()?,
            ..guest.blank_candidate()
        };
        for (node, (_, facts)) in guest.bigraph.nodes().zip(&found) {
            if let Place::Root(root) = guest.bigraph.parent(node) {
                candidate.roots[root.index()] = facts.parent;
            }
        }
        let agrees = |node: dbam_bigraph::NodeId| {
            image_facts(&guest.bigraph, &candidate, node, self.program.system().ports)
                == found[node.index()].1
        };
        (guest.fits(&candidate) && is_injective(&candidate.nodes) && guest.bigraph.nodes().all(agrees))
            .then_some(candidate)
    }
}

fn lies_in(pattern: &Sighting, area: Area, redex: &Candidate) -> bool {
    let in_redex = |id| redex.nodes.iter().any(|node| node.id() == id);
    let is_below = |root: u32| pattern.ancestors.iter().any(|&(of, above)| of == root && in_redex(above));
    !pattern.candidate.nodes.iter().any(|node| in_redex(node.id()))
        && (0..pattern.candidate.roots.len() as u32).all(|root| is_below(root) == (area == Area::Parameters))
}

fn is_least_of_orbit(plan: &RulePlan, links: &[Address]) -> bool {
    if plan.link_symmetries.is_empty() {
        return true;
    }
    let folded = |mut images: Vec<Address>| {
        for class in &plan.folded {
            let mut sorted: SmallVec<[_; 8]> = class.iter().map(|link| images[link.index()]).collect();
            sorted.sort_unstable();
            class.iter().zip(sorted).for_each(|(link, image)| images[link.index()] = image);
        }
        images
    };
    let own = folded(links.to_vec());
    let (mut seen, mut unvisited) = (FxHashSet::default(), vec![own.clone()]);
    while let Some(images) = unvisited.pop() {
        for generator in &plan.link_symmetries {
            let next = folded(generator.iter().map(|link: &LinkId| images[link.index()]).collect());
            if next < own {
                return false;
            }
            unvisited.extend(seen.insert(next.clone()).then_some(next));
        }
    }
    true
}
