//! Drivers: what supplies the engine with threads, a journal and channels.
//!
//! | Driver | Runs | On |
//! |---|---|---|
//! | `embedded/` | Every process, in this program | Threads and queues, with an optional journal file |
//! | `durable/` | One process, for a worker or the simulator | A store and a network that can fail |
//! | `repartition.rs` | Every process, just to finish a step | The old layout's journal |
//! | `replay/` | A standalone matcher | A history |
//! | `stepper.rs` | A standalone matcher | One state after another |
//!
//! A machine starts from a `snapshot.rs`, which `allocation.rs` divides into one checkpoint for each partition.

pub(crate) mod allocation;
pub(crate) mod durable;
pub(crate) mod embedded;
pub(crate) mod journal_file;
pub mod repartition;
pub(crate) mod replay;
pub(crate) mod snapshot;
pub(crate) mod stepper;
