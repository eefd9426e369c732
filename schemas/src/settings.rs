//! The choices that every process of a machine must agree on.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How components are given to partitions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Strategy {
    /// Whole subtrees, few cut links, even sizes.
    #[default]
    Locality,
    /// Every component on its own, by a hash of its id.
    Hash,
    /// Nodes with these control names are spread out, and each holds the other nodes below it.
    Subject(Vec<String>),
}

impl FromStr for Strategy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.strip_prefix("subject:")) {
            ("locality", _) => Ok(Self::Locality),
            ("hash", _) => Ok(Self::Hash),
            (_, Some(names)) if names.split(',').all(|name| !name.trim().is_empty()) => {
                Ok(Self::Subject(names.split(',').map(|name| name.trim().to_owned()).collect()))
            }
            _ => Err("expected locality, hash or subject:CONTROL,…".to_owned()),
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Locality => f.write_str("locality"),
            Self::Hash => f.write_str("hash"),
            Self::Subject(names) => write!(f, "subject:{}", names.join(",")),
        }
    }
}

macro_rules! keyword_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)+
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text {
                    $($word => Ok(Self::$variant),)+
                    _ => Err(format!("expected one of: {}", [$($word),+].join(", "))),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $word,)+ })
            }
        }
    };
}

keyword_enum! {
    /// When dead embeddings are collected (the paper's section 6).
    Collection {
        /// Everywhere, before any process proposes again.
        Eager = "eager",
        /// In the background.
        Async = "async",
        /// Only when someone trips over one, or an exact answer is needed.
        Lazy = "lazy",
        /// Never by message. Rows are held on lease, and expire unless their sender renews them.
        Lease = "lease",
    }
}

keyword_enum! {
    /// Whether reactions may overlap.
    Order {
        /// One at a time, drawn from the whole machine by weight or rate.
        Serial = "serial",
        /// Every process proposes its own, wherever priorities and conditions allow.
        Concurrent = "concurrent",
    }
}

/// How a machine is laid out. Fixed from one load or repartition to the next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    /// How many processes there are, from 1 to [`Self::MAX_PARTITIONS`].
    pub partitions: u32,
    /// Which of them holds what.
    pub strategy: Strategy,
    /// When dead embeddings are collected.
    pub collection: Collection,
    /// Seeds every random choice.
    pub seed: u64,
    /// A run stops with an error when the state grows past this.
    pub max_nodes: u64,
    /// How many instantaneous reactions one step may take, beyond a hundred for each node.
    pub max_instantaneous: u64,
    /// Whether the model's predicates are kept matched, as the redexes are.
    pub predicates: bool,
}

impl Settings {
    /// The most partitions that component ids have room for.
    pub const MAX_PARTITIONS: u32 = 1 << 16;
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            partitions: 1,
            strategy: Strategy::Locality,
            collection: Collection::Async,
            seed: 0,
            max_nodes: 20_000_000,
            max_instantaneous: 100_000,
            predicates: false,
        }
    }
}
