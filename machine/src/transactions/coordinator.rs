//! Fires a rule at a candidate.

use dbam_schemas::live::{Edit, Inserted};
use dbam_schemas::message::{Attempt, Candidate, Claim, Message, ReadSet};
use dbam_schemas::record::{Change, Reaction, Record};
use dbam_schemas::{PartitionId, RequestId, RuleId, TransactionId};
use rand::Rng;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Partition;
use crate::compiler::guest::is_injective;
use crate::matcher::claim_check::{absorb, check_claims};
use crate::matcher::rewrite::{IdAllocator, Rewrite, rewrite};
use crate::matcher::{claims, rewrite_here};

#[derive(Default)]
pub(super) struct Coordinator {
    begun: u64,
    open: FxHashMap<TransactionId, Box<Transaction>>,
    /// Kept for their memory.
    claims: Vec<Claim>,
    changes: Vec<Change>,
    /// Whether each of this partition's own proposals committed, until the proposer takes them.
    outcomes: Vec<bool>,
}

struct Transaction {
    rule: RuleId,
    candidate: Candidate,
    attempt: Attempt,
    participants: SmallVec<[PartitionId; 4]>,
    missing_votes: u32,
    parameters: ReadSet,
    /// Claims that go out with those of the rewrite, to save their owners a round.
    deferred: Vec<Claim>,
    /// How many new subjects it has sought a process for.
    lodgings_sought: usize,
    /// Known once every parameter has been read.
    rewrite: Option<Rewrite>,
}

enum Shortcut {
    Done(Rewrite),
    Refused,
    NeedsOthers,
}

impl Partition {
    /// A candidate `is_fresh` if it was drawn from this partition's own rows, and nothing has changed since.
    #[inline]
    pub fn fire(&mut self, rule: RuleId, candidate: &Candidate, attempt: Attempt, is_fresh: bool) {
        let program = self.matcher.program();
        let is_sure = is_fresh && program.plan(rule).is_plain;
        let Some(rule) = (if is_sure { Some(rule) } else { self.instance_to_fire(rule, candidate) }) else {
            return self.abandon(attempt);
        };
        if !(is_fresh
            && self.participant.locks.is_empty()
            && rewrite_here::applies(program, rule, candidate, self.id))
        {
            return self.fire_on_claims(rule, candidate, attempt);
        }
        let (first_serial, mut changes) =
            (self.ledger.next_serial(), std::mem::take(&mut self.coordinator.changes));
        rewrite_here::rewrite(program, rule, candidate, self.ledger.ids(), &mut changes);
        if self.records.is_some() || attempt.request.is_some() {
            return self.decide(rule, candidate, attempt, Rewrite { first_serial, changes }, None);
        }
        let kind = program.plan(rule).kind;
        self.apply(&changes);
        changes.clear();
        self.coordinator.changes = changes;
        self.report(attempt, true);
        self.ledger.count_reaction(kind, attempt.time);
    }

    /// The instance whose embedding a candidate is, unless its own images or values rule it out.
    #[inline(never)]
    fn instance_to_fire(&self, rule: RuleId, candidate: &Candidate) -> Option<RuleId> {
        let can_fire =
            |&rule: &RuleId| is_injective(&candidate.nodes) && self.matcher.rate(rule, candidate) > 0.0;
        self.matcher.instance_at(rule, candidate).filter(can_fire)
    }

    #[inline(never)]
    fn fire_on_claims(&mut self, rule: RuleId, candidate: &Candidate, attempt: Attempt) {
        let (program, mut claims) = (self.matcher.program(), std::mem::take(&mut self.coordinator.claims));
        claims::embedding(program, rule, candidate, &mut claims);
        claims::parameters(program, rule, candidate, &mut claims);
        let reads = claims.len();
        match self.shortcut(rule, candidate, &mut claims) {
            Shortcut::Done(rewrite) => self.decide(rule, candidate, attempt, rewrite, None),
            Shortcut::Refused => self.abandon(attempt),
            Shortcut::NeedsOthers => {
                self.begin(rule, candidate.clone(), attempt, claims.drain(..reads).collect())
            }
        }
        claims.clear();
        self.coordinator.claims = claims;
    }

