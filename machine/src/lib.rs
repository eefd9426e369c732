//! The distributed bigraphical abstract machine.
//!
//! A [`Program`] is a model's rules, compiled for some number of partitions. Each partition is a [`Process`]:
//! a state machine with no IO and no clock, which takes packets and gives out records and packets.
//! [`Embedded`] drives all of them in this program; a [`Station`] drives one over a store and a network
//! that can fail.

mod allocation;
mod commit;
mod conductor;
mod embedded;
mod error;
mod gamma;
mod hashing;
mod journal;
mod offers;
mod placement;
pub mod policy;
mod process;
mod program;
#[doc(hidden)]
pub mod repartition;
mod replay;
mod savepoint;
mod scratch;
mod share;
mod snapshot;
mod station;
mod stepper;
mod tree;

pub use allocation::Allocation;
pub use embedded::Embedded;
pub use error::Error;
pub use journal::JournalReader;
pub use process::{Output, Process, Recovery};
pub use program::Program;
pub use replay::{Replay, common_start};
pub use snapshot::Snapshot;
pub use station::Station;
pub use stepper::{Stepper, Successor};
