//! Changes that a partition makes for the moment, to see what follows from them.
//!
//! A draft begins and ends within one call, so nothing else ever sees it: it is kept together with its records, or
//! taken back.

use std::ops::Range;

use dbam_schemas::message::{Attempt, Candidate, Claim, Draw, Purpose, Rest};
use dbam_schemas::record::{Change, NodeFacts, Reaction};
use dbam_schemas::values::split;
use dbam_schemas::{ComponentKind, GuestId, PartitionId, RuleId};
use rand::Rng;

use super::Partition;
use crate::compiler::Program;
use crate::compiler::guards::Guards;
use crate::matcher::claim_check::{Mode, Wanted, check_claims};
use crate::matcher::rewrite::{IdAllocator, Rewrite, rewrite};
use crate::matcher::{Progress, Scope, claims, limits, new_draw, rank_below, rewrite_here};

/// The most reactions of one step on a released machine.
pub(super) const LONGEST_STEP: usize = 1024;

/// A step that could meet the model's own limit is left to a stopped machine too, which knows the state's size.
#[inline]
pub(super) fn longest_step(program: &Program) -> usize {
    limits::most_instantaneous(program, 1).min(LONGEST_STEP as u64) as usize
}

#[derive(Default)]
pub(super) struct Draft {
    /// The changes that take it back, last first.
    undoing: Vec<Change>,
    pub reactions: Vec<Reaction>,
    /// Whether it notes the locks that would keep it valid.
    notes_locks: bool,
    pub wanted: Wanted,
    /// Whether it has changed a row of a global rule. This is known only if it notes locks.
    pub is_global: bool,
    /// Whose serials new components take, and those that are left.
    maker: PartitionId,
    pub serials: Range<u64>,
    /// The size that the partition may reach.
    ceiling: usize,
    /// Kept for their memory.
    claims: Vec<Claim>,
    draw: Option<Box<Draw>>,
}

/// Why a reaction did not fire in a draft.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Obstacle {
    /// Its candidate is no occurrence.
    Stale,
    NeedsOthers,
}

impl Partition {
    #[inline]
    pub(super) fn begin_draft(
        &mut self,
        notes_locks: bool,
        maker: PartitionId,
        serials: Range<u64>,
    ) -> Box<Draft> {
        self.matcher.settle();
        let mut draft = self.spare_draft.take().unwrap_or_default();
        (draft.notes_locks, draft.is_global, draft.maker, draft.serials) =
            (notes_locks, false, maker, serials);
        draft.ceiling = self.allowance.ceiling.max(self.matcher.state().len());
        *self.matcher.trace() = notes_locks.then(Vec::new);
        draft
    }

    /// Leaves the changes in place.
    #[inline]
    pub(super) fn end_draft(&mut self, mut draft: Box<Draft>) {
        *self.matcher.trace() = None;
        draft.undoing.clear();
        draft.reactions.clear();
        draft.wanted.clear();
        self.spare_draft = Some(draft);
    }

    pub(super) fn take_back(&mut self, draft: &mut Draft) {
        *self.matcher.trace() = None;
        while let Some(change) = draft.undoing.pop() {
            self.apply_one(&change);
        }
        self.matcher.settle();
    }

    #[inline]
    pub(super) fn is_past_ceiling(&self, draft: &Draft) -> bool {
        self.matcher.state().len() > draft.ceiling
    }

