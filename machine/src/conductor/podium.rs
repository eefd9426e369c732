//! Runs the conductor inside a process, with no executor. The two take turns to hold the process's core.

use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use super::desk::Wait;
use super::{Conductor, Desk};
use crate::process::Core;

/// A core that is only absent while its other holder runs.
pub(crate) struct Held(Option<Box<Core>>);

impl Held {
    pub fn new(core: Box<Core>) -> Self {
        Self(Some(core))
    }
}

impl Deref for Held {
    type Target = Core;

    #[inline]
    fn deref(&self) -> &Core {
        self.0.as_deref().expect("whoever runs holds the core")
    }
}

impl DerefMut for Held {
    #[inline]
    fn deref_mut(&mut self) -> &mut Core {
        self.0.as_deref_mut().expect("whoever runs holds the core")
    }
}

#[derive(Clone, Default)]
pub(super) struct Handover(Arc<Mutex<Option<Box<Core>>>>);

impl Handover {
    fn slot(&self) -> MutexGuard<'_, Option<Box<Core>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn swap(&self, held: &mut Held) {
        std::mem::swap(&mut *self.slot(), &mut held.0);
    }

    /// Gives the core back to the process until the next poll.
    pub async fn lend(&self, held: &mut Held) {
        self.swap(held);
        let mut resumed = false;
        poll_fn(|_| if std::mem::replace(&mut resumed, true) { Poll::Ready(()) } else { Poll::Pending })
            .await;
        self.swap(held);
    }
}

/// The conductor of one epoch.
pub(crate) struct Podium {
    handover: Handover,
    conducting: Pin<Box<dyn Future<Output = ()> + Send>>,
}

impl Podium {
    pub fn new(desk: &mut Desk) -> Self {
        (desk.waiting, desk.recovered, desk.interruptible) = (Wait::Stability, false, false);
        desk.verdict = None;
        let handover = Handover::default();
        let theirs = handover.clone();
        let conducting = Box::pin(async move {
            let mut core = Held(None);
            theirs.swap(&mut core);
            Conductor::new(core, Some(theirs)).conduct().await;
        });
        Self { handover, conducting }
    }

    pub fn resume(&mut self, core: &mut Held) {
        self.handover.swap(core);
        let _ = self.conducting.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        self.handover.swap(core);
    }
}

/// Runs a step of a solo conductor.
pub(crate) fn at_once<T>(step: impl Future<Output = T>) -> T {
    match pin!(step).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("a solo conductor never waits"),
    }
}
