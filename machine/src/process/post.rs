//! Batches messages into packets, and detects stability by Dijkstra and Scholten's algorithm.
//!
//! All activity stems from the conductor. The packet that wakes a resting process is acknowledged only when
//! that process is at rest again and all its own packets have been. So the machine is stable exactly when
//! partition 0 has no work and awaits no acknowledgement. Tallies ride on those last acknowledgements.

use std::collections::VecDeque;

use dbam_schemas::PartitionId;
use dbam_schemas::message::{Message, Packet, Tally};
use dbam_schemas::record::StepMark;
use rustc_hash::FxHashMap;

use super::books::{Books, wrapping_since, wrapping_sum};

const MESSAGES_PER_PACKET: usize = 2_000;

#[derive(Default)]
struct Peer {
    outbox: Vec<Message>,
    /// Its packets that we have yet to acknowledge, but for the one that woke us.
    owed: u32,
    greeted: bool,
    /// The last step that we told it of.
    step: Option<StepMark>,
    rows_sent: u64,
    others_sent: u64,
}

#[derive(Default)]
pub(crate) struct Post {
    me: PartitionId,
    peers: FxHashMap<PartitionId, Peer>,
    addressees: Vec<PartitionId>,
    creditors: Vec<PartitionId>,
    to_self: VecDeque<Message>,
    waker: Option<PartitionId>,
    unacknowledged: u64,
    /// The conductor begins a new round at each stable point.
    pub round: u64,
    /// The latest step that we know of. Each peer hears of it before our next message.
    pub step: Option<StepMark>,
    /// The last round in which we greeted our peers.
    greeting_round: Option<u64>,
    /// What other processes have reported and we have not passed on. At the top, their totals.
    pub gathered: Tally,
    /// Our own tally as we last reported it.
    reported: Tally,
}

impl Post {
    pub fn new(me: PartitionId) -> Self {
        Self { me, ..Self::default() }
    }

    /// Forgets all but the traffic counts, for a new epoch.
    pub fn reset(&mut self) {
        let mut peers = std::mem::take(&mut self.peers);
        for peer in peers.values_mut() {
            (peer.outbox, peer.owed, peer.greeted, peer.step) = Default::default();
        }
        *self = Self { peers, step: self.step, ..Self::new(self.me) };
    }

    pub fn send(&mut self, to: PartitionId, message: Message) {
        if to == self.me {
            return self.to_self.push_back(message);
        }
        let peer = self.peers.entry(to).or_default();
        if peer.outbox.is_empty() {
            self.addressees.push(to);
        }
        if peer.step != self.step {
            peer.step = self.step;
            peer.outbox.extend(self.step.map(Message::Step));
        }
        let is_row = matches!(message, Message::Suggest(_) | Message::Retract(..));
        *if is_row { &mut peer.rows_sent } else { &mut peer.others_sent } += 1;
        // No row may come before the greeting, which can make the peer drop all that it holds of ours.
        if is_row && !peer.greeted && self.greeting_round == Some(self.round) {
            peer.outbox.push(Message::Greeting { suggested: 0, holding: 0 });
        }
        peer.greeted |= is_row || matches!(message, Message::Greeting { .. });
        peer.outbox.push(message);
    }

    /// Says whether this round's greetings are yet to be sent.
    pub fn begin_greeting(&mut self) -> bool {
        let is_new = self.greeting_round.replace(self.round) != Some(self.round);
        self.peers.values_mut().filter(|_| is_new).for_each(|peer| peer.greeted = false);
        is_new
    }

    pub fn has_greeted(&self, peer: PartitionId) -> bool {
        self.peers.get(&peer).is_some_and(|peer| peer.greeted)
    }

    #[inline]
    pub fn take_own(&mut self) -> Option<Message> {
        self.to_self.pop_front()
    }

    /// Whether nothing that we sent or mean to send is still on its way.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.unacknowledged == 0 && self.addressees.is_empty() && self.to_self.is_empty()
    }

    pub fn note_arrival(&mut self, packet: &Packet) {
        self.unacknowledged = self.unacknowledged.saturating_sub(packet.acknowledges.into());
        if let Some(tally) = &packet.tally {
            self.gathered = wrapping_sum(&self.gathered, tally);
        }
        if !packet.tracked {
            return;
        }
        if self.me != PartitionId::CONDUCTOR && self.waker.is_none() {
            self.waker = Some(packet.from);
            return;
        }
        let peer = self.peers.entry(packet.from).or_default();
        self.creditors.extend((peer.owed == 0).then_some(packet.from));
        peer.owed += 1;
    }

    fn blank(&mut self, to: PartitionId, books: &Books) -> Packet {
        let acknowledges = self.peers.get_mut(&to).map_or(0, |peer| std::mem::take(&mut peer.owed));
        let (epoch, applied) = (books.ledger.epoch, books.applied_from(to));
        Packet { from: self.me, to, epoch, round: self.round, acknowledges, applied, ..Packet::default() }
    }

    /// Packs every message. One to our waker needs no tracking: it cannot rest before we do.
    pub fn dispatch(&mut self, books: &mut Books, packets: &mut Vec<Packet>) {
        while let Some(to) = self.addressees.pop() {
            let mut outbox =
                self.peers.get_mut(&to).map(|peer| std::mem::take(&mut peer.outbox)).unwrap_or_default();
            books.ledger.tally.messages += outbox.len() as u64;
            let tracked = self.waker != Some(to);
            let mut pack = |messages| {
                self.unacknowledged += u64::from(tracked);
                packets.push(Packet { tracked, messages, ..self.blank(to, books) });
            };
            if outbox.len() <= MESSAGES_PER_PACKET {
                pack(outbox);
                continue;
            }
            let mut rest = outbox.drain(..);
            while rest.len() > 0 {
                pack(rest.by_ref().take(MESSAGES_PER_PACKET).collect());
            }
        }
        if self.creditors.len() > 2 * self.peers.len() {
            self.creditors.sort_unstable();
            self.creditors.dedup();
        }
    }

    /// Pays what is owed, when the process has no work left. `packets` holds those just dispatched.
    pub fn rest(&mut self, books: &Books, own: &Tally, packets: &mut Vec<Packet>) {
        while let Some(to) = self.creditors.pop() {
            packets.extend(Some(self.blank(to, books)).filter(|packet| packet.acknowledges > 0));
        }
        let Some(waker) = self.waker.take_if(|_| self.unacknowledged == 0) else { return };
        let tally = wrapping_sum(&wrapping_since(own, &self.reported), &std::mem::take(&mut self.gathered));
        self.reported = *own;
        let last = packets.iter().rposition(|packet| packet.to == waker).unwrap_or_else(|| {
            packets.push(self.blank(waker, books));
            packets.len() - 1
        });
        packets[last].acknowledges += 1;
        packets[last].tally = Some(Box::new(tally));
    }

    pub fn traffic(&self) -> Vec<(PartitionId, u64, u64)> {
        let mut traffic: Vec<_> =
            self.peers.iter().map(|(&id, peer)| (id, peer.rows_sent, peer.others_sent)).collect();
        traffic.retain(|&(_, rows, others)| rows + others > 0);
        traffic.sort_unstable();
        traffic
    }
}
