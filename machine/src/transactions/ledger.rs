//! What a partition's journal adds up to, but for its nodes. A live partition, a recovering one and a replay
//! all keep it by entering records here, so they cannot come to differ.

use std::collections::BTreeMap;

use dbam_schemas::live::Amendment;
use dbam_schemas::message::Tally;
use dbam_schemas::record::{
    self, Change, Checkpoint, Decision, ReactionKind, Record, RunState, StepMark, StepStage,
};
use dbam_schemas::{Epoch, PartitionId, TransactionId};

use super::dealings::Dealings;
use super::memory::{Memory, remembered_at};
use super::savepoint::Savepoint;
use crate::compiler::Program;
use crate::compiler::controls::HasFacts;
use crate::error::Error;
use crate::matcher::rewrite::IdAllocator;
use crate::matcher::state::PartitionState;
use crate::support::tally;

pub(crate) struct Ledger {
    owner: PartitionId,
    /// Its `memory` is empty, and stands in the next field.
    stored: record::Ledger,
    memory: Memory,
    /// Of the last step that reached this partition.
    savepoint: Option<Savepoint>,
    dealings: Dealings,
    /// The border step whose records are being entered.
    group: Option<Group>,
}

struct Group {
    left: u32,
    changes: Vec<Change>,
    rows: Vec<Change>,
}

impl Ledger {
    /// For one of so many partitions, from its checkpoint.
    pub fn new(owner: PartitionId, partitions: u32, stored: record::Ledger, share: &[Change]) -> Self {
        let remembered = remembered_at(owner, partitions);
        let savepoint = Savepoint::find(share).map(Savepoint::from_stored);
        Self::with(owner, remembered, stored, savepoint, Dealings::new(owner, remembered, share))
    }

    /// One that stands for all partitions.
    pub fn for_all(stored: record::Ledger, savepoint: Option<Savepoint>) -> Self {
        let remembered = remembered_at(PartitionId::CONDUCTOR, 1);
        Self::with(PartitionId::CONDUCTOR, remembered, stored, savepoint, Dealings::default())
    }

    fn with(
        owner: PartitionId,
        remembered: usize,
        mut stored: record::Ledger,
        savepoint: Option<Savepoint>,
        dealings: Dealings,
    ) -> Self {
        let memory = Memory::new(std::mem::take(&mut stored.memory), remembered, stored.epoch == Epoch(0));
        Self { owner, memory, stored, savepoint, dealings, group: None }
    }

    #[inline]
    pub fn dealings(&self) -> &Dealings {
        &self.dealings
    }

    pub fn face_owners(&self) -> &[PartitionId] {
        &self.stored.face_owners
    }

    /// The partition as it is now.
    pub fn checkpoint(&self, program: &Program, state: &PartitionState) -> Checkpoint {
        let mut share = state.to_changes();
        share.extend(self.dealings.to_changes());
        share.extend(self.savepoint.iter().map(|savepoint| savepoint.to_change(self.owner)));
        let mut checkpoint = Checkpoint {
            ledger: record::Ledger { memory: self.memory.stored().clone(), ..self.stored.clone() },
            share,
            definition: self.amendment().map(|_| Box::new(program.definition.clone())),
        };
        checkpoint.contract(&program.controls);
        checkpoint
    }

    #[inline]
    pub fn epoch(&self) -> Epoch {
        self.stored.epoch
    }

    /// The reactions that this partition decided.
    #[inline]
    pub fn tally(&self) -> &Tally {
        &self.stored.tally
    }

    #[inline]
    pub fn run_state(&self) -> &RunState {
        &self.stored.agenda
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// The last since this layout was loaded.
    pub fn amendment(&self) -> Option<&Amendment> {
        self.stored.amendment.as_deref()
    }

    pub fn next_serial(&self) -> u64 {
        self.stored.next_serial
    }

    /// Serials that are given out are journalled only by the records that use them.
    #[inline]
    pub fn ids(&mut self) -> IdAllocator<'_> {
        IdAllocator { maker: self.owner, next_serial: &mut self.stored.next_serial }
    }

