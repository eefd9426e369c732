//! Bigraphs, embeddings and reaction rules.

mod algebra;
mod bigraph;
mod canonical;
mod check;
mod embedding;
mod face;
mod ids;
mod labelling;
mod pattern;
mod reaction;
mod rule;
mod signature;
mod symmetry;
mod system;

pub use algebra::AlgebraError;
pub use bigraph::{Bigraph, Link, Place, Ports};
pub use canonical::{CanonicalForm, canonical_form};
pub use check::{BigraphError, SystemError};
pub use embedding::{Candidate, Child, Embedding, Point, Violation, embeddings};
pub use face::Face;
pub use ids::{ControlId, InnerNameId, LinkId, NodeId, RootId, SiteId};
pub use pattern::{PatternError, SolidityError};
pub use rule::{Area, Condition, Rule, RuleError};
pub use signature::{Control, Signature, Value};
pub use symmetry::Symmetry;
pub use system::{Action, Predicate, PriorityClass, RuleInstance, System, SystemKind};
