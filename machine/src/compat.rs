//! Names that release 0.1.0 had, for the programs that were written against it.

use crate::drivers::durable::DurableProcess;

/// The earlier name of [`DurableProcess`].
#[deprecated(note = "use `DurableProcess`")]
pub type Station = DurableProcess;
