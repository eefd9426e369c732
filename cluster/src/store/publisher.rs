//! Publishes a machine's events. They follow from the journal of partition 0, and each names its place there
//! and is stored only at the sequence that it expects. So whoever publishes them, and however often, each is
//! stored once and in order.

use dbam_schemas::MachineName;
use dbam_schemas::json::{Coded, Event, News, Source};
use dbam_schemas::record::Record;
use futures_util::future::try_join_all;
use serde_json::json;
use tokio::task::unconstrained;

use super::Store;
use super::api::Stored;
use crate::Error;

const EVENTS_IN_FLIGHT: usize = 128;

/// The events of some entries, in order.
#[derive(Default)]
pub struct EventBatch(Vec<(Source, Coded<News>)>);

impl EventBatch {
    /// What the records of one entry tell the world.
    pub fn events_of(records: &[Record]) -> Vec<Coded<News>> {
        records.iter().flat_map(Coded::of).collect()
    }

    /// Adds the events of the entry that ends at a sequence of the journal.
    pub fn push(&mut self, entry: u64, events: Vec<Coded<News>>) {
        self.0.extend((0..).map(|index| Source { entry, index }).zip(events));
    }
}

/// The writing end of a machine's stream of events.
pub struct EventPublisher {
    store: Store,
    name: MachineName,
    /// The stream's last sequence and last source, while they are known.
    end: Option<(u64, Source)>,
}

impl EventPublisher {
    /// Nothing is read yet.
    pub fn new(store: &Store, name: &MachineName) -> Self {
        Self { store: store.clone(), name: name.clone(), end: None }
    }

    /// Stores those of the events that the stream lacks. After an error it is safe to call again.
    pub async fn publish(&mut self, EventBatch(events): &EventBatch) -> Result<(), Error> {
        if events.is_empty() {
            return Ok(());
        }
        let (stream, subject) = (self.name.event_stream(), self.name.event_subject());
        // One event goes alone first, to prove that nothing else has been stored where these are to go.
        let mut in_flight = 1;
        loop {
            let (last, source) = match self.end.take() {
                Some(end) => end,
                None => match self.find_end(&stream, &subject).await {
                    // Deleting the stream is how an operator does without it.
                    Err(Error::NoStream(_)) => return Ok(()),
                    end => end?,
                },
            };
            let due = &events[events.partition_point(|(known, _)| *known <= source)..];
            let due = &due[..due.len().min(in_flight)];
            let Some(&(newest, _)) = due.last() else {
                self.end = Some((last, source));
                return Ok(());
            };
            let writes = due.iter().zip(last + 1..).map(|((source, news), position)| {
                let event = Event { news: news.message.clone(), position, source: *source };
                let event = json!(Coded::new(event, news.code));
                self.store.write_at(&stream, &subject, position, event.to_string().into())
            });
            // Writes that the runtime put off to be fair to other tasks would go out in reverse, and be refused.
            match unconstrained(try_join_all(writes)).await {
                Ok(_) => (self.end, in_flight) = (Some((last + due.len() as u64, newest)), EVENTS_IN_FLIGHT),
                Err(Error::Conflict(_)) => in_flight = 1,
                Err(error) => return Err(error),
            }
        }
    }

    async fn find_end(&self, stream: &str, subject: &str) -> Result<(u64, Source), Error> {
        // In this order, an event that is stored meanwhile makes the next write fail.
        let sequence = self.store.extent(stream).await?.last_sequence;
        let mut last = self.store.last(stream, subject).await?;
        // What a stranger has published here says nothing of how far the events have got.
        while let Some(message) = last {
            if let Ok(event) = message.event() {
                return Ok((sequence, event.message.source));
            }
            last = self.store.at(stream, message.sequence - 1).await?;
        }
        Ok((sequence, Source::default()))
    }
}

impl Stored {
    pub(crate) fn event(&self) -> Result<Coded<Event>, Error> {
        serde_json::from_slice(&self.bytes).map_err(|cause| self.damaged(cause))
    }
}
