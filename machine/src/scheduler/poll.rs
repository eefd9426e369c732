//! Asks every process how things stand, without stopping any.
//!
//! Polls have rising numbers, and an answer serves for all the earlier ones. A process whose children are slow says
//! what it has so far, and answers again when they have.

use std::collections::BTreeMap;

use dbam_schemas::PartitionId;
use dbam_schemas::message::{Message, Polled};

use super::Scheduler;
use crate::support::tally::sum;
use crate::support::tree;

/// How long a process waits for its children before it says what it has.
const PATIENCE_TICKS: u32 = 4;
const PROGRESS_TICKS: u32 = 8;

/// Whether a run still takes steps. Edits can keep the count of packets from ever saying that it has died down.
#[derive(Default)]
pub(super) struct Progress {
    ticks: u32,
    /// The last poll that was for this, and the reactions that the one before it found.
    poll: u64,
    reactions: Option<u64>,
    pub has_ceased: bool,
}

#[derive(Default)]
pub(super) struct Polls {
    /// The latest that it has been asked, and the latest that it has answered in full.
    asked: u64,
    answered: u64,
    children: BTreeMap<PartitionId, Polled>,
    /// How much longer it waits for them.
    ticks_left: u32,
    pub progress: Progress,
}

impl Polls {
    pub fn needs_ticks(&self) -> bool {
        self.ticks_left > 0
    }
}

impl Scheduler {
    fn children(&self) -> impl Iterator<Item = PartitionId> + use<> {
        tree::children(self.partition.id(), self.partition.program().settings.partitions)
    }

    /// At partition 0. Returns its number.
    pub fn begin_poll(&mut self) -> u64 {
        let number =
            self.polls.asked.max(u64::from(self.partition.ledger().epoch().0) << 32).saturating_add(1);
        self.hear_poll(number);
        number
    }

    /// How things stand here and below, as last heard.
    pub fn polled(&self) -> Polled {
        let (partition, mut polled) = (&self.partition, Polled::default());
        (polled.through, polled.tally) = (self.polls.asked, partition.tally());
        (polled.sent, polled.received) = self.termination.packets();
        polled.is_busy = self.is_busy()
            || !partition.outbox().is_empty()
            || !partition.silent().is_empty()
            || !self.edges.are_mended()
            || !self.is_released()
            || partition.holds_locks()
            || partition.is_in_doubt()
            || partition.has_open_transactions();
        for child in self.children().map(|child| self.polls.children.get(&child).copied().unwrap_or_default())
        {
            (polled.through, polled.tally) =
                (polled.through.min(child.through), sum(&polled.tally, &child.tally));
            polled.is_busy |= child.is_busy;
            polled.sent = polled.sent.wrapping_add(child.sent);
            polled.received = polled.received.wrapping_add(child.received);
        }
        polled
    }

    pub(super) fn hear_poll(&mut self, number: u64) {
        if number > self.polls.asked {
            self.polls.asked = number;
            let silent = self.partition.silent().to_vec();
            self.children().filter(|child| !silent.contains(child)).for_each(|child| self.repeat_poll(child));
        }
        (self.polls.answered, self.polls.ticks_left) = (0, PATIENCE_TICKS);
        self.answer_poll(false);
    }

    /// For a peer that may have missed it.
    pub(super) fn repeat_poll(&mut self, peer: PartitionId) {
        let asked = self.polls.asked;
        if tree::parent(peer) == Some(self.partition.id()) && asked > 0 {
            self.partition.outbox_mut().send_aside(peer, Message::Poll(asked));
        }
    }

    pub(super) fn hear_polled(&mut self, child: PartitionId, polled: Polled) {
        self.polls.children.insert(child, polled);
        self.answer_poll(false);
    }

    fn answer_poll(&mut self, is_overdue: bool) {
        let polled = self.polled();
        if polled.through >= self.polls.asked {
            self.polls.ticks_left = 0;
        }
        if let Some(parent) = tree::parent(self.partition.id())
            && (polled.through > self.polls.answered || is_overdue)
        {
            self.polls.answered = polled.through;
            self.partition.outbox_mut().send_aside(parent, Message::Polled(Box::new(polled)));
        }
    }

    pub(super) fn follows_progress(&self) -> bool {
        self.is_top() && self.partition.permit().is_some_and(|permit| permit.is_watched)
    }

    fn check_progress(&mut self) {
        let Polled { through, tally, .. } = self.polled();
        let progress = &mut self.polls.progress;
        if through < progress.poll {
            return;
        }
        if progress.poll > 0 {
            let reactions = Some(tally.reactions.wrapping_sub(tally.edits));
            progress.has_ceased |= std::mem::replace(&mut progress.reactions, reactions) == reactions;
        }
        self.polls.progress.poll = self.begin_poll();
    }

    pub(super) fn tick_poll(&mut self) {
        if self.follows_progress() {
            self.polls.progress.ticks = (self.polls.progress.ticks + 1) % PROGRESS_TICKS;
            if self.polls.progress.ticks == 0 {
                self.check_progress();
            }
        }
        if let Some(left) = self.polls.ticks_left.checked_sub(1) {
            self.polls.ticks_left = left;
            self.answer_poll(left == 0);
        }
    }
}
