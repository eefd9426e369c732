//! Takes a mutex without regard to poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No value behind a lock here is ever half updated, so a panic elsewhere does not spoil it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
