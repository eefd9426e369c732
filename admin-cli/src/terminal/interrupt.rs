//! Ending long work early, at Ctrl-C or at a deadline.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Why work was ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Interrupted,
    Seconds,
}

/// From when this is made, the first SIGINT or SIGTERM only asks the work to stop. The second ends the program.
pub struct Brake {
    interrupted: Arc<AtomicBool>,
    started: Instant,
    limit: Option<Duration>,
}

impl Brake {
    pub fn new(limit: Option<Duration>) -> Result<Self> {
        let interrupted = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, interrupted.clone())
                .and_then(|_| flag::register(signal, interrupted.clone()))
                .context("cannot handle signals")?;
        }
        Ok(Self { interrupted, started: Instant::now(), limit })
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn cause(&self) -> Option<Cause> {
        if self.interrupted.load(Ordering::Relaxed) {
            Some(Cause::Interrupted)
        } else {
            self.limit.filter(|&limit| self.elapsed() >= limit).map(|_| Cause::Seconds)
        }
    }

    pub fn check(&self) -> ControlFlow<()> {
        self.cause().map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
    }
}
