//! Transactions: how a change takes effect, at once inside one partition and otherwise by two-phase commit.
//!
//! Γ may be stale, so a reaction rests on *claims*. Each is checked by the partition that holds its subject,
//! and then kept true by a lock. The coordinator's journal record is the commit. Votes and locks are not
//! stored: when any process restarts, a new epoch ends every transaction that is not on record, and nothing
//! reacts until all those that are have been applied everywhere.
//!
//! A [`Partition`] changes its nodes only together with a record, and sends only through its [`Outbox`]. Its
//! driver stores the records before it lets the later messages go, so a crash can lose only what nobody
//! has heard of.

mod coordinator;
pub(crate) mod ledger;
mod locks;
pub(crate) mod memory;
pub(crate) mod outbox;
mod participant;
pub(crate) mod savepoint;

use std::sync::Arc;

use dbam_schemas::live::Amendment;
use dbam_schemas::message::{Message, Tally};
use dbam_schemas::record::{Change, Record, StepMark, StepStage};
use dbam_schemas::{Epoch, PartitionId};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::coordinator::Coordinator;
use self::ledger::Ledger;
use self::outbox::Outbox;
use self::participant::Participant;
use crate::compiler::Program;
use crate::compiler::controls::HasFacts;
use crate::matcher::Matcher;
use crate::support::hashing::mix;
use crate::support::tree;

/// A matcher whose changes are journalled, and agreed with the other partitions that they touch.
pub(crate) struct Partition {
    id: PartitionId,
    matcher: Matcher,
    ledger: Ledger,
    outbox: Outbox,
    coordinator: Coordinator,
    participant: Participant,
    random: Xoshiro256PlusPlus,
    /// The records that are yet to be handed out. Unset where nobody stores them.
    records: Option<Vec<Record>>,
}

impl Partition {
    pub fn new(matcher: Matcher, ledger: Ledger) -> Self {
        let id = matcher.state().owner();
        Self {
            id,
            outbox: Outbox::new(id, ledger.mark()),
            coordinator: Coordinator::default(),
            participant: Participant::default(),
            random: Xoshiro256PlusPlus::seed_from_u64(matcher.program().settings.seed),
            records: Some(Vec::new()),
            matcher,
            ledger,
        }
    }

    #[inline]
    pub fn id(&self) -> PartitionId {
        self.id
    }

    #[inline]
    pub fn program(&self) -> &Arc<Program> {
        self.matcher.program()
    }

    #[inline]
    pub fn matcher(&self) -> &Matcher {
        &self.matcher
    }

    /// For propagation, rows and weights. Nodes change only through a transaction.
    #[inline]
    pub fn matcher_mut(&mut self) -> &mut Matcher {
        &mut self.matcher
    }

    #[inline]
    pub fn matcher_and_outbox(&mut self) -> (&mut Matcher, &mut Outbox) {
        (&mut self.matcher, &mut self.outbox)
    }

    #[inline]
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    #[inline]
    pub fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    #[inline]
    pub fn outbox_mut(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    /// The source of all this partition's choices. It is seeded anew in each epoch.
    #[inline]
    pub fn random(&mut self) -> &mut Xoshiro256PlusPlus {
        &mut self.random
    }

    /// Its ledger's totals, with the nodes that it holds.
    #[inline]
    pub fn tally(&self) -> Tally {
        Tally {
            nodes: self.matcher.state().len() as i64,
            withholding: self.matcher.is_withholding(),
            ..*self.ledger.tally()
        }
    }

    /// Sends a message to this partition's children in the tree of processes.
    pub fn pass_down(&mut self, message: &Message) {
        tree::children(self.id, self.program().settings.partitions)
            .for_each(|child| self.outbox.send(child, message.clone()));
    }

    /// Some peer, and all the messages that wait for it.
    #[inline]
    pub fn take_batch(&mut self) -> Option<(PartitionId, Vec<Message>)> {
        self.outbox.take_batch().inspect(|(_, messages)| self.ledger.count_messages(messages.len()))
    }

    /// `peer` has stored so many of our decisions.
    pub fn confirm(&mut self, peer: PartitionId, applied: u64) {
        self.ledger.confirm(peer, applied);
    }

    /// Journals a record, and sends each other partition its part of it.
    #[inline]
    pub fn write(&mut self, mut record: Record) {
        self.ledger.enter(&record, |participant, decision| {
            self.outbox.send(participant, Message::Commit(decision.clone()))
        });
        if let Some(records) = &mut self.records {
            record.contract(&self.matcher.program().controls);
            records.push(record);
        }
    }

    pub fn take_records(&mut self, into: &mut Vec<Record>) {
        self.records.iter_mut().for_each(|records| into.append(records));
    }

    /// For a driver that has no journal.
    pub fn stop_recording(&mut self) {
        self.records = None;
    }

    /// Enters an epoch. What the last one left undecided is forgotten, and what it decided is sent again.
    pub fn join(&mut self, epoch: Epoch) {
        self.write(Record::Joined(epoch));
        self.random = Xoshiro256PlusPlus::seed_from_u64(
            mix(self.program().settings.seed) ^ (u64::from(epoch.0) << 32 | u64::from(self.id.0)),
        );
        (self.coordinator, self.participant) = Default::default();
        self.outbox.reset();
        for (participant, decision) in self.ledger.unconfirmed() {
            self.outbox.send(participant, Message::Commit(decision.clone()));
        }
    }

    /// Goes on to the next revision, on a stable machine. Says whether Γ had to be built anew.
    pub fn adopt(&mut self, next: Arc<Program>, amendment: Box<Amendment>) -> bool {
        self.write(Record::Amended(amendment));
        self.matcher.adopt(next)
    }

    /// Applies its own part of a committed effect. The record of that must follow at once.
    #[inline]
    fn apply(&mut self, changes: &[Change]) {
        if let Some(mark) = self.outbox.step().filter(|mark| mark.stage == StepStage::Begun)
            && self.ledger.mark() < Some(mark)
        {
            self.write(Record::Step(mark));
        }
        for change in changes.iter().filter(|change| change.owner() == self.id) {
            self.ledger.note(self.matcher.state(), change);
            self.matcher.apply(change);
        }
    }
}

/// Steps that can be taken back. See [`savepoint`].
impl Partition {
    /// At partition 0: begins or ends a step.
    pub fn mark_step(&mut self, mark: StepMark) {
        self.outbox.set_step(mark);
        self.write(Record::Step(mark));
    }

    pub fn hear_of_step(&mut self, mark: StepMark) {
        // Partition 0 is where marks come from.
        if self.id != PartitionId::CONDUCTOR && Some(mark) > self.outbox.step() {
            self.outbox.set_step(mark);
            self.ledger.drop_savepoint_before(mark);
        }
    }

    /// Takes back its part of a step, on a stable machine. It is harmless to repeat.
    pub fn undo(&mut self, number: u64) {
        if let Some(changes) = self.ledger.undoing(number) {
            self.mark_step(StepMark { number, stage: StepStage::Undone });
            self.apply(&changes);
        }
    }
}
