//! From embeddings to occurrences: conditions, symmetries and priorities, on a stable state.

use std::collections::BTreeMap;
use std::ops::Range;

use dbam_bigraph::{Area, NodeId, Place};
use dbam_schemas::message::{Candidate, DrawnCandidate, Purpose, Task};
use dbam_schemas::record::{Match, NodeFacts};
use dbam_schemas::values::spelling;
use dbam_schemas::{Address, ComponentId, GuestId, RuleId};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::binding::{CandidateTexts, solve};
use super::claims::{image_facts, match_of};
use super::inspect::Inspect;
use super::{Matcher, Scope, new_draw};
use crate::compiler::conditions::{Check, Search};
use crate::compiler::guest::is_injective;
use crate::compiler::polynomial::Count;
use crate::compiler::values::Binding;
use crate::error::Error;

/// Where a rule is to fire.
#[derive(Clone)]
pub(crate) enum Site {
    /// At the candidate with this number, unseen.
    Rank(Count),
    Known(Box<Candidate>),
}

/// The first enabled rule of the only class that may fire.
pub(crate) struct Turn {
    pub rule: RuleId,
    /// One of its occurrences.
    pub witness: Site,
}

/// Why a match that came from outside is not an occurrence.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error("the redex does not embed there")]
    Embedding,
    #[error("a condition does not hold")]
    Condition,
}

impl<T: Inspect> Occurrences for T {}

pub(crate) trait Occurrences: Inspect {
    /// Whether those of the rule's conditions hold that Γ can decide neither as a filter nor as a gate.
    async fn passes_searches(&mut self, rule: RuleId, candidate: &Candidate) -> bool {
        if !self.matcher().program().plan(rule).checks.iter().any(Check::is_search) {
            return true;
        }
        let (program, warnings) = (self.matcher().program().clone(), self.matcher().warnings().clone());
        let Some(binding) = solve(program.redex(rule), candidate, &warnings) else { return false };
        for search in program.plan(rule).checks.iter().filter_map(Check::search) {
            let is_wanted = |seen: &DrawnCandidate| {
                let (_, words, texts) = program.guest(search.pattern).split(&seen.candidate);
                let texts = CandidateTexts {
                    texts: [texts, program.redex(rule).split(candidate).2],
                    warnings: &warnings,
                };
                lies_in(seen, search, candidate) && shares_values(search, [&binding, words], &texts)
            };
            let columns = program.guest(search.pattern).constraints.keyed_by.len();
            let key =
                search.sharing.variables.iter().take(columns).map(|&(_, shared)| binding[shared]).collect();
            if self.search((search.pattern, key), is_wanted).await == search.negated {
                return false;
            }
        }
        true
    }

    /// How many node maps the occurrence at an embedding has, if that is the one which stands for an occurrence
    /// with its nodes. The rule's gates must be open.
    async fn occurrence_at(&mut self, rule: RuleId, candidate: &Candidate) -> Option<Count> {
        let node_maps = self.matcher().node_maps(rule, candidate)?;
        self.passes_searches(rule, candidate).await.then_some(node_maps)
    }

    /// Some occurrence of the rule, if it is enabled.
    async fn witness(&mut self, rule: RuleId) -> Option<Site> {
        for guest in self.matcher().candidate_guests(rule) {
            if let Some(witness) = self.witness_among(rule, guest).await {
                return Some(witness);
            }
        }
        None
    }

    /// Whether it has an occurrence whose weight is not 0.
    async fn can_fire(&mut self, rule: RuleId) -> bool {
        let program = self.matcher().program();
        let scaled = match &program.plan(rule).scaled {
            _ if program.weight(rule) == 0.0 => return false,
            Some(scaled) => scaled.guest,
            None => return self.witness(rule).await.is_some(),
        };
        let is_sure = !program.needs_inspection(rule) && program.guest(scaled).exact;
        let mut by_rate = self.cursor_anywhere(scaled);
        let is_possible = by_rate.count > 0 && self.matcher().gates_are_open(rule);
        if is_sure || !is_possible {
            return is_possible;
        }
        // A draw by rate skips the candidates whose rate is 0, but has vastly many numbers for each of the others. So it
        // only goes alongside the plain one, which ends.
        for guest in self.matcher().candidate_guests(rule) {
            let mut plain = self.cursor_anywhere(guest);
            while let Some(mut batch) = self.next_batch(&mut plain).await {
                batch.extend(self.next_batch(&mut by_rate).await.into_iter().flatten());
                for DrawnCandidate { candidate, .. } in batch {
                    if self.matcher().rate(rule, &candidate) > 0.0
                        && self.passes_searches(rule, &candidate).await
                    {
                        return true;
                    }
                }
            }
        }
        false
    }

