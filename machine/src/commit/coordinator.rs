//! Fires a rule at a candidate.

use dbam_schemas::message::{Attempt, Candidate, Claim, Findings, Message};
use dbam_schemas::record::{Reaction, Record};
use dbam_schemas::{PartitionId, RuleId, TransactionId};
use rand::Rng;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::claims;
use super::hearing::{absorb, judge};
use super::rewrite::{Mint, Rewrite, rewrite};
use crate::process::Core;
use crate::process::books::count_reaction;
use crate::program::Program;
use crate::program::guest::is_injective;

#[derive(Default)]
pub(crate) struct Coordinator {
    begun: u64,
    open: FxHashMap<TransactionId, Box<Transaction>>,
    /// Kept for its memory.
    claims: Vec<Claim>,
}

struct Transaction {
    rule: RuleId,
    candidate: Candidate,
    attempt: Attempt,
    participants: SmallVec<[PartitionId; 4]>,
    missing_votes: u32,
    parameters: Findings,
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

impl Core {
    pub fn fire(&mut self, program: &Program, rule: RuleId, candidate: &Candidate, attempt: Attempt) {
        if !is_injective(&candidate.nodes) {
            return self.abandon(attempt);
        }
        let mut claims = std::mem::take(&mut self.coordinator.claims);
        claims::embedding(program, rule, candidate, &mut claims);
        claims::parameters(program, rule, candidate, &mut claims);
        let reads = claims.len();
        match self.shortcut(program, rule, candidate, &mut claims) {
            Shortcut::Done(rewrite) => self.decide(program, rule, candidate, attempt, rewrite, None),
            Shortcut::Refused => self.abandon(attempt),
            Shortcut::NeedsOthers => {
                self.begin(program, rule, candidate.clone(), attempt, claims.drain(..reads).collect())
            }
        }
        claims.clear();
        self.coordinator.claims = claims;
    }

    /// A reaction that is all here, and meets no lock, needs neither messages nor locks of its own.
    fn shortcut(
        &mut self,
        program: &Program,
        rule: RuleId,
        candidate: &Candidate,
        claims: &mut Vec<Claim>,
    ) -> Shortcut {
        let (me, wanted, reads) = (self.id, &mut self.participant.wanted, claims.len());
        let are_local = |claims: &[Claim]| claims.iter().all(|claim| claim.owner() == me);
        if !are_local(claims) {
            return Shortcut::NeedsOthers;
        }
        wanted.clear();
        let Some(mut parameters) = judge(program, &self.share, claims, wanted) else {
            return Shortcut::Refused;
        };
        if !parameters.further.is_empty() || claims::new_subjects(program, rule, &parameters) > 0 {
            return Shortcut::NeedsOthers;
        }
        let mint = Mint { maker: me, next_serial: &mut self.books.ledger.next_serial };
        let rewrite = rewrite(program, rule, candidate, &mut parameters, mint, claims);
        let is_free = are_local(&claims[reads..])
            && rewrite.changes.iter().all(|change| change.owner() == me)
            && judge(program, &self.share, &claims[reads..], wanted).is_some()
            && self.participant.locks.oldest_rival(None, wanted).is_none();
        if is_free { Shortcut::Done(rewrite) } else { Shortcut::NeedsOthers }
    }

    pub fn next_transaction(&mut self) -> TransactionId {
        self.coordinator.begun += 1;
        TransactionId { epoch: self.books.ledger.epoch, serial: self.coordinator.begun, coordinator: self.id }
    }

    fn begin(
        &mut self,
        program: &Program,
        rule: RuleId,
        candidate: Candidate,
        attempt: Attempt,
        claims: Vec<Claim>,
    ) {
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
        self.proceed(program, id, Box::new(transaction), first);
    }

