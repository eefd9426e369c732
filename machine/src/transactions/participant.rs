//! A process's part in the transactions of others, and in its own.
//!
//! Conflicts are settled by wait-die: a transaction waits only for younger ones, so no cycle can form, and a
//! proposer that keeps failing grows older until it wins. One that holds no lock yet can wait for any.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use dbam_schemas::message::{Claim, Errand, Finding, Message, ReadSet, Rest, Trial};
use dbam_schemas::record::{Decision, Record};
use dbam_schemas::{ComponentId, ComponentKind, PartitionId, TransactionId};

use super::Partition;
use super::draft::Draft;
use super::locks::{Holder, Locks};
use crate::compiler::guards::Guards;
use crate::matcher::Progress;
use crate::matcher::claim_check::{Wanted, check_claims};

/// A transaction waits no longer than this for a lock, whose holder may be dead.
const WAITING_TICKS: u32 = 8;
/// How often it stores which coordinators have had no vote for so long.
const CLEARING_TICKS: u32 = 64;
/// A vote with more locks takes so long that its coordinator may give up each time, so it needs a stopped machine.
const MOST_LOCKS: usize = 1 << 16;

enum Asked {
    Claims(Vec<Claim>),
    Trial(Box<Trial>),
}

struct Waiter {
    holder: Holder,
    asked: Asked,
    since: u32,
    /// The locks that its last vote would have taken.
    wanted: Wanted,
}

impl Waiter {
    fn may_wait_for(&self, rival: Holder) -> bool {
        let Asked::Claims(claims) = &self.asked else { return self.holder < rival };
        self.holder < rival || matches!(claims[..], [Claim::Find { is_first: true, .. }, ..])
    }
}

#[derive(Default)]
pub(super) struct Participant {
    pub(super) locks: Locks,
    pub(super) wanted: Wanted,
    waiting: Vec<Waiter>,
    met_stale_claim: bool,
    /// The coordinators that an earlier owner may have held locks for, until they resume.
    awaited: BTreeSet<PartitionId>,
    /// Those that have had a vote since the last clearing.
    recent: BTreeSet<PartitionId>,
    ticks: u32,
}

impl Participant {
    pub fn new(awaited: impl Iterator<Item = PartitionId>) -> Self {
        Self { awaited: awaited.collect(), ..Self::default() }
    }
}

impl Partition {
    /// Whether some lock that it knows nothing of may be held here, so that it must change nothing.
    #[inline]
    pub fn is_in_doubt(&self) -> bool {
        !self.participant.awaited.is_empty()
    }

    pub fn prepare(&mut self, transaction: TransactionId, age: u32, claims: Vec<Claim>) {
        let (holder, since) = (Holder { age: Reverse(age), transaction }, self.participant.ticks);
        self.vote(Waiter { holder, asked: Asked::Claims(claims), since, wanted: Wanted::new() });
    }

    pub fn try_out(&mut self, trial: Box<Trial>) {
        let holder = Holder { age: Reverse(trial.age), transaction: trial.transaction };
        let since = self.participant.ticks;
        self.vote(Waiter { holder, asked: Asked::Trial(trial), since, wanted: Wanted::new() });
    }

    /// Takes all the locks of one `Prepare` or `Try`, or none.
    fn vote(&mut self, waiter: Waiter) {
        let (holder, mut wanted) = (waiter.holder, std::mem::take(&mut self.participant.wanted));
        let transaction = holder.transaction;
        wanted.clear();
        let answer = match &waiter.asked {
            _ if self.is_in_doubt() => None,
            Asked::Claims(claims) => {
                check_claims(self.matcher.program(), self.matcher.state(), claims, &mut wanted)
                    .map(|read_set| Message::Vote(transaction, Some(read_set)))
            }
            Asked::Trial(trial) => self.run_trial(trial, &mut wanted),
        };
        self.participant.met_stale_claim |= answer.is_none();
        self.allowance.wants_stop |= wanted.len() > MOST_LOCKS && self.release.is_some();
        match (answer, self.participant.locks.oldest_rival(Some(transaction), &wanted)) {
            (Some(answer), None) => {
                self.note_vote(transaction);
                self.participant.locks.acquire(holder, &wanted);
                self.outbox.send(transaction.coordinator, answer);
            }
            (Some(_), Some(rival)) if self.lets_wait(&waiter, rival) => {
                self.participant.waiting.push(Waiter { wanted: wanted.clone(), ..waiter })
            }
            _ => self.outbox.send(transaction.coordinator, Message::Vote(transaction, None)),
        }
        self.participant.wanted = wanted;
    }

