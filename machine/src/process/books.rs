//! What a partition's journal adds up to. A live process and a recovering one keep it by the same code.

use std::collections::BTreeMap;

use dbam_schemas::command::{Firing, Refusal};
use dbam_schemas::live::{Answer, Clause, Observation};
use dbam_schemas::message::Tally;
use dbam_schemas::record::{Change, Decision, Ledger, ReactionKind, Record, StepMark, StepStage};
use dbam_schemas::{PartitionId, RequestId, TransactionId};
use rustc_hash::FxHashSet;

use crate::Error;
use crate::savepoint::Savepoint;
use crate::share::Share;

/// How many requests are remembered, so that a retry does nothing.
const REMEMBERED_REQUESTS: usize = 65_536;

/// The one refusal that asking again can overcome. It is never remembered, though format 1 stored it.
pub(crate) const RULES_CHANGED: &str = "the rules have changed meanwhile; try again";

fn is_final(answer: &Answer) -> bool {
    !matches!(answer, Answer::Refused(Refusal::Invalid(reason)) if reason == RULES_CHANGED)
}

pub(crate) struct Books {
    owner: PartitionId,
    pub ledger: Ledger,
    /// The requests in the ledger's memory.
    remembered: FxHashSet<RequestId>,
    /// Of the last step that reached this partition.
    pub savepoint: Option<Savepoint>,
}

impl Books {
    pub fn new(owner: PartitionId, mut ledger: Ledger) -> Self {
        ledger.memory.answered.retain(|(_, answer)| is_final(answer));
        Self {
            owner,
            savepoint: None,
            remembered: ledger.memory.answered.iter().map(|&(request, _)| request).collect(),
            ledger,
        }
    }

    /// The last step that reached this partition.
    #[inline]
    pub fn mark(&self) -> Option<StepMark> {
        self.savepoint.as_ref().map(|savepoint| savepoint.mark)
    }

    /// Call this before `change` is applied to `share`.
    #[inline]
    pub fn note(&mut self, share: &Share, change: &Change) {
        if let Some(savepoint) = self.savepoint.as_mut().filter(|savepoint| savepoint.is_open()) {
            savepoint.note(share, change);
        }
    }

    /// The changes that take this partition's part of a step back. Apply them after entering its `Undone` mark.
    /// There are none unless that step has begun here.
    pub fn undoing(&self, number: u64) -> Option<Vec<Change>> {
        let begun = StepMark { number, stage: StepStage::Begun };
        self.savepoint
            .as_ref()
            .filter(|savepoint| savepoint.mark == begun)
            .map(|savepoint| savepoint.undoing(self.owner))
    }

    /// The same for a stored mark, which may be of any stage.
    pub fn changes_for(&self, mark: StepMark) -> Result<Vec<Change>, Error> {
        if mark.stage != StepStage::Undone {
            return Ok(Vec::new());
        }
        self.undoing(mark.number).ok_or(Error::Malformed("a step is undone that has not begun"))
    }

    fn enter_mark(&mut self, mark: StepMark) {
        if let Some(savepoint) = self.savepoint.as_ref().filter(|_| mark.stage == StepStage::Undone) {
            self.ledger.tally = savepoint.tally_before(&self.ledger.tally);
            self.ledger.agenda.exhausting = None;
            let answered = &mut self.ledger.memory.answered;
            if let Some(request) =
                savepoint.request.filter(|&id| answered.back().is_some_and(|last| last.0 == id))
            {
                answered.pop_back();
                self.remembered.remove(&request);
            }
        }
        self.savepoint = Some(Savepoint::new(mark, self.ledger.tally));
    }

    /// Calls `decided` with each participant's part of a reaction.
    #[inline]
    pub fn enter(&mut self, record: &Record, decided: impl FnMut(PartitionId, &Decision)) {
        count(&mut self.ledger.tally, record);
        self.remember(record);
        let ledger = &mut self.ledger;
        match record {
            Record::Reacted(reaction) => {
                if let Some(transaction) = reaction.transaction {
                    self.divide(transaction, &reaction.changes, decided);
                }
            }
            Record::Edited(edit) => self.divide(edit.transaction, &edit.changes, decided),
            Record::Applied(decision) => {
                ledger.accounts.entry(decision.transaction.coordinator).or_default().applied = decision.number
            }
            Record::Joined(epoch) => ledger.epoch = *epoch,
            Record::Amended(amendment) => ledger.amendment = Some(amendment.clone()),
            Record::Agenda(_)
            | Record::Exhausting(_)
            | Record::Refused(..)
            | Record::Observed(_)
            | Record::Step(_)
            | Record::Paused(_) => {}
        }
    }