    /// Makes changes of this partition's, and brings Γ up to date.
    #[inline]
    pub(super) fn try_changes(&mut self, draft: &mut Draft, guards: &Guards, changes: &[Change]) {
        for change in changes {
            let undoing = match *change {
                Change::Remove(node) | Change::Put(node, _) => match self.matcher.state().node(node.id()) {
                    Some(facts) => Change::Put(node, facts.clone()),
                    None => Change::Remove(node),
                },
                Change::Count { of, partition, delta } => {
                    Change::Count { of, partition, delta: delta.saturating_neg() }
                }
                Change::Row { from, ref row, .. } => self.ledger.dealings().restoring(from, row),
                Change::Savepoint(_) | Change::Dealings(_) => continue,
            };
            if draft.notes_locks && guards.has_tables {
                [change, &undoing].into_iter().for_each(|side| self.note_joins(draft, guards, side));
            }
            draft.undoing.push(undoing);
            self.apply_one(change);
        }
        self.matcher.propagate();
        for (table, first) in self.matcher.trace().iter_mut().flat_map(|trace| trace.drain(..)) {
            draft.is_global |= guards.global[table.index()];
            draft
                .wanted
                .extend(first.filter(|_| guards.guarded[table.index()]).map(|at| (at.id(), Mode::Join)));
        }
    }

    fn note_joins(&self, draft: &mut Draft, guards: &Guards, change: &Change) {
        let sized = |facts: &NodeFacts| {
            let holders =
                facts.ports().iter().chain([&facts.parent]).filter(|holder| holder.owner() == self.id);
            let holders =
                holders.filter(|holder| holder.is(ComponentKind::Node) || holder.is(ComponentKind::Edge));
            holders.map(|holder| (holder.id(), Mode::Join)).collect::<Vec<_>>()
        };
        match change {
            Change::Remove(node) | Change::Put(node, _) => draft.wanted.push((node.id(), Mode::Join)),
            Change::Count { of, .. } if guards.counts_sizes => draft.wanted.push((of.id(), Mode::Join)),
            // It may look like no change, if the decision that made it one is still on its way here.
            Change::Row { row, .. } => {
                draft.wanted.extend(split(&row.key).0.first().map(|at| (at.id(), Mode::Join)))
            }
            _ => {}
        }
        if let (Change::Put(_, facts), true) = (change, guards.counts_sizes) {
            draft.wanted.extend(sized(facts));
        }
    }

    /// Whether those of the rule's filters hold whose rows are here. Also says whether that was all of them.
    pub(super) fn check_filters(
        &self,
        rule: RuleId,
        candidate: &Candidate,
        wanted: &mut Wanted,
    ) -> Option<bool> {
        if self.program().redex(rule).filters.is_empty() {
            return Some(true);
        }
        let columns = self.matcher.filter_columns(rule, candidate)?;
        let here = || {
            columns.iter().zip(0..).filter(|&(&column, _)| self.program().placement.owner(column) == self.id)
        };
        wanted.extend(here().map(|(column, _)| (column.id(), Mode::Filter)));
        let holds = self.matcher.passes_filters(rule, candidate, here().map(|(_, filter)| filter));
        holds.then(|| here().count() == columns.len())
    }

    /// The changes of a reaction that lies wholly here, with the locks that it needs added to the draft's.
    fn rewrite_on_claims(
        &self,
        draft: &mut Draft,
        rule: RuleId,
        candidate: &Candidate,
    ) -> Result<Rewrite, Obstacle> {
        let (program, state) = (self.program(), self.matcher.state());
        let Draft { claims, wanted, maker, serials, .. } = draft;
        let are_local = |claims: &[Claim]| claims.iter().all(|claim| claim.owner() == self.id);
        let require = |is_local: bool| is_local.then_some(()).ok_or(Obstacle::NeedsOthers);
        claims.clear();
        claims::embedding(program, rule, candidate, claims);
        claims::parameters(program, rule, candidate, claims);
        require(are_local(claims))?;
        let mut parameters = check_claims(program, state, claims, wanted).ok_or(Obstacle::Stale)?;
        require(self.check_filters(rule, candidate, wanted).ok_or(Obstacle::Stale)?)?;
        require(parameters.further.is_empty() && claims::new_subjects(program, rule, &parameters) == 0)?;
        claims.clear();
        let mut next_serial = serials.start;
        let ids = IdAllocator { maker: *maker, next_serial: &mut next_serial };
        let rewrite = rewrite(program, rule, candidate, &mut parameters, ids, claims);
        require(next_serial <= serials.end && are_local(claims))?;
        require(rewrite.changes.iter().all(|change| change.owner() == self.id))?;
        check_claims(program, state, claims, wanted).ok_or(Obstacle::Stale)?;
        serials.start = next_serial;
        Ok(rewrite)
    }

