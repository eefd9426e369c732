//! Waits for a condition.

use std::time::{Duration, Instant};

/// Only a test that is going to fail waits this long.
pub const GIVE_UP: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub fn until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(began.elapsed() < GIVE_UP, "gave up waiting for {what}");
        std::thread::sleep(POLL_INTERVAL);
    }
}
