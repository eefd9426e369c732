//! The global scheduler's dealings with the other processes: waiting for them, asking them, and firing.

use std::sync::Arc;

use dbam_schemas::command::Status;
use dbam_schemas::live::{AdHocGuest, Amendment};
use dbam_schemas::message::{Attempt, Claim, Draw, DrawnCandidate, Message, Purpose, ReadSet, Tally};
use dbam_schemas::record::NodeFacts;
use dbam_schemas::{Address, Collection, ComponentId, GuestId, PartitionId, RuleId};

use super::Scheduler;
use super::global_state::{GlobalState, Wait};
use super::task::Loan;
use crate::compiler::polynomial::Count;
use crate::compiler::values::ad_hoc_digest;
use crate::compiler::{Program, digest};
use crate::error::Error;
use crate::matcher::inspect::{Inspect, SearchCache};
use crate::matcher::occurrences::Site;
use crate::matcher::rank_below;
use crate::matcher::{Matcher, Scope, limits, new_draw};
use crate::transactions::Partition;

/// How often it may find the machine stable at once before it lets its process see to other things.
const MAX_SETTLES_IN_A_ROW: u32 = 256;

/// Partition 0's scheduler, in the hands of a task. Each method begins and ends on a stable machine.
pub(crate) struct GlobalScheduler {
    loan: Loan<Scheduler>,
}

impl GlobalScheduler {
    pub fn new(mut loan: Loan<Scheduler>) -> Self {
        loan.state.global.waiting = Wait::Stability;
        Self { loan }
    }

    /// Ends its task's hold on the machine.
    pub fn finish(mut self) {
        let state = self.state_mut();
        state.waiting = if state.is_entering { Wait::Stability } else { Wait::Nothing };
    }

    #[inline]
    pub(super) fn local(&self) -> &Scheduler {
        &self.loan.state
    }

    pub(super) fn local_mut(&mut self) -> &mut Scheduler {
        &mut self.loan.state
    }

    /// Its process gets to see to other things when the machine next settles.
    pub(super) fn give_way(&mut self) {
        self.state_mut().settles_in_a_row = MAX_SETTLES_IN_A_ROW;
    }

    #[inline]
    pub(super) fn state(&self) -> &GlobalState {
        &self.local().global
    }

    #[inline]
    pub(super) fn state_mut(&mut self) -> &mut GlobalState {
        &mut self.loan.state.global
    }

    pub(super) fn state_and_program(&mut self) -> (&mut GlobalState, &Program) {
        let local = &mut *self.loan.state;
        (&mut local.global, local.partition.program())
    }

    #[inline]
    pub fn partition(&self) -> &Partition {
        &self.local().partition
    }

    #[inline]
    pub fn partition_mut(&mut self) -> &mut Partition {
        &mut self.loan.state.partition
    }

    #[inline]
    pub fn program(&self) -> &Arc<Program> {
        self.partition().program()
    }

    /// Of the whole machine.
    #[inline]
    pub fn totals(&self) -> &Tally {
        &self.state().totals
    }

    /// Reactions of both kinds.
    #[inline]
    pub fn fired(&self) -> u64 {
        self.totals().reactions.wrapping_add(self.totals().instantaneous)
    }

    pub fn status(&self) -> Status {
        self.local().status()
    }

    #[inline]
    pub fn has_waiting_request(&self) -> bool {
        self.state().has_waiting_request || self.state().wants_release
    }

    pub fn check_size(&self) -> Result<(), Error> {
        limits::check_size(self.program(), self.totals().nodes)
    }

    /// Acts on a message, and so passes it down the tree if it is of that kind.
    pub(super) fn broadcast(&mut self, message: Message) {
        self.loan.state.handle(PartitionId::CONDUCTOR, message);
    }

    pub(super) async fn wait(&mut self, until: Wait) {
        let state = self.state_mut();
        (state.settles_in_a_row, state.waiting) = (0, until);
        self.loan.suspend().await;
        self.state_mut().waiting = Wait::Stability;
    }

    /// Returns when every message has arrived and no process has work.
    pub(super) async fn settle(&mut self) {
        self.loan.state.work(true);
        self.state_mut().settles_in_a_row += 1;
        while !self.local().is_stable() || self.state().settles_in_a_row >= MAX_SETTLES_IN_A_ROW {
            self.wait(Wait::Stability).await;
        }
    }

    /// Settles after the state has changed. Γ and the totals are then exact.
    pub(super) async fn synchronise(&mut self) {
        self.settle().await;
        self.end_round();
        if self.totals().withholding {
            let is_leased = self.program().settings.collection == Collection::Lease;
            self.collect(if is_leased { Message::Greet } else { Message::Sweep }).await;
        }
        self.state_mut().search_cache.clear();
    }

    /// Has the two ends of every overlay edge agree, whatever either has lost or kept too long.
    async fn greet(&mut self) {
        self.end_round();
        self.collect(Message::Greet).await;
    }

    async fn collect(&mut self, how: Message) {
        self.broadcast(how);
        self.settle().await;
        self.loan.state.termination.note_collected();
        self.end_round();
    }

    fn end_round(&mut self) {
        let local = &mut *self.loan.state;
        local.enter_round(local.termination.round() + 1);
        local.global.totals = local.termination.totals(&local.partition.tally());
    }

    /// The first task of a stopped phase: brings every process to rest, at one revision, one Γ and a whole state.
    pub async fn recover(&mut self) {
        self.partition_mut().matcher_mut().restore_weights();
        self.settle().await;
        self.state_mut().is_entering = false;
        if self.state().needs_greeting {
            self.spread_amendment().await;
            self.greet().await;
            self.state_mut().needs_greeting = false;
        } else {
            self.synchronise().await;
        }
        self.resume_step().await;
        self.state_mut().has_recovered = true;
    }

