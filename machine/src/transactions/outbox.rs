//! The messages that a partition has yet to send, by peer.

use std::collections::VecDeque;

use dbam_schemas::PartitionId;
use dbam_schemas::message::Message;
use dbam_schemas::record::StepMark;
use rustc_hash::FxHashMap;

#[derive(Default)]
struct Peer {
    messages: Vec<Message>,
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
    /// The peers that have messages waiting.
    addressees: Vec<PartitionId>,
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

    /// Forgets all but the step and the traffic counts, for a new epoch.
    pub(super) fn reset(&mut self) {
        let mut peers = std::mem::take(&mut self.peers);
        for peer in peers.values_mut() {
            (peer.messages, peer.greeted, peer.step) = Default::default();
        }
        *self = Self { peers, ..Self::new(self.me, self.step) };
    }

    pub fn send(&mut self, to: PartitionId, message: Message) {
        if to == self.me {
            return self.to_self.push_back(message);
        }
        let peer = self.peers.entry(to).or_default();
        if peer.messages.is_empty() {
            self.addressees.push(to);
        }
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
    }

    #[inline]
    pub(super) fn step(&self) -> Option<StepMark> {
        self.step
    }

    pub(super) fn set_step(&mut self, mark: StepMark) {
        self.step = Some(mark);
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

    /// Some peer, and all that waits for it.
    #[inline]
    pub(super) fn take_batch(&mut self) -> Option<(PartitionId, Vec<Message>)> {
        let to = self.addressees.pop()?;
        Some((to, std::mem::take(&mut self.peers.get_mut(&to)?.messages)))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.addressees.is_empty() && self.to_self.is_empty()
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