    fn divide(
        &mut self,
        transaction: TransactionId,
        changes: &[Change],
        mut decided: impl FnMut(PartitionId, &Decision),
    ) {
        let mut parts = BTreeMap::<_, Vec<Change>>::new();
        for change in changes.iter().filter(|change| change.owner() != self.owner) {
            parts.entry(change.owner()).or_default().push(change.clone());
        }
        for (participant, changes) in parts {
            let account = self.ledger.accounts.entry(participant).or_default();
            account.decided += 1;
            let decision = Decision { transaction, number: account.decided, changes };
            decided(participant, &decision);
            account.unconfirmed.push_back(decision);
        }
    }

    /// Keeps up the savepoint, and what only the conductor knows: its agenda, and what it has told the world.
    #[inline]
    pub fn remember(&mut self, record: &Record) {
        let (request, answer) = match record {
            Record::Step(mark) => return self.enter_mark(*mark),
            _ if self.owner != PartitionId::CONDUCTOR => return,
            Record::Reacted(reaction) => {
                let Some(request) = reaction.request else { return };
                (request, Answer::Fired(Firing { rule: reaction.rule, matched: reaction.matched.clone() }))
            }
            Record::Edited(edit) => (edit.request, Answer::Edited(edit.inserted.clone())),
            Record::Refused(request, refusal) => (*request, Answer::Refused(refusal.clone())),
            Record::Amended(amendment) => {
                if let Some(Clause::Unwatch(name)) = &amendment.clause {
                    self.ledger.memory.standing.remove(name);
                }
                let Some(request) = amendment.request else { return };
                (request, Answer::Amended)
            }
            Record::Observed(observation) => return self.remember_matches(observation),
            Record::Agenda(agenda) => {
                self.ledger.agenda.clone_from(agenda);
                let Some(run) = &agenda.run else { return };
                (run.request, Answer::Amended)
            }
            Record::Paused(request) => (*request, Answer::Amended),
            Record::Exhausting(class) => return self.ledger.agenda.exhausting = *class,
            Record::Applied(_) | Record::Joined(_) => return,
        };
        if !is_final(&answer) {
            return;
        }
        if let Some(savepoint) = self.savepoint.as_mut().filter(|savepoint| savepoint.is_open()) {
            savepoint.request = Some(request);
        }
        let answered = &mut self.ledger.memory.answered;
        answered.push_back((request, answer));
        self.remembered.insert(request);
        for (oldest, _) in answered.drain(..answered.len().saturating_sub(REMEMBERED_REQUESTS)) {
            self.remembered.remove(&oldest);
        }
    }

    fn remember_matches(
        &mut self,
        Observation { number, query, vanished, appeared, overflowed, .. }: &Observation,
    ) {
        let standing = self.ledger.memory.standing.entry(query.clone()).or_default();
        for sight in vanished {
            standing.matches.remove(&(sight.instance, sight.matched.clone()));
        }
        standing.matches.extend(appeared.iter().map(|sight| (sight.instance, sight.matched.clone())));
        (standing.overflowed, self.ledger.memory.observations) = (*overflowed, *number);
    }

    pub fn answer_to(&self, request: RequestId) -> Option<&Answer> {
        self.remembered.get(&request)?;
        self.ledger.memory.answered.iter().rfind(|(known, _)| *known == request).map(|(_, answer)| answer)
    }

    pub fn applied_from(&self, coordinator: PartitionId) -> u64 {
        self.ledger.accounts.get(&coordinator).map_or(0, |account| account.applied)
    }

    /// Forgets the decisions that `participant` has stored.
    pub fn confirm(&mut self, participant: PartitionId, applied: u64) {
        if let Some(account) = self.ledger.accounts.get_mut(&participant) {
            account
                .unconfirmed
                .drain(..account.unconfirmed.partition_point(|decision| decision.number <= applied));
        }
    }
}

