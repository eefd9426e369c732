//! What the processes of a dbam machine send and store, and what a machine exchanges with other programs. Use it to
//! build a command, or to read a message or a stored record. It holds data only: behaviour lives in `dbam-machine`.
//!
//! ```
//! use dbam_schemas::call::Call;
//! use dbam_schemas::command::{Command, RunPlan};
//! use dbam_schemas::{MachineName, RequestId, codec};
//!
//! // A client asks the machine `city` for ten steps by sending these bytes to this subject.
//! let plan = RunPlan { steps: Some(10), ..RunPlan::default() };
//! let call = Call { request: RequestId(7), command: Command::Run(plan) };
//! let mut bytes = codec::encode(&call);
//! assert!("city".parse::<MachineName>()?.command_subject().starts_with("dbam.city."));
//! assert_eq!(codec::decode::<Call>(&bytes)?, call);
//!
//! // The bytes carry a format version and a checksum.
//! bytes.pop();
//! assert_eq!(codec::decode::<Call>(&bytes), Err(codec::DecodeError::Damaged));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | Between | Modules |
//! |---|---|
//! | Any NATS client and a machine | [`json`] |
//! | A Rust client and partition 0, which schedules the whole machine | [`command`], [`live`] and [`policy`], sent as a [`call`] |
//! | One partition and another | [`message`], sent in a [`frame`] |
//! | A partition and the store | [`record`], inside what is [`stored`] |
//!
//! [`subjects`] says where each goes. Outside JSON, variants and fields are encoded by position. Add variants at the
//! end; any other change needs a new format version in [`codec`] and a migration.

pub mod call;
mod change;
mod claim;
pub mod codec;
pub mod command;
mod compat;
mod definition;
mod draw;
pub mod frame;
mod ids;
pub mod json;
pub mod live;
mod matches;
pub mod message;
mod names;
mod phase;
pub mod policy;
pub mod record;
mod refusal;
mod run;
mod settings;
pub mod stored;
pub mod subjects;
mod trial;
pub mod values;

pub use ids::{
    Address, ComponentId, ComponentKind, Epoch, GuestId, ParseIdError, PartitionId, RequestId, RuleId,
    TableId, TransactionId,
};
pub use names::{ExternalPolicyName, LayoutId, MachineName, NameError, WorkerName};
pub use settings::{Collection, Order, Settings, Strategy};

crate::compat::former_names!(root);
