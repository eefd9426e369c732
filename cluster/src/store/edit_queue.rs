//! Reads a machine's stream of edits.

use bytes::Bytes;
use dbam_schemas::MachineName;

use super::{Reader, Store};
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
        let reader = Reader::new(store, name.edit_stream(), name.edit_subject("*"), 0);
        Self { store: store.clone(), name: name.clone(), reader }
    }

    /// The next few edits, or none if there are none now. After an error, start with a new queue.
    pub async fn take(&mut self) -> Result<Vec<QueuedEdit>, Error> {
        let mut edits = Vec::new();
        while edits.len() < EDITS_AT_ONCE
            && let Some(message) = self.reader.next().await?
        {
            edits.push(QueuedEdit {
                sequence: message.sequence,
                subject: message.subject,
                body: message.bytes,
            });
        }
        Ok(edits)
    }

    /// Drops the edits up to and including a sequence.
    pub async fn acknowledge(&self, sequence: u64) -> Result<(), Error> {
        self.store.purge(&self.name.edit_stream(), &self.name.edit_subject("*"), Some(sequence + 1)).await
    }
}