    /// Fires an instance in the draft. See [`Self::fire`] for `is_fresh`.
    #[inline]
    pub(super) fn react_in(
        &mut self,
        draft: &mut Draft,
        guards: &Guards,
        (rule, candidate): (RuleId, &Candidate),
        is_fresh: bool,
    ) -> Result<(), Obstacle> {
        let program = self.matcher.program();
        let Rewrite { first_serial, changes } =
            if is_fresh && !draft.notes_locks && rewrite_here::applies(program, rule, candidate, self.id) {
                let (first_serial, mut changes) = (draft.serials.start, Vec::new());
                let ids = IdAllocator { maker: draft.maker, next_serial: &mut draft.serials.start };
                rewrite_here::rewrite(program, rule, candidate, ids, &mut changes);
                Rewrite { first_serial, changes }
            } else {
                self.rewrite_on_claims(draft, rule, candidate)?
            };
        self.try_changes(draft, guards, &changes);
        draft.reactions.push(self.reaction(rule, candidate, Rewrite { first_serial, changes }));
        Ok(())
    }

    /// The higher rule that has the turn, as far as this partition's own matches go.
    #[inline]
    fn turn_here(&mut self, guards: &Guards, begun: Option<u32>) -> Option<RuleId> {
        let (matcher, program) = (&self.matcher, self.matcher.program());
        let is_enabled =
            |&rule: &RuleId| guards.is_local(program, rule) && matcher.count(GuestId(rule.0), Scope::Own) > 0;
        let first = |rules: Range<u32>| matcher.matched_in(rules).find(is_enabled);
        let in_begun = begun.and_then(|class| first(program.system().classes[class as usize].rules.clone()));
        let rule = in_begun.or_else(|| first(guards.followed.clone()))?;
        let class = program.class_of(rule);
        if class.len() == 1 || program.is_instantaneous(rule) {
            return Some(rule);
        }
        let weights = matcher.weights(Scope::Own);
        let point = self.random.random::<f64>() * weights.total(&class);
        weights.rule_at(&class, point).filter(is_enabled).or(Some(rule))
    }

    /// Fires higher rules in the draft for as long as they lie here, and the rows that leave stay these.
    pub(super) fn follow(
        &mut self,
        draft: &mut Draft,
        guards: &Guards,
        mut begun: Option<u32>,
        leaving: &[Change],
    ) -> Rest {
        while let Some(rule) = self.turn_here(guards, begun) {
            if draft.reactions.len() >= longest_step(self.program()) {
                return Rest::Stop;
            }
            let (guest, purpose) = (GuestId(rule.0), Purpose::Fire(Attempt::default()));
            let mut draw =
                draft.draw.take().unwrap_or_else(|| Box::new(new_draw(self.program(), guest, purpose)));
            draw.guest = guest;
            let rank = rank_below(&mut self.random, self.matcher.count(guest, Scope::Own));
            match self.matcher.begin_draw(&mut draw, &[], Scope::Own, rank) {
                Progress::Complete => {}
                Progress::At(next) => return Rest::Draw(draw, Some(next)),
                Progress::Failed => return Rest::Stop,
            }
            let candidate = &draw.sighting.candidate;
            let Some(instance) = self.instance_to_fire(rule, candidate, true) else { return Rest::Stop };
            if self.react_in(draft, guards, (instance, candidate), true).is_err() {
                return Rest::Draw(draw, None);
            }
            (draft.draw, begun) = (Some(draw), self.program().begun_by(rule));
            if self.is_past_ceiling(draft) {
                return Rest::Stop;
            }
            if self.matcher.leaving() != leaving {
                return Rest::Unknown;
            }
        }
        Rest::Nothing
    }
}
