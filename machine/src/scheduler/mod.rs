//! The scheduler: what fires next.
//!
//! Every process has a [`Scheduler`]. It takes the messages in, moves draws on, proposes reactions within a
//! quota, and takes part in detecting stability.
//!
//! Partition 0 also has the [`GlobalScheduler`], which settles what concerns the whole machine. At each stable
//! point it finds whose turn it is, and either hands out quotas or draws one occurrence. It sees counts and
//! single embeddings, never the state. It waits for the machine again and again, so it is written as `async`
//! functions, which run as a [`Task`]. All that must outlive a restart is in the journal.

mod burst;
mod choice;
mod global;
mod global_state;
mod policy_choice;
mod proposer;
mod rows;
mod run;
mod step;
mod task;
mod termination;

use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;

use dbam_schemas::live::Amendment;
use dbam_schemas::message::{Draw, Message, Packet, Purpose};
use dbam_schemas::{Address, Epoch, GuestId, PartitionId, RuleId};

pub(crate) use self::global::GlobalScheduler;
use self::global_state::GlobalState;
use self::proposer::Proposer;
use self::rows::RowExchange;
pub(crate) use self::run::{Pace, check_plan};
pub(crate) use self::task::{Lendable, Task};
use self::termination::Termination;
use crate::compiler::Program;
use crate::compiler::polynomial::Count;
use crate::matcher::{Progress, SLICE, Scope, new_draw};
use crate::transactions::Partition;

/// How many reactions a process proposes before it lets others have a turn.
const PROPOSALS_PER_SLICE: u32 = 128;

pub(crate) struct Scheduler {
    partition: Partition,
    proposer: Proposer,
    termination: Termination,
    rows: RowExchange,
    /// Draws wait until Γ is up to date.
    draws: VecDeque<Box<Draw>>,
    /// Kept for its memory.
    spare_draw: Option<Box<Draw>>,
    /// How many contributions to Γ it works out in one go.
    slice: usize,
    /// Used at partition 0 alone.
    global: GlobalState,
}

impl Scheduler {
    pub fn new(partition: Partition) -> Self {
        let (proposer, termination, draws, global) = Default::default();
        Self {
            partition,
            proposer,
            termination,
            rows: RowExchange::new(),
            draws,
            spare_draw: None,
            slice: SLICE,
            global,
        }
    }

    #[inline]
    pub fn partition(&self) -> &Partition {
        &self.partition
    }

    #[inline]
    pub fn partition_mut(&mut self) -> &mut Partition {
        &mut self.partition
    }

    pub fn set_slice(&mut self, contributions: usize) {
        self.slice = contributions;
    }

    /// Enters an epoch, and passes that down the tree.
    pub fn join(&mut self, epoch: Epoch) {
        self.partition.join(epoch);
        (self.termination, self.draws) = Default::default();
        self.proposer.reset();
        self.rows.mute();
        self.partition.matcher().warnings().repeat();
        self.global.restart();
        self.partition.pass_down(&Message::Begin);
    }

    /// Goes on to the next revision, on a stable machine. Says whether Γ had to be built anew.
    pub fn adopt(&mut self, next: Arc<Program>, amendment: Box<Amendment>) -> bool {
        let is_rebuilt = self.partition.adopt(next, amendment);
        if is_rebuilt {
            self.rows.mute();
        }
        self.proposer = Proposer::default();
        is_rebuilt
    }

    /// Quotas lapse with their round.
    #[inline]
    fn enter_round(&mut self, round: u64) {
        if self.termination.enter_round(round) {
            self.proposer.halt();
            self.rows.begin_round(&mut self.partition);
        }
    }

    /// The packet must be of this epoch, and valid.
    pub fn receive(&mut self, packet: Packet) {
        self.enter_round(packet.round);
        self.termination.note_arrival(&packet);
        self.partition.confirm(packet.from, packet.applied);
        packet.messages.into_iter().for_each(|message| self.handle(packet.from, message));
    }

    fn handle(&mut self, from: PartitionId, message: Message) {
        use Message::{Amend, Greet, Halt, Locate, Sweep, Undo};
        let partition = &mut self.partition;
        if matches!(message, Amend(_) | Greet | Halt | Sweep | Locate(_) | Undo(_)) {
            partition.pass_down(&message);
        }
        match message {
            Message::Suggest(row) => {
                partition.matcher_mut().suggest(from, &row);
                self.proposer.encourage();
            }
            Message::Retract(table, key) => {
                partition.matcher_mut().retract(from, table, &key);
                self.proposer.encourage();
            }
            Message::Greeting { suggested, holding } => {
                self.rows.answer_greeting(partition, from, [suggested, holding])
            }
            Greet => self.rows.greet(partition),
            Sweep => self.rows.sweep(),
            // The process acts on these for the packet as a whole.
            Message::Begin | Amend(_) => {}
            Message::Grant(grant) => self.proposer.take_grant(partition, grant),
            Halt => self.proposer.halt(),
            Message::Outcome(committed) => self.proposer.hear(committed),
            Message::Draw(draw) => self.draws.push_back(draw),
            Message::Sighted(ticket, sighting) => {
                sighting.into_iter().for_each(|seen| self.global.note_drawn(ticket, *seen))
            }
            Locate(ids) => partition.locate(&ids),
            Message::Survey(claims) => partition.survey(&claims),
            Message::Surveyed(read_set) => self.global.note_read_set(read_set),
            Message::Prepare { transaction, age, claims } => partition.prepare(transaction, age, claims),
            Message::Vote(transaction, vote) => {
                partition.count_vote(transaction, vote);
                self.hear_outcomes();
            }
            Message::Commit(decision) => partition.accept(decision),
            Message::Release(transaction) => partition.release(transaction),
            Message::Step(mark) => partition.hear_of_step(mark),
            Undo(number) => partition.undo(number),
            Message::Warning(owner, text) => self.global.note_warning(owner, text),
        }
    }

