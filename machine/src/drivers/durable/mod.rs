//! A process made fit for a slow store and a lossy network. Like the process, it has no IO and no clock.
//!
//! Three rules make faults harmless:
//!
//! - No packet or reply leaves before the records that came before it are stored.
//! - A channel joins one epoch of each of two processes. A process's epoch reaches its peer in a `Hello`, which is a
//!   packet like any other, so by then the journal has that epoch and that peer.
//! - Whatever a channel cannot mend is mended by a new epoch of one end, which empties its channels.
//!
//! Back-pressure cannot deadlock: it stops taking packets in only while it waits for its own store,
//! never while it waits for a peer.

mod channel;
mod group_commit;
mod trace;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use dbam_schemas::command::{Command, Reply, Summary};
use dbam_schemas::frame::{Body, Frame};
use dbam_schemas::message::{Message, Packet};
use dbam_schemas::record::{Checkpoint, Record};
use dbam_schemas::{Epoch, PartitionId, RequestId};

use self::channel::{Incoming, Outgoing};
use self::group_commit::GroupCommit;
use self::trace::trace_transactions;
use crate::scheduler::SILENT_TICKS;
use crate::{Output, Process};

/// What passes between this process and one epoch of a peer.
#[derive(Default)]
struct Channel {
    /// Ours, and the peer's.
    epochs: (Epoch, Epoch),
    outgoing: Outgoing,
    incoming: Incoming,
    is_silent: bool,
}

/// What the frames from one epoch to another are marked with.
fn channel_name(from: Epoch, to: Epoch) -> Epoch {
    Epoch(from.0 << 16 | to.0 & 0xffff)
}

impl Channel {
    fn frame(&mut self, from: PartitionId, to: PartitionId, body: Body) -> Frame {
        Frame {
            from,
            to,
            epoch: channel_name(self.epochs.0, self.epochs.1),
            received: self.incoming.acknowledge(),
            body,
        }
    }

    fn needs_ticks(&self) -> bool {
        !self.outgoing.is_empty() || self.incoming.owes_acknowledgement()
    }
}

/// Wraps a [`Process`] with group commit, reliable channels and back-pressure.
///
/// After any call, the driver sends [`take_frames`](Self::take_frames) and
/// [`take_replies`](Self::take_replies), and starts [`next_append`](Self::next_append).
pub struct DurableProcess {
    process: Process,
    partitions: u32,
    segment_bytes: usize,
    group_commit: GroupCommit,

    /// The latest epoch that it has named in a `Hello`, and so has stored.
    announced: Option<Epoch>,
    channels: BTreeMap<PartitionId, Channel>,
    /// The peers whose channels may need ticks.
    active: BTreeSet<PartitionId>,
    /// Those that have been told of this process's epoch since the last tick.
    corrected: BTreeSet<PartitionId>,
    /// The peers for which there may be something to send.
    stirred: BTreeSet<PartitionId>,
    congested: BTreeSet<PartitionId>,

    frames: Vec<Frame>,
    replies: Vec<(RequestId, Reply)>,
    refused: u64,
}

impl DurableProcess {
    /// Takes a process that has just started, one of `partitions`. No frame will carry more than
    /// `segment_bytes` of packets.
    pub fn new(mut process: Process, partitions: u32, segment_bytes: usize) -> Self {
        process.set_hosted();
        Self {
            process,
            partitions,
            segment_bytes: segment_bytes.max(1),
            group_commit: GroupCommit::default(),
            announced: None,
            channels: BTreeMap::new(),
            active: BTreeSet::new(),
            corrected: BTreeSet::new(),
            stirred: BTreeSet::new(),
            congested: BTreeSet::new(),
            frames: Vec::new(),
            replies: Vec::new(),
            refused: 0,
        }
    }

    /// The process, which may be ahead of the store.
    pub fn process(&self) -> &Process {
        &self.process
    }

    /// How many frames and packets were malformed.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// How many records are not yet stored.
    pub fn unstored_records(&self) -> usize {
        self.group_commit.unstored_records()
    }

    /// How many messages and segments wait for peers that are silent, for tests of that bound.
    #[doc(hidden)]
    pub fn backlog(&self) -> usize {
        self.channels
            .values()
            .filter(|channel| channel.is_silent)
            .map(|channel| channel.outgoing.backlog())
            .sum()
    }

