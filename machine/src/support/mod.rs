//! Small parts that every layer may use, and that know none of them.

pub(crate) mod hashing;
pub(crate) mod scratch;
pub(crate) mod tally;
pub(crate) mod tree;

use dbam_schemas::{ComponentId, ComponentKind};

/// The id of a component that was there when the machine was loaded.
pub(crate) fn loaded(kind: ComponentKind, serial: u32) -> ComponentId {
    ComponentId::new(kind, None, serial.into())
}
