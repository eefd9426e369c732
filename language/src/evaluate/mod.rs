//! From a checked syntax tree to bigraphs and a reactive system.

mod builder;
mod controls;
mod places;
mod rules;
mod system;
mod template;
mod variables;
mod wiring;

pub(crate) use builder::Builder;
pub(crate) use system::{check_unused, settle, system};