    /// Takes in a frame, which may be late, early or a repeat.
    pub fn receive(&mut self, frame: Frame) {
        let Frame { from, to, epoch, received, body } = frame;
        if to != self.process.id() || from.0 >= self.partitions || from == to || body == Body::Restart {
            self.refused += 1;
            return;
        }
        if let Body::Hello(ours) = body {
            let hello = Packet { from, to, epoch, messages: vec![Message::Hello(ours)], ..Packet::default() };
            self.refused += u64::from(self.process.receive(hello).is_err());
            return self.drop_old_channels(from);
        }
        // An epoch that is not stored may be a successor's too, whose frames this process must not acknowledge.
        let is_own_epoch = self.announced == Some(self.process.epoch());
        let Some(channel) = self
            .channel(from)
            .filter(|channel| is_own_epoch && epoch == channel_name(channel.epochs.1, channel.epochs.0))
        else {
            if self.corrected.insert(from) {
                self.process.say_hello(from);
            }
            return;
        };
        channel.outgoing.acknowledge(received);
        let is_back = channel.is_silent && channel.outgoing.silent_ticks() < SILENT_TICKS;
        channel.is_silent &= !is_back;
        if let Body::Segment(segment) = body {
            channel.incoming.accept(segment);
        }
        if is_back {
            self.process.set_silent(from, false);
        }
        self.stirred.insert(from);
        self.active.insert(from);
        self.deliver(from);
    }

    /// See [`Process::command`]. Any partition takes `React`, `Apply`, `Edit`, `Amend` and `SetAside`.
    pub fn command(&mut self, request: RequestId, command: Command) {
        self.process.command(request, command);
    }

    /// Whether [`tick`](Self::tick) has anything to wait for.
    pub fn needs_ticks(&self) -> bool {
        let is_waiting = |peer| self.channels.get(peer).is_some_and(Channel::needs_ticks);
        !self.corrected.is_empty() || self.active.iter().any(is_waiting) || self.process.needs_ticks()
    }

    /// Acknowledges, retransmits, and stops waiting for peers that do not answer. Call it about once a round trip
    /// of the slowest kind.
    pub fn tick(&mut self) {
        let me = self.process.id();
        self.corrected.clear();
        self.active.retain(|&peer| {
            let Some(channel) = self.channels.get_mut(&peer) else { return false };
            let mut bodies: Vec<_> = channel.outgoing.tick().map(Body::Segment).collect();
            bodies.extend(
                (bodies.is_empty() && channel.incoming.owes_acknowledgement())
                    .then_some(Body::Acknowledgement),
            );
            self.frames.extend(bodies.into_iter().map(|body| channel.frame(me, peer, body)));
            if channel.outgoing.silent_ticks() >= SILENT_TICKS && !mem::replace(&mut channel.is_silent, true)
            {
                self.process.set_silent(peer, true);
            }
            channel.needs_ticks()
        });
        // What a tick sets off would pile up behind a store that takes nothing.
        if !self.group_commit.is_full() {
            self.process.tick();
        }
    }

    /// Whether the process has work, and there is room for what would come of it.
    pub fn has_work(&self) -> bool {
        self.process.has_work() && self.has_room()
    }

    fn has_room(&self) -> bool {
        !self.group_commit.is_full() && self.congested.iter().all(|peer| self.process.silent().contains(peer))
    }

    /// Whether some of that work is for a peer or a client that waits.
    pub fn must_respond(&self) -> bool {
        self.process.must_respond() && self.has_room()
    }

    /// Does that part of it, and proposes no reaction.
    pub fn respond(&mut self) {
        if self.must_respond() {
            self.drain_process(false);
        }
    }

    /// Whether an edit has come by since this was last asked. A driver may then hold a run back for a moment.
    pub fn take_edit_traffic(&mut self) -> bool {
        self.process.take_edit_traffic()
    }

    /// Whether it has a part in an edit or a transaction that has not ended.
    pub fn is_involved(&self) -> bool {
        self.process.is_involved()
    }

    /// Does a bounded amount of work, if [`has_work`](Self::has_work).
    pub fn work(&mut self) {
        if self.has_work() {
            self.drain_process(true);
        }
    }

    /// A checkpoint that reflects the journal as the next append will leave it, or as it is if there is
    /// nothing to append. Call [`next_append`](Self::next_append) straight after, with none in flight.
    pub fn checkpoint(&mut self) -> Checkpoint {
        self.drain_process(true);
        self.process.checkpoint()
    }

    /// A summary, on the same terms as [`checkpoint`](Self::checkpoint).
    pub fn summary(&mut self) -> Summary {
        self.drain_process(true);
        self.process.summary()
    }

