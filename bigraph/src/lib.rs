//! Bigraphs, embeddings and reaction rules.

mod bigraph;
mod ids;
mod rule;
mod signature;
mod system;

pub use bigraph::{Bigraph, Link, Place, Ports};
pub use ids::{ControlId, LinkId, NodeId, RootId, SiteId};
pub use rule::{Area, Condition, Rule, RuleError};
pub use signature::{Control, Signature, Value};
pub use system::{Action, Predicate, PriorityClass, RuleInstance, System, SystemKind};
