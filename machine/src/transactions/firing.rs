//! Fires a rule at a candidate: at once if it is all here, and otherwise by a transaction.

use dbam_schemas::RuleId;
use dbam_schemas::message::{Attempt, Candidate, Claim, Message};
use dbam_schemas::record::{Change, Reaction, Record};

use super::Partition;
use crate::compiler::guest::is_injective;
use crate::matcher::claim_check::check_claims;
use crate::matcher::rewrite::{Rewrite, rewrite};
use crate::matcher::{claims, rewrite_here};

#[derive(Default)]
pub(super) struct Firings {
    /// Kept for their memory.
    claims: Vec<Claim>,
    changes: Vec<Change>,
    /// Whether each of this partition's own proposals committed, until the proposer takes them.
    outcomes: Vec<bool>,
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
        let Some(rule) = self.instance_to_fire(rule, candidate, is_fresh) else {
            return self.abandon(attempt);
        };
        if let Some(release) = self.release.as_ref().filter(|release| release.is_guarding) {
            return self.take_step(&release.guards.clone(), (rule, candidate), attempt, is_fresh);
        }
        let program = self.matcher.program();
        if !(is_fresh
            && self.participant.locks.is_empty()
            && rewrite_here::applies(program, rule, candidate, self.id))
        {
            return self.fire_on_claims(rule, candidate, attempt);
        }
        let (first_serial, mut changes) =
            (self.ledger.next_serial(), std::mem::take(&mut self.firings.changes));
        rewrite_here::rewrite(program, rule, candidate, self.ledger.ids(), &mut changes);
        if self.records.is_some() || attempt.request.is_some() {
            return self.decide_here(rule, candidate, attempt, Rewrite { first_serial, changes });
        }
        let kind = program.plan(rule).kind;
        self.apply(&changes);
        changes.clear();
        self.firings.changes = changes;
        self.report(attempt, true);
        self.ledger.count_reaction(kind, attempt.time);
    }

    /// The instance whose embedding a candidate is, unless its own images or values rule it out.
    #[inline]
    pub(super) fn instance_to_fire(
        &self,
        rule: RuleId,
        candidate: &Candidate,
        is_fresh: bool,
    ) -> Option<RuleId> {
        if is_fresh && self.program().plan(rule).is_plain {
            Some(rule)
        } else {
            self.look_at(rule, candidate)
        }
    }

    #[inline(never)]
    fn look_at(&self, rule: RuleId, candidate: &Candidate) -> Option<RuleId> {
        let can_fire =
            |&rule: &RuleId| is_injective(&candidate.nodes) && self.matcher.rate(rule, candidate) > 0.0;
        self.matcher.instance_at(rule, candidate).filter(can_fire)
    }

    #[inline(never)]
    fn fire_on_claims(&mut self, rule: RuleId, candidate: &Candidate, attempt: Attempt) {
        let (program, mut claims) = (self.matcher.program(), std::mem::take(&mut self.firings.claims));
        claims::embedding(program, rule, candidate, &mut claims);
        claims::parameters(program, rule, candidate, &mut claims);
        match self.shortcut(rule, candidate, &mut claims) {
            Shortcut::Done(rewrite) => self.decide_here(rule, candidate, attempt, rewrite),
            Shortcut::Refused => self.abandon(attempt),
            Shortcut::NeedsOthers => self.begin_firing(rule, candidate, attempt),
        }
        claims.clear();
        self.firings.claims = claims;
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

    /// Its record, as if nobody had asked for it and it took no transaction.
    #[inline]
    pub(super) fn reaction(&self, rule: RuleId, candidate: &Candidate, rewrite: Rewrite) -> Reaction {
        let (Rewrite { first_serial, changes }, kind) = (rewrite, self.program().plan(rule).kind);
        let matched = claims::match_of(candidate);
        Reaction { rule, kind, matched, first_serial, changes, transaction: None, time: None, request: None }
    }

    fn decide_here(&mut self, rule: RuleId, candidate: &Candidate, attempt: Attempt, rewrite: Rewrite) {
        self.apply(&rewrite.changes);
        self.report(attempt, true);
        let Attempt { time, request, .. } = attempt;
        if self.records.is_none() && request.is_none() {
            return self.ledger.count_reaction(self.program().plan(rule).kind, time);
        }
        self.write(Record::Reacted(Reaction { time, request, ..self.reaction(rule, candidate, rewrite) }));
    }

    /// What has come of this partition's own proposals, oldest first.
    #[inline]
    pub fn take_outcomes(&mut self, mut hear: impl FnMut(bool, &mut u64)) {
        self.firings.outcomes.iter().for_each(|&committed| hear(committed, &mut self.allowance.quota));
        self.firings.outcomes.clear();
    }

    /// Ends an attempt that came to nothing.
    pub fn abandon(&mut self, attempt: Attempt) {
        self.ledger.count_abort();
        self.report(attempt, false);
    }

    #[inline]
    pub(super) fn report(&mut self, attempt: Attempt, committed: bool) {
        match attempt.proposer {
            Some(proposer) if proposer == self.id => self.firings.outcomes.push(committed),
            Some(proposer) => self.outbox.send(proposer, Message::Outcome(committed)),
            None => {}
        }
    }
}
