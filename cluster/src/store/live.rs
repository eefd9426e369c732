//! Reads a machine's two streams of JSON: events out, and edits in.

use std::time::Duration;

use bytes::Bytes;
use dbam_schemas::MachineName;
use dbam_schemas::json::Event;
use tokio::time::sleep;

use super::{Reader, Store};
use crate::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
const EDITS_AT_ONCE: usize = 64;

/// A machine's events, from some position on.
pub struct Events {
    reader: Reader,
    position: u64,
}

impl Events {
    /// Those after a position, or else those that are yet to be published.
    pub async fn open(store: &Store, name: &MachineName, after: Option<u64>) -> Result<Self, Error> {
        let end = store.extent(&name.event_stream()).await?.last_sequence;
        let position = after.unwrap_or(end);
        if position > end {
            return Err(Error::History(format!("there is no position {position}; the last is {end}")));
        }
        Ok(Self { reader: Reader::new(store, name.event_stream(), name.event_subject(), position), position })
    }

    /// That of the last event that was read.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// The next event, if it is stored already.
    pub async fn stored(&mut self) -> Result<Option<Event>, Error> {
        while let Some(message) = self.reader.next().await? {
            if std::mem::replace(&mut self.position, message.sequence) + 1 != message.sequence {
                let lost = format!("the events before position {} are no longer kept", message.sequence);
                return Err(Error::History(lost));
            }
            match message.event() {
                Ok(event) => return Ok(Some(event)),
                Err(error) => tracing::warn!("{error}"),
            }
        }
        Ok(None)
    }

    /// Waits for the next event.
    pub async fn next(&mut self) -> Result<Event, Error> {
        loop {
            match self.stored().await? {
                Some(event) => return Ok(event),
                None => sleep(POLL_INTERVAL).await,
            }
        }
    }
}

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
