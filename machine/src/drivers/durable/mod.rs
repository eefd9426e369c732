//! A process made fit for a slow store and a lossy network. Like the process, it has no IO and no clock.
//!
//! Three rules make faults harmless:
//!
//! - No packet or reply leaves before the records that came before it are stored.
//! - Nothing of an epoch is acknowledged before `Joined` is stored. Otherwise a successor could join the
//!   same epoch, and miss what its predecessor took in.
//! - Whatever a channel cannot mend is mended by a new epoch, which empties every channel.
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
use dbam_schemas::record::{Checkpoint, Record};
use dbam_schemas::{Epoch, PartitionId, RequestId};

use self::channel::{Incoming, Outgoing};
use self::group_commit::GroupCommit;
use self::trace::trace_transactions;
use crate::{Output, Process};

const RESTART_EVERY_TICKS: u64 = 4;
/// A congested channel that stays silent this long is given up, or its neighbours' queues would grow.
const GIVE_UP_TICKS: u32 = 200;

/// Wraps a [`Process`] with group commit, reliable channels and back-pressure.
///
/// After any call, the driver sends [`take_frames`](Self::take_frames) and
/// [`take_replies`](Self::take_replies), and starts [`next_append`](Self::next_append).
pub struct DurableProcess {
    process: Process,
    partitions: u32,
    segment_bytes: usize,
    group_commit: GroupCommit,

    /// The epoch of `outgoing`.
    epoch: Epoch,
    outgoing: BTreeMap<PartitionId, Outgoing>,
    incoming: BTreeMap<(Epoch, PartitionId), Incoming>,
    /// Epochs, from the current one on, in which a channel failed.
    broken: BTreeSet<Epoch>,
    /// The peers for which there may be something to send.
    stirred: BTreeSet<PartitionId>,
    congested: BTreeSet<PartitionId>,

    frames: Vec<Frame>,
    replies: Vec<(RequestId, Reply)>,
    ticks: u64,
    refused: u64,
}

