//! Reads a machine's stream of edits.

use bytes::Bytes;
use dbam_schemas::MachineName;

use super::{Reader, Store, Stored};
use crate::Error;

const EDITS_AT_ONCE: usize = 64;

/// A message of the stream of edits.
pub struct QueuedEdit {
    /// Its sequence.
    pub sequence: u64,
    /// Its subject, which ends in a verb.
    pub subject: String,
    /// The request.
    pub body: Bytes,
}

impl QueuedEdit {
    fn of(message: Stored) -> Self {
        Self { sequence: message.sequence, subject: message.subject, body: message.bytes }
    }
}

/// The edits that wait for a machine. It uses no durable consumer, whose redeliveries would overtake one
/// another: an edit is acknowledged by dropping it, and a new reader starts with the oldest that is left.
pub struct EditQueue {
    store: Store,
    name: MachineName,
    reader: Reader,
}

impl EditQueue {
    /// Starts with the oldest edit that has not been acknowledged.
    pub fn new(store: &Store, name: &MachineName) -> Self {
        let reader = Reader::of_all(store, name.edit_stream(), name.edit_subject("*"), 0);
        Self { store: store.clone(), name: name.clone(), reader }
    }

    /// The next few edits, or none if there are none now. After an error, start with a new queue.
    pub async fn take(&mut self) -> Result<Vec<QueuedEdit>, Error> {
        let mut edits = Vec::new();
        while edits.len() < EDITS_AT_ONCE
            && let Some(message) = self.reader.next().await?
        {
            edits.push(QueuedEdit::of(message));
        }
        Ok(edits)
    }

    /// Likewise, but waits until there is one.
    pub async fn wait(&mut self) -> Result<Vec<QueuedEdit>, Error> {
        loop {
            if let Some(first) = self.reader.wait().await? {
                let edits = std::iter::once(first).chain(std::iter::from_fn(|| self.reader.pushed()));
                return Ok(edits.take(EDITS_AT_ONCE).map(QueuedEdit::of).collect());
            }
        }
    }

    /// Drops the edits up to and including a sequence.
    pub async fn acknowledge(&self, sequence: u64) -> Result<(), Error> {
        self.store.purge(&self.name.edit_stream(), &self.name.edit_subject("*"), Some(sequence + 1)).await
    }
}