    /// A reaction that is all here, and meets no lock, needs neither messages nor locks of its own.
    fn shortcut(&mut self, rule: RuleId, candidate: &Candidate, claims: &mut Vec<Claim>) -> Shortcut {
        let (program, me, reads) = (self.matcher.program(), self.id, claims.len());
        let wanted = &mut self.participant.wanted;
        let are_local = |claims: &[Claim]| claims.iter().all(|claim| claim.owner() == me);
        if !are_local(claims) {
            return Shortcut::NeedsOthers;
        }
        wanted.clear();
        let Some(mut parameters) = check_claims(program, self.matcher.state(), claims, wanted) else {
            return Shortcut::Refused;
        };
        if !parameters.further.is_empty() || claims::new_subjects(program, rule, &parameters) > 0 {
            return Shortcut::NeedsOthers;
        }
        let ids = self.ledger.ids();
        let rewrite = rewrite(program, rule, candidate, &mut parameters, ids, claims);
        let is_free = are_local(&claims[reads..])
            && rewrite.changes.iter().all(|change| change.owner() == me)
            && check_claims(program, self.matcher.state(), &claims[reads..], wanted).is_some()
            && self.participant.locks.oldest_rival(None, wanted).is_none();
        if is_free { Shortcut::Done(rewrite) } else { Shortcut::NeedsOthers }
    }

    fn next_transaction(&mut self) -> TransactionId {
        self.coordinator.begun += 1;
        TransactionId { epoch: self.ledger.epoch(), serial: self.coordinator.begun, coordinator: self.id }
    }

    fn begin(&mut self, rule: RuleId, candidate: Candidate, attempt: Attempt, claims: Vec<Claim>) {
        let id = self.next_transaction();
        let readers: SmallVec<[_; 4]> =
            claims.iter().filter(|claim| matches!(claim, Claim::Below { .. })).map(Claim::owner).collect();
        let (first, deferred) = claims.into_iter().partition(|claim| readers.contains(&claim.owner()));
        let (participants, parameters) = Default::default();
        let transaction = Transaction {
            rule,
            candidate,
            attempt,
            participants,
            missing_votes: 0,
            parameters,
            deferred,
            lodgings_sought: 0,
            rewrite: None,
        };
        self.proceed(id, Box::new(transaction), first);
    }

    /// Asks for `claims`, and goes on to the next stage if no vote is missing.
    fn proceed(&mut self, id: TransactionId, mut transaction: Box<Transaction>, claims: Vec<Claim>) {
        self.ask(id, &mut transaction, claims);
        if transaction.missing_votes > 0 {
            self.coordinator.open.insert(id, transaction);
            return;
        }
        if let Some(rewrite) = transaction.rewrite.take() {
            return self.commit(id, &transaction, rewrite);
        }
        let program = self.matcher.program();
        let Transaction { rule, candidate, parameters, deferred, lodgings_sought, .. } = &mut *transaction;
        if *lodgings_sought == parameters.lodgings.len()
            && *lodgings_sought < claims::new_subjects(program, *rule, parameters)
        {
            *lodgings_sought += 1;
            let search = program.placement.lodging(self.random.random(), &parameters.lodgings);
            return self.proceed(id, transaction, vec![search]);
        }
        let mut claims = std::mem::take(deferred);
        let ids = self.ledger.ids();
        transaction.rewrite = Some(rewrite(program, *rule, candidate, parameters, ids, &mut claims));
        self.proceed(id, transaction, claims);
    }

