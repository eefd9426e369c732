//! From a checked syntax tree to values, bigraphs and a reactive system.

mod budget;
mod builder;
mod constants;
mod controls;
mod places;
mod scalar;
mod scope;
mod system;
mod wiring;

pub(crate) use budget::Budget;
pub(crate) use builder::Builder;
pub(crate) use constants::Constants;
pub(crate) use scope::Scope;
pub(crate) use system::{check_unused, system};
