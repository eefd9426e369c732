//! Reads a machine's stream of events.

use dbam_schemas::MachineName;
use dbam_schemas::json::{Coded, Event};

use super::{Reader, Store, Stored};
use crate::Error;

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
        Ok(Self {
            reader: Reader::of_all(store, name.event_stream(), name.event_subject(), position),
            position,
        })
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
            if let Some(event) = self.take(&message)? {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    /// Waits for the next event. The server pushes it.
    pub async fn next(&mut self) -> Result<Event, Error> {
        Ok(self.next_with_code().await?.message)
    }

    /// Likewise, with the code of a request that was set aside.
    pub async fn next_with_code(&mut self) -> Result<Coded<Event>, Error> {
        loop {
            if let Some(message) = self.reader.wait().await?
                && let Some(event) = self.take(&message)?
            {
                return Ok(event);
            }
        }
    }

    /// `None` for a message that is not an event.
    fn take(&mut self, message: &Stored) -> Result<Option<Coded<Event>>, Error> {
        if std::mem::replace(&mut self.position, message.sequence) + 1 != message.sequence {
            let lost = format!("the events before position {} are no longer kept", message.sequence);
            return Err(Error::History(lost));
        }
        Ok(message.event().inspect_err(|error| tracing::warn!("{error}")).ok())
    }
}
