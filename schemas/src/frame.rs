//! What carries packets over a network that loses, repeats and reorders.

use serde::{Deserialize, Serialize};

use crate::{Epoch, LayoutId, PartitionId};

/// All or part of an encoded `Vec<Packet>`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    /// Counts this channel's segments from 0.
    pub number: u64,
    /// Which part it is, from 0.
    pub index: u32,
    /// How many parts there are.
    pub count: u32,
    /// Whether the packets hold a suggestion or a retraction.
    pub overlay: bool,
    /// The part.
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
}

/// What a [`Frame`] carries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Body {
    /// Packets.
    Segment(Segment),
    /// Nothing but [`Frame::received`].
    Acknowledgement,
    /// Asked partition 0 for a new epoch. Only format 1 sent this.
    Restart,
    /// A [`Hello`](crate::message::Message::Hello), which needs no channel.
    Hello(Option<Epoch>),
}

/// One transmission from one partition to another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    /// The sender.
    pub from: PartitionId,
    /// The receiver.
    pub to: PartitionId,
    /// With a `Hello`, the sender's epoch. Otherwise it names the channel, by the lower 16 bits of the sender's epoch
    /// and then of the receiver's.
    pub epoch: Epoch,
    /// How many of the receiver's segments the sender has taken in, with none missing.
    pub received: u64,
    /// What it carries.
    pub body: Body,
}

impl Frame {
    /// Whether it travels on an overlay edge.
    pub fn is_overlay(&self) -> bool {
        matches!(&self.body, Body::Segment(segment) if segment.overlay)
    }
}

/// A frame as it is published.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// Gives the partition ids their meaning.
    pub layout: LayoutId,
    /// The frame.
    pub frame: Frame,
}