    /// The owner of each root, and then of each outer name.
    pub(super) fn face_owners_and_ids(&mut self) -> (&[PartitionId], IdAllocator<'_>) {
        (
            &self.stored.face_owners,
            IdAllocator { maker: self.owner, next_serial: &mut self.stored.next_serial },
        )
    }

    /// Enters one of this partition's own records. Calls `decided` with each other partition's part of it.
    #[inline]
    pub fn enter(&mut self, record: &Record, decided: impl FnMut(PartitionId, &Decision)) {
        tally::count(&mut self.stored.tally, record);
        self.remember(record);
        match record {
            Record::Reacted(reaction) => {
                if let Some(transaction) = reaction.transaction {
                    self.divide(transaction, &reaction.changes, decided);
                }
            }
            Record::Edited(edit) => self.divide(edit.transaction, &edit.changes, decided),
            _ => self.enter_other(record),
        }
    }

    fn enter_other(&mut self, record: &Record) {
        self.dealings.enter(record);
        match record {
            Record::Applied(decision) => {
                self.stored.accounts.entry(decision.transaction.coordinator).or_default().applied =
                    decision.number
            }
            Record::Grouped { length, rows, .. } => {
                self.group = Some(Group { left: *length, changes: Vec::new(), rows: rows.clone() })
            }
            Record::Released(..) if self.owner != PartitionId::CONDUCTOR => self.savepoint = None,
            Record::Briefed(briefing) => self.stored.face_owners.clone_from(&briefing.face_owners),
            Record::Joined(epoch) => self.stored.epoch = *epoch,
            Record::Amended(amendment) => self.stored.amendment = Some(amendment.clone()),
            _ => {}
        }
    }

    /// Enters any partition's record, in a ledger that stands for them all.
    pub fn enter_for_all(&mut self, maker: PartitionId, record: &Record) {
        tally::count(&mut self.stored.tally, record);
        self.reserve_serials(maker, record);
        if maker == PartitionId::CONDUCTOR {
            self.remember(record);
        } else if matches!(record, Record::Edited(_)) {
            self.memory.enter(record);
        }
    }

    /// Skips the serials that a stored record of `maker` has used.
    pub fn reserve_serials(&mut self, maker: PartitionId, record: &Record) {
        if let Some((changes, first_serial)) = decided_by(record) {
            self.stored.next_serial = self.stored.next_serial.max(serial_after(maker, changes, first_serial));
        }
    }

    /// Counts a reaction that needs no record.
    #[inline]
    pub fn count_reaction(&mut self, kind: ReactionKind, time: Option<f64>) {
        tally::count_reaction(&mut self.stored.tally, kind, false, time);
    }

    #[inline]
    pub(super) fn count_abort(&mut self) {
        self.stored.tally.aborted += 1;
    }

    pub(super) fn count_messages(&mut self, messages: usize) {
        self.stored.tally.messages += messages as u64;
    }

    #[inline]
    fn remember(&mut self, record: &Record) {
        match record {
            Record::Step(mark) => return self.enter_mark(*mark),
            Record::Amended(_) if self.owner != PartitionId::CONDUCTOR => return,
            Record::Agenda(agenda) => self.stored.agenda.clone_from(agenda),
            Record::Exhausting(class) => self.stored.agenda.exhausting = *class,
            _ => {}
        }
        if let Some(request) = self.memory.enter(record)
            && let Some(savepoint) = self.savepoint.as_mut().filter(|savepoint| savepoint.is_open())
        {
            savepoint.request = Some(request);
        }
    }
}

/// The decisions that pass between partitions.
impl Ledger {
    fn divide(
        &mut self,
        transaction: TransactionId,
        changes: &[Change],
        mut decided: impl FnMut(PartitionId, &Decision),
    ) {
        let mut whole = None;
        if let Some(group) = &mut self.group {
            group.changes.extend_from_slice(changes);
            group.left = group.left.saturating_sub(1);
            let Some(group) = self.group.take_if(|group| group.left == 0) else { return };
            whole = Some([group.changes, group.rows].concat());
        }
        let mut parts = BTreeMap::<_, Vec<Change>>::new();
        for change in whole.as_deref().unwrap_or(changes).iter().filter(|change| change.owner() != self.owner)
        {
            parts.entry(change.owner()).or_default().push(change.clone());
        }
        for (participant, changes) in parts {
            let account = self.stored.accounts.entry(participant).or_default();
            account.decided += 1;
            let decision = Decision { transaction, number: account.decided, changes };
            decided(participant, &decision);
            account.unconfirmed.push_back(decision);
        }
    }

