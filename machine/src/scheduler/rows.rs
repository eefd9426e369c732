//! When a process tells its peers of its rows, and how two of them agree again after either has lost some.

use dbam_schemas::message::Message;
use dbam_schemas::{Collection, PartitionId};

use crate::transactions::Partition;

pub(super) struct RowExchange {
    /// A draw has failed here, so a lazy process retracts what it has held back.
    has_failed_draw: bool,
    /// Nothing is held back until the next round.
    is_sweeping: bool,
    /// Its peers may hold rows of an earlier owner or another program, so it sends none until it has greeted them.
    is_muted: bool,
}

impl RowExchange {
    pub fn new() -> Self {
        Self { has_failed_draw: false, is_sweeping: false, is_muted: true }
    }

    pub fn mute(&mut self) {
        self.is_muted = true;
    }

    pub fn unmute(&mut self) {
        self.is_muted = false;
    }

    pub fn sweep(&mut self) {
        self.is_sweeping = true;
    }

    #[inline]
    pub fn note_failed_draw(&mut self) {
        self.has_failed_draw = true;
    }

    #[inline]
    pub fn begin_round(&mut self, partition: &mut Partition) {
        self.is_sweeping = false;
        partition.outbox_mut().end_greeting();
    }

    /// Sends the rows that have changed, as far as the machine's way of collecting asks.
    #[inline]
    pub fn announce(&mut self, partition: &mut Partition) {
        if partition.program().is_alone() || self.is_muted {
            return;
        }
        let met_dead_row = std::mem::take(&mut self.has_failed_draw) | partition.take_stale_claim();
        let collection = partition.program().settings.collection;
        let lazy = !self.is_sweeping
            && (collection == Collection::Lease || collection == Collection::Lazy && !met_dead_row);
        partition.announce(lazy);
    }

    /// Sends each peer digests of the rows between us, once a round. A row lives on only if they agree.
    pub fn greet(&mut self, partition: &mut Partition) {
        let (matcher, outbox) = partition.matcher_and_outbox();
        if outbox.begin_greeting() {
            (self.is_muted, self.is_sweeping) = (false, true);
            matcher.take_stock().into_iter().for_each(|(peer, greeting)| outbox.send(peer, greeting));
        }
    }

    pub fn answer_greeting(&mut self, partition: &mut Partition, peer: PartitionId, digests: [u64; 2]) {
        self.greet(partition);
        let (matcher, outbox) = partition.matcher_and_outbox();
        if digests != [0, 0] && !outbox.has_greeted(peer) {
            outbox.send(peer, Message::Greeting { suggested: 0, holding: 0 });
        }
        matcher.reconcile(peer, digests, |to, message| outbox.send(to, message));
    }
}
