//! Reads a machine's stream of events.

use std::time::Duration;

use dbam_schemas::MachineName;
use dbam_schemas::json::{Coded, Event};
use tokio::time::sleep;

use super::{Reader, Store};
use crate::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(20);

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
        Ok(self.stored_with_code().await?.map(|event| event.message))
    }

    /// Likewise, with the code of a request that was set aside.
    pub async fn stored_with_code(&mut self) -> Result<Option<Coded<Event>>, Error> {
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
        Ok(self.next_with_code().await?.message)
    }

    /// Likewise, with the code of a request that was set aside.
    pub async fn next_with_code(&mut self) -> Result<Coded<Event>, Error> {
        loop {
            match self.stored_with_code().await? {
                Some(event) => return Ok(event),
                None => sleep(POLL_INTERVAL).await,
            }
        }
    }
}
