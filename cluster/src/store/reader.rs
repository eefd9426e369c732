//! Reads the messages of a stream that match a filter, in order.
//!
//! Asking the leader for one message at a time is always right, and needs no consumer, of which a stream
//! allows few. A long read goes through a consumer as well, and falls back on the leader at any doubt.

use std::collections::VecDeque;

use async_nats::{Message, Subscriber};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::json;
use tokio::time::timeout;

use super::Store;
use super::api::{REQUEST_TIMEOUT, Stored};
use crate::Error;

/// A read is long once this many messages have come one by one.
const LONG_READ_MESSAGES: u32 = 32;
const BATCH_MESSAGES: u64 = 1024;
const BATCH_BYTES: usize = 4 << 20;
const CONSUMER_IDLE_NANOS: u64 = 10_000_000_000;

pub(crate) struct Reader {
    store: Store,
    stream: String,
    filter: String,
    /// The sequence of the last message that was fetched.
    fetched: u64,
    buffer: VecDeque<Stored>,
    single_reads: u32,
    consumer: Option<Consumer>,
    may_consume: bool,
}

struct Consumer {
    pull_subject: String,
    inbox: String,
    messages: Subscriber,
    delivered: u64,
}

impl Reader {
    pub(crate) fn new(store: &Store, stream: String, filter: String, after: u64) -> Self {
        let (store, buffer) = (store.clone(), VecDeque::new());
        Self {
            store,
            stream,
            filter,
            fetched: after,
            buffer,
            single_reads: 0,
            consumer: None,
            may_consume: true,
        }
    }

    /// `None` at the end of what is stored now. A later call reads on from there.
    pub(crate) async fn next(&mut self) -> Result<Option<Stored>, Error> {
        if self.buffer.is_empty() {
            if self.may_consume && self.single_reads >= LONG_READ_MESSAGES {
                self.single_reads = 0;
                self.consumer = self.open_consumer().await;
            }
            if let Some(consumer) = self.consumer.take() {
                self.consumer = self.pull(consumer).await;
            }
        }
        if let Some(message) = self.buffer.pop_front() {
            return Ok(Some(message));
        }
        let message = self.store.first_after(&self.stream, &self.filter, self.fetched).await?;
        self.single_reads = if message.is_some() { self.single_reads.saturating_add(1) } else { 0 };
        self.fetched = message.as_ref().map_or(self.fetched, |message| message.sequence);
        Ok(message)
    }

    async fn open_consumer(&mut self) -> Option<Consumer> {
        #[derive(Deserialize)]
        struct Created {
            name: String,
        }
        let config = json!({
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": self.fetched + 1,
            "filter_subject": self.filter,
            "ack_policy": "none",
            "mem_storage": true,
            "num_replicas": 1,
            "inactive_threshold": CONSUMER_IDLE_NANOS,
        });
        let request = json!({ "stream_name": self.stream, "config": config });
        let created = self.store.impatient().api("CONSUMER.CREATE", &self.stream, request).await;
        self.may_consume = !matches!(created, Err(Error::Forbidden(_)));
        let Created { name } = created.ok()??;
        let inbox = self.store.nats.new_inbox();
        let messages = self.store.nats.subscribe(inbox.clone()).await.ok()?;
        let pull_subject = self.store.route(&format!("$JS.API.CONSUMER.MSG.NEXT.{}.{name}", self.stream));
        Some(Consumer { pull_subject, inbox, messages, delivered: 0 })
    }

    /// Buffers one batch. Gives the consumer back unless it fell silent or lost a message.
    async fn pull(&mut self, mut consumer: Consumer) -> Option<Consumer> {
        let request =
            json!({ "batch": BATCH_MESSAGES, "max_bytes": BATCH_BYTES, "no_wait": true }).to_string();
        let (subject, inbox) = (consumer.pull_subject.clone(), consumer.inbox.clone());
        self.store.nats.publish_with_reply(subject, inbox, request.into()).await.ok()?;
        let batch_end = consumer.delivered + BATCH_MESSAGES;
        while consumer.delivered < batch_end {
            let message = timeout(REQUEST_TIMEOUT, consumer.messages.next()).await.ok()??;
            // This follows the last message of the batch before.
            if message.description.as_deref() == Some("Batch Completed") {
                continue;
            }
            if let Some(status) = message.status {
                return matches!(status.as_u16(), 404 | 408 | 409).then_some(consumer);
            }
            consumer.delivered += 1;
            let (sequence, _) = sequences(&message).filter(|&(_, number)| number == consumer.delivered)?;
            if sequence > self.fetched {
                self.fetched = sequence;
                let subject = message.subject.to_string();
                self.buffer.push_back(Stored { subject, sequence, bytes: message.payload });
            }
        }
        Some(consumer)
    }
}

/// A delivery's sequence in the stream and in the consumer, which its reply subject carries.
fn sequences(message: &Message) -> Option<(u64, u64)> {
    let tokens: Vec<&str> = message.reply.as_ref()?.split('.').collect();
    // The longer form has a domain and an account in front.
    let at = if tokens.len() == 9 { 5 } else { 7 };
    Some((tokens.get(at)?.parse().ok()?, tokens.get(at + 1)?.parse().ok()?))
}
