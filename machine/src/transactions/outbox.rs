//! The messages that a partition has yet to send, by peer.
//!
//! Nothing but a `Hello` goes to a peer until its epoch is known. An *aside* is a message that belongs to no phase
//! and changes no state, so it plays no part in the detection of stability.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use dbam_schemas::message::Message;
use dbam_schemas::record::StepMark;
use dbam_schemas::{Epoch, PartitionId};
use rustc_hash::FxHashMap;

#[derive(Default)]
struct Peer {
    epoch: Option<Epoch>,
    messages: Vec<Message>,
    asides: Vec<Message>,
    /// Whether it has had a greeting or a row since the greetings began.
    greeted: bool,
    /// The last step that we told it of.
    step: Option<StepMark>,
    rows_sent: u64,
    others_sent: u64,
}

#[derive(Default)]
pub(crate) struct Outbox {
    me: PartitionId,
    peers: FxHashMap<PartitionId, Peer>,
    /// The known peers that have messages waiting, and those that have asides.
    addressees: Vec<PartitionId>,
    aside_addressees: Vec<PartitionId>,
    hellos: Vec<PartitionId>,
    /// The peers that we wait to hear from, each with the ticks so far.
    unknown: BTreeMap<PartitionId, u32>,
    to_self: VecDeque<Message>,
    /// The latest step that we know of. Each peer hears of it before our next message.
    step: Option<StepMark>,
    /// We have greeted our peers in this round.
    is_greeting: bool,
}

impl Outbox {
    pub(super) fn new(me: PartitionId, step: Option<StepMark>) -> Self {
        Self { me, step, ..Self::default() }
    }

    pub fn send(&mut self, to: PartitionId, message: Message) {
        if to == self.me {
            return self.to_self.push_back(message);
        }
        let peer = self.peers.entry(to).or_default();
        let (is_known, is_first) = (peer.epoch.is_some(), peer.messages.is_empty());
        if peer.step != self.step {
            peer.step = self.step;
            peer.messages.extend(self.step.map(Message::Step));
        }
        let is_row = matches!(message, Message::Suggest(_) | Message::Retract(..));
        *if is_row { &mut peer.rows_sent } else { &mut peer.others_sent } += 1;
        // No row may come before the greeting, which can make the peer drop all that it holds of ours.
        if is_row && !peer.greeted && self.is_greeting {
            peer.messages.push(Message::Greeting { suggested: 0, holding: 0 });
        }
        peer.greeted |= is_row || matches!(message, Message::Greeting { .. });
        peer.messages.push(message);
        if !is_known {
            self.await_hello(to);
        } else if is_first {
            self.addressees.push(to);
        }
    }

    pub fn send_aside(&mut self, to: PartitionId, message: Message) {
        if to == self.me {
            return self.to_self.push_back(message);
        }
        let peer = self.peers.entry(to).or_default();
        peer.asides.push(message);
        if peer.epoch.is_none() {
            self.await_hello(to);
        } else if peer.asides.len() == 1 {
            self.aside_addressees.push(to);
        }
    }

    #[inline]
    pub(super) fn step(&self) -> Option<StepMark> {
        self.step
    }

    pub(super) fn set_step(&mut self, mark: Option<StepMark>) {
        self.step = mark;
    }

    /// Says whether this round's greetings are yet to be sent.
    pub fn begin_greeting(&mut self) -> bool {
        let is_new = !std::mem::replace(&mut self.is_greeting, true);
        self.peers.values_mut().filter(|_| is_new).for_each(|peer| peer.greeted = false);
        is_new
    }

    /// For a new round.
    #[inline]
    pub fn end_greeting(&mut self) {
        self.is_greeting = false;
    }

    pub fn has_greeted(&self, peer: PartitionId) -> bool {
        self.peers.get(&peer).is_some_and(|peer| peer.greeted)
    }

    /// The next message that this partition has sent to itself.
    #[inline]
    pub fn take_own(&mut self) -> Option<Message> {
        self.to_self.pop_front()
    }

