//! A process's start, and how one edge is mended when either end has started again.

use std::collections::BTreeSet;

use dbam_schemas::message::Message;
use dbam_schemas::record::Record;
use dbam_schemas::{Epoch, PartitionId};

use super::Scheduler;

/// A `Hello` is repeated this often until it is answered.
const HELLO_TICKS: u32 = 4;
/// A peer that has not answered for so long is silent.
pub(crate) const SILENT_TICKS: u32 = 6;

#[derive(Default)]
pub(super) struct Edges {
    /// The peers that have had our digests on the present channel, and those whose own have not come.
    told: BTreeSet<PartitionId>,
    unanswered: BTreeSet<PartitionId>,
    /// Those that may have missed a request or a question, until the requests take them.
    renewed: Vec<PartitionId>,
    ticks: u32,
}

impl Edges {
    pub fn are_mended(&self) -> bool {
        self.unanswered.is_empty()
    }

    /// Says whether any edge was left unmended.
    pub fn clear(&mut self) -> bool {
        self.told.clear();
        !std::mem::take(&mut self.unanswered).is_empty()
    }
}

impl Scheduler {
    /// Takes the next epoch, and goes on in the phase that the journal has.
    pub fn start(&mut self) {
        let (ledger, plan) = (self.partition.ledger(), self.partition.program().fingerprint());
        let (phase, permit) = (ledger.dealings().phase, ledger.dealings().permit.clone());
        let mut peers: BTreeSet<_> = ledger.peers().collect();
        self.partition.join(Epoch(ledger.epoch().0.saturating_add(1)));
        self.termination.enter_phase(phase);
        if let Some(permit) = permit.filter(|permit| permit.plan == plan) {
            self.partition.matcher_mut().announce(false, &[], |reader, _| _ = peers.insert(reader));
            self.rows.unmute();
            self.partition.follow_permit(&permit);
            if permit.has_turn && permit.quota != u64::MAX {
                // Nothing says how much of it is spent.
                (self.partition.allowance.quota, self.partition.allowance.wants_stop) = (0, true);
            }
            self.termination.set_watched(permit.is_watched);
            self.proposer.begin(self.rules_in_turn(&permit));
            self.global.has_recovered = true;
        } else if phase > 0 || self.is_top() {
            self.lose();
        }
        for peer in peers {
            self.partition.resume(peer);
            self.offer_digests(peer);
        }
    }

    /// Gives every channel up, by taking an epoch after this one.
    pub fn start_anew(&mut self, after: Epoch) {
        self.partition.join(Epoch(after.max(self.partition.ledger().epoch()).0.saturating_add(1)));
        let peers = self.partition.outbox().known_peers();
        peers.iter().for_each(|&peer| _ = self.partition.outbox_mut().set_epoch(peer, None));
        peers.into_iter().for_each(|peer| self.reconnect(peer));
        if !self.is_released() {
            self.lose();
        }
    }

    /// `peer` has the epoch `theirs`, and takes this process to have `ours`.
    pub fn hear_hello(&mut self, peer: PartitionId, theirs: Epoch, ours: Option<Epoch>) {
        if let Some(later) = ours.filter(|&ours| ours > self.partition.ledger().epoch()) {
            // If this process has a successor, the store refuses the record of that.
            self.start_anew(later);
        }
        // An earlier epoch of a coordinator cannot say what became of a later one's transactions.
        if self.partition.ledger().dealings().coordinators.get(&peer).is_some_and(|&voted| theirs < voted) {
            return;
        }
        let known = self.partition.outbox().epoch_of(peer);
        if Some(theirs) > known {
            // The store refuses this from an old owner, which so cannot mend the edge in its successor's place.
            self.partition.write(Record::Met(peer));
            if self.partition.outbox_mut().set_epoch(peer, Some(theirs)) {
                self.reconnect(peer);
                if !self.is_released() && self.phase() > 0 {
                    self.lose();
                }
            }
            self.set_silent(peer, false);
        }
        if Some(theirs) < known || ours != Some(self.partition.ledger().epoch()) {
            self.partition.outbox_mut().say_hello(peer);
        }
    }

    /// Whatever was on its way between the two is lost.
    fn reconnect(&mut self, peer: PartitionId) {
        self.termination.forget(peer);
        self.proposer.write_off();
        self.partition.resume(peer);
        self.edges.told.remove(&peer);
        self.offer_digests(peer);
        self.repeat_poll(peer);
        self.edges.renewed.push(peer);
        if peer == PartitionId::CONDUCTOR {
            self.partition.matcher().warnings().repeat();
            self.has_asked_for_stop = false;
        }
    }

    fn offer_digests(&mut self, peer: PartitionId) {
        if self.is_released() && self.edges.told.insert(peer) {
            self.edges.unanswered.insert(peer);
            let digests = self.partition.matcher().holding(peer);
            self.partition.outbox_mut().send(peer, Message::Holding(digests));
        }
    }

    pub(super) fn hear_digests(&mut self, peer: PartitionId, digests: &[u64]) {
        if !self.is_released() {
            return self.lose();
        }
        self.offer_digests(peer);
        self.edges.unanswered.remove(&peer);
        self.set_silent(peer, false);
        self.partition.announce(false);
        for message in self.partition.matcher().correct(peer, digests) {
            self.partition.outbox_mut().send(peer, message);
        }
    }

    pub(super) fn hear_expiry(&mut self, peer: PartitionId, buckets: u32, wrong: &[u32]) {
        if self.is_released() {
            self.partition.matcher_mut().expire(peer, buckets, wrong);
        } else {
            self.report_unmended();
        }
    }

    pub fn set_silent(&mut self, peer: PartitionId, is_silent: bool) {
        if self.partition.set_silent(peer, is_silent) {
            self.proposer.write_off();
            if !is_silent {
                self.repeat_poll(peer);
                self.edges.renewed.push(peer);
            }
        }
    }

    /// The peers that have come back since this was last asked.
    pub fn take_renewed(&mut self) -> Vec<PartitionId> {
        std::mem::take(&mut self.edges.renewed)
    }

    pub(super) fn repeat_hellos(&mut self) {
        self.edges.ticks = (self.edges.ticks + 1) % HELLO_TICKS;
        // An old owner may have taken the digests, while its successor knows nothing of this epoch.
        for &peer in self.edges.unanswered.iter().filter(|_| self.edges.ticks == 0) {
            self.partition.outbox_mut().say_hello(peer);
        }
        for (peer, ticks) in self.partition.outbox_mut().tick() {
            if ticks.is_multiple_of(HELLO_TICKS) {
                self.partition.outbox_mut().say_hello(peer);
            }
            if ticks >= SILENT_TICKS {
                self.set_silent(peer, true);
            }
        }
    }
}