impl DurableProcess {
    /// Takes a process that has just started, one of `partitions`. No frame will carry more than
    /// `segment_bytes` of packets.
    pub fn new(process: Process, partitions: u32, segment_bytes: usize) -> Self {
        let mut durable = Self {
            epoch: process.epoch(),
            process,
            partitions,
            segment_bytes: segment_bytes.max(1),
            group_commit: GroupCommit::default(),
            outgoing: BTreeMap::new(),
            incoming: BTreeMap::new(),
            broken: BTreeSet::new(),
            stirred: BTreeSet::new(),
            congested: BTreeSet::new(),
            frames: Vec::new(),
            replies: Vec::new(),
            ticks: 0,
            refused: 0,
        };
        durable.ask_for_epoch();
        durable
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

    /// Takes in a frame, which may be late, early or a repeat.
    pub fn receive(&mut self, frame: Frame) {
        let Frame { from, to, epoch, received, body } = frame;
        let is_partition_0 = self.process.id() == PartitionId::CONDUCTOR;
        let misdirected = body == Body::Restart && !is_partition_0;
        if to != self.process.id() || from.0 >= self.partitions || misdirected {
            self.refused += 1;
            return;
        }
        if is_partition_0 && epoch > self.process.epoch() {
            // Every epoch begins here, so this one is a successor's, or nobody's.
            return;
        }
        if body == Body::Restart {
            return self.restart_after(epoch);
        }
        if epoch < self.epoch || self.is_closed(epoch) {
            return;
        }
        if epoch == self.epoch
            && let Some(channel) = self.outgoing.get_mut(&from)
        {
            channel.acknowledge(received);
        }
        self.stirred.insert(from);
        if let Body::Segment(segment) = body {
            self.incoming.entry((epoch, from)).or_default().accept(segment);
            self.deliver(epoch, from);
        }
    }

    /// See [`Process::command`].
    pub fn command(&mut self, request: RequestId, command: Command) {
        self.process.command(request, command);
    }

    /// Whether [`tick`](Self::tick) has anything to wait for.
    pub fn needs_ticks(&self) -> bool {
        self.process.is_dormant()
            || !self.broken.is_empty()
            || self.outgoing.values().any(|channel| !channel.is_empty())
            || self.incoming.values().any(Incoming::owes_acknowledgement)
    }

    /// Acknowledges, retransmits, and asks for a new epoch if it needs one. Call it about once a round trip
    /// of the slowest kind.
    pub fn tick(&mut self) {
        self.ticks += 1;
        let mut due = Vec::new();
        for (&peer, channel) in &mut self.outgoing {
            due.extend(channel.tick().map(|segment| (peer, segment)));
            if channel.is_congested() && channel.silent_ticks() >= GIVE_UP_TICKS {
                self.broken.insert(self.epoch);
            }
        }
        if !self.is_closed(self.epoch) {
            due.into_iter().for_each(|(peer, segment)| self.send(peer, Body::Segment(segment)));
        }
        let owing = self.incoming.iter().filter(|(_, channel)| channel.owes_acknowledgement());
        for (epoch, peer) in owing.map(|(&key, _)| key).collect::<Vec<_>>() {
            if epoch == self.epoch && self.may_acknowledge() {
                self.send(peer, Body::Acknowledgement);
            }
        }
        if self.ticks.is_multiple_of(RESTART_EVERY_TICKS) {
            self.ask_for_epoch();
        }
    }

    /// Whether the process has work, and there is room for what would come of it.
    pub fn has_work(&self) -> bool {
        self.process.has_work() && !self.group_commit.is_full() && self.congested.is_empty()
    }

    /// Does a bounded amount of work, if [`has_work`](Self::has_work).
    pub fn work(&mut self) {
        if self.has_work() {
            self.drain_process();
        }
    }

    /// A checkpoint that reflects the journal as the next append will leave it, or as it is if there is
    /// nothing to append. Call [`next_append`](Self::next_append) straight after, with none in flight.
    pub fn checkpoint(&mut self) -> Checkpoint {
        self.drain_process();
        self.process.checkpoint()
    }

    /// A summary, on the same terms as [`checkpoint`](Self::checkpoint).
    pub fn summary(&mut self) -> Summary {
        self.drain_process();
        self.process.summary()
    }

    /// All the records that wait, unless an append is in flight. They must be stored all or none.
    pub fn next_append(&mut self) -> Option<Vec<Record>> {
        self.group_commit.next_append()
    }

    /// The append in flight is stored. If it never can be, drop the process.
    pub fn appended(&mut self) {
        let (was_full, joined_before) = (self.group_commit.is_full(), self.group_commit.stored_epoch());
        self.group_commit.appended();
        self.release();
        if was_full || self.group_commit.stored_epoch() != joined_before {
            for (epoch, peer) in self.incoming.keys().copied().collect::<Vec<_>>() {
                self.stirred.insert(peer);
                self.deliver(epoch, peer);
            }
        }
    }

    /// The frames to send. Packets for one peer that gathered since the last call share a frame.
    pub fn take_frames(&mut self) -> Vec<Frame> {
        while let Some(peer) = self.stirred.pop_first() {
            let segment_bytes = self.segment_bytes;
            while let Some(segment) =
                self.outgoing.get_mut(&peer).and_then(|to| to.next_segment(segment_bytes))
            {
                self.send(peer, Body::Segment(segment));
            }
            if self.outgoing.get(&peer).is_some_and(Outgoing::is_congested) {
                self.congested.insert(peer);
            } else {
                self.congested.remove(&peer);
            }
            let incoming = self.incoming.get(&(self.epoch, peer));
            if self.may_acknowledge() && incoming.is_some_and(Incoming::owes_acknowledgement_now) {
                self.send(peer, Body::Acknowledgement);
            }
        }
        mem::take(&mut self.frames)
    }

    /// The replies to send.
    pub fn take_replies(&mut self) -> Vec<(RequestId, Reply)> {
        mem::take(&mut self.replies)
    }

    fn is_closed(&self, epoch: Epoch) -> bool {
        self.broken.contains(&epoch) || (self.process.is_dormant() && epoch <= self.epoch)
    }

    fn may_acknowledge(&self) -> bool {
        self.group_commit.stored_epoch() == Some(self.epoch)
    }

    fn send(&mut self, to: PartitionId, body: Body) {
        let may_acknowledge = self.may_acknowledge();
        let incoming = self.incoming.get_mut(&(self.epoch, to)).filter(|_| may_acknowledge);
        let received = incoming.map_or(0, Incoming::acknowledge);
        self.frames.push(Frame { from: self.process.id(), to, epoch: self.epoch, received, body });
    }

    fn deliver(&mut self, epoch: Epoch, from: PartitionId) {
        while !self.group_commit.is_full() && !self.is_closed(epoch) {
            let Some(packets) = self.incoming.get_mut(&(epoch, from)).and_then(Incoming::next_packets) else {
                return;
            };
            let outcome = packets.map_err(|error| error.to_string()).and_then(|packets| {
                packets.into_iter().try_for_each(|packet| {
                    if (packet.from, packet.to, packet.epoch) != (from, self.process.id(), epoch) {
                        return Err("it is on the wrong channel".to_owned());
                    }
                    trace_transactions(&packet);
                    self.process.receive(packet).map_err(|error| error.to_string())
                })
            });
            self.follow_epoch();
            if let Err(reason) = outcome {
                tracing::warn!(%from, %epoch, reason, "refused a packet, so asking for a new epoch");
                self.refused += 1;
                self.incoming.remove(&(epoch, from));
                self.broken.insert(epoch);
                self.ask_for_epoch();
            }
        }
    }

    fn ask_for_epoch(&mut self) {
        let from = self.process.id();
        let dormant = self.process.is_dormant().then_some(self.epoch);
        for epoch in self.broken.iter().copied().chain(dormant).collect::<Vec<_>>() {
            if from == PartitionId::CONDUCTOR {
                self.restart_after(epoch);
            } else {
                self.frames.push(Frame {
                    from,
                    to: PartitionId::CONDUCTOR,
                    epoch,
                    received: 0,
                    body: Body::Restart,
                });
            }
        }
    }

    fn restart_after(&mut self, epoch: Epoch) {
        self.process.restart_after(epoch);
        self.follow_epoch();
    }

    /// Empties the channels of epochs that the process has left.
    fn follow_epoch(&mut self) {
        if self.process.epoch() != self.epoch {
            self.epoch = self.process.epoch();
            self.outgoing.clear();
            self.congested.clear();
            self.incoming = self.incoming.split_off(&(self.epoch, PartitionId(0)));
            self.broken = self.broken.split_off(&self.epoch);
        }
    }

    fn drain_process(&mut self) {
        let mut output = Output::default();
        self.process.work(&mut output);
        self.follow_epoch();
        self.group_commit.push(output);
        self.release();
    }

    fn release(&mut self) {
        while let Some(mut held) = self.group_commit.next_released() {
            self.replies.append(&mut held.replies);
            for packet in held.packets.into_iter().filter(|packet| packet.epoch == self.epoch) {
                self.stirred.insert(packet.to);
                self.outgoing.entry(packet.to).or_default().push(packet);
            }
        }
    }
}
