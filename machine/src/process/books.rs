//! What a partition's journal adds up to. A live process and a recovering one keep it by the same code.

use std::collections::BTreeMap;

use dbam_schemas::command::Firing;
use dbam_schemas::message::Tally;
use dbam_schemas::record::{Change, Decision, Ledger, Reaction, Record};
use dbam_schemas::{PartitionId, RuleId};

use crate::program::Program;

/// How many requests are remembered, so that a retry fires nothing.
const REMEMBERED_REQUESTS: usize = 4096;

pub(crate) struct Books {
    pub owner: PartitionId,
    pub ledger: Ledger,
}

impl Books {
    /// Calls `decided` with each participant's part of a reaction.
    #[inline]
    pub fn enter(&mut self, program: &Program, record: &Record, decided: impl FnMut(PartitionId, &Decision)) {
        let ledger = &mut self.ledger;
        match record {
            Record::Reacted(reaction) => self.enter_reaction(program, reaction, decided),
            Record::Applied(decision) => {
                ledger.accounts.entry(decision.transaction.coordinator).or_default().applied = decision.number
            }
            Record::Joined(epoch) => ledger.epoch = *epoch,
            Record::Agenda(agenda) => ledger.agenda.clone_from(agenda),
            Record::Exhausting(class) => ledger.agenda.exhausting = *class,
        }
    }

    fn enter_reaction(
        &mut self,
        program: &Program,
        reaction: &Reaction,
        mut decided: impl FnMut(PartitionId, &Decision),
    ) {
        let ledger = &mut self.ledger;
        count_reaction(
            &mut ledger.tally,
            program,
            reaction.rule,
            reaction.transaction.is_some(),
            reaction.time,
        );
        if let Some(request) = reaction.request {
            ledger
                .answered
                .push_back((request, Firing { rule: reaction.rule, matched: reaction.matched.clone() }));
            ledger.answered.drain(..ledger.answered.len().saturating_sub(REMEMBERED_REQUESTS));
        }
        let Some(transaction) = reaction.transaction else { return };
        let mut parts = BTreeMap::<_, Vec<Change>>::new();
        for change in reaction.changes.iter().filter(|change| change.owner() != self.owner) {
            parts.entry(change.owner()).or_default().push(change.clone());
        }
        for (participant, changes) in parts {
            let account = ledger.accounts.entry(participant).or_default();
            account.decided += 1;
            let decision = Decision { transaction, number: account.decided, changes };
            decided(participant, &decision);
            account.unconfirmed.push_back(decision);
        }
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

/// The first serial that is free after a reaction which `maker` decided.
pub(crate) fn serial_after(maker: PartitionId, reaction: &Reaction) -> u64 {
    let written = reaction.changes.iter().filter_map(|change| match change {
        Change::Put(node, facts) => Some(std::iter::once(node).chain(&facts.links)),
        _ => None,
    });
    let made = written.flatten().map(|address| address.id()).filter(|id| id.maker() == Some(maker));
    made.map(|id| id.serial() + 1).fold(reaction.first_serial, u64::max)
}

#[inline]
pub(crate) fn count_reaction(
    tally: &mut Tally,
    program: &Program,
    rule: RuleId,
    is_shared: bool,
    time: Option<f64>,
) {
    *if program.is_instantaneous(rule) { &mut tally.instantaneous } else { &mut tally.reactions } += 1;
    tally.cross_partition += u64::from(is_shared);
    tally.time = time.map_or(tally.time, |time| time.max(tally.time));
}

pub(crate) fn sum(a: &Tally, b: &Tally) -> Tally {
    Tally {
        reactions: a.reactions.saturating_add(b.reactions),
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
        instantaneous: now.instantaneous.saturating_sub(before.instantaneous),
        cross_partition: now.cross_partition.saturating_sub(before.cross_partition),
        aborted: now.aborted.saturating_sub(before.aborted),
        messages: now.messages.saturating_sub(before.messages),
        nodes: now.nodes.saturating_sub(before.nodes),
        ..*now
    }
}