/// The changes of a record that decides some, and the first serial that it gives out.
pub(crate) fn decided_by(record: &Record) -> Option<(&[Change], u64)> {
    match record {
        Record::Reacted(reaction) => Some((&reaction.changes, reaction.first_serial)),
        Record::Edited(edit) => Some((&edit.changes, edit.first_serial)),
        _ => None,
    }
}

/// The first serial that is free after changes which `maker` decided.
pub(crate) fn serial_after(maker: PartitionId, changes: &[Change], first_serial: u64) -> u64 {
    let written = changes.iter().filter_map(|change| match change {
        Change::Put(node, facts) => Some(std::iter::once(node).chain(&facts.links)),
        _ => None,
    });
    let made = written.flatten().map(|address| address.id()).filter(|id| id.maker() == Some(maker));
    made.map(|id| id.serial() + 1).fold(first_serial, u64::max)
}

#[inline]
pub(crate) fn count(tally: &mut Tally, record: &Record) {
    match record {
        Record::Reacted(reaction) => {
            count_reaction(tally, reaction.kind, reaction.transaction.is_some(), reaction.time)
        }
        Record::Edited(_) => count_reaction(tally, ReactionKind::Applied, false, None),
        _ => {}
    }
}

#[inline]
pub(crate) fn count_reaction(tally: &mut Tally, kind: ReactionKind, is_shared: bool, time: Option<f64>) {
    *if kind == ReactionKind::Instantaneous { &mut tally.instantaneous } else { &mut tally.reactions } += 1;
    tally.edits += u64::from(kind == ReactionKind::Applied);
    tally.cross_partition += u64::from(is_shared);
    tally.time = time.map_or(tally.time, |time| time.max(tally.time));
}

pub(crate) fn sum(a: &Tally, b: &Tally) -> Tally {
    Tally {
        reactions: a.reactions.saturating_add(b.reactions),
        edits: a.edits.saturating_add(b.edits),
        instantaneous: a.instantaneous.saturating_add(b.instantaneous),
        cross_partition: a.cross_partition.saturating_add(b.cross_partition),
        aborted: a.aborted.saturating_add(b.aborted),
        messages: a.messages.saturating_add(b.messages),
        nodes: a.nodes.saturating_add(b.nodes),
        time: a.time.max(b.time),
        withholding: a.withholding || b.withholding,
    }
}

/// What has happened between two tallies. Aborts and messages are not journalled, so a restart can lower them.
pub(crate) fn since(now: &Tally, before: &Tally) -> Tally {
    Tally {
        reactions: now.reactions.saturating_sub(before.reactions),
        edits: now.edits.saturating_sub(before.edits),
        instantaneous: now.instantaneous.saturating_sub(before.instantaneous),
        cross_partition: now.cross_partition.saturating_sub(before.cross_partition),
        aborted: now.aborted.saturating_sub(before.aborted),
        messages: now.messages.saturating_sub(before.messages),
        nodes: now.nodes.saturating_sub(before.nodes),
        ..*now
    }
}

/// Adds two tallies whose counters may stand for negative numbers, as after a step that was undone.
pub(crate) fn wrapping_sum(a: &Tally, b: &Tally) -> Tally {
    Tally {
        reactions: a.reactions.wrapping_add(b.reactions),
        edits: a.edits.wrapping_add(b.edits),
        instantaneous: a.instantaneous.wrapping_add(b.instantaneous),
        cross_partition: a.cross_partition.wrapping_add(b.cross_partition),
        ..sum(a, b)
    }
}

/// What [`wrapping_sum`] must add to `before` to give `now`.
pub(crate) fn wrapping_since(now: &Tally, before: &Tally) -> Tally {
    Tally {
        reactions: now.reactions.wrapping_sub(before.reactions),
        edits: now.edits.wrapping_sub(before.edits),
        instantaneous: now.instantaneous.wrapping_sub(before.instantaneous),
        cross_partition: now.cross_partition.wrapping_sub(before.cross_partition),
        ..since(now, before)
    }
}
