//! Runs an `async` function a piece at a time, with no executor, lending it some state for each piece.
//!
//! Stable Rust cannot pass an argument to a future when it resumes it. So the state is moved into a slot that
//! both ends share, and moved out at the other end. Only one end ever runs, so the slot's lock is never waited
//! for; it is there to let a process move between threads.

use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};

/// State that is absent only while a [`Task`] has it.
pub(crate) struct Lendable<S>(Option<Box<S>>);

impl<S> Lendable<S> {
    pub fn new(state: S) -> Self {
        Self(Some(Box::new(state)))
    }
}

impl<S> Deref for Lendable<S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        self.0.as_deref().expect("whoever runs has the state")
    }
}

impl<S> DerefMut for Lendable<S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut S {
        self.0.as_deref_mut().expect("whoever runs has the state")
    }
}

struct Slot<S>(Arc<Mutex<Option<Box<S>>>>);

impl<S> Slot<S> {
    fn swap(&self, state: &mut Lendable<S>) {
        std::mem::swap(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner), &mut state.0);
    }
}

/// The task's end. It gives the state back when it is dropped.
pub(crate) struct Loan<S> {
    pub state: Lendable<S>,
    slot: Slot<S>,
}

impl<S> Loan<S> {
    /// Gives the state back until the task is resumed.
    pub async fn suspend(&mut self) {
        self.slot.swap(&mut self.state);
        let mut is_resumed = false;
        poll_fn(|_| if std::mem::replace(&mut is_resumed, true) { Poll::Ready(()) } else { Poll::Pending })
            .await;
        self.slot.swap(&mut self.state);
    }
}

impl<S> Drop for Loan<S> {
    fn drop(&mut self) {
        self.slot.swap(&mut self.state);
    }
}

pub(crate) struct Task<S, T> {
    slot: Slot<S>,
    future: Pin<Box<dyn Future<Output = T> + Send>>,
}

impl<S: Send + 'static, T> Task<S, T> {
    /// Nothing runs before the first [`resume`](Self::resume).
    pub fn new<F: Future<Output = T> + Send>(body: impl FnOnce(Loan<S>) -> F + Send + 'static) -> Self {
        let slot = Slot(Arc::default());
        let mut loan = Loan { state: Lendable(None), slot: Slot(slot.0.clone()) };
        let future = Box::pin(async move {
            loan.slot.swap(&mut loan.state);
            body(loan).await
        });
        Self { slot, future }
    }

    /// Runs until the task suspends or ends. Either way `state` is back afterwards.
    pub fn resume(&mut self, state: &mut Lendable<S>) -> Poll<T> {
        self.slot.swap(state);
        let progress = self.future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        self.slot.swap(state);
        progress
    }
}