    /// How many of the coordinator's decisions have been applied here.
    pub fn applied_from(&self, coordinator: PartitionId) -> u64 {
        self.stored.accounts.get(&coordinator).map_or(0, |account| account.applied)
    }

    /// The decisions that the participant may not have stored yet.
    pub(super) fn unconfirmed(&self, participant: PartitionId) -> impl Iterator<Item = &Decision> {
        self.stored.accounts.get(&participant).into_iter().flat_map(|account| &account.unconfirmed)
    }

    /// Those that it has ever made a decision for, or sent a packet to.
    pub fn peers(&self) -> impl Iterator<Item = PartitionId> {
        self.stored.accounts.keys().chain(&self.dealings.peers).copied()
    }

    /// Forgets the decisions that `participant` has stored.
    pub(super) fn confirm(&mut self, participant: PartitionId, applied: u64) {
        if let Some(account) = self.stored.accounts.get_mut(&participant) {
            account
                .unconfirmed
                .drain(..account.unconfirmed.partition_point(|decision| decision.number <= applied));
        }
    }
}

/// The savepoint.
impl Ledger {
    /// The last step that reached this partition.
    #[inline]
    pub fn mark(&self) -> Option<StepMark> {
        self.savepoint.as_ref().map(|savepoint| savepoint.mark)
    }

    /// That step, if it has begun and not ended.
    #[inline]
    pub fn unended_step(&self) -> Option<StepMark> {
        self.mark().filter(|mark| mark.stage != StepStage::Ended)
    }

    /// Whether a step has been counted since the last mark.
    pub fn has_stepped_since_mark(&self) -> bool {
        let tally = self.tally();
        self.savepoint
            .as_ref()
            .is_some_and(|savepoint| savepoint.tally_before(tally).reactions != tally.reactions)
    }

    /// Call this before `change` is applied to `state`.
    #[inline]
    pub fn note(&mut self, state: &PartitionState, change: &Change) {
        if let Some(savepoint) = self.savepoint.as_mut().filter(|savepoint| savepoint.is_open()) {
            savepoint.note(state, change);
        }
    }

    /// The changes that take this partition's part of a step back, if that step has begun here. Apply them
    /// after entering its `Undone` mark.
    pub(super) fn undoing(&self, number: u64) -> Option<Vec<Change>> {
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

    /// Frees a savepoint that `latest` shows to be of no more use.
    pub(super) fn drop_savepoint_before(&mut self, latest: StepMark) {
        self.savepoint
            .take_if(|savepoint| savepoint.mark.number < latest.number || latest.stage == StepStage::Ended);
    }

    fn enter_mark(&mut self, mark: StepMark) {
        if let Some(savepoint) = self.savepoint.as_ref().filter(|_| mark.stage == StepStage::Undone) {
            self.stored.tally = savepoint.tally_before(&self.stored.tally);
            self.stored.agenda.exhausting = None;
            savepoint.request.into_iter().for_each(|request| self.memory.forget_last(request));
        }
        match &mut self.savepoint {
            Some(savepoint) => savepoint.reset(mark, self.stored.tally),
            None => self.savepoint = Some(Savepoint::new(mark, self.stored.tally)),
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
fn serial_after(maker: PartitionId, changes: &[Change], first_serial: u64) -> u64 {
    let written = changes.iter().filter_map(|change| match change {
        Change::Put(node, facts) => Some(std::iter::once(node).chain(facts.ports())),
        _ => None,
    });
    let made = written.flatten().map(|address| address.id()).filter(|id| id.maker() == Some(maker));
    made.map(|id| id.serial() + 1).fold(first_serial, u64::max)
}
