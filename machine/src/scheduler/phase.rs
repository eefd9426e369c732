//! How a process goes from one phase of the machine to the next, and how partition 0 decides to stop it.
//!
//! A crash in a stopped phase spoils the count of packets, and may leave edges that differ on their rows. Whoever
//! notices is *lost*: it tells partition 0, and takes no further part until a new stopped phase begins. So partition 0
//! cannot find the spoilt phase stable through that process.

use dbam_schemas::PartitionId;
use dbam_schemas::message::{Message, Permit};

use super::Scheduler;
use super::proposer::divide;
use crate::support::tree;

/// Whether a message still means something once its phase has ended. The others are dropped.
pub(crate) fn outlives_phase(message: &Message) -> bool {
    use Message::{
        Answer, Commit, Expire, Forward, Here, Lost, Poll, Polled, Release, Request, Resumed, Retract, Step,
        Suggest, WantsRelease, WantsStop, Warning, Where,
    };
    let is_aside = matches!(
        message,
        Lost(_)
            | WantsStop(_)
            | Poll(_)
            | Polled(_)
            | Request(..)
            | Answer(..)
            | WantsRelease
            | Forward(_)
            | Where(_)
            | Here(..)
    );
    is_aside
        || matches!(
            message,
            Suggest(_) | Retract(..) | Expire(..) | Commit(_) | Release(_) | Resumed | Step(_) | Warning(..)
        )
}

impl Scheduler {
    #[inline]
    pub fn phase(&self) -> u32 {
        self.termination.phase()
    }

    #[inline]
    pub fn is_released(&self) -> bool {
        self.partition.permit().is_some()
    }

    #[inline]
    pub(super) fn is_top(&self) -> bool {
        self.partition.id() == PartitionId::CONDUCTOR
    }

    /// Whether a packet of this phase would be acted on whole.
    pub fn heeds(&self, phase: u32) -> bool {
        phase > self.phase() && phase % 2 == 1 || phase >= self.phase() && !self.is_lost
    }

    /// Follows a peer into a later phase.
    pub(super) fn follow_phase(&mut self, phase: u32) {
        if self.is_top() {
            // Only a successor can have begun it, and then this process can store nothing more.
            self.termination.enter_phase(phase);
            self.lose();
        } else if phase % 2 == 1 {
            self.enter_stop(phase);
        } else if !self.is_released() {
            // The permit is on its way, so the stopped phase has been found stable.
            if !self.is_lost {
                self.termination.take_uncounted();
            }
            self.termination.enter_phase(phase);
            self.proposer.halt();
            self.rows.begin_round(&mut self.partition);
        }
    }

    /// At partition 0.
    pub(super) fn begin_stop(&mut self) {
        self.enter_stop(self.phase().saturating_add(1) | 1);
        self.global.restart();
    }

    fn enter_stop(&mut self, phase: u32) {
        let is_unmended = self.edges.clear() | std::mem::take(&mut self.is_lost);
        self.partition.stop(phase);
        self.partition.outbox_mut().retain(outlives_phase);
        self.partition.take_outcomes(|_, _| {});
        self.draws.clear();
        self.proposer.reset();
        self.has_asked_for_stop = false;
        self.polls.progress = Default::default();
        let mut peers = self.termination.take_uncounted();
        self.termination.enter_phase(phase);
        self.rows.begin_round(&mut self.partition);
        peers.extend(tree::children(self.partition.id(), self.partition.program().settings.partitions));
        peers.into_iter().for_each(|peer| self.partition.outbox_mut().send(peer, Message::Begin));
        if is_unmended {
            self.report_unmended();
        }
    }

    /// Has every edge compare its rows, before this stopped phase first counts as stable.
    pub(super) fn report_unmended(&mut self) {
        self.partition.outbox_mut().send_aside(PartitionId::CONDUCTOR, Message::Lost(0));
        self.partition.outbox_mut().send(PartitionId::CONDUCTOR, Message::Begin);
    }

    pub(super) fn lose(&mut self) {
        if self.is_top() {
            self.global.needs_greeting = true;
            return self.begin_stop();
        }
        let phase = self.phase();
        self.is_lost = true;
        self.draws.clear();
        self.proposer.reset();
        self.partition.outbox_mut().send_aside(PartitionId::CONDUCTOR, Message::Lost(phase));
    }

    /// At partition 0.
    pub(super) fn hear_lost(&mut self, phase: u32) {
        self.global.needs_greeting = true;
        if self.is_released() {
            self.global.wants_stop = true;
        } else if phase >= self.phase() || !self.global.is_entering {
            self.begin_stop();
        }
    }

    /// Keeps a part of the quota, and passes the rest down the tree.
    pub(super) fn take_permit(&mut self, permit: Permit) {
        if self.is_released() || permit.phase != self.phase() {
            return;
        }
        let rules = self.rules_in_turn(&permit);
        self.partition.matcher_mut().exclude(&permit.except);
        let (kept, shares) = divide(&mut self.partition, &rules, permit.quota);
        let with_quota = |quota| {
            let mut share = permit.clone();
            share.quota = quota;
            share
        };
        for (child, quota) in shares {
            self.partition.outbox_mut().send(child, Message::Permit(Box::new(with_quota(quota))));
        }
        self.termination.set_watched(permit.is_watched);
        self.partition.be_released(with_quota(kept));
        self.proposer.begin(rules);
    }

    pub(super) fn rules_in_turn(&self, permit: &Permit) -> std::ops::Range<u32> {
        let class = self.partition.program().system().classes.get(permit.followed as usize);
        class.filter(|_| permit.has_turn).map_or(0..0, |class| class.rules.clone())
    }

    /// Tells partition 0, once, if a limit of the permit has been met.
    #[inline]
    pub(super) fn ask_for_stop_if_needed(&mut self) {
        let allowance = &self.partition.allowance;
        let is_needed = allowance.wants_stop || self.partition.matcher().state().len() > allowance.ceiling;
        if is_needed && self.is_released() && !std::mem::replace(&mut self.has_asked_for_stop, true) {
            let phase = self.phase();
            self.partition.outbox_mut().send_aside(PartitionId::CONDUCTOR, Message::WantsStop(phase));
        }
    }

    /// Partition 0 stops a released machine when it has a reason to, and every process has answered a poll since.
    #[inline]
    pub fn stop_if_wanted(&mut self) {
        let Some(permit) = self.partition.permit().filter(|_| self.is_top()) else { return };
        let has_died_down = if permit.is_watched {
            self.is_stable() || self.polls.progress.has_ceased
        } else {
            !self.is_hosted
        };
        let is_wanted = self.global.wants_stop || self.global.has_waiting_request || has_died_down;
        if is_wanted && self.global.poll_for_stop.is_none() {
            self.global.pacing.note_stop(!has_died_down && !self.global.wants_stop);
            self.global.poll_for_stop = Some(self.begin_poll());
        }
        if self.global.poll_for_stop.is_some_and(|number| self.polled().through >= number) {
            self.begin_stop();
        }
    }
}
