//! The two ends of a FIFO channel over a network that loses, repeats and reorders.

use std::collections::{BTreeMap, VecDeque};

use dbam_schemas::codec::{self, DecodeError};
use dbam_schemas::frame::Segment;
use dbam_schemas::message::{Message, Packet};

/// No more is sent while this much is unacknowledged.
const WINDOW_BYTES: usize = 1 << 20;
const WINDOW_SEGMENTS: usize = 256;
/// A sender is congested with this many messages waiting behind a full window.
const BACKLOG_MESSAGES: usize = 1 << 15;
/// Acknowledgements wait for a tick, so a sender must wait longer than that.
const FIRST_RETRY_TICKS: u32 = 4;
const LATER_RETRY_TICKS: u32 = 8;

/// The sending end.
#[derive(Default)]
pub(super) struct Outgoing {
    /// Packets wait here unencoded, so that all that gather go out as one.
    waiting: Vec<Packet>,
    waiting_messages: usize,
    /// Numbered and not acknowledged. The first `sent` of them have gone out.
    segments: VecDeque<Segment>,
    sent: usize,
    sent_bytes: usize,
    acknowledged: u64,
    silent_ticks: u32,
}

impl Outgoing {
    pub(super) fn push(&mut self, packet: Packet) {
        self.waiting_messages += packet.messages.len() + 1;
        self.waiting.push(packet);
    }

    /// The next segment that the window has room for.
    pub(super) fn next_segment(&mut self, segment_bytes: usize) -> Option<Segment> {
        if self.sent >= WINDOW_SEGMENTS || self.sent_bytes >= WINDOW_BYTES {
            return None;
        }
        if self.sent == self.segments.len() && !self.waiting.is_empty() {
            self.cut_waiting(segment_bytes);
        }
        let segment = self.segments.get(self.sent)?.clone();
        self.sent += 1;
        self.sent_bytes += segment.bytes.len();
        Some(segment)
    }

    fn cut_waiting(&mut self, segment_bytes: usize) {
        let mut messages = self.waiting.iter().flat_map(|packet| &packet.messages);
        let overlay = messages.any(|message| matches!(message, Message::Suggest(_) | Message::Retract(..)));
        let bytes = codec::encode(&self.waiting);
        self.waiting.clear();
        self.waiting_messages = 0;
        let count = bytes.len().div_ceil(segment_bytes) as u32;
        for (index, part) in (0..).zip(bytes.chunks(segment_bytes)) {
            let number = self.acknowledged + self.segments.len() as u64;
            self.segments.push_back(Segment { number, index, count, overlay, bytes: part.to_vec() });
        }
    }

    pub(super) fn acknowledge(&mut self, received: u64) {
        while self.acknowledged < received && self.sent > 0 {
            self.sent_bytes -= self.segments.pop_front().map_or(0, |segment| segment.bytes.len());
            self.sent -= 1;
            self.acknowledged += 1;
            self.silent_ticks = 0;
        }
    }

    /// The segments that are due to go out again.
    pub(super) fn tick(&mut self) -> impl Iterator<Item = Segment> {
        self.silent_ticks = if self.sent == 0 { 0 } else { self.silent_ticks.saturating_add(1) };
        let due = match self.silent_ticks {
            FIRST_RETRY_TICKS => self.sent,
            // A peer that is dead or overloaded gains nothing from a whole window again and again.
            ticks => usize::from(ticks % LATER_RETRY_TICKS == FIRST_RETRY_TICKS),
        };
        self.segments.iter().take(due).cloned()
    }

    pub(super) fn silent_ticks(&self) -> u32 {
        self.silent_ticks
    }

    pub(super) fn backlog(&self) -> usize {
        self.waiting_messages + self.segments.len()
    }

    pub(super) fn is_congested(&self) -> bool {
        self.waiting_messages >= BACKLOG_MESSAGES
    }

    pub(super) fn is_empty(&self) -> bool {
        self.segments.is_empty() && self.waiting.is_empty()
    }
}

/// The receiving end.
#[derive(Default)]
pub(super) struct Incoming {
    received: u64,
    /// Segments that came before their turn, or while the process was taking nothing in.
    early: BTreeMap<u64, Segment>,
    early_bytes: usize,
    /// The parts so far of packets that were split.
    partial: Vec<u8>,
    unacknowledged_segments: usize,
    unacknowledged_bytes: usize,
}

impl Incoming {
    pub(super) fn accept(&mut self, segment: Segment) {
        if segment.number < self.received {
            // A repeat means that the last acknowledgement may be lost.
            self.unacknowledged_segments += 1;
            return;
        }
        let has_room = self.early.len() < 2 * WINDOW_SEGMENTS && self.early_bytes < 4 * WINDOW_BYTES;
        if (has_room || segment.number == self.received) && !self.early.contains_key(&segment.number) {
            self.early_bytes += segment.bytes.len();
            self.early.insert(segment.number, segment);
        }
    }

    /// The next packets in order, if all their parts are here.
    pub(super) fn next_packets(&mut self) -> Option<Result<Vec<Packet>, DecodeError>> {
        while let Some(mut segment) = self.early.remove(&self.received) {
            self.received += 1;
            self.early_bytes -= segment.bytes.len();
            self.unacknowledged_segments += 1;
            self.unacknowledged_bytes += segment.bytes.len();
            if self.partial.is_empty() {
                self.partial = segment.bytes;
            } else {
                self.partial.append(&mut segment.bytes);
            }
            if segment.index.saturating_add(1) >= segment.count {
                return Some(codec::decode(&std::mem::take(&mut self.partial)));
            }
        }
        None
    }

    pub(super) fn owes_acknowledgement(&self) -> bool {
        self.unacknowledged_segments > 0
    }

    /// Whether the sender's window would fill if the acknowledgement waited for a tick.
    pub(super) fn owes_acknowledgement_now(&self) -> bool {
        self.unacknowledged_segments >= WINDOW_SEGMENTS / 4 || self.unacknowledged_bytes >= WINDOW_BYTES / 4
    }

    /// What to tell the sender.
    pub(super) fn acknowledge(&mut self) -> u64 {
        (self.unacknowledged_segments, self.unacknowledged_bytes) = (0, 0);
        self.received
    }
}