    /// Asks for `claims`, and goes on to the next stage if no vote is missing.
    fn proceed(
        &mut self,
        program: &Program,
        id: TransactionId,
        mut transaction: Box<Transaction>,
        claims: Vec<Claim>,
    ) {
        self.ask(id, &mut transaction, claims);
        if transaction.missing_votes > 0 {
            self.coordinator.open.insert(id, transaction);
            return;
        }
        if let Some(rewrite) = transaction.rewrite.take() {
            return self.commit(program, id, &transaction, rewrite);
        }
        let Transaction { rule, candidate, parameters, deferred, lodgings_sought, .. } = &mut *transaction;
        if *lodgings_sought == parameters.lodgings.len()
            && *lodgings_sought < claims::new_subjects(program, *rule, parameters)
        {
            *lodgings_sought += 1;
            let search = program.placement.lodging(self.random.random(), &parameters.lodgings);
            return self.proceed(program, id, transaction, vec![search]);
        }
        let mut claims = std::mem::take(deferred);
        let mint = Mint { maker: self.id, next_serial: &mut self.books.ledger.next_serial };
        transaction.rewrite = Some(rewrite(program, *rule, candidate, parameters, mint, &mut claims));
        self.proceed(program, id, transaction, claims);
    }

    fn ask(&mut self, id: TransactionId, transaction: &mut Transaction, mut claims: Vec<Claim>) {
        claims.sort_by_key(Claim::owner);
        while let Some(owner) = claims.last().map(Claim::owner) {
            let start = claims.partition_point(|claim| claim.owner() < owner);
            let claims = if start == 0 { std::mem::take(&mut claims) } else { claims.split_off(start) };
            self.post.send(owner, Message::Prepare { transaction: id, age: transaction.attempt.age, claims });
            transaction.missing_votes += 1;
            if !transaction.participants.contains(&owner) {
                transaction.participants.push(owner);
            }
        }
    }

    /// A vote that comes after an abort is dropped: the `Release` is already on its way to the voter.
    pub fn count_vote(&mut self, program: &Program, id: TransactionId, vote: Option<Findings>) {
        let Some(mut transaction) = self.coordinator.open.remove(&id) else { return };
        let Some(findings) = vote else {
            tracing::trace!(transaction = %id, "aborted");
            transaction
                .participants
                .iter()
                .for_each(|&participant| self.post.send(participant, Message::Release(id)));
            return self.abandon(transaction.attempt);
        };
        transaction.missing_votes -= 1;
        let further = absorb(&mut transaction.parameters, findings);
        self.proceed(program, id, transaction, further);
    }

    fn commit(&mut self, program: &Program, id: TransactionId, transaction: &Transaction, rewrite: Rewrite) {
        let me = self.id;
        let writes_to = |partition| rewrite.changes.iter().any(|change| change.owner() == partition);
        let is_shared = transaction.participants.iter().any(|&participant| participant != me)
            || rewrite.changes.iter().any(|change| change.owner() != me);
        for &reader in transaction
            .participants
            .iter()
            .filter(|&&participant| participant != me && !writes_to(participant))
        {
            self.post.send(reader, Message::Release(id));
        }
        tracing::trace!(transaction = %id, "committed");
        self.decide(
            program,
            transaction.rule,
            &transaction.candidate,
            transaction.attempt,
            rewrite,
            is_shared.then_some(id),
        );
        self.release(program, id);
    }

    fn decide(
        &mut self,
        program: &Program,
        rule: RuleId,
        candidate: &Candidate,
        attempt: Attempt,
        Rewrite { first_serial, changes }: Rewrite,
        transaction: Option<TransactionId>,
    ) {
        let me = self.id;
        self.join_step();
        changes.iter().filter(|change| change.owner() == me).for_each(|change| self.apply(program, change));
        let (Attempt { time, request, .. }, kind) = (attempt, program.rules[rule.index()].kind);
        self.report(attempt, true);
        if self.records.is_none() && transaction.is_none() && request.is_none() {
            return count_reaction(&mut self.books.ledger.tally, kind, false, time);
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

    /// Ends an attempt that came to nothing.
    pub fn abandon(&mut self, attempt: Attempt) {
        self.books.ledger.tally.aborted += 1;
        self.report(attempt, false);
    }

    fn report(&mut self, attempt: Attempt, committed: bool) {
        match attempt.proposer {
            Some(proposer) if proposer == self.id => self.proposer.hear(committed),
            Some(proposer) => self.post.send(proposer, Message::Outcome(committed)),
            None => {}
        }
    }
}
