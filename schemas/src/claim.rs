//! What a transaction relies on, and what it reads.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::change::NodeFacts;
use crate::{Address, ComponentId, PartitionId};

/// How far a [`Claim::Below`] goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// Every descendant: the parameter is copied or dropped.
    Descendants,
    /// The children, and below them whatever the strategy hands over with them: the parameter moves.
    Children,
    /// As `Children`, but nothing at all unless the strategy would hand the parent over.
    Portable,
}

/// Something that a participant checks against its own share, and then keeps true by a lock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Claim {
    /// The node exists, with these facts.
    Node(Address, NodeFacts),
    /// The node has exactly this many children, or the edge this many points.
    Size(Address, u32),
    /// Nobody else relies on the node, which will change.
    Write(Address),
    /// Nobody else relies on the size of the node or edge, which will change.
    Resize(Address),
    /// The address is free for a node that is handed over.
    Vacant(Address),
    /// Neither this node nor one above it is among `avoid` (PGE-5).
    Outside {
        /// Where the walk goes on.
        from: Address,
        /// The top nodes of other regions.
        avoid: SmallVec<[ComponentId; 2]>,
    },
    /// Report what lies below a node.
    Below {
        /// The node.
        parent: Address,
        /// Children to leave out, because the redex names them.
        except: SmallVec<[ComponentId; 2]>,
        /// How far.
        reach: Reach,
        /// The partition to ask and how many children it should have. `None` asks the parent's owner first.
        holder: Option<(PartitionId, u32)>,
    },
    /// Report this node and those above it.
    Above(Address),
    /// Keep this process for a new subject if it has none, or else ask the next.
    Lodging {
        /// Which to ask.
        at: PartitionId,
        /// How far the next one is.
        stride: u32,
        /// How many more to ask.
        left: u32,
        /// Those that the asker has already been given.
        taken: Vec<PartitionId>,
    },
    /// Report this node or edge, if it is here.
    Find {
        /// Which, and where it is thought to be.
        at: Address,
        /// Whether a node will change.
        writes: bool,
        /// Whether the transaction has asked for no lock elsewhere, and so may wait for any other.
        is_first: bool,
    },
}

impl Claim {
    /// The participant that can judge it.
    pub fn owner(&self) -> PartitionId {
        match self {
            Self::Below { holder: Some((partition, _)), .. } | Self::Lodging { at: partition, .. } => {
                *partition
            }
            Self::Node(address, _)
            | Self::Size(address, _)
            | Self::Write(address)
            | Self::Resize(address)
            | Self::Vacant(address)
            | Self::Above(address)
            | Self::Find { at: address, .. }
            | Self::Outside { from: address, .. }
            | Self::Below { parent: address, .. } => address.owner(),
        }
    }
}

/// What comes with a vote in favour.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReadSet {
    /// Nodes of parameters.
    pub nodes: Vec<(Address, NodeFacts)>,
    /// The nodes all of whose children are reported, here or through `further`.
    pub opened: Vec<ComponentId>,
    /// Edges that were asked for by id.
    pub edges: Vec<Address>,
    /// Processes that have no subject.
    pub lodgings: Vec<PartitionId>,
    /// Claims that other partitions must judge.
    pub further: Vec<Claim>,
}
