//! Reads the messages of a stream that match a filter, in order.
//!
//! Asking the leader for one message at a time is always right, and needs no consumer, of which a stream
//! allows few. A long read goes through a consumer as well, and so does a wait for what is yet to be stored, which
//! the server then pushes. Both fall back on the leader at any doubt. A login that may not make consumers waits
//! for a [`Bell`] instead.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

use super::Store;
use super::api::Stored;
use super::bell::Bell;
use super::consumer::{Consumer, Delivery};
use crate::Error;

/// A read is long once this many messages have come one by one.
const LONG_READ_MESSAGES: u32 = 32;
/// After this much silence the leader is asked, since a consumer's server may be cut off from it.
const LONGEST_SILENCE: Duration = Duration::from_secs(3);
/// For a wait whose consumer has failed.
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// So that consumers that keep failing do not pile up on the server.
const REOPEN_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Reader {
    store: Store,
    stream: String,
    filter: String,
    /// The sequence of the last message that was given.
    fetched: u64,
    /// Every message of the stream matches the filter, so a gap in the sequences is a doubt.
    is_dense: bool,
    single_reads: u32,
    /// For long reads.
    backlog: Option<Box<Consumer>>,
    /// For waits.
    tail: Option<Box<Consumer>>,
    tail_opened: Option<Instant>,
    may_consume: bool,
    bell: Option<Box<Bell>>,
}

impl Reader {
    pub(crate) fn new(store: &Store, stream: String, filter: String, after: u64) -> Self {
        Self {
            store: store.clone(),
            stream,
            filter,
            fetched: after,
            is_dense: false,
            single_reads: 0,
            backlog: None,
            tail: None,
            tail_opened: None,
            may_consume: true,
            bell: None,
        }
    }

    /// For a filter that matches the whole stream.
    pub(super) fn of_all(store: &Store, stream: String, filter: String, after: u64) -> Self {
        Self { is_dense: true, ..Self::new(store, stream, filter, after) }
    }

    /// `None` at the end of what is stored now. A later call reads on from there.
    pub(crate) async fn next(&mut self) -> Result<Option<Stored>, Error> {
        if self.single_reads >= LONG_READ_MESSAGES {
            self.single_reads = 0;
            self.backlog = self.open(Duration::ZERO).await;
        }
        if let Some(backlog) = &mut self.backlog {
            match deliver(backlog, &mut self.fetched, self.is_dense).await {
                Delivery::Message(message) => return Ok(Some(message)),
                Delivery::Nothing => {}
                Delivery::Broken => self.backlog = None,
            }
        }
        let message = self.ask_leader().await?;
        self.single_reads = if message.is_some() { self.single_reads.saturating_add(1) } else { 0 };
        Ok(message)
    }

    /// Waits for the next message. `None` after a few seconds at most. Dropping the future loses nothing.
    pub(crate) async fn wait(&mut self) -> Result<Option<Stored>, Error> {
        if self.tail.is_none() && self.tail_opened.is_none_or(|opened| opened.elapsed() >= REOPEN_INTERVAL) {
            self.tail_opened = Some(Instant::now());
            self.tail = self.open(LONGEST_SILENCE).await;
            self.tail_opened = Some(Instant::now());
        }
        if let Some(tail) = &mut self.tail {
            match deliver(tail, &mut self.fetched, self.is_dense).await {
                Delivery::Message(message) => return Ok(Some(message)),
                Delivery::Nothing => {}
                Delivery::Broken => self.tail = None,
            }
        }
        let message = self.ask_leader().await?;
        if message.is_some() {
            // It would have given this one, were it not lagging.
            self.tail = None;
        } else if !self.may_consume {
            self.bell
                .get_or_insert_with(|| Box::new(Bell::new(&self.store, &self.filter, LONGEST_SILENCE)))
                .cue()
                .await;
        } else if self.tail.is_none() {
            sleep(POLL_INTERVAL).await;
        }
        Ok(message)
    }

    /// The next message, if the server has pushed it already.
    pub(super) fn pushed(&mut self) -> Option<Stored> {
        match deliver(self.tail.as_mut()?, &mut self.fetched, self.is_dense).now_or_never()? {
            Delivery::Message(message) => return Some(message),
            Delivery::Nothing => {}
            Delivery::Broken => self.tail = None,
        }
        None
    }

    async fn ask_leader(&mut self) -> Result<Option<Stored>, Error> {
        let message = self.store.first_after(&self.stream, &self.filter, self.fetched).await?;
        self.fetched = message.as_ref().map_or(self.fetched, |message| message.sequence);
        Ok(message)
    }

    async fn open(&mut self, hold: Duration) -> Option<Box<Consumer>> {
        if !self.may_consume {
            return None;
        }
        let opened = Consumer::open(&self.store, &self.stream, &self.filter, self.fetched, hold).await;
        self.may_consume = !matches!(opened, Err(Error::Forbidden(_)));
        opened.ok().map(Box::new)
    }
}

/// The consumer's first message after `fetched`, which the leader may have moved on.
async fn deliver(consumer: &mut Consumer, fetched: &mut u64, is_dense: bool) -> Delivery {
    loop {
        match consumer.next().await {
            Delivery::Message(message) if message.sequence <= *fetched => {}
            Delivery::Message(message) if is_dense && message.sequence - 1 != *fetched => {
                return Delivery::Broken;
            }
            Delivery::Message(message) => {
                *fetched = message.sequence;
                return Delivery::Message(message);
            }
            other => return other,
        }
    }
}
