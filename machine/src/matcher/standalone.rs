//! A matcher that has the whole state to itself, and so can fire rules with no transaction.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use dbam_schemas::message::{Candidate, Claim, Draw, DrawnCandidate, Purpose};
use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentId, GuestId, PartitionId, RuleId};

use super::claim_check::{Wanted, check_claims};
use super::inspect::{Inspect, SearchCache};
use super::occurrences::{Occurrences, Site, Turn};
use super::rewrite::{IdAllocator, rewrite};
use super::state::PartitionState;
use super::{Matcher, Progress, SLICE, Scope, claims, limits, new_draw, rewrite_here};
use crate::compiler::Program;
use crate::compiler::guest::is_injective;
use crate::compiler::polynomial::Count;
use crate::error::Error;
use crate::interrupt::Interrupt;

pub(crate) struct Standalone {
    matcher: Matcher,
    cache: SearchCache,
    /// The instantaneous class that has begun to fire and must be exhausted.
    begun: Option<u32>,
    /// The serial of the next component that it makes.
    next_serial: u64,
    /// While it is set, the changes that would undo those made so far, last first.
    undo_log: Option<Vec<Change>>,
    interrupt: Interrupt,
    /// Kept for their memory.
    claims: Vec<Claim>,
    wanted: Wanted,
}

/// The result of something that a [`Standalone`] is asked through [`Inspect`] or [`Occurrences`].
pub(crate) fn at_once<T>(answer: impl Future<Output = T>) -> T {
    match pin!(answer).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(answer) => answer,
        Poll::Pending => unreachable!("one partition has nobody to wait for"),
    }
}

impl Standalone {
    /// The program must have one partition.
    pub fn new(program: Arc<Program>, state: PartitionState) -> Self {
        Self::build(program, state, Interrupt::default()).expect("nobody has the interrupt")
    }

    pub fn build(program: Arc<Program>, state: PartitionState, interrupt: Interrupt) -> Result<Self, Error> {
        let matcher = Matcher::build(program, state, &interrupt)?;
        let (cache, begun, next_serial, undo_log, claims, wanted) = Default::default();
        Ok(Self { matcher, cache, begun, next_serial, undo_log, interrupt, claims, wanted })
    }

    pub fn set_interrupt(&mut self, interrupt: Interrupt) {
        self.interrupt = interrupt;
    }

