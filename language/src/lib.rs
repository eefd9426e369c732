//! Reads BigraphER's `.big` models and JSON states, and writes them back.
//!
//! [`Model::read`] or [`Model::parse`] gives a checked system of rules and its initial state, ready for
//! `dbam-machine`, or an [`Error`] with the line and cause of each fault. The model's [`Outline`] is its text without
//! the state. It writes any later state as a whole model, and reads new rules and patterns against the model's
//! declarations. [`write_json`] writes a state alone.
//!
//! ```
//! use dbam_language::{Model, Options};
//!
//! let text = "
//!     ctrl Room = 0;
//!     atomic ctrl Person = 0;
//!     react walk = Room.(Person | id) | Room --> Room | Room.(Person | id);
//!     big house = Room.Person | par(empty, Room.1);
//!     begin brs init house; rules = [ {walk} ]; end";
//! let mut options = Options::default();
//! options.constants = dbam_language::parse_constants("empty=2")?;
//! let model = Model::parse("house.big", text, &options)?;
//! assert_eq!(model.state.nodes().len(), 4);
//!
//! let mut saved = Vec::new();
//! model.outline.write_big(&model.system.signature, &model.state, &mut saved)?;
//! let again = Model::parse("saved.big", &String::from_utf8(saved)?, &Options::default())?;
//! assert_eq!(again.state, model.state);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A file passes through `decode` (bytes to text), `syntax` (a flat tree), `resolve` (names), `expansion`
//! (circles and sizes), `values` (constants) and `evaluate` (bigraphs and the system). No input makes any of them
//! panic, overflow the stack or outgrow its [`Limits`].

mod amendment;
mod compat;
mod decode;
mod diagnostic;
mod evaluate;
mod expansion;
mod groups;
mod json;
mod layers;
mod limits;
mod lints;
mod model;
mod options;
mod outline;
mod print;
mod program;
mod replacement;
mod resolve;
mod source;
mod syntax;
mod values;

pub use amendment::Addition;
#[allow(deprecated)]
pub use compat::Rank;
pub use diagnostic::{Diagnostic, Error, ErrorKind};
pub use json::write_json;
pub use limits::Limits;
pub use model::Model;
pub use options::{Options, parse_constants};
pub use outline::Outline;
