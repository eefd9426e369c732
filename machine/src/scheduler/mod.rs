//! The scheduler: what fires next.
//!
//! Every process has a [`Scheduler`]. It takes the messages in, moves draws on, proposes reactions within a
//! quota, and takes part in detecting stability.
//!
//! Partition 0 also has the [`GlobalScheduler`], which acts while the machine is stopped. At each stable point it
//! finds whose turn it is, and then releases the machine, hands out a round's quotas or draws one occurrence.
//! It sees counts and
//! single embeddings, never the state. It waits for the machine again and again, so it is written as `async`
//! functions, which run as a [`Task`]. All that must outlive a restart is in the journal.

mod burst;
mod choice;
mod edges;
mod global;
mod global_state;
mod phase;
mod policy_choice;
mod poll;
mod proposer;
mod release;
mod rows;
mod run;
mod step;
mod task;
mod termination;

use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;

use dbam_schemas::live::Amendment;
use dbam_schemas::message::{Claim, Draw, Message, Packet, Purpose};
use dbam_schemas::{Address, GuestId, PartitionId, RuleId};

use self::edges::Edges;
pub(crate) use self::edges::SILENT_TICKS;
pub(crate) use self::global::GlobalScheduler;
use self::global_state::GlobalState;
pub(crate) use self::phase::outlives_phase;
use self::poll::Polls;
use self::proposer::Proposer;
use self::rows::RowExchange;
pub(crate) use self::run::{Pace, check_plan};
pub(crate) use self::task::{Lendable, Task};
use self::termination::Termination;
pub(crate) use self::termination::phase_of;
use crate::compiler::Program;
use crate::compiler::polynomial::Count;
use crate::matcher::{Progress, SLICE, Scope, new_draw};
use crate::transactions::Partition;

/// How many reactions a process proposes before it lets others have a turn.
const PROPOSALS_PER_SLICE: usize = 128;

pub(crate) struct Scheduler {
    partition: Partition,
    proposer: Proposer,
    termination: Termination,
    rows: RowExchange,
    edges: Edges,
    polls: Polls,
    /// See `phase.rs`.
    is_lost: bool,
    has_asked_for_stop: bool,
    /// Whether its driver has a clock, and lets it work between commands.
    is_hosted: bool,
    has_edit_traffic: bool,
    /// The messages that are for the layer above, with their senders.
    for_requests: VecDeque<(PartitionId, Message)>,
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
            edges: Edges::default(),
            polls: Polls::default(),
            is_lost: false,
            has_asked_for_stop: false,
            is_hosted: false,
            has_edit_traffic: false,
            for_requests: VecDeque::new(),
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

    pub fn set_hosted(&mut self) {
        self.is_hosted = true;
    }

    pub fn is_hosted(&self) -> bool {
        self.is_hosted
    }

    pub fn take_for_requests(&mut self) -> Option<(PartitionId, Message)> {
        self.for_requests.pop_front()
    }

    #[inline]
    pub fn has_mail_for_requests(&self) -> bool {
        !self.for_requests.is_empty() || self.partition.has_edit_news()
    }

    pub fn needs_ticks(&self) -> bool {
        self.partition.outbox().awaits_hello()
            || self.partition.needs_ticks()
            || !self.edges.are_mended()
            || self.polls.needs_ticks()
            || self.follows_progress()
            || self.is_released() && self.proposer.is_stuck(&self.partition)
    }