    /// Begins a new stopped phase if this one is running out of numbers. If it says so, the task must end.
    #[inline]
    pub fn renew_long_phase(&mut self) -> bool {
        let is_long = self.local().termination.is_long_phase();
        if is_long {
            self.local_mut().begin_stop();
        }
        is_long
    }

    pub fn is_released(&self) -> bool {
        self.local().is_released()
    }

    /// Whether edits wait for a release, or may come to.
    pub fn wants_release(&self) -> bool {
        self.state().wants_release
    }

    /// Partition 0's record decides it. The others follow now or, after a crash, when the next phase begins.
    pub async fn amend(&mut self, amendment: Amendment) -> Result<(), Error> {
        let amendment = Box::new(Amendment { revision: self.program().definition.revision + 1, ..amendment });
        let next = self.program().amended(&amendment)?;
        self.mark_as_whole();
        let is_rebuilt = self.loan.state.adopt(next, amendment);
        self.spread_amendment().await;
        if is_rebuilt {
            self.greet().await;
        }
        self.synchronise().await;
        Ok(())
    }

    /// Makes this ad hoc guest's warnings the current ones, and forgets those of the guests that have gone.
    pub fn note_ad_hoc(&mut self, ad_hoc: &AdHocGuest) {
        let (state, program) = self.state_and_program();
        let is_kept = |kept: u64| program.definition.visitors.iter().any(|guest| digest(guest) == kept);
        state.warnings.retain(|owner, _| ad_hoc_digest(owner).is_none_or(is_kept));
        state.last_ad_hoc = Some(digest(ad_hoc));
    }

    async fn spread_amendment(&mut self) {
        if let Some(amendment) = self.partition().ledger().amendment().cloned() {
            self.broadcast(Message::Amend(Box::new(amendment)));
            self.settle().await;
        }
    }

    /// Those of these nodes and edges that exist.
    pub async fn locate(&mut self, ids: Vec<ComponentId>) -> ReadSet {
        self.state_mut().read_set = ReadSet::default();
        self.broadcast(Message::Locate(ids));
        self.settle().await;
        std::mem::take(&mut self.state_mut().read_set)
    }

    /// What these claims find. The machine is stable, so nothing is locked.
    pub async fn survey(&mut self, claims: Vec<Claim>) -> ReadSet {
        let outbox = self.partition_mut().outbox_mut();
        claims.into_iter().for_each(|claim| outbox.send(claim.owner(), Message::Survey(vec![claim])));
        self.settle().await;
        std::mem::take(&mut self.state_mut().read_set)
    }

    /// Says whether it committed.
    pub(super) async fn attempt(&mut self, rule: RuleId, site: Site, attempt: Attempt) -> bool {
        self.begin_step(0);
        let (before, local) = (self.fired(), &mut *self.loan.state);
        let (guest, purpose) = (GuestId(rule.0), Purpose::Fire(attempt));
        match site {
            Site::Rank(rank) => local.draw((guest, &[]), purpose, Scope::Subtree, rank),
            // A request is decided here, where a retry will look for it.
            Site::Known(candidate)
                if attempt.request.is_some() || candidate.nodes[0].owner() == PartitionId::CONDUCTOR =>
            {
                // What a request names by ids has not been drawn.
                let is_fresh = local.partition.program().is_alone() && attempt.request.is_none();
                local.partition.fire(rule, &candidate, attempt, is_fresh);
            }
            Site::Known(candidate) => {
                let (mut draw, owner) =
                    (new_draw(local.partition.program(), guest, purpose), candidate.nodes[0].owner());
                draw.sighting.candidate = *candidate;
                local.partition.outbox_mut().send(owner, Message::Draw(Box::new(draw)));
            }
        }
        self.synchronise().await;
        self.fired() > before
    }

    /// Fires an occurrence that was found at this stable point.
    pub(super) async fn fire(&mut self, rule: RuleId, site: Site, time: Option<f64>) -> Result<(), Error> {
        if !self.attempt(rule, site, Attempt { time, ..Attempt::default() }).await {
            return Err(Error::PHANTOM_MATCH);
        }
        self.check_size()
    }
}

impl Inspect for GlobalScheduler {
    #[inline]
    fn matcher(&self) -> &Matcher {
        self.partition().matcher()
    }

    fn search_cache(&mut self) -> &mut SearchCache {
        &mut self.state_mut().search_cache
    }

    #[inline]
    fn starting_rank(&mut self, count: Count) -> Count {
        rank_below(self.partition_mut().random(), count)
    }

    async fn draw_each(
        &mut self,
        guest: (GuestId, &[Address]),
        ranks: impl Iterator<Item = Count>,
    ) -> Vec<DrawnCandidate> {
        self.state_mut().drawn.clear();
        for (rank, ticket) in ranks.zip(0..) {
            self.loan.state.draw(guest, Purpose::Inspect(ticket), Scope::Subtree, rank);
        }
        self.settle().await;
        let drawn = &mut self.state_mut().drawn;
        drawn.sort_by_key(|&(ticket, _)| ticket);
        drawn.drain(..).map(|(_, sighting)| sighting).collect()
    }

    async fn completes(&mut self, draw: Draw) -> bool {
        self.state_mut().drawn.clear();
        self.loan.state.continue_draw(Box::new(draw));
        self.settle().await;
        self.state_mut().drawn.pop().is_some()
    }

    async fn locate_nodes(&mut self, ids: &[ComponentId]) -> Vec<(Address, NodeFacts)> {
        self.locate(ids.to_vec()).await.nodes
    }
}