    /// Call this after asking it anything, since an interrupted answer means nothing.
    pub fn check_interrupt(&self) -> Result<(), Error> {
        if self.interrupt.is_raised() { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub fn program(&self) -> &Arc<Program> {
        self.matcher.program()
    }

    pub fn state(&self) -> &PartitionState {
        self.matcher.state()
    }

    /// See [`Matcher::take_state`].
    pub fn take_state(&mut self) -> PartitionState {
        self.matcher.take_state()
    }

    /// Starts afresh from the nodes that `fill` adds.
    pub fn reload(&mut self, fill: impl FnOnce(&mut PartitionState)) -> Result<(), Error> {
        self.check_interrupt()?;
        (self.begun, self.next_serial, self.undo_log) = Default::default();
        self.cache.clear();
        self.matcher.reload(fill, &self.interrupt)
    }

    pub fn adopt(&mut self, next: Arc<Program>) {
        self.matcher.adopt(next);
        self.cache.clear();
        self.begun = None;
    }

    pub fn begun_class(&self) -> Option<u32> {
        self.begun
    }

    pub fn set_begun_class(&mut self, class: Option<u32>) {
        self.begun = class;
    }

    pub fn next_serial(&mut self) -> &mut u64 {
        &mut self.next_serial
    }

    /// Call [`Self::propagate`] before asking it anything.
    pub fn apply(&mut self, change: &Change) {
        if let (Some(log), &(Change::Remove(node) | Change::Put(node, _))) = (&mut self.undo_log, change) {
            let before = self.matcher.state().node(node.id());
            log.push(before.map_or(Change::Remove(node), |facts| Change::Put(node, facts.clone())));
        }
        self.matcher.apply(change);
    }

    pub fn propagate(&mut self) -> Result<(), Error> {
        self.cache.clear();
        while !self.matcher.propagate_up_to(SLICE) {
            self.check_interrupt()?;
        }
        Ok(())
    }

    /// From here on, [`Self::undo`] can come back to this state.
    pub fn begin_undo_log(&mut self) {
        self.undo_log = Some(Vec::new());
    }

    pub fn end_undo_log(&mut self) {
        self.undo_log = None;
    }

    pub fn undo(&mut self) -> Result<(), Error> {
        self.check_interrupt()?;
        self.undo_log.take().iter().flatten().rev().for_each(|change| self.matcher.apply(change));
        self.begun = None;
        self.propagate()
    }

    /// Each predicate's embeddings.
    pub fn predicates(&mut self) -> Result<Vec<Count>, Error> {
        let counts = at_once(self.count_predicates())?;
        let program = self.program();
        let are_exact = program.predicates.iter().all(|&guest| program.guest(guest).exact);
        if are_exact { Ok(counts) } else { self.check_interrupt().map(|()| counts) }
    }

    pub fn turn(&mut self) -> Option<Turn> {
        let mut begun = self.begun;
        let turn = at_once(self.find_turn(&mut begun));
        self.begun = begun;
        turn
    }

    /// The changes that an instance would make at a candidate, unless that is no embedding.
    pub fn effect(&mut self, rule: RuleId, candidate: &Candidate, ids: IdAllocator) -> Option<Vec<Change>> {
        let (program, claims, wanted) = (self.matcher.program(), &mut self.claims, &mut self.wanted);
        is_injective(&candidate.nodes).then_some(())?;
        claims.clear();
        wanted.clear();
        claims::embedding(program, rule, candidate, claims);
        claims::parameters(program, rule, candidate, claims);
        let mut parameters = check_claims(program, self.matcher.state(), claims, wanted)?;
        Some(rewrite(program, rule, candidate, &mut parameters, ids, claims).changes)
    }

    fn effect_of_drawn(
        &mut self,
        rule: RuleId,
        candidate: &Candidate,
        ids: IdAllocator,
    ) -> Option<Vec<Change>> {
        let (rule, mut changes) = (self.matcher.instance_at(rule, candidate)?, Vec::new());
        if !rewrite_here::applies(self.program(), rule, candidate, PartitionId::CONDUCTOR) {
            return self.effect(rule, candidate, ids);
        }
        rewrite_here::rewrite(self.program(), rule, candidate, ids, &mut changes);
        Some(changes)
    }

    /// Fires an occurrence of the present state.
    pub fn fire(&mut self, rule: RuleId, site: Site) -> Result<(), Error> {
        let (candidate, mut next_serial) = (at_once(self.resolve(rule, site)), self.next_serial);
        let ids = IdAllocator { maker: PartitionId::CONDUCTOR, next_serial: &mut next_serial };
        let changes = candidate
            .and_then(|candidate| self.effect_of_drawn(rule, &candidate, ids))
            .ok_or(Error::PHANTOM_MATCH)?;
        self.next_serial = next_serial;
        changes.iter().for_each(|change| self.apply(change));
        self.propagate()?;
        limits::check_size(self.program(), self.state().len() as i64)
    }

    /// Fires instantaneous classes for as long as one has the turn, and returns how many reactions that took.
    pub fn normalise(&mut self) -> Result<u64, Error> {
        let (limit, mut fired) = (limits::most_instantaneous(self.program(), self.state().len() as i64), 0);
        loop {
            let turn = self.turn().filter(|turn| self.program().is_instantaneous(turn.rule));
            self.check_interrupt()?;
            let Some(Turn { rule, witness }) = turn else { return Ok(fired) };
            if fired == limit {
                return Err(limits::endless(self.program(), rule, limit));
            }
            self.begun = Some(self.program().plan(rule).class as u32).filter(|&class| class > 0);
            self.fire(rule, witness)?;
            fired += 1;
        }
    }
}

impl Inspect for Standalone {
    fn matcher(&self) -> &Matcher {
        &self.matcher
    }

    fn search_cache(&mut self) -> &mut SearchCache {
        &mut self.cache
    }

    /// So that what it finds depends on the state alone.
    fn starting_rank(&mut self, _: Count) -> Count {
        0
    }

    async fn draw_each(
        &mut self,
        (guest, values): (GuestId, &[Address]),
        ranks: impl Iterator<Item = Count>,
    ) -> Vec<DrawnCandidate> {
        let draw_one = |rank| {
            let mut draw = new_draw(self.program(), guest, Purpose::Inspect(0));
            (self.matcher.begin_draw(&mut draw, values, Scope::Subtree, rank) == Progress::Complete)
                .then_some(draw.sighting)
        };
        let drawn: Vec<_> = ranks.filter_map(draw_one).collect();
        let is_exact = self.program().guest(guest).exact;
        debug_assert!(
            !is_exact || drawn.iter().all(|seen| is_injective(&seen.candidate.nodes)),
            "a draw used a node twice"
        );
        drawn
    }

    async fn completes(&mut self, mut draw: Draw) -> bool {
        self.matcher.continue_draw(&mut draw) == Progress::Complete
    }

    async fn locate_nodes(&mut self, ids: &[ComponentId]) -> Vec<(Address, NodeFacts)> {
        self.state().find_all(ids)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.is_raised()
    }
}
