//! Ending long work early, at Ctrl-C or at a deadline.
//!
//! The work is first asked to stop, which it learns from [`StopSignal::check`]. Work that then stays away from
//! that, because it is within one long step, is interrupted.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dbam_machine::Interrupt;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// Work that has been asked to stop is interrupted after so many polls without a check.
const GRACE_POLLS: u32 = 12;

/// Why work was ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Interrupted,
    Seconds,
}

/// From when this is made, the first SIGINT or SIGTERM only asks the work to stop. The second ends the program.
pub struct StopSignal(Arc<Shared>);

struct Shared {
    signalled: Arc<AtomicBool>,
    /// When the work began, and how long it may take.
    period: Mutex<(Instant, Option<Duration>)>,
    checked: AtomicBool,
    interrupt: Interrupt,
}

impl Shared {
    fn period(&self) -> (Instant, Option<Duration>) {
        *self.period.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn cause(&self) -> Option<Cause> {
        if self.signalled.load(Ordering::Relaxed) {
            return Some(Cause::Interrupted);
        }
        let (began, limit) = self.period();
        let is_over = self.interrupt.is_raised() || limit.is_some_and(|limit| began.elapsed() >= limit);
        is_over.then_some(Cause::Seconds)
    }
}

fn interrupt_when_overdue(shared: &Weak<Shared>) {
    let mut silent_polls = 0;
    while let Some(shared) = shared.upgrade() {
        let is_silent = !shared.checked.swap(false, Ordering::Relaxed) && shared.cause().is_some();
        silent_polls = if is_silent { silent_polls + 1 } else { 0 };
        if silent_polls == GRACE_POLLS {
            return shared.interrupt.raise();
        }
        drop(shared);
        thread::sleep(POLL_INTERVAL);
    }
}

impl StopSignal {
    pub fn new(limit: Option<Duration>) -> Result<Self> {
        let signalled = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, signalled.clone())
                .and_then(|_| flag::register(signal, signalled.clone()))
                .context("cannot handle signals")?;
        }
        let (period, checked, interrupt) =
            (Mutex::new((Instant::now(), limit)), false.into(), Interrupt::default());
        let shared = Arc::new(Shared { signalled, period, checked, interrupt });
        let watched = Arc::downgrade(&shared);
        thread::Builder::new()
            .spawn(move || interrupt_when_overdue(&watched))
            .context("cannot start a thread")?;
        Ok(Self(shared))
    }

    /// Counts from now, with another limit.
    pub fn restart(&self, limit: Option<Duration>) {
        *self.0.period.lock().unwrap_or_else(PoisonError::into_inner) = (Instant::now(), limit);
    }

    pub fn interrupt(&self) -> &Interrupt {
        &self.0.interrupt
    }

    pub fn elapsed(&self) -> Duration {
        self.0.period().0.elapsed()
    }

    pub fn cause(&self) -> Option<Cause> {
        self.0.cause()
    }

    pub fn check(&self) -> ControlFlow<()> {
        self.0.checked.store(true, Ordering::Relaxed);
        self.cause().map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
    }
}
