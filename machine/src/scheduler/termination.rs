//! Detects that the whole machine is stable, by Dijkstra and Scholten's algorithm.
//!
//! In a stopped phase all activity stems from partition 0. A packet that wakes a resting process makes its sender that process's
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
//!
//! Packets of earlier phases are not counted. So on entering a stopped phase, a process sends a counted packet behind
//! any that may still be on their way, and one that has no waker sends nothing until that packet or another has come.
//!
//! In a released phase work also begins elsewhere, and crashes lose packets. There the count is no more than a hint.

use std::collections::BTreeSet;

use dbam_schemas::PartitionId;
use dbam_schemas::message::{Message, Packet, Tally};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::support::tally::{wrapping_since, wrapping_sum};
use crate::transactions::Partition;

const MESSAGES_PER_PACKET: usize = 2_000;

#[derive(Default)]
pub(super) struct Termination {
    waker: Option<PartitionId>,
    /// Our packets that await an acknowledgement, in all and by peer.
    unacknowledged: u64,
    awaited: FxHashMap<PartitionId, u32>,
    /// Each peer's packets that we have yet to acknowledge, but for the one that woke us.
    owed: FxHashMap<PartitionId, u32>,
    /// Every peer that is owed any, and perhaps others.
    creditors: Vec<PartitionId>,
    /// The phase, above a number that rises at each stable point.
    round: u64,
    /// In a released phase: whether partition 0 counts its packets.
    is_watched: bool,
    /// The peers that have had a packet since the machine was last known to be stable.
    addressed: FxHashSet<PartitionId>,
    /// How many packets with messages each peer has been sent in this phase, and how many it has sent.
    exchanged: FxHashMap<PartitionId, (u64, u64)>,
    /// What other processes have reported and we have not passed on. At partition 0, their totals.
    gathered: Tally,
    /// Our own tally as we last reported it.
    reported: Tally,
}

/// The phase that a packet belongs to.
#[inline]
pub(crate) fn phase_of(packet: &Packet) -> u32 {
    (packet.round >> 32) as u32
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

    #[inline]
    pub fn phase(&self) -> u32 {
        (self.round >> 32) as u32
    }

    /// Whether this phase has used half the numbers that it has for rounds.
    #[inline]
    pub fn is_long_phase(&self) -> bool {
        self.round as u32 >= 1 << 31
    }

    /// Forgets every count.
    pub fn enter_phase(&mut self, phase: u32) {
        *self = Self {
            round: u64::from(phase) << 32,
            addressed: std::mem::take(&mut self.addressed),
            ..Self::default()
        };
    }

    pub fn set_watched(&mut self, is_watched: bool) {
        self.is_watched = is_watched;
    }

    /// The peers to which packets may be on their way that a new phase would not count.
    pub fn take_uncounted(&mut self) -> BTreeSet<PartitionId> {
        self.addressed.drain().collect()
    }

    /// For a new channel, on which nothing earlier will be acknowledged.
    pub fn forget(&mut self, peer: PartitionId) {
        self.unacknowledged -= u64::from(self.awaited.remove(&peer).unwrap_or(0));
        self.owed.remove(&peer);
        self.exchanged.remove(&peer);
        self.waker.take_if(|waker| *waker == peer);
    }

    /// How many packets with messages it has sent and received, in this phase and on its present channels.
    pub fn packets(&self) -> (u64, u64) {
        self.exchanged.values().fold((0, 0), |sum, peer| (sum.0 + peer.0, sum.1 + peer.1))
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

    /// For a packet of this phase.
    pub fn note_arrival(&mut self, packet: &Packet) {
        self.exchanged.entry(packet.from).or_default().1 += u64::from(!packet.messages.is_empty());
        if let Some(awaited) = self.awaited.get_mut(&packet.from) {
            let acknowledged = packet.acknowledges.min(*awaited);
            *awaited -= acknowledged;
            self.unacknowledged -= u64::from(acknowledged);
        }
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
        Packet { round: self.round, acknowledges, ..aside(partition, to, Vec::new()) }
    }

    fn pack(&mut self, partition: &Partition, to: PartitionId, messages: Vec<Message>) -> Packet {
        let is_counting = match partition.id() {
            PartitionId::CONDUCTOR => self.phase() % 2 == 1 || self.is_watched,
            _ => self.waker.is_some(),
        };
        self.exchanged.entry(to).or_default().0 += u64::from(!messages.is_empty());
        let tracked = is_counting && self.waker != Some(to);
        if tracked {
            self.unacknowledged += 1;
            *self.awaited.entry(to).or_default() += 1;
        }
        Packet { tracked, messages, ..self.blank(partition, to) }
    }

    /// Packs the asides that wait in the partition's outbox.
    #[inline]
    pub fn dispatch_asides(&mut self, partition: &mut Partition, packets: &mut Vec<Packet>) {
        while let Some((to, messages)) = partition.take_asides() {
            self.addressed.insert(to);
            packets.push(aside(partition, to, messages));
        }
    }

    /// Packs every other message that may go now.
    pub fn dispatch(&mut self, partition: &mut Partition, packets: &mut Vec<Packet>) {
        if self.phase() % 2 == 1 && partition.id() != PartitionId::CONDUCTOR && self.waker.is_none() {
            return;
        }
        while let Some((to, messages)) = partition.take_batch() {
            self.addressed.insert(to);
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
        let is_done = self.unacknowledged == 0 && partition.outbox().is_empty() && !partition.is_in_doubt();
        let Some(waker) = self.waker.take_if(|_| is_done) else { return };
        debug_assert!(self.owed.values().all(|&owed| owed == 0), "the waker is the last to be acknowledged");
        let own = partition.tally();
        let tally = wrapping_sum(&wrapping_since(&own, &self.reported), &std::mem::take(&mut self.gathered));
        self.reported = own;
        let last =
            packets.iter().rposition(|packet| packet.to == waker && packet.round > 0).unwrap_or_else(|| {
                packets.push(self.blank(partition, waker));
                packets.len() - 1
            });
        packets[last].acknowledges += 1;
        packets[last].tally = Some(Box::new(tally));
    }
}

/// A packet that belongs to no phase.
fn aside(partition: &Partition, to: PartitionId, messages: Vec<Message>) -> Packet {
    let (epoch, applied) = (partition.ledger().epoch(), partition.ledger().applied_from(to));
    Packet { from: partition.id(), to, epoch, applied, messages, ..Packet::default() }
}