    pub fn tick(&mut self) {
        self.repeat_hellos();
        self.partition.tick();
        self.tick_poll();
        if self.is_released() {
            self.proposer.tick(&self.partition);
        }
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

    /// The packet must be valid, and from the epoch of its sender that is known.
    pub fn receive(&mut self, packet: Packet) {
        let (from, phase) = (packet.from, phase_of(&packet));
        if phase > self.phase() {
            self.follow_phase(phase);
        }
        if phase == self.phase() && !self.is_lost {
            self.enter_round(packet.round);
            self.termination.note_arrival(&packet);
        }
        self.partition.confirm(from, packet.applied);
        for message in packet.messages {
            if phase == self.phase() && !self.is_lost || outlives_phase(&message) {
                self.handle(from, message);
            }
        }
    }

    fn handle(&mut self, from: PartitionId, message: Message) {
        use Message::{Amend, Greet, Halt, ListRuns, Locate, Sweep, Undo};
        let partition = &mut self.partition;
        if matches!(message, Amend(_) | Greet | Halt | Sweep | Locate(_) | Undo(_) | ListRuns(_)) {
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
            Message::Begin | Amend(_) | Message::Hello(_) => {}
            Message::Grant(grant) => self.proposer.take_grant(partition, grant),
            Halt => self.proposer.halt(),
            Message::Outcome(committed) => self.proposer.hear(committed, &mut partition.allowance.quota),
            Message::Draw(draw) => self.draws.push_back(draw),
            Message::Sighted(ticket, sighting) => {
                sighting.into_iter().for_each(|seen| self.global.note_drawn(ticket, *seen))
            }
            Locate(ids) => partition.locate(&ids),
            Message::Survey(claims) => partition.survey(&claims),
            Message::Surveyed(read_set) => self.global.note_read_set(read_set),
            Message::Prepare { transaction, age, claims } => {
                self.has_edit_traffic |= matches!(claims.first(), Some(Claim::Find { .. }));
                partition.prepare(transaction, age, claims)
            }
            Message::Try(trial) => partition.try_out(trial),
            Message::Vote(transaction, vote) => partition.count_vote(transaction, vote),
            Message::Tried(transaction, finding) => partition.take_finding(from, transaction, *finding),
            Message::Resumed => partition.hear_resumed(from),
            Message::Commit(decision) => partition.accept(decision),
            Message::Release(transaction) => partition.release(transaction),
            Message::Step(mark) => partition.hear_of_step(mark),
            Undo(number) => partition.undo(number),
            Message::Warning(owner, text) => self.global.note_warning(owner, text),
            Message::Holding(digests) => self.hear_digests(from, &digests),
            Message::Expire(buckets, wrong) => self.hear_expiry(from, buckets, &wrong),
            Message::Permit(permit) => self.take_permit(*permit),
            Message::Lost(phase) => self.hear_lost(phase),
            Message::WantsStop(phase) => {
                self.global.wants_stop |= phase == self.phase() && self.is_released()
            }
            Message::Poll(number) => self.hear_poll(number),
            Message::Polled(polled) => self.hear_polled(from, *polled),
            ListRuns(most) => self.list_runs(most),
            Message::Runs(runs) => self.global.runs.extend(runs),
            Message::Brief(briefing) => self.hear_briefing(briefing),
            Message::Request(..)
            | Message::Answer(..)
            | Message::WantsRelease
            | Message::Forward(_)
            | Message::Where(_)
            | Message::Here(..) => {
                self.has_edit_traffic = true;
                self.for_requests.push_back((from, message))
            }
        }
    }

    /// Acts on what this process has sent to itself.
    #[inline]
    pub fn take_own_messages(&mut self) {
        while let Some(message) = self.partition.outbox_mut().take_own() {
            self.handle(self.partition.id(), message);
        }
        self.hear_outcomes();
    }

    #[inline]
    fn hear_outcomes(&mut self) {
        self.partition.take_outcomes(|committed, quota| self.proposer.hear(committed, quota));
    }

    /// Whether it has work that no message has to bring.
    #[inline]
    pub fn is_busy(&self) -> bool {
        !self.partition.matcher().is_up_to_date()
            || !self.draws.is_empty()
            || self.partition.outbox().has_own()
            || self.proposer.can_propose(&self.partition)
    }

    /// Whether an edit has come by on a released machine since this was last asked.
    pub fn take_edit_traffic(&mut self) -> bool {
        take(&mut self.has_edit_traffic) && self.is_released()
    }

    /// Does what has been asked of it, and proposes if it may, for one slice.
    pub fn work(&mut self, may_propose: bool) {
        let mut proposals = if may_propose { 0 } else { PROPOSALS_PER_SLICE };
        loop {
            self.take_own_messages();
            if !self.partition.matcher_mut().propagate_up_to(self.slice) {
                return;
            }
            if let Some(draw) = self.draws.pop_front() {
                self.continue_draw(draw);
            } else if proposals < PROPOSALS_PER_SLICE.min(self.slice)
                && let Some((rule, rank, attempt)) = self.proposer.propose(&mut self.partition)
            {
                proposals += 1;
                self.draw((GuestId(rule.0), &[]), Purpose::Fire(attempt), Scope::Own, rank);
            } else {
                break;
            }
        }
        self.rows.announce(&mut self.partition);
        self.ask_for_stop_if_needed();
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
        self.termination.dispatch_asides(&mut self.partition, &mut packets);
        if self.is_lost {
            return packets;
        }
        self.termination.dispatch(&mut self.partition, &mut packets);
        if !self.is_busy() {
            self.termination.rest(&self.partition, &mut packets);
        }
        packets
    }

    /// At partition 0, after `work`: whether the whole machine is stable.
    #[inline]
    fn is_stable(&self) -> bool {
        self.termination.is_settled()
            && self.partition.outbox().is_empty()
            && !self.is_busy()
            && !self.partition.is_in_doubt()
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
        // Without its permit a process knows nothing of what must follow from a reaction.
        let is_unready =
            self.partition.is_in_doubt() || self.phase().is_multiple_of(2) && !self.is_released();
        let progress =
            if is_unready { Progress::Failed } else { self.partition.matcher().continue_draw(&mut draw) };
        self.follow_up(draw, progress, false);
    }

    /// The process that completes a draw fires it.
    #[inline(always)]
    fn follow_up(&mut self, mut draw: Box<Draw>, progress: Progress, is_fresh: bool) {
        let (partition, is_complete) = (&mut self.partition, progress == Progress::Complete);
        match progress {
            Progress::At(next) if partition.silent().contains(&next) => {}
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
    }
}
