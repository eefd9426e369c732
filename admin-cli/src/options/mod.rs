//! Flags that several commands share.

mod layout;
mod policy;
mod reading;
mod target;

use std::num::NonZeroUsize;
use std::time::Duration;

pub use layout::Layout;
pub use policy::Policy;
pub use reading::{Prepared, Reading};
pub use target::{Machine, Subject, Target};

/// What `--threads` is unless it is given.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get)
}

pub fn parse_threads(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|threads| (1..=1024).contains(threads)).ok_or("expected a number from 1 to 1024")
}

pub fn parse_time(text: &str) -> Result<f64, &'static str> {
    let time = text.parse().ok().filter(|time: &f64| time.is_finite() && *time >= 0.0);
    time.ok_or("expected a number that is not negative")
}

pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    parse_time(text).map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
