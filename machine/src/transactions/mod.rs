//! Transactions: how a change takes effect, at once inside one partition and otherwise by two-phase commit.
//!
//! Γ may be stale, so a reaction rests on *claims*. Each is checked by the partition that holds its subject,
//! and then kept true by a lock. The coordinator's journal record is the commit. Votes and locks are not
//! stored: a process that starts again changes nothing until each coordinator that it may have voted for has sent
//! its decisions again.
//!
//! A [`Partition`] keeps a change only together with a record, and sends only through its [`Outbox`]. Its
//! driver stores the records before it lets the later messages go, so a crash can lose only what nobody
//! has heard of.
//!
//! | File | Does |
//! |---|---|
//! | `firing.rs` | One reaction |
//! | `coordinator.rs`, `participant.rs`, `locks.rs` | Two-phase commit |
//! | `permit.rs`, `draft.rs`, `local_step.rs`, `border_step.rs` | Whole steps on a released machine |
//! | `savepoint.rs` | Whole steps on a stopped one |
//! | `ledger.rs`, `dealings.rs`, `memory.rs` | What the journal adds up to |

mod border_step;
mod coordinator;
pub(crate) mod dealings;
mod draft;
mod firing;
pub(crate) mod ledger;
mod local_step;
mod locks;
pub(crate) mod memory;
pub(crate) mod outbox;
mod participant;
mod permit;
pub(crate) mod savepoint;

use std::sync::Arc;

use dbam_schemas::live::Amendment;
use dbam_schemas::message::{Message, Tally};
use dbam_schemas::record::{Change, Record, StepMark, StepStage};
use dbam_schemas::{Epoch, PartitionId};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::coordinator::Coordinator;
pub(crate) use self::coordinator::EditNews;
use self::draft::Draft;
use self::firing::Firings;
use self::ledger::Ledger;
use self::outbox::Outbox;
use self::participant::Participant;
use self::permit::{Allowance, Release};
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
    firings: Firings,
    release: Option<Release>,
    pub allowance: Allowance,
    /// The peers that do not answer.
    silent: Vec<PartitionId>,
    /// Kept for its memory.
    spare_draft: Option<Box<Draft>>,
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
            participant: Participant::new(ledger.dealings().coordinators.keys().copied()),
            firings: Firings::default(),
            release: None,
            allowance: Allowance::default(),
            silent: Vec::new(),
            spare_draft: None,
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

    /// Sends the unguarded rows that have changed. A `lazy` process keeps quiet about those that only shrank.
    pub fn announce(&mut self, lazy: bool) {
        self.matcher.settle();
        let silent = if self.release.is_some() { &self.silent[..] } else { &[] };
        self.matcher.announce(lazy, silent, |to, message| self.outbox.send(to, message));
    }

    pub fn holds_locks(&self) -> bool {
        !self.participant.locks.is_empty()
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

    /// The same for asides. Nothing goes to a peer before a `Hello`, so this is where it is journalled.
    #[inline]
    pub fn take_asides(&mut self) -> Option<(PartitionId, Vec<Message>)> {
        let (to, messages) = self.outbox.take_asides()?;
        self.ledger.count_messages(messages.len());
        if !self.ledger.dealings().peers.contains(&to) {
            self.write(Record::Met(to));
        }
        Some((to, messages))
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

    pub fn join(&mut self, epoch: Epoch) {
        self.write(Record::Joined(epoch));
        self.random = Xoshiro256PlusPlus::seed_from_u64(
            mix(self.program().settings.seed) ^ (u64::from(epoch.0) << 32 | u64::from(self.id.0)),
        );
    }

    /// For a new channel. What the last one left undecided is given up, and what was decided is sent again.
    pub fn resume(&mut self, peer: PartitionId) {
        for decision in self.ledger.unconfirmed(peer) {
            self.outbox.send(peer, Message::Commit(decision.clone()));
        }
        self.outbox.send(peer, Message::Resumed);
        self.drop_waiters_of(peer);
        self.give_up_all(|participants| participants.contains(&peer));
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
        let me = self.id;
        for change in changes.iter().filter(|change| change.owner() == me) {
            self.ledger.note(self.matcher.state(), change);
            self.apply_one(change);
        }
    }

    #[inline]
    fn apply_one(&mut self, change: &Change) {
        match change {
            Change::Row { from, row, .. } => self.matcher.take_guarded(*from, row),
            _ => self.matcher.apply(change),
        }
    }
}

/// Steps that can be taken back. See [`savepoint`].
impl Partition {
    /// At partition 0: begins or ends a step.
    pub fn mark_step(&mut self, mark: StepMark) {
        self.outbox.set_step(Some(mark));
        self.write(Record::Step(mark));
    }

    pub fn hear_of_step(&mut self, mark: StepMark) {
        // Partition 0 is where marks come from.
        if self.id != PartitionId::CONDUCTOR && self.release.is_none() && Some(mark) > self.outbox.step() {
            self.outbox.set_step(Some(mark));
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
