//! What a partition's journal says of its dealings with the others: its phase, its peers and the guarded rows that it holds.

use std::collections::{BTreeMap, BTreeSet};

use dbam_schemas::message::{IdRun, Key, Permit, Row};
use dbam_schemas::record::{self, Change, Record};
use dbam_schemas::values::split;
use dbam_schemas::{Epoch, PartitionId, RequestId, TableId};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::compiler::polynomial::is_zero;

type RowKey = (PartitionId, TableId, Key);

#[derive(Default)]
pub(crate) struct Dealings {
    owner: PartitionId,
    pub phase: u32,
    pub permit: Option<Permit>,
    pub peers: BTreeSet<PartitionId>,
    pub coordinators: BTreeMap<PartitionId, Epoch>,
    forwarded: IndexSet<RequestId, FxBuildHasher>,
    /// At least so many of those are kept.
    remembered: usize,
    pub runs: Option<Vec<IdRun>>,
    rows: BTreeMap<RowKey, Row>,
}

fn key_of(from: PartitionId, row: &Row) -> RowKey {
    (from, row.table, Key::from_slice(split(&row.key).0))
}

fn emptied(row: &Row) -> Row {
    Row { counts: row.counts.iter().map(|_| 0).collect(), ..row.clone() }
}

impl Dealings {
    /// From a checkpoint's share.
    pub fn new(owner: PartitionId, remembered: usize, share: &[Change]) -> Self {
        let mut dealings = Self { owner, remembered, ..Self::default() };
        dealings.take_rows(share);
        for change in share.iter().rev().take(2) {
            if let Change::Dealings(stored) = change {
                (dealings.phase, dealings.permit) = (stored.phase, stored.permit.clone());
                dealings.peers.extend(&stored.peers);
                dealings.coordinators.extend(stored.coordinators.iter().copied());
                dealings.forwarded.extend(&stored.forwarded);
                dealings.runs.clone_from(&stored.runs);
            }
        }
        dealings
    }

    /// What stands for it in a checkpoint's share.
    pub fn to_changes(&self) -> impl Iterator<Item = Change> {
        let mut stored = record::Dealings::default();
        stored.partition = self.owner;
        let blank = stored.clone();
        (stored.phase, stored.permit, stored.runs) = (self.phase, self.permit.clone(), self.runs.clone());
        stored.peers.extend(&self.peers);
        stored.coordinators.extend(self.coordinators.iter().map(|(&id, &epoch)| (id, epoch)));
        stored.forwarded.extend(&self.forwarded);
        let rows = self.rows().map(|(from, row)| self.change(from, row.clone()));
        rows.chain((stored != blank).then(|| Change::Dealings(Box::new(stored))))
    }

    pub fn enter(&mut self, record: &Record) {
        match record {
            Record::Met(peer) => _ = self.peers.insert(*peer),
            Record::Voted(coordinator, epoch) => _ = self.coordinators.insert(*coordinator, *epoch),
            Record::Cleared(coordinators) => {
                coordinators.iter().for_each(|id| _ = self.coordinators.remove(id))
            }
            Record::Stopped(phase) => (self.phase, self.permit) = (*phase, None),
            Record::Released(permit, rows) => {
                (self.phase, self.permit) = (permit.phase, Some((**permit).clone()));
                self.take_rows(rows);
            }
            Record::Grouped { rows, .. } => self.take_rows(rows),
            Record::Applied(decision) => self.take_rows(&decision.changes),
            Record::Forwarded(request) => {
                self.forwarded.insert(*request);
                if self.forwarded.len() >= 2 * self.remembered {
                    self.forwarded.drain(..self.forwarded.len() - self.remembered);
                }
            }
            Record::Briefed(briefing) => {
                self.forwarded.extend(&briefing.answered);
                self.runs = Some(briefing.runs.clone());
            }
            _ => {}
        }
    }

    pub fn has_forwarded(&self, request: RequestId) -> bool {
        self.forwarded.contains(&request)
    }

    fn take_rows(&mut self, changes: &[Change]) {
        for change in changes {
            match change {
                Change::Row { to, .. } if *to != self.owner => {}
                Change::Row { from, row, .. } if is_zero(&row.counts) => {
                    _ = self.rows.remove(&key_of(*from, row))
                }
                Change::Row { from, row, .. } => _ = self.rows.insert(key_of(*from, row), (**row).clone()),
                _ => {}
            }
        }
    }

    /// The guarded rows, each with its sender.
    pub fn rows(&self) -> impl Iterator<Item = (PartitionId, &Row)> {
        self.rows.iter().map(|(&(from, ..), row)| (from, row))
    }

    fn change(&self, from: PartitionId, row: Row) -> Change {
        Change::Row { from, to: self.owner, row: Box::new(row) }
    }

    /// The change that takes this row back to what is stored.
    pub fn restoring(&self, from: PartitionId, row: &Row) -> Change {
        self.change(from, self.rows.get(&key_of(from, row)).map_or_else(|| emptied(row), Row::clone))
    }

    /// The changes that lead from the stored rows to these.
    pub fn changes_to(&self, rows: Vec<(PartitionId, Row)>) -> Vec<Change> {
        let rows: BTreeMap<_, _> = rows.into_iter().map(|(from, row)| (key_of(from, &row), row)).collect();
        let gone = self.rows.iter().filter(|(key, _)| !rows.contains_key(key));
        let new = rows.iter().filter(|(key, row)| self.rows.get(key) != Some(row));
        let gone = gone.map(|(key, row)| self.change(key.0, emptied(row)));
        gone.chain(new.map(|(key, row)| self.change(key.0, row.clone()))).collect()
    }
}
