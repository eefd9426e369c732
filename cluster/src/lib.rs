//! Stores dbam machines in NATS JetStream, and administers them. Use it to drive a cluster from Rust, as the `dbam`
//! command does. The workers do the matching and rewriting.
//!
//! | To | Use |
//! |---|---|
//! | Load, run, edit, query, dump or replay a machine | [`Client`], which has one method for each |
//! | Say where the server is, and log in | [`Access`], or a [`Connection`] for further options |
//! | Follow a machine's events or its reactions | [`Events`] and [`Steps`] |
//! | Start a server and workers on this computer | [`local`] |
//! | Read and write journals and checkpoints, as a worker does | [`store`] |
//!
//! This program is `examples/drive_cluster.rs`:
//!
//! ```no_run
#![doc = include_str!("../examples/drive_cluster.rs")]
//! ```

mod access;
mod client;
mod compat;
mod connection;
mod error;
pub mod local;
mod server_version;
pub mod store;

pub use access::Access;
pub use client::{
    Client, EdgeMessage, MachineStatus, PartitionStatus, Progress, ReplayOptions, Replayed, State, Steps,
    fresh_request,
};
pub use connection::{Connection, ConnectionOptions};
pub use error::Error;
pub use store::Events;