    async fn witness_among(&mut self, rule: RuleId, guest: GuestId) -> Option<Site> {
        let mut cursor = self.cursor_anywhere(guest);
        if cursor.count == 0 || !self.matcher().gates_are_open(rule) {
            return None;
        }
        let program = self.matcher().program();
        if !program.needs_inspection(rule) && program.guest(guest).exact {
            return Some(Site::Rank(cursor.rank));
        }
        loop {
            for DrawnCandidate { candidate, .. } in self.next_batch(&mut cursor).await? {
                if self.passes_searches(rule, &candidate).await {
                    return Some(Site::Known(Box::new(candidate)));
                }
            }
        }
    }

    async fn first_enabled(&mut self, mut rules: Range<u32>) -> Option<Turn> {
        loop {
            let rule = self.matcher().matched_in(rules.clone()).next()?;
            if let Some(witness) = self.witness(rule).await {
                return Some(Turn { rule, witness });
            }
            rules.start = rule.0 + 1;
        }
    }

    /// An instantaneous class that has `begun` keeps the turn, even from the classes above it. Once it is
    /// exhausted, `begun` is cleared.
    async fn find_turn(&mut self, begun: &mut Option<u32>) -> Option<Turn> {
        if let Some(class) = *begun {
            let rules = self.matcher().program().system().classes[class as usize].rules.clone();
            let turn = self.first_enabled(rules).await;
            if turn.is_some() {
                return turn;
            }
            *begun = None;
        }
        self.first_enabled(0..self.matcher().program().system().rules.len() as u32).await
    }

    async fn resolve(&mut self, rule: RuleId, site: Site) -> Option<Candidate> {
        match site {
            Site::Known(candidate) => Some(*candidate),
            Site::Rank(rank) => {
                Some(self.inspect(GuestId(rule.0), std::iter::once(rank)).await.pop()?.candidate)
            }
        }
    }

    /// Visits each occurrence of the rule once for each of its node maps, and says how many those are.
    async fn each_occurrence(
        &mut self,
        rule: RuleId,
        mut visit: impl FnMut(Candidate, Count),
    ) -> Result<(), Error> {
        if !self.matcher().gates_are_open(rule) {
            return Ok(());
        }
        let guests = self.matcher().candidate_guests(rule);
        let mut seen = FxHashSet::default();
        for &guest in &guests {
            let mut cursor = self.cursor_over_all(guest)?;
            while let Some(batch) = self.next_batch(&mut cursor).await {
                for DrawnCandidate { candidate, .. } in batch {
                    if let Some(node_maps) = self.occurrence_at(rule, &candidate).await
                        && (guests.len() == 1 || seen.insert(match_of(&candidate)))
                    {
                        visit(candidate, node_maps);
                    }
                }
            }
        }
        Ok(())
    }

    async fn count_occurrences(&mut self, rule: RuleId) -> Result<Count, Error> {
        let mut counts = BTreeMap::<Count, Count>::new();
        if self.matcher().program().needs_sifting(rule) {
            self.each_occurrence(rule, |_, node_maps| *counts.entry(node_maps).or_default() += 1).await?;
        } else if self.matcher().gates_are_open(rule) {
            let node_maps = self.matcher().program().variant(rule).symmetries.nodes;
            counts.insert(node_maps, self.matcher().count(GuestId(rule.0), Scope::Subtree));
        }
        Ok(counts.into_iter().map(|(node_maps, count)| count / node_maps).sum())
    }

