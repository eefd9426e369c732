//! Starts clusters, and waits for what they do.

pub mod models;
pub mod network;
mod proxy;
mod raw;
mod rig;

use std::fmt::Debug;
use std::ops::ControlFlow;
use std::time::Duration;

use dbam_schemas::MachineName;
use dbam_schemas::command::RunPlan;
use tokio::time::{sleep, timeout};

pub use self::proxy::Proxy;
pub use self::raw::{Raw, http_get};
pub use self::rig::{Rig, WORKER, server_program};

/// Only a test that is going to fail waits this long.
const GIVE_UP: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Polls until `probe` gives a value.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let poll = async {
        loop {
            if let Some(value) = probe().await {
                return value;
            }
            sleep(POLL_INTERVAL).await;
        }
    };
    timeout(GIVE_UP, poll).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

/// The value of an operation that must succeed, and must not hang.
pub async fn done<T, E: Debug>(operation: impl Future<Output = Result<T, E>>) -> T {
    timeout(2 * GIVE_UP, operation).await.expect("it hangs").unwrap()
}

/// The message of an operation that must fail, and must not hang.
pub async fn refusal<T, E: ToString>(operation: impl Future<Output = Result<T, E>>) -> String {
    timeout(GIVE_UP, operation).await.expect("it hangs").err().expect("it should fail").to_string()
}

#[track_caller]
pub fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in: {text}");
}

pub fn name(text: &str) -> MachineName {
    text.parse().unwrap()
}

pub fn steps(count: u64) -> RunPlan {
    RunPlan { steps: Some(count), ..RunPlan::default() }
}

pub fn detached() -> RunPlan {
    RunPlan { detached: true, ..RunPlan::default() }
}

pub fn go_on(_: u64) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// A number from the environment, for the long forms of tests.
pub fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}
