//! One type for each kind of id.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

macro_rules! number_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// The id as a position in a slice.
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number_type!(
    /// A process of the machine.
    PartitionId
);
number_type!(
    /// A position in the system's list of rule instances.
    RuleId
);
number_type!(
    /// A pattern that the machine keeps matched. Each rule's redex has the number of its rule.
    GuestId
);
number_type!(
    /// A table of Γ.
    TableId
);
number_type!(
    /// Counts the starts of one partition's process. Only the journal outlives one.
    Epoch
);

impl PartitionId {
    /// The top of the tree of processes, which settles what concerns the whole machine.
    pub const CONDUCTOR: Self = Self(0);
}

/// Chosen by a client, so that a repeated request is recognised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RequestId(pub u128);

impl RequestId {
    /// The top 32 bits of the id of every message of a stream of edits.
    const QUEUED: u128 = 0x6564_6974;

    /// The id of a message of a stream of edits. The checksum tells it from what an earlier stream held there.
    pub fn queued(sequence: u64, body: &[u8]) -> Self {
        Self(Self::QUEUED << 96 | u128::from(crc32fast::hash(body)) << 64 | u128::from(sequence))
    }

    /// The sequence that it was [made from](Self::queued), if it was.
    pub(crate) fn queued_at(self) -> Option<u64> {
        (self.0 >> 96 == Self::QUEUED).then_some(self.0 as u64)
    }
}

/// One attempt at a two-phase commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TransactionId {
    /// When it began.
    pub epoch: Epoch,
    /// Counts the coordinator's attempts.
    pub serial: u64,
    /// Who decides it.
    pub coordinator: PartitionId,
}

impl fmt::Display for TransactionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}-{}", self.epoch, self.coordinator, self.serial)
    }
}

/// The kinds of component of a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ComponentKind {
    /// A node.
    Node,
    /// A closed link.
    Edge,
    /// A region.
    Root,
    /// An open link.
    Name,
}

const KINDS: [(ComponentKind, char); 4] = [
    (ComponentKind::Node, 'n'),
    (ComponentKind::Edge, 'e'),
    (ComponentKind::Root, 'r'),
    (ComponentKind::Name, 'o'),
];
const KIND_BITS: u32 = 2;
const SERIAL_BITS: u32 = 45;

/// Names a component for its whole life, wherever it moves, and is never used again.
///
/// As text it is `n12` for what was loaded, and `n12.3` for what partition 3 made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ComponentId(u64);

impl ComponentId {
    /// No component.
    pub const NONE: Self = Self(u64::MAX);

    /// The `serial`th id given out by `maker`, or by the loader.
    #[inline]
    pub fn new(kind: ComponentKind, maker: Option<PartitionId>, serial: u64) -> Self {
        let maker = maker.map_or(0, |partition| u64::from(partition.0) + 1);
        Self((maker << SERIAL_BITS | serial) << KIND_BITS | kind as u64)
    }

    /// What it names.
    #[inline]
    pub fn kind(self) -> ComponentKind {
        KINDS[(self.0 & 3) as usize].0
    }

    /// Its place among the ids of its maker.
    #[inline]
    pub fn serial(self) -> u64 {
        self.0 >> KIND_BITS & ((1 << SERIAL_BITS) - 1)
    }

    /// The partition that gave it out, unless the loader did.
    pub fn maker(self) -> Option<PartitionId> {
        ((self.0 >> (SERIAL_BITS + KIND_BITS)) as u32).checked_sub(1).map(PartitionId)
    }

    /// The id with these [`bits`](Self::bits).
    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The id as one number.
    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }
}

impl fmt::Display for ComponentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", KINDS[self.kind() as usize].1, self.serial())?;
        self.maker().map_or(Ok(()), |maker| write!(f, ".{maker}"))
    }
}

impl fmt::Debug for ComponentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::NONE { f.write_str("none") } else { fmt::Display::fmt(self, f) }
    }
}

/// Text that is not a [`ComponentId`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a component id, such as n12 or e7.3")]
pub struct ParseIdError(String);

impl FromStr for ComponentId {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let parse = || {
            let (kind, rest) =
                KINDS.iter().find_map(|&(kind, letter)| Some((kind, text.strip_prefix(letter)?)))?;
            let (serial, maker) = match rest.split_once('.') {
                Some((serial, maker)) => (serial, Some(PartitionId(maker.parse::<u16>().ok()?.into()))),
                None => (rest, None),
            };
            let serial = serial.parse::<u64>().ok().filter(|serial| serial >> SERIAL_BITS == 0)?;
            Some(Self::new(kind, maker, serial))
        };
        parse().ok_or_else(|| ParseIdError(text.to_owned()))
    }
}

/// A component, and the partition that holds it.
// Γ is mostly addresses, so the four bytes of padding are worth saving.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[repr(C, packed(4))]
pub struct Address {
    id: ComponentId,
    owner: PartitionId,
}

impl Address {
    /// No component, held by nobody.
    pub const NONE: Self = Self { id: ComponentId::NONE, owner: PartitionId(u32::MAX) };

    /// Component `id` at `owner`.
    #[inline]
    pub fn new(id: ComponentId, owner: PartitionId) -> Self {
        Self { id, owner }
    }

    /// Which component.
    #[inline]
    pub fn id(self) -> ComponentId {
        self.id
    }

    /// Who holds it.
    #[inline]
    pub fn owner(self) -> PartitionId {
        self.owner
    }

    /// Whether it names a component of this kind.
    #[inline]
    pub fn is(self, kind: ComponentKind) -> bool {
        self.id().kind() == kind
    }
}

impl Hash for Address {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.id().0 ^ u64::from(self.owner().0).rotate_left(32));
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}@{}", self.id(), self.owner())
    }
}
