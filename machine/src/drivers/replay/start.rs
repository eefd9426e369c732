//! Puts the partitions' checkpoints together into one state.

use std::collections::BTreeMap;

use dbam_schemas::message::Tally;
use dbam_schemas::record::{self, Change, Checkpoint, NodeFacts, StepStage};
use dbam_schemas::stored::Position;
use dbam_schemas::{Address, ComponentId, PartitionId};

use crate::compiler::controls::HasFacts;
use crate::matcher::state::PartitionState;
use crate::process::validate::Validator;
use crate::support::tally::sum;
use crate::transactions::ledger::Ledger;
use crate::transactions::savepoint::{Savepoint, undoing};
use crate::{Error, Program};

/// Two sequences of the journal to which each partition can be read on from its checkpoint, so that together they
/// are one state. The first keeps more history, but may be [`Error::NotAtOneCut`]. The second never is.
///
/// Each checkpoint comes as the point that it reflects, and a sequence that was stored after it was taken. Both
/// results are 0 if the partitions are all as they were loaded.
///
/// The first is the latest of the points. But a partition forgets a decision once it hears that the participant
/// has stored it, and writes no record for that. So a checkpoint can rely on entries that lie after every
/// point, though never on one that was stored after the checkpoint was taken.
pub fn common_starts(checkpoints: impl IntoIterator<Item = (Position, u64)>) -> [u64; 2] {
    let moved_on = checkpoints.into_iter().filter(|(position, _)| position.sequence > 0);
    moved_on.fold([0, 0], |[early, late], (Position { sequence, .. }, stored_at)| {
        [early.max(sequence), late.max(sequence).max(stored_at)]
    })
}

/// The same change on a machine of one partition, where nothing is counted from afar.
pub(super) fn gathered(change: &Change) -> Option<Change> {
    match change {
        Change::Remove(node) => Some(Change::Remove(here(node))),
        Change::Put(node, facts) => Some(Change::Put(here(node), gathered_facts(facts))),
        Change::Count { .. } | Change::Savepoint(_) | Change::Row { .. } | Change::Dealings(_) => None,
    }
}

fn here(address: &Address) -> Address {
    if address.is_value() { *address } else { Address::new(address.id(), PartitionId::CONDUCTOR) }
}

fn gathered_facts(NodeFacts { control, parent, links }: &NodeFacts) -> NodeFacts {
    NodeFacts { control: *control, parent: here(parent), links: links.iter().map(here).collect() }
}

/// What each node is after all of `changes`.
pub(super) fn outcome<'a>(
    changes: impl IntoIterator<Item = &'a Change>,
) -> BTreeMap<ComponentId, Option<NodeFacts>> {
    let last = changes.into_iter().filter_map(|change| match change {
        Change::Remove(node) => Some((node.id(), None)),
        Change::Put(node, facts) => Some((node.id(), Some(gathered_facts(facts)))),
        Change::Count { .. } | Change::Savepoint(_) | Change::Row { .. } | Change::Dealings(_) => None,
    });
    last.collect()
}

/// For each partition, the changes that were decided for it and that it had not applied yet.
fn unapplied(checkpoints: &[Checkpoint]) -> Result<Vec<Vec<Change>>, Error> {
    let mut pending = vec![Vec::new(); checkpoints.len()];
    for (checkpoint, me) in checkpoints.iter().zip((0..).map(PartitionId)) {
        for (participant, account) in &checkpoint.ledger.accounts {
            let accounts = &checkpoints[participant.index()].ledger.accounts;
            let applied = accounts.get(&me).map_or(0, |account| account.applied);
            let unapplied: Vec<_> =
                account.unconfirmed.iter().filter(|decision| decision.number > applied).collect();
            if applied.checked_add(unapplied.len() as u64) != Some(account.decided) {
                return Err(Error::NotAtOneCut);
            }
            pending[participant.index()]
                .extend(unapplied.into_iter().flat_map(|decision| decision.changes.clone()));
        }
    }
    Ok(pending)
}

/// The state at the checkpoints' cut, and the ledgers of all partitions as one, with one savepoint.
pub(super) fn gather(
    program: &Program,
    mut checkpoints: Vec<Checkpoint>,
) -> Result<(PartitionState, Ledger), Error> {
    for (checkpoint, me) in checkpoints.iter_mut().zip((0..).map(PartitionId)) {
        Validator { program, me }.checkpoint(checkpoint)?;
        checkpoint.expand(&program.controls);
    }
    let mut pending = unapplied(&checkpoints)?;
    let partition_0 = &checkpoints[PartitionId::CONDUCTOR.index()];
    let (agenda, mut memory) = (partition_0.ledger.agenda.clone(), partition_0.ledger.memory.clone());
    let step = Savepoint::find(&partition_0.share).map(|stored| (stored.mark, stored.request));
    let unended = step.map(|(mark, _)| mark).filter(|mark| mark.stage != StepStage::Ended);

    let at_homes = checkpoints[1..].iter().flat_map(|checkpoint| &checkpoint.ledger.memory.answered);
    // Partition 0's last answer must stay last, since its step may be undone.
    at_homes.rev().for_each(|answered| memory.answered.push_front(answered.clone()));
    let is_undone = unended.is_some_and(|mark| mark.stage == StepStage::Undone);

    let mut share = PartitionState::new(PartitionId::CONDUCTOR);
    let (mut tally, mut tally_before, mut next_serial) = (Tally::default(), Tally::default(), 0);
    // Each node that the unended step has changed, as each partition had it before.
    let mut earlier = Vec::new();
    for (Checkpoint { ledger, share: changes, .. }, pending) in checkpoints.into_iter().zip(&mut pending) {
        let saved = Savepoint::find(&changes)
            .filter(|saved| unended.is_some_and(|mark| mark.number == saved.mark.number));
        // Partition 0 has decided to take the step back, so that is as good as done everywhere.
        pending.extend(saved.filter(|_| is_undone).into_iter().flat_map(undoing));
        let settled = outcome(&*pending);
        let mut before: BTreeMap<_, _> = settled.keys().map(|&id| (id, None)).collect();
        for change in changes.iter().filter_map(gathered) {
            match change {
                Change::Put(node, facts) if settled.contains_key(&node.id()) => {
                    drop(before.insert(node.id(), Some(facts)))
                }
                Change::Put(..) => share.apply_all([&change]),
                _ => {}
            }
        }
        for (id, facts) in settled {
            share.apply_all(&facts.map(|facts| Change::Put(share.address(id), facts)));
        }
        let noted = saved.iter().flat_map(|saved| &saved.nodes);
        before.extend(noted.map(|(node, facts)| (node.id(), facts.as_ref().map(gathered_facts))));
        earlier.extend(before.into_iter().filter(|_| unended.is_some() && !is_undone));

        let own =
            saved.map_or(ledger.tally, |saved| Savepoint::from_stored(saved).tally_before(&ledger.tally));
        tally = sum(&tally, if is_undone { &own } else { &ledger.tally });
        tally_before = sum(&tally_before, &own);
        next_serial = next_serial.max(ledger.next_serial);
    }

    let stored = record::Ledger { tally, next_serial, agenda, memory, ..record::Ledger::default() };
    let savepoint = step.map(|(mark, request)| {
        let mut savepoint = Savepoint::new(mark, tally_before);
        savepoint.request = request;
        earlier.into_iter().for_each(|(id, facts)| savepoint.note_earlier(id, facts));
        savepoint
    });
    Ok((share, Ledger::for_all(stored, savepoint)))
}
