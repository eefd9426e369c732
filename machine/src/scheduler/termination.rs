//! Detects that the whole machine is stable, by Dijkstra and Scholten's algorithm.
//!
//! All activity stems from partition 0. A packet that wakes a resting process makes its sender that process's
//! *waker*. A later packet is acknowledged as soon as its receiver has no work left. The waker's packet is
//! acknowledged only when, besides that, all the process's own packets have been.
//!
//! **Invariant.** Each process but partition 0 that has work, or has a packet unacknowledged, has a waker; and
//! following wakers leads to partition 0.
//!
//! It holds because a process gets work only from a packet, whose sender counts it as unacknowledged and so
//! keeps its own waker until then. So when partition 0 has no work and awaits no acknowledgement, nobody has
//! work and nothing is in flight. A packet to one's waker needs no acknowledgement: it arrives before our last
//! one does, on the same channel, and the waker cannot rest until then.
//!
//! For example, 0 sends a draw to 2, which sends a commit to 5, which sends a row to 2. Process 5 rests and
//! acknowledges 2 behind that row. Process 2 takes the row in, rests and acknowledges 0. The machine is stable.
//!
//! Tallies ride on those last acknowledgements, so at a stable point partition 0 also has exact totals.

use dbam_schemas::PartitionId;
use dbam_schemas::message::{Message, Packet, Tally};
use rustc_hash::FxHashMap;

use crate::support::tally::{wrapping_since, wrapping_sum};
use crate::transactions::Partition;

const MESSAGES_PER_PACKET: usize = 2_000;

#[derive(Default)]
pub(super) struct Termination {
    waker: Option<PartitionId>,
    /// Our packets that await an acknowledgement.
    unacknowledged: u64,
    /// Each peer's packets that we have yet to acknowledge, but for the one that woke us.
    owed: FxHashMap<PartitionId, u32>,
    /// Every peer that is owed any, and perhaps others.
    creditors: Vec<PartitionId>,
    /// Rises at each stable point, whether or not quotas are then handed out.
    round: u64,
    /// What other processes have reported and we have not passed on. At partition 0, their totals.
    gathered: Tally,
    /// Our own tally as we last reported it.
    reported: Tally,
}

impl Termination {
    /// Whether nothing that we sent is still on its way, or being worked on.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.unacknowledged == 0
    }

    #[inline]
    pub fn round(&self) -> u64 {
        self.round
    }

    /// Says whether the round is new.
    #[inline]
    pub fn enter_round(&mut self, round: u64) -> bool {
        let is_new = round > self.round;
        self.round = self.round.max(round);
        is_new
    }

    /// At partition 0, at a stable point: the totals of the whole machine.
    #[inline]
    pub fn totals(&self, own: &Tally) -> Tally {
        wrapping_sum(&self.gathered, own)
    }

    /// Every process has sent the retractions that it held back.
    pub fn note_collected(&mut self) {
        self.gathered.withholding = false;
    }

    pub fn note_arrival(&mut self, packet: &Packet) {
        self.unacknowledged = self.unacknowledged.saturating_sub(packet.acknowledges.into());
        if let Some(tally) = &packet.tally {
            self.gathered = wrapping_sum(&self.gathered, tally);
        }
        if !packet.tracked {
            return;
        }
        if packet.to != PartitionId::CONDUCTOR && self.waker.is_none() {
            self.waker = Some(packet.from);
            return;
        }
        let owed = self.owed.entry(packet.from).or_default();
        self.creditors.extend((*owed == 0).then_some(packet.from));
        *owed += 1;
    }

    fn blank(&mut self, partition: &Partition, to: PartitionId) -> Packet {
        let acknowledges = self.owed.get_mut(&to).map_or(0, std::mem::take);
        let (epoch, applied) = (partition.ledger().epoch(), partition.ledger().applied_from(to));
        Packet {
            from: partition.id(),
            to,
            epoch,
            round: self.round,
            acknowledges,
            applied,
            ..Packet::default()
        }
    }

    fn pack(&mut self, partition: &Partition, to: PartitionId, messages: Vec<Message>) -> Packet {
        let tracked = self.waker != Some(to);
        self.unacknowledged += u64::from(tracked);
        Packet { tracked, messages, ..self.blank(partition, to) }
    }

    /// Packs every message that waits in the partition's outbox.
    pub fn dispatch(&mut self, partition: &mut Partition, packets: &mut Vec<Packet>) {
        while let Some((to, messages)) = partition.take_batch() {
            if messages.len() <= MESSAGES_PER_PACKET {
                packets.push(self.pack(partition, to, messages));
                continue;
            }
            let mut rest = messages.into_iter();
            while rest.len() > 0 {
                packets.push(self.pack(partition, to, rest.by_ref().take(MESSAGES_PER_PACKET).collect()));
            }
        }
        if self.creditors.len() > 2 * self.owed.len() {
            self.creditors.sort_unstable();
            self.creditors.dedup();
        }
    }

    /// Acknowledges what it can, when the process has no work left. `packets` holds those just dispatched.
    pub fn rest(&mut self, partition: &Partition, packets: &mut Vec<Packet>) {
        while let Some(to) = self.creditors.pop() {
            packets.extend(Some(self.blank(partition, to)).filter(|packet| packet.acknowledges > 0));
        }
        let Some(waker) = self.waker.take_if(|_| self.unacknowledged == 0) else { return };
        debug_assert!(self.owed.values().all(|&owed| owed == 0), "the waker is the last to be acknowledged");
        let own = partition.tally();
        let tally = wrapping_sum(&wrapping_since(&own, &self.reported), &std::mem::take(&mut self.gathered));
        self.reported = own;
        let last = packets.iter().rposition(|packet| packet.to == waker).unwrap_or_else(|| {
            packets.push(self.blank(partition, waker));
            packets.len() - 1
        });
        packets[last].acknowledges += 1;
        packets[last].tally = Some(Box::new(tally));
    }
}
