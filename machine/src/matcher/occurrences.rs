//! From embeddings to occurrences: conditions, symmetries and priorities, on a stable state.

use std::ops::Range;

use dbam_bigraph::{Area, LinkId, NodeId, Place};
use dbam_schemas::message::{Candidate, DrawnCandidate, Purpose, Task};
use dbam_schemas::record::{Match, NodeFacts};
use dbam_schemas::{Address, GuestId, RuleId};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::claims::image_facts;
use super::inspect::Inspect;
use super::{Scope, new_draw};
use crate::compiler::conditions::Check;
use crate::compiler::guest::is_injective;
use crate::compiler::polynomial::Count;
use crate::compiler::{Program, RulePlan};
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
        for position in 0..self.matcher().program().rules[rule.index()].checks.len() {
            if let Check::Search { pattern, area, negated } =
                self.matcher().program().rules[rule.index()].checks[position]
                && self.search(pattern, |seen| lies_in(seen, area, candidate)).await == negated
            {
                return false;
            }
        }
        true
    }

    /// Whether an embedding of a rule whose gates are open is the one that stands for an occurrence with its nodes.
    async fn is_occurrence(&mut self, rule: RuleId, candidate: &Candidate) -> bool {
        is_least_of_orbit(&self.matcher().program().rules[rule.index()], &candidate.links)
            && self.passes_searches(rule, candidate).await
    }

    /// Some occurrence of the rule, if it is enabled.
    async fn witness(&mut self, rule: RuleId) -> Option<Site> {
        let mut cursor = self.cursor_anywhere(GuestId(rule.0));
        if cursor.count == 0 || !self.matcher().gates_are_open(rule) {
            return None;
        }
        if !self.matcher().program().needs_inspection(rule) {
            return Some(Site::Rank(cursor.start));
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

    /// Visits each occurrence of the rule once for each of its node maps.
    async fn each_occurrence(&mut self, rule: RuleId, mut visit: impl FnMut(Candidate)) -> Result<(), Error> {
        if !self.matcher().gates_are_open(rule) {
            return Ok(());
        }
        let mut cursor = self.cursor_over_all(GuestId(rule.0))?;
        while let Some(batch) = self.next_batch(&mut cursor).await {
            for DrawnCandidate { candidate, .. } in batch {
                if self.is_occurrence(rule, &candidate).await {
                    visit(candidate);
                }
            }
        }
        Ok(())
    }

    async fn count_occurrences(&mut self, rule: RuleId) -> Result<Count, Error> {
        let mut count = 0;
        if self.matcher().program().needs_sifting(rule) {
            self.each_occurrence(rule, |_| count += 1).await?;
        } else if self.matcher().gates_are_open(rule) {
            count = self.matcher().count(GuestId(rule.0), Scope::Subtree);
        }
        Ok(count / self.matcher().program().rules[rule.index()].symmetry)
    }

    /// Finds a match that was given by ids. Its claims on sizes and ancestors are still to be checked.
    async fn recognise(&mut self, rule: RuleId, matched: &Match) -> Result<Candidate, Mismatch> {
        let located = self.locate_nodes(&matched.nodes).await;
        let program = self.matcher().program();
        let candidate = assemble(program, rule, matched, &located).ok_or(Mismatch::Embedding)?;
        if !program.redex(rule).filters.is_empty() {
            let mut draw = new_draw(program, GuestId(rule.0), Purpose::Inspect(0));
            draw.sighting.candidate = candidate.clone();
            draw.tasks.extend(program.redex(rule).filters.iter().map(|(node, _)| Task::Filter(node.0)));
            if !self.completes(draw).await {
                return Err(Mismatch::Condition);
            }
        }
        let holds = self.matcher().gates_are_open(rule) && self.passes_searches(rule, &candidate).await;
        if holds { Ok(candidate) } else { Err(Mismatch::Condition) }
    }
}

fn assemble(
    program: &Program,
    rule: RuleId,
    matched: &Match,
    located: &[(Address, NodeFacts)],
) -> Option<Candidate> {
    let guest = program.redex(rule);
    let found: SmallVec<[_; 8]> = matched
        .nodes
        .iter()
        .map(|&id| located.iter().find(|(node, _)| node.id() == id))
        .collect::<Option<_>>()?;
    let link = |id| found.iter().flat_map(|(_, facts)| &facts.links).find(|link| link.id() == id).copied();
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
    let agrees = |node: NodeId| {
        image_facts(&guest.bigraph, &candidate, node, program.system().ports) == found[node.index()].1
    };
    (guest.fits(&candidate) && is_injective(&candidate.nodes) && guest.bigraph.nodes().all(agrees))
        .then_some(candidate)
}

fn lies_in(pattern: &DrawnCandidate, area: Area, redex: &Candidate) -> bool {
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
