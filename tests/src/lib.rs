//! What dbam's whole-system tests share: random models, and a one-process semantics to compare against.
//!
//! ```
//! use dbam_tests::{random::random_model, reference};
//!
//! let (system, state) = random_model(7);
//! let start = reference::normalise(&system, &state, 100)?;
//! for successor in reference::successors(&system, &start, 100)? {
//!     assert_eq!(successor.state.outer_face(), state.outer_face());
//! }
//! # Ok::<(), reference::Endless>(())
//! ```

pub mod random;
pub mod reference;
