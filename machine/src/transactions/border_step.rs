//! What the coordinator of a border step has so far, and what must happen next.
//!
//! **Invariant.** A part that is not stale says what its partition would do with the step's changes so far: which
//! rows it would send, and which reactions would follow there. So when no part is stale, the rows have settled, and
//! the first of the parts' next reactions is one that has the turn in the whole state.
//!
//! A part goes stale whenever its changes grow by anything but its own next reaction, or a row for it changes.

use std::collections::{BTreeMap, VecDeque};

use dbam_schemas::message::{Draw, Finding, Rest};
use dbam_schemas::record::{Change, Reaction, Record};
use dbam_schemas::{PartitionId, RuleId};

use super::draft::{LONGEST_STEP, longest_step};
use super::ledger::decided_by;
use crate::compiler::Program;

/// Rows settle in as many rounds as there are borders on their way. This is for a peer that does not keep to that.
const MOST_ROUNDS: usize = 16 * LONGEST_STEP;

#[derive(Default)]
struct Part {
    changes: Vec<Change>,
    /// Those that it would send.
    rows: Vec<Change>,
    reactions: VecDeque<Reaction>,
    rest: Rest,
    is_stale: bool,
}

impl Part {
    fn next_rule(&self) -> Option<RuleId> {
        match (self.reactions.front(), &self.rest) {
            (Some(reaction), _) => Some(reaction.rule),
            (None, Rest::Draw(draw, _)) => Some(RuleId(draw.guest.0)),
            (None, _) => None,
        }
    }
}

pub(super) enum Next {
    /// These partitions must have a trial.
    Try(Vec<PartitionId>),
    /// This draw has the turn. It goes on at that partition, unless it is complete.
    Draw(Box<Draw>, Option<PartitionId>),
    Stop,
    Commit,
}

#[derive(Default)]
pub(super) struct BorderStep {
    pub records: Vec<Record>,
    parts: BTreeMap<PartitionId, Part>,
    pub begun: Option<u32>,
    rounds: usize,
}

impl BorderStep {
    pub fn is_edit(&self) -> bool {
        matches!(self.records.first(), Some(Record::Edited(_)))
    }

    /// `author` is the partition that reported it, if one did.
    pub fn add(&mut self, program: &Program, record: Record, author: Option<PartitionId>) {
        for change in decided_by(&record).map_or(&[][..], |(changes, _)| changes) {
            let part = self.parts.entry(change.owner()).or_default();
            part.changes.push(change.clone());
            part.is_stale |= author != Some(change.owner());
        }
        self.begun =
            if let Record::Reacted(reaction) = &record { program.begun_by(reaction.rule) } else { None };
        self.records.push(record);
    }

    /// The guarded rows that it changes across borders.
    pub fn rows(&self) -> impl Iterator<Item = &Change> {
        self.parts.values().flat_map(|part| &part.rows)
    }

    /// All that a partition must apply.
    pub fn changes_at(&self, partition: PartitionId) -> Vec<Change> {
        let own = self.parts.get(&partition).into_iter().flat_map(|part| &part.changes);
        own.chain(self.rows().filter(|row| row.owner() == partition)).cloned().collect()
    }

    pub fn take_finding(&mut self, from: PartitionId, Finding { rows, reactions, rest, .. }: Finding) {
        let part = self.parts.entry(from).or_default();
        (part.reactions, part.rest) = (reactions.into(), rest);
        let before = std::mem::replace(&mut part.rows, rows.clone());
        let mut readers: Vec<_> = before.iter().chain(&rows).map(Change::owner).collect();
        readers.sort_unstable();
        readers.dedup();
        for reader in readers {
            let is_for_reader = |row: &&Change| row.owner() == reader;
            if !before.iter().filter(is_for_reader).eq(rows.iter().filter(is_for_reader)) {
                self.parts.entry(reader).or_default().is_stale = true;
            }
        }
    }

    /// Call it when no answer is missing. It takes in reported reactions for as long as one has the turn.
    pub fn next(&mut self, program: &Program) -> Next {
        self.rounds += 1;
        while self.records.len() <= longest_step(program) && self.rounds <= MOST_ROUNDS {
            let stale = self.parts.iter_mut().filter_map(|(&id, part)| {
                let is_unknown = part.reactions.is_empty() && part.rest == Rest::Unknown;
                (std::mem::take(&mut part.is_stale) || is_unknown).then_some(id)
            });
            let stale: Vec<_> = stale.collect();
            if !stale.is_empty() {
                return Next::Try(stale);
            }
            if self.parts.values().any(|part| part.rest == Rest::Stop) {
                break;
            }
            let begun = self.begun;
            let turns = self.parts.iter_mut().filter_map(|(&id, part)| Some((part.next_rule()?, id, part)));
            let order =
                |&(rule, ..): &(RuleId, _, _)| (begun.is_none() || program.begun_by(rule) != begun, rule);
            let Some((_, id, part)) = turns.min_by_key(order) else { return Next::Commit };
            if let Some(reaction) = part.reactions.pop_front() {
                self.add(program, Record::Reacted(reaction), Some(id));
            } else if let Rest::Draw(draw, at) = std::mem::replace(&mut part.rest, Rest::Unknown) {
                return Next::Draw(draw, at);
            }
        }
        Next::Stop
    }
}