    fn lets_wait(&self, waiter: &Waiter, rival: Holder) -> bool {
        waiter.may_wait_for(rival) && !self.silent().contains(&rival.transaction.coordinator)
    }

    fn note_vote(&mut self, TransactionId { coordinator, epoch, .. }: TransactionId) {
        if coordinator != self.id {
            self.participant.recent.insert(coordinator);
            if self.ledger.dealings().coordinators.get(&coordinator) != Some(&epoch) {
                self.write(Record::Voted(coordinator, epoch));
            }
        }
    }

    fn run_trial(&mut self, trial: &Trial, wanted: &mut Wanted) -> Option<Message> {
        let guards = self.release.as_ref()?.guards.clone();
        let serials = if let Errand::Follow { serials, .. } = &trial.errand { serials.clone() } else { 0..0 };
        let mut draft = self.begin_draft(true, trial.transaction.coordinator, serials);
        self.try_changes(&mut draft, &guards, &trial.changes);
        let answer = self.run_errand(&mut draft, &guards, trial);
        self.take_back(&mut draft);
        wanted.append(&mut draft.wanted);
        self.end_draft(draft);
        answer
    }

    fn run_errand(&mut self, draft: &mut Draft, guards: &Guards, trial: &Trial) -> Option<Message> {
        let mut finding = Finding::default();
        match &trial.errand {
            Errand::Judge(claims, filters) => {
                let read_set = check_claims(self.program(), self.matcher.state(), claims, &mut draft.wanted)?;
                if let Some((rule, candidate)) = filters {
                    self.check_filters(*rule, candidate, &mut draft.wanted)?;
                }
                return Some(Message::Vote(trial.transaction, Some(read_set)));
            }
            Errand::Draw(draw) => {
                let mut draw = draw.clone();
                finding.rest = match self.matcher.continue_draw(&mut draw) {
                    Progress::Complete => Rest::Draw(draw, None),
                    Progress::At(next) => Rest::Draw(draw, Some(next)),
                    Progress::Failed => return None,
                };
            }
            &Errand::Follow { begun, is_edit, .. } => {
                finding.rows = self.matcher.leaving();
                finding.rest = match self.is_past_ceiling(draft) {
                    true => Rest::Stop,
                    false => self.follow(draft, guards, begun, &finding.rows),
                };
                finding.reactions = std::mem::take(&mut draft.reactions);
                if is_edit && draft.is_global {
                    finding.rest = Rest::Stop;
                }
            }
            _ => return None,
        }
        Some(Message::Tried(trial.transaction, Box::new(finding)))
    }

    /// Whether a claim has been false since this was last asked, which shows that some Γ holds a dead row.
    pub fn take_stale_claim(&mut self) -> bool {
        std::mem::take(&mut self.participant.met_stale_claim)
    }

    /// A decision is sent again on each new channel until it is confirmed, and applied once.
    pub fn accept(&mut self, decision: Decision) {
        let transaction = decision.transaction;
        if decision.number > self.ledger.applied_from(transaction.coordinator) {
            self.apply(&decision.changes);
            self.write(Record::Applied(decision));
        }
        self.release(transaction);
    }

