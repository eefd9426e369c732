//! Stores dbam machines in NATS JetStream, and administers them.
//!
//! [`Client`] has one method for each thing that an operator does. [`local`] starts a server and workers
//! on this computer. [`store`] is the layer beneath the client, which `dbam-worker` shares.
//!
//! ```no_run
//! use std::ops::ControlFlow;
//!
//! use dbam_cluster::{Access, Client};
//! use dbam_schemas::command::RunPlan;
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::connect(&Access::to("nats://127.0.0.1:4222")).await?;
//! let city = "city".parse()?;
//! let plan = RunPlan { steps: Some(1000), ..RunPlan::default() };
//! client.run(&city, plan, |_| ControlFlow::Continue(())).await?;
//! let state = client.dump(&city).await?;
//! println!("{:?}", state.snapshot.controls(&state.program.system().signature));
//! # Ok(())
//! # }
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
