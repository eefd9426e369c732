//! Bigraphs, embeddings and reaction rules, after Mansutti, Miculan and Peressotti, *Distributed execution of
//! bigraphical reactive systems*. Definitions and conditions carry that paper's numbers.
//!
//! A *bigraph* is a forest of nodes that says where things are, with links between the nodes' ports that say how
//! they are connected. A *rule* replaces one small bigraph, its *redex*, with another, its *reactum*, wherever the
//! redex has an *embedding*. Use this crate to build bigraphs and rules in code, to match and rewrite them in one
//! process, and to compare them up to isomorphism. Every other crate of dbam uses its types. To read them from a
//! file use `dbam-language`, and to run a large system use `dbam-machine`.
//!
//! ```
//! use dbam_bigraph::{Bigraph, Control, PartialEmbedding, Ports, Rule, Signature, canonical_form, embeddings};
//!
//! let mut signature = Signature::default();
//! let (site, empty) = (Bigraph::merge(1), Bigraph::merge(0));
//! let room = Bigraph::ion(signature.intern(Control::new("Room", 0)), &[]);
//! let person = Bigraph::ion(signature.intern(Control::new("Person", 0)), &[]).nest(&empty)?;
//!
//! // Room.(Person | id) --> Room.id | Person
//! let leave = Rule::new(room.nest(&person.merge_product(&site)?)?, room.merge_product(&person)?, None, vec![])?;
//!
//! // Room.(Person | Person): either person may leave.
//! let state = room.nest(&person.merge_product(&person)?)?;
//! let ports = Ports::Unordered;
//! let found: Vec<_> = embeddings(leave.redex(), &state, ports).collect();
//! assert_eq!(found.len(), 2);
//!
//! // The two embeddings agree on the room, but nothing extends both.
//! let (first, second) = (PartialEmbedding::from(&found[0]), PartialEmbedding::from(&found[1]));
//! assert!(first.meet(&second).as_candidate().nodes[0].is_some());
//! assert!(first.join(&second, leave.redex(), &state, ports).is_err());
//!
//! // Both lead to Room.Person | Person.
//! let expected = canonical_form(&room.nest(&person)?.merge_product(&person)?, ports);
//! assert!(found.iter().all(|embedding| canonical_form(&leave.apply(&state, embedding), ports) == expected));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | Concept | Here |
//! |---|---|
//! | Bigraph (Definition 1), composition and products | [`Bigraph`], [`Face`], [`Signature`] |
//! | Embedding (Definitions 2 to 4) | [`Embedding`], [`embeddings`], [`Violation`] |
//! | Partial embedding and atom (Definitions 5 and 6) | [`PartialEmbedding`], [`Candidate`] |
//! | Parametric rule, occurrence and reaction | [`Rule`], [`Symmetry`] |
//! | Variable, guard and argument | [`Expression`], [`Bigraph::variables`], [`Rule::instantiate`] |
//! | Reactive system | [`System`] |
//! | Equality up to renumbering | [`canonical_form`] |
//!
//! The matcher here backtracks over the whole host. It is the standard that the distributed machine is
//! tested against, and shares no search code with it.

mod algebra;
mod bigraph;
mod canonical;
mod check;
mod embedding;
mod expression;
mod face;
mod ids;
mod instantiate;
mod labelling;
mod pattern;
mod reaction;
mod rule;
mod signature;
mod symmetry;
mod system;
mod variables;

pub use algebra::AlgebraError;
pub use bigraph::{Bigraph, Link, Place, Ports};
pub use canonical::{CanonicalForm, canonical_form};
pub use check::BigraphError;
pub use embedding::{Candidate, Child, Embedding, PartialEmbedding, Point, Violation, embeddings};
pub use expression::{Expression, NoValue, Operator, UnaryOperator};
pub use face::Face;
pub use ids::{ControlId, InnerNameId, LinkId, NodeId, RootId, SiteId, VariableId};
pub use instantiate::NoInstance;
pub use pattern::{PatternError, SolidityError};
pub use rule::{Area, Condition, Rule, RuleError};
pub use signature::{Control, Signature, Value};
pub use symmetry::Symmetry;
pub use system::{Action, Predicate, Priority, PriorityClass, RuleInstance, System, SystemError, SystemKind};
pub use variables::VariableError;