    pub fn release(&mut self, transaction: TransactionId) {
        self.participant.waiting.retain(|waiter| waiter.holder.transaction != transaction);
        if self.participant.locks.release(transaction) && !self.participant.waiting.is_empty() {
            let mut waiting = std::mem::take(&mut self.participant.waiting);
            waiting.sort_by_key(|waiter| waiter.holder.age);
            for waiter in waiting {
                match self.participant.locks.oldest_rival(Some(waiter.holder.transaction), &waiter.wanted) {
                    Some(rival) if self.lets_wait(&waiter, rival) => self.participant.waiting.push(waiter),
                    _ => self.vote(waiter),
                }
            }
        }
    }

    /// For a new channel to a coordinator, which will never hear the answers to what it asked before.
    pub(super) fn drop_waiters_of(&mut self, coordinator: PartitionId) {
        self.participant.waiting.retain(|waiter| waiter.holder.transaction.coordinator != coordinator);
    }

    /// A coordinator has sent all its decisions again, so its other transactions are void.
    pub fn hear_resumed(&mut self, coordinator: PartitionId) {
        self.participant.awaited.remove(&coordinator);
        let mut void: Vec<_> =
            self.participant.locks.transactions().filter(|id| id.coordinator == coordinator).collect();
        void.sort_unstable();
        void.into_iter().for_each(|transaction| self.release(transaction));
    }

    pub fn needs_ticks(&self) -> bool {
        !self.participant.waiting.is_empty() || !self.ledger.dealings().coordinators.is_empty()
    }

    pub fn tick(&mut self) {
        let Participant { locks, waiting, awaited, recent, ticks, .. } = &mut self.participant;
        *ticks = ticks.wrapping_add(1);
        // On a stopped machine every holder is alive, or else a new phase gives its transactions up.
        let is_overdue =
            |waiter: &mut Waiter| self.release.is_some() && ticks.wrapping_sub(waiter.since) > WAITING_TICKS;
        let overdue: Vec<_> =
            waiting.extract_if(.., is_overdue).map(|waiter| waiter.holder.transaction).collect();
        overdue.iter().for_each(|&id| self.outbox.send(id.coordinator, Message::Vote(id, None)));
        // Only a peer that is asked something can turn out to be silent.
        let holders = locks.transactions().map(|id| id.coordinator).filter(|_| !overdue.is_empty());
        for coordinator in holders.filter(|id| !self.silent.contains(id)).collect::<BTreeSet<_>>() {
            self.outbox.send_aside(coordinator, Message::Where(ComponentId::NONE));
        }
        if ticks.is_multiple_of(CLEARING_TICKS) {
            let mut busy = std::mem::take(recent);
            busy.extend(locks.transactions().map(|id| id.coordinator).chain(awaited.iter().copied()));
            let idle = self.ledger.dealings().coordinators.keys().filter(|id| !busy.contains(id));
            let idle: Vec<_> = idle.copied().collect();
            if !idle.is_empty() {
                self.write(Record::Cleared(idle));
            }
        }
    }
}

/// Reading for partition 0, which has the machine to itself and needs no locks.
impl Partition {
    /// Tells partition 0 which of these components are here.
    pub fn locate(&mut self, ids: &[ComponentId]) {
        let state = self.matcher.state();
        let nodes = state.find_all(ids);
        let edges = ids
            .iter()
            .filter(|&&id| id.kind() == ComponentKind::Edge && state.size(id) > 0)
            .map(|&id| state.address(id));
        let read_set = ReadSet { nodes, edges: edges.collect(), ..ReadSet::default() };
        if read_set != ReadSet::default() {
            self.outbox.send(PartitionId::CONDUCTOR, Message::Surveyed(read_set));
        }
    }

    pub fn survey(&mut self, claims: &[Claim]) {
        let Some(mut read_set) =
            check_claims(self.matcher.program(), self.matcher.state(), claims, &mut Vec::new())
        else {
            return;
        };
        read_set
            .further
            .drain(..)
            .for_each(|claim| self.outbox.send(claim.owner(), Message::Survey(vec![claim])));
        if read_set != ReadSet::default() {
            self.outbox.send(PartitionId::CONDUCTOR, Message::Surveyed(read_set));
        }
    }
}