    #[inline]
    pub fn has_own(&self) -> bool {
        !self.to_self.is_empty()
    }

    /// Some peer, and all that waits for it.
    #[inline]
    pub(super) fn take_batch(&mut self) -> Option<(PartitionId, Vec<Message>)> {
        let to = self.addressees.pop()?;
        Some((to, std::mem::take(&mut self.peers.get_mut(&to)?.messages)))
    }

    /// The same for asides. Each `Hello` comes first, and alone.
    #[inline]
    pub(super) fn take_asides(&mut self) -> Option<(PartitionId, Vec<Message>)> {
        if let Some(to) = self.hellos.pop() {
            return Some((to, vec![Message::Hello(self.epoch_of(to))]));
        }
        let to = self.aside_addressees.pop()?;
        Some((to, std::mem::take(&mut self.peers.get_mut(&to)?.asides)))
    }

    /// Whether it holds nothing but asides that can go at once.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.addressees.is_empty() && self.to_self.is_empty() && self.unknown.is_empty()
    }

    /// Each message to another partition that is not an aside goes with a phase, so these would go with the wrong one.
    pub fn retain(&mut self, is_kept: impl Fn(&Message) -> bool) {
        self.to_self.retain(&is_kept);
        self.peers.values_mut().for_each(|peer| peer.messages.retain(&is_kept));
        self.addressees.retain(|to| !self.peers[to].messages.is_empty());
    }

    /// For each peer, how many rows and how many other messages it has been sent.
    pub fn traffic(&self) -> Vec<(PartitionId, u64, u64)> {
        let mut traffic: Vec<_> =
            self.peers.iter().map(|(&id, peer)| (id, peer.rows_sent, peer.others_sent)).collect();
        traffic.retain(|&(_, rows, others)| rows + others > 0);
        traffic.sort_unstable();
        traffic
    }
}

/// Which epoch of each peer the messages are for.
impl Outbox {
    pub fn epoch_of(&self, peer: PartitionId) -> Option<Epoch> {
        self.peers.get(&peer)?.epoch
    }

    pub fn say_hello(&mut self, to: PartitionId) {
        if !self.hellos.contains(&to) {
            self.hellos.push(to);
        }
    }

    fn await_hello(&mut self, peer: PartitionId) {
        if let Entry::Vacant(ticks) = self.unknown.entry(peer) {
            ticks.insert(0);
            self.say_hello(peer);
        }
    }

    /// What waited for an earlier epoch of the peer is dropped. Says whether there was one.
    pub fn set_epoch(&mut self, to: PartitionId, epoch: Option<Epoch>) -> bool {
        let peer = self.peers.entry(to).or_default();
        let had_epoch = std::mem::replace(&mut peer.epoch, epoch).is_some();
        if had_epoch {
            (peer.messages, peer.asides, peer.greeted, peer.step) = Default::default();
            self.addressees.retain(|&other| other != to);
            self.aside_addressees.retain(|&other| other != to);
        } else if epoch.is_some() {
            self.unknown.remove(&to);
            self.addressees.extend((!peer.messages.is_empty()).then_some(to));
            self.aside_addressees.extend((!peer.asides.is_empty()).then_some(to));
        }
        had_epoch
    }

    pub fn known_peers(&self) -> Vec<PartitionId> {
        let mut known: Vec<_> = self.peers.iter().filter_map(|(&id, peer)| peer.epoch.map(|_| id)).collect();
        known.sort_unstable();
        known
    }

    pub fn awaits_hello(&self) -> bool {
        !self.unknown.is_empty()
    }

    /// Counts a tick for each peer that has not said hello, and returns the counts.
    pub fn tick(&mut self) -> Vec<(PartitionId, u32)> {
        self.unknown.values_mut().for_each(|ticks| *ticks = ticks.saturating_add(1));
        self.unknown.iter().map(|(&peer, &ticks)| (peer, ticks)).collect()
    }
}
