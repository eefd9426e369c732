//! A short-lived pull consumer, which gives a stream's messages in order and says so when it cannot.

use std::time::Duration;

use async_nats::{Message, Subscriber};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::Store;
use super::api::{REQUEST_TIMEOUT, Stored};
use crate::Error;

const BATCH_MESSAGES: u64 = 1024;
const BATCH_BYTES: usize = 4 << 20;
/// The server drops a consumer that has not been asked for this long.
const IDLE_LIFE: Duration = Duration::from_secs(10);

pub(super) struct Consumer {
    nats: async_nats::Client,
    pull_subject: String,
    inbox: String,
    messages: Subscriber,
    /// How long the server holds a request while it has no message for it.
    hold: Duration,
    delivered: u64,
    pull: Option<Pull>,
}

/// A request for a batch that the server has not finished with.
#[derive(Clone, Copy)]
struct Pull {
    delivered_before: u64,
    /// Silence beyond this means that the consumer is gone.
    deadline: Instant,
}

pub(super) enum Delivery {
    Message(Stored),
    /// It has had nothing for as long as it holds a request.
    Nothing,
    /// It is gone, has lost a message, or has met one that is larger than a batch. Drop it.
    Broken,
}

impl Consumer {
    pub(super) async fn open(
        store: &Store,
        stream: &str,
        filter: &str,
        after: u64,
        hold: Duration,
    ) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Created {
            name: String,
        }
        let config = json!({
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": after.saturating_add(1),
            "filter_subject": filter,
            "ack_policy": "none",
            "mem_storage": true,
            "num_replicas": 1,
            "inactive_threshold": IDLE_LIFE.as_nanos() as u64,
        });
        let request = json!({ "stream_name": stream, "config": config });
        let created = store.impatient().api("CONSUMER.CREATE", stream, request).await?;
        let Created { name } = created.ok_or_else(|| Error::Unavailable("no consumer was made".into()))?;
        let (nats, inbox) = (store.nats.clone(), store.nats.new_inbox());
        let messages =
            nats.subscribe(inbox.clone()).await.map_err(|error| Error::Unavailable(error.to_string()))?;
        let pull_subject = store.route(&format!("$JS.API.CONSUMER.MSG.NEXT.{stream}.{name}"));
        Ok(Self { nats, pull_subject, inbox, messages, hold, delivered: 0, pull: None })
    }

    /// Dropping the future loses nothing.
    pub(super) async fn next(&mut self) -> Delivery {
        self.try_next().await.unwrap_or(Delivery::Broken)
    }

    async fn try_next(&mut self) -> Option<Delivery> {
        loop {
            let pull = match self.pull {
                Some(pull) => pull,
                None => self.ask().await?,
            };
            let message = timeout_at(pull.deadline, self.messages.next()).await.ok()??;
            // This follows the last message of the batch before.
            if message.description.as_deref() == Some("Batch Completed") {
                continue;
            }
            if let Some(status) = message.status {
                self.pull = None;
                match (status.as_u16(), self.delivered > pull.delivered_before) {
                    (404 | 408 | 409, true) => continue,
                    (404 | 408, false) => return Some(Delivery::Nothing),
                    _ => return None,
                }
            }
            self.delivered += 1;
            let deadline = pull.deadline.max(Instant::now() + REQUEST_TIMEOUT);
            self.pull = (self.delivered < pull.delivered_before + BATCH_MESSAGES)
                .then_some(Pull { deadline, ..pull });
            let (sequence, _) = sequences(&message).filter(|&(_, number)| number == self.delivered)?;
            let subject = message.subject.to_string();
            return Some(Delivery::Message(Stored { subject, sequence, bytes: message.payload }));
        }
    }

    async fn ask(&mut self) -> Option<Pull> {
        let mut request = json!({ "batch": BATCH_MESSAGES, "max_bytes": BATCH_BYTES });
        if self.hold.is_zero() {
            request["no_wait"] = true.into();
        } else {
            request["expires"] = (self.hold.as_nanos() as u64).into();
        }
        let deadline = Instant::now() + self.hold + REQUEST_TIMEOUT;
        let (subject, inbox) = (self.pull_subject.clone(), self.inbox.clone());
        timeout_at(deadline, self.nats.publish_with_reply(subject, inbox, request.to_string().into()))
            .await
            .ok()?
            .ok()?;
        Some(*self.pull.insert(Pull { delivered_before: self.delivered, deadline }))
    }
}

/// A delivery's sequence in the stream and in the consumer, which its reply subject carries.
fn sequences(message: &Message) -> Option<(u64, u64)> {
    let tokens: Vec<&str> = message.reply.as_ref()?.split('.').collect();
    // The longer form has a domain and an account in front.
    let at = if tokens.len() == 9 { 5 } else { 7 };
    Some((tokens.get(at)?.parse().ok()?, tokens.get(at + 1)?.parse().ok()?))
}
