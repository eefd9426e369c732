//! Numbers and strings: arithmetic, constants and parameter sets, and the budget that bounds all evaluation.

mod budget;
mod constants;
mod scalar;
mod scope;

pub(crate) use budget::Budget;
pub(crate) use constants::Constants;
pub(crate) use scalar::{Scalar, Scalars};
pub(crate) use scope::Scope;
