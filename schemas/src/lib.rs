//! What the processes of a dbam machine send and store. Data only: behaviour lives in `dbam-machine`.
//!
//! Variants and fields are encoded by position. Add variants at the end; any other change needs a new
//! format version in [`codec`] and a migration.

pub mod call;
mod change;
pub mod codec;
pub mod command;
mod compat;
mod definition;
pub mod frame;
mod ids;
pub mod json;
pub mod live;
mod matches;
pub mod message;
mod names;
pub mod policy;
pub mod record;
mod refusal;
mod run;
mod settings;
pub mod stored;
pub mod subjects;

pub use ids::{
    Address, ComponentId, ComponentKind, Epoch, GuestId, ParseIdError, PartitionId, RequestId, RuleId,
    TableId, TransactionId,
};
pub use names::{ExternalPolicyName, LayoutId, MachineName, NameError, WorkerName};
pub use settings::{Collection, Order, Settings, Strategy};

crate::compat::former_names!(root);