    #[inline]
    fn hear_outcomes(&mut self) {
        self.partition.take_outcomes(|committed| self.proposer.hear(committed));
    }

    /// Whether it has work that no message has to bring.
    #[inline]
    pub fn is_busy(&self) -> bool {
        !self.partition.matcher().is_up_to_date()
            || !self.draws.is_empty()
            || self.proposer.can_propose(&self.partition)
    }

    /// Does what has been asked of it, and proposes, for one slice.
    pub fn work(&mut self) {
        let mut proposals = 0;
        loop {
            while let Some(message) = self.partition.outbox_mut().take_own() {
                self.handle(self.partition.id(), message);
            }
            if !self.partition.matcher_mut().propagate_up_to(self.slice) {
                return;
            }
            if let Some(draw) = self.draws.pop_front() {
                self.continue_draw(draw);
            } else if proposals < PROPOSALS_PER_SLICE
                && let Some((rule, rank, attempt)) = self.proposer.propose(&mut self.partition)
            {
                proposals += 1;
                self.draw((GuestId(rule.0), &[]), Purpose::Fire(attempt), Scope::Own, rank);
            } else {
                break;
            }
        }
        self.rows.announce(&mut self.partition);
        if self.partition.matcher().warnings().has_news() {
            self.report_warnings();
        }
    }

    #[cold]
    fn report_warnings(&mut self) {
        for (owner, text) in self.partition.matcher().warnings().take() {
            match self.partition.id() {
                PartitionId::CONDUCTOR => self.global.note_warning(owner, text),
                _ => self.partition.outbox_mut().send(PartitionId::CONDUCTOR, Message::Warning(owner, text)),
            }
        }
    }

    /// Packs what it has to send, with the acknowledgements that are due.
    pub fn dispatch(&mut self) -> Vec<Packet> {
        let mut packets = Vec::new();
        self.termination.dispatch(&mut self.partition, &mut packets);
        if !self.is_busy() {
            self.termination.rest(&self.partition, &mut packets);
        }
        packets
    }

    /// At partition 0, after `work`: whether the whole machine is stable.
    #[inline]
    fn is_stable(&self) -> bool {
        self.termination.is_settled() && self.partition.outbox().is_empty() && !self.is_busy()
    }

    #[inline(always)]
    fn draw(&mut self, (guest, values): (GuestId, &[Address]), purpose: Purpose, scope: Scope, rank: Count) {
        let mut draw = self
            .spare_draw
            .take()
            .unwrap_or_else(|| Box::new(new_draw(self.partition.program(), guest, purpose)));
        (draw.guest, draw.purpose) = (guest, purpose);
        let progress = self.partition.matcher().begin_draw(&mut draw, values, scope, rank);
        self.follow_up(draw, progress, true);
    }

    fn continue_draw(&mut self, mut draw: Box<Draw>) {
        let progress = self.partition.matcher().continue_draw(&mut draw);
        self.follow_up(draw, progress, false);
    }

    /// The process that completes a draw fires it.
    #[inline(always)]
    fn follow_up(&mut self, mut draw: Box<Draw>, progress: Progress, is_fresh: bool) {
        let (partition, is_complete) = (&mut self.partition, progress == Progress::Complete);
        match progress {
            Progress::At(next) => return partition.outbox_mut().send(next, Message::Draw(draw)),
            Progress::Failed => self.rows.note_failed_draw(),
            Progress::Complete => {}
        }
        match draw.purpose {
            Purpose::Fire(attempt) if is_complete => {
                partition.fire(RuleId(draw.guest.0), &draw.sighting.candidate, attempt, is_fresh)
            }
            Purpose::Fire(attempt) => partition.abandon(attempt),
            Purpose::Inspect(ticket) if is_complete && partition.id() == PartitionId::CONDUCTOR => {
                self.global.note_drawn(ticket, take(&mut draw.sighting))
            }
            Purpose::Inspect(ticket) => {
                let sighted =
                    Message::Sighted(ticket, is_complete.then(|| Box::new(take(&mut draw.sighting))));
                partition.outbox_mut().send(PartitionId::CONDUCTOR, sighted)
            }
        }
        self.spare_draw = Some(draw);
        self.hear_outcomes();
    }
}
