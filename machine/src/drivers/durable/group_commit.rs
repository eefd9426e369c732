//! Group commit: gathers records into appends, and holds output back until the records before it are stored.

use std::collections::VecDeque;
use std::mem;

use dbam_schemas::command::Reply;
use dbam_schemas::message::Packet;
use dbam_schemas::record::Record;
use dbam_schemas::{Epoch, PartitionId, RequestId};

use crate::Output;

/// It is full when this many records and messages wait for the store.
const LIMIT: usize = 1 << 15;

pub(super) struct Held {
    /// It may leave once this many records are stored.
    after_records: u64,
    /// Each with the epoch of its receiver that it is for.
    pub packets: Vec<(Option<Epoch>, Packet)>,
    pub replies: Vec<(RequestId, Reply)>,
}

impl Held {
    fn weight(&self) -> usize {
        self.replies.len() + self.packets.iter().map(|(_, packet)| packet.messages.len() + 1).sum::<usize>()
    }
}

#[derive(Default)]
pub(super) struct GroupCommit {
    unstored: Vec<Record>,
    /// The length of the append in flight.
    appending: Option<usize>,
    stored_records: u64,
    held: VecDeque<Held>,
    held_weight: usize,
}

impl GroupCommit {
    pub(super) fn push(
        &mut self,
        Output { mut records, packets, replies }: Output,
        epoch_of: impl Fn(PartitionId) -> Option<Epoch>,
    ) {
        self.unstored.append(&mut records);
        if !packets.is_empty() || !replies.is_empty() {
            let held = Held {
                after_records: self.stored_records + self.unstored_records() as u64,
                packets: packets.into_iter().map(|packet| (epoch_of(packet.to), packet)).collect(),
                replies,
            };
            self.held_weight += held.weight();
            self.held.push_back(held);
        }
    }

    pub(super) fn next_append(&mut self) -> Option<Vec<Record>> {
        if self.appending.is_some() || self.unstored.is_empty() {
            return None;
        }
        self.appending = Some(self.unstored.len());
        Some(mem::take(&mut self.unstored))
    }

    pub(super) fn appended(&mut self) {
        self.stored_records += self.appending.take().unwrap_or(0) as u64;
    }

    /// The oldest output, if it may leave.
    pub(super) fn next_released(&mut self) -> Option<Held> {
        self.held.front().filter(|held| held.after_records <= self.stored_records)?;
        self.held.pop_front().inspect(|held| self.held_weight -= held.weight())
    }

    pub(super) fn unstored_records(&self) -> usize {
        self.unstored.len() + self.appending.unwrap_or(0)
    }

    pub(super) fn is_full(&self) -> bool {
        self.unstored_records() + self.held_weight >= LIMIT
    }
}