    fn ask(&mut self, id: TransactionId, transaction: &mut Transaction, mut claims: Vec<Claim>) {
        claims.sort_by_key(Claim::owner);
        while let Some(owner) = claims.last().map(Claim::owner) {
            let start = claims.partition_point(|claim| claim.owner() < owner);
            let claims = if start == 0 { std::mem::take(&mut claims) } else { claims.split_off(start) };
            self.outbox
                .send(owner, Message::Prepare { transaction: id, age: transaction.attempt.age, claims });
            transaction.missing_votes += 1;
            if !transaction.participants.contains(&owner) {
                transaction.participants.push(owner);
            }
        }
    }

    /// A vote that comes after an abort is dropped: the `Release` is already on its way to the voter.
    pub fn count_vote(&mut self, id: TransactionId, vote: Option<ReadSet>) {
        let Some(mut transaction) = self.coordinator.open.remove(&id) else { return };
        let Some(read_set) = vote else {
            tracing::trace!(transaction = %id, "aborted");
            transaction
                .participants
                .iter()
                .for_each(|&participant| self.outbox.send(participant, Message::Release(id)));
            return self.abandon(transaction.attempt);
        };
        transaction.missing_votes -= 1;
        let further = absorb(&mut transaction.parameters, read_set);
        self.proceed(id, transaction, further);
    }

    fn commit(&mut self, id: TransactionId, transaction: &Transaction, rewrite: Rewrite) {
        let me = self.id;
        let writes_to = |partition| rewrite.changes.iter().any(|change| change.owner() == partition);
        let is_shared = transaction.participants.iter().any(|&participant| participant != me)
            || rewrite.changes.iter().any(|change| change.owner() != me);
        for &reader in transaction
            .participants
            .iter()
            .filter(|&&participant| participant != me && !writes_to(participant))
        {
            self.outbox.send(reader, Message::Release(id));
        }
        tracing::trace!(transaction = %id, "committed");
        self.decide(
            transaction.rule,
            &transaction.candidate,
            transaction.attempt,
            rewrite,
            is_shared.then_some(id),
        );
        self.release(id);
    }

    fn decide(
        &mut self,
        rule: RuleId,
        candidate: &Candidate,
        attempt: Attempt,
        Rewrite { first_serial, changes }: Rewrite,
        transaction: Option<TransactionId>,
    ) {
        self.apply(&changes);
        let (Attempt { time, request, .. }, kind) = (attempt, self.program().plan(rule).kind);
        self.report(attempt, true);
        if self.records.is_none() && transaction.is_none() && request.is_none() {
            return self.ledger.count_reaction(kind, time);
        }
        let reaction = Reaction {
            rule,
            kind,
            matched: claims::match_of(candidate),
            first_serial,
            changes,
            transaction,
            time,
            request,
        };
        self.write(Record::Reacted(reaction));
    }

    /// Commits an edit that was worked out on a stable machine, and so needs no votes.
    pub fn commit_edit(
        &mut self,
        request: RequestId,
        first_serial: u64,
        changes: Vec<Change>,
        inserted: Vec<Inserted>,
    ) {
        self.apply(&changes);
        let transaction = self.next_transaction();
        self.write(Record::Edited(Box::new(Edit { request, first_serial, changes, transaction, inserted })));
    }

    /// What an edit needs to name the regions and outer names, and to make components.
    pub fn face_owners_and_ids(&mut self) -> (&[PartitionId], IdAllocator<'_>) {
        self.ledger.face_owners_and_ids()
    }

    /// What has come of this partition's own proposals, oldest first.
    #[inline]
    pub fn take_outcomes(&mut self, hear: impl FnMut(bool)) {
        self.coordinator.outcomes.iter().copied().for_each(hear);
        self.coordinator.outcomes.clear();
    }

    /// Ends an attempt that came to nothing.
    pub fn abandon(&mut self, attempt: Attempt) {
        self.ledger.count_abort();
        self.report(attempt, false);
    }

    #[inline]
    fn report(&mut self, attempt: Attempt, committed: bool) {
        match attempt.proposer {
            Some(proposer) if proposer == self.id => self.coordinator.outcomes.push(committed),
            Some(proposer) => self.outbox.send(proposer, Message::Outcome(committed)),
            None => {}
        }
    }
}
