//! From a checked syntax tree to bigraphs and a reactive system.

mod builder;
mod controls;
mod places;
mod system;
mod wiring;

pub(crate) use builder::Builder;
pub(crate) use system::{check_unused, system};