    /// Finds a match that was given by ids, and the instance that it belongs to. Its claims on sizes and ancestors
    /// are still to be checked.
    async fn recognise(&mut self, rule: RuleId, matched: &Match) -> Result<(RuleId, Candidate), Mismatch> {
        let located = self.locate_nodes(&matched.nodes).await;
        let program = self.matcher().program();
        let (instance, candidate) =
            assemble(self.matcher(), rule, matched, &located).ok_or(Mismatch::Embedding)?;
        if !program.redex(rule).filters.is_empty() {
            let mut draw = new_draw(program, GuestId(rule.0), Purpose::Inspect(0));
            draw.sighting.candidate = candidate.clone();
            draw.tasks.extend((0..program.redex(rule).filters.len() as u32).map(Task::Filter));
            if !self.completes(draw).await {
                return Err(Mismatch::Condition);
            }
        }
        let holds = self.matcher().gates_are_open(rule) && self.passes_searches(rule, &candidate).await;
        if holds { Ok((instance, candidate)) } else { Err(Mismatch::Condition) }
    }
}

fn assemble(
    matcher: &Matcher,
    rule: RuleId,
    matched: &Match,
    located: &[(Address, NodeFacts)],
) -> Option<(RuleId, Candidate)> {
    let guest = matcher.program().redex(rule);
    let found = matched.nodes.iter().map(|&id| located.iter().find(|(node, _)| node.id() == id));
    let found: SmallVec<[_; 8]> = found.collect::<Option<_>>()?;
    let link = |id| found.iter().flat_map(|(_, facts)| facts.ports()).find(|link| link.id() == id).copied();
    let mut candidate = Candidate {
        nodes: found.iter().map(|(node, _)| *node).collect(),
        links: matched.links.iter().map(|&id| link(id)).collect::<Option<_>>()?,
        ..guest.blank_candidate()
    };
    if (found.len(), matched.links.len()) != (guest.bigraph.nodes().len(), guest.bigraph.links().len()) {
        return None;
    }
    let mut texts = Vec::new();
    for (node, position) in
        (0..guest.constraints.bound).filter_map(|variable| guest.constraints.binder(variable))
    {
        let (_, arguments) = found[node.index()].1.ports_and_arguments();
        candidate.links.push(*arguments.get(position)?);
        texts.extend_from_slice(spelling(arguments[position], arguments));
    }
    candidate.links.extend(texts);
    for (node, (_, facts)) in guest.bigraph.nodes().zip(&found) {
        if let Place::Root(root) = guest.bigraph.parent(node) {
            candidate.roots[root.index()] = facts.parent;
        }
    }
    let instance = matcher.instance_at(rule, &candidate)?;
    let agrees =
        |node: NodeId| image_facts(matcher.program(), instance, &candidate, node) == found[node.index()].1;
    (is_injective(&candidate.nodes) && guest.bigraph.nodes().all(agrees)).then_some((instance, candidate))
}

fn lies_in(pattern: &DrawnCandidate, search: &Search, redex: &Candidate) -> bool {
    let in_redex = |id: &ComponentId| redex.nodes.iter().any(|node| node.id() == *id);
    // Each region's ancestors come lowest first, so this is the node whose site it lies in.
    let holder = |root: u32| {
        pattern.ancestors.iter().filter(|above| above.0 == root).map(|above| above.1).find(in_redex)
    };
    let is_placed = |root: u32| match (holder(root), search.holder) {
        (found, Some(wanted)) => found == Some(redex.nodes[wanted.index()].id()),
        (found, None) => found.is_some() == (search.area == Area::Parameters),
    };
    !pattern.candidate.nodes.iter().any(|node| in_redex(&node.id()))
        && (0..pattern.candidate.roots.len() as u32).all(is_placed)
}

/// `words` are the redex's variables and the pattern's.
fn shares_values(search: &Search, words: [&[Address]; 2], texts: &CandidateTexts) -> bool {
    let both = || {
        let word = |input: usize| words[input % 2].get(input / 2).copied().unwrap_or(Address::NONE);
        (0..2 * words[0].len().max(words[1].len())).map(word).collect::<Binding>()
    };
    search.sharing.variables.iter().all(|&(own, shared)| words[1][own] == words[0][shared])
        && search.sharing.tests.iter().all(|test| test.run(&mut both(), texts) > 0)
}