    /// All the records that wait, unless an append is in flight. They must be stored all or none.
    pub fn next_append(&mut self) -> Option<Vec<Record>> {
        self.group_commit.next_append()
    }

    /// The append in flight is stored. If it never can be, drop the process.
    pub fn appended(&mut self) {
        let was_full = self.group_commit.is_full();
        self.group_commit.appended();
        self.release();
        if was_full {
            for peer in self.channels.keys().copied().collect::<Vec<_>>() {
                self.stirred.insert(peer);
                self.active.insert(peer);
                self.deliver(peer);
            }
        }
    }

    /// The frames to send. Packets for one peer that gathered since the last call share a frame.
    pub fn take_frames(&mut self) -> Vec<Frame> {
        let me = self.process.id();
        while let Some(peer) = self.stirred.pop_first() {
            let Some(channel) = self.channels.get_mut(&peer) else { continue };
            while let Some(segment) = channel.outgoing.next_segment(self.segment_bytes) {
                self.frames.push(channel.frame(me, peer, Body::Segment(segment)));
            }
            if channel.outgoing.is_congested() {
                self.congested.insert(peer);
            } else {
                self.congested.remove(&peer);
            }
            if channel.incoming.owes_acknowledgement_now() {
                self.frames.push(channel.frame(me, peer, Body::Acknowledgement));
            }
        }
        mem::take(&mut self.frames)
    }

    /// The replies to send.
    pub fn take_replies(&mut self) -> Vec<(RequestId, Reply)> {
        mem::take(&mut self.replies)
    }

    /// The present channel to a peer, if its epoch is known.
    fn channel(&mut self, peer: PartitionId) -> Option<&mut Channel> {
        let epochs = (self.process.epoch(), self.process.epoch_of(peer)?);
        Some(self.channels.entry(peer).or_insert_with(|| Channel { epochs, ..Channel::default() }))
    }

    /// Call this whenever the process's epoch may have changed, or that of `peer`.
    fn drop_old_channels(&mut self, peer: PartitionId) {
        let ours = self.process.epoch();
        if self.channels.first_key_value().is_some_and(|(_, channel)| channel.epochs.0 != ours) {
            self.channels.clear();
            self.congested.clear();
        }
        if self
            .channels
            .get(&peer)
            .is_some_and(|channel| Some(channel.epochs.1) != self.process.epoch_of(peer))
        {
            self.channels.remove(&peer);
            self.congested.remove(&peer);
        }
    }

    fn deliver(&mut self, from: PartitionId) {
        while !self.group_commit.is_full() {
            let Some(channel) = self.channels.get_mut(&from) else { return };
            let Some(packets) = channel.incoming.next_packets() else { return };
            let expected = (from, self.process.id(), channel.epochs.1);
            let outcome = packets.map_err(|error| error.to_string()).and_then(|packets| {
                packets.into_iter().try_for_each(|packet| {
                    if (packet.from, packet.to, packet.epoch) != expected || is_hello(&packet).is_some() {
                        return Err("it is on the wrong channel".to_owned());
                    }
                    trace_transactions(&packet);
                    self.process.receive(packet).map_err(|error| error.to_string())
                })
            });
            if let Err(reason) = outcome {
                tracing::warn!(%from, reason, "refused a packet, so starting a new epoch");
                self.refused += 1;
                self.process.start_anew();
                self.drop_old_channels(from);
            }
        }
    }

    fn drain_process(&mut self, may_propose: bool) {
        let mut output = Output::default();
        self.process.work_for_a_slice(&mut output, may_propose);
        self.group_commit.push(output, |peer| self.process.epoch_of(peer));
        self.release();
    }

    fn release(&mut self) {
        while let Some(mut held) = self.group_commit.next_released() {
            self.replies.append(&mut held.replies);
            for (theirs, packet) in held.packets {
                let Packet { from, to, epoch, .. } = packet;
                if let Some(theirs) = is_hello(&packet) {
                    self.announced = Some(epoch);
                    self.frames.push(Frame { from, to, epoch, received: 0, body: Body::Hello(theirs) });
                } else if let Some(channel) = self
                    .channel(to)
                    .filter(|channel| (channel.epochs.0, Some(channel.epochs.1)) == (epoch, theirs))
                {
                    channel.outgoing.push(packet);
                    self.stirred.insert(to);
                    self.active.insert(to);
                }
            }
        }
    }
}

/// The receiver's epoch that it names, if it is a `Hello`.
fn is_hello(packet: &Packet) -> Option<Option<Epoch>> {
    if let [Message::Hello(theirs)] = packet.messages[..] { Some(theirs) } else { None }
}
