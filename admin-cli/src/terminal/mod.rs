//! What passes between the program and whoever runs it.

mod interrupt;
mod printer;
mod progress;
mod text;

pub use interrupt::{Cause, StopSignal};
pub use printer::{Printer, Refused, Report, Usage, warn};
pub use progress::Progress;
pub use text::{Grouped, counted, duration, printable, write_table};
