//! Numbers and strings: arithmetic, constants and parameter sets, and the budget that bounds all evaluation.

mod budget;
mod constants;
mod formula;
mod scalar;
mod scope;

pub(crate) use budget::{Budget, Cost};
pub(crate) use constants::Constants;
pub(crate) use formula::{Formulas, Mention, Operand, Operands, Variable};
pub(crate) use scalar::{Scalar, Scalars};
pub(crate) use scope::Scope;
