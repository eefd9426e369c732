//! Expressions that have had no value: the first such binding of each rule or pattern.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indexmap::IndexMap;

/// Evaluation only reads Γ, so this takes a warning through a shared reference.
#[derive(Default)]
pub(crate) struct Warnings {
    noted: Mutex<Noted>,
    has_news: AtomicBool,
}

#[derive(Default)]
struct Noted {
    /// By the name of the rule or pattern.
    texts: IndexMap<Arc<str>, String>,
    /// How many of those have been handed out.
    taken: usize,
}

impl Warnings {
    fn noted(&self) -> MutexGuard<'_, Noted> {
        self.noted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn note(&self, owner: &Arc<str>, text: &dyn Fn() -> String) {
        let texts = &mut self.noted().texts;
        if !texts.contains_key(owner) {
            texts.insert(owner.clone(), text());
            self.has_news.store(true, Ordering::Relaxed);
        }
    }

    #[inline]
    pub fn has_news(&self) -> bool {
        self.has_news.load(Ordering::Relaxed)
    }

    /// Those that it has not handed out yet, each with its rule or pattern.
    pub fn take(&self) -> Vec<(String, String)> {
        let Noted { texts, taken } = &mut *self.noted();
        self.has_news.store(false, Ordering::Relaxed);
        let news = texts.iter().skip(std::mem::replace(taken, texts.len()));
        news.map(|(owner, text)| (owner.to_string(), text.clone())).collect()
    }

    /// Hands them all out again, for when those in flight may have been lost.
    pub fn repeat(&self) {
        self.noted().taken = 0;
        self.has_news.store(true, Ordering::Relaxed);
    }
}
