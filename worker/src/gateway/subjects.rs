//! Answers JSON requests.

use std::collections::HashSet;
use std::convert::Infallible;

use async_nats::{Message, Subject};
use dbam_cluster::Error;
use dbam_schemas::json::{Outcome, Response};
use dbam_schemas::subjects::INBOX_PREFIX;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::json;

use super::{Gateway, brief, read};

/// Further ones wait in the subscription.
const REQUESTS_AT_ONCE: usize = 256;

impl Gateway<'_> {
    pub(super) async fn serve_subjects(&self) -> Result<Infallible, Error> {
        let subscription = self.store.nats().subscribe(self.name.api_subject("*")).await;
        let mut requests = subscription.map_err(|error| Error::Unavailable(error.to_string()))?;
        // A client that asks again on one inbox is answered once.
        let (mut waiting, mut answers) = (HashSet::new(), FuturesUnordered::new());
        loop {
            tokio::select! {
                biased;
                message = requests.next(), if answers.len() < REQUESTS_AT_ONCE => {
                    let message = message.ok_or_else(|| Error::Unavailable("the connection is closed".into()))?;
                    // A caller must not borrow our right to publish.
                    let inbox = message.reply.clone().filter(|inbox| inbox.starts_with(INBOX_PREFIX));
                    if let Some(inbox) = inbox.filter(|inbox| waiting.insert(inbox.to_string())) {
                        answers.push(self.answer(message, inbox));
                    }
                }
                Some(inbox) = answers.next() => {
                    waiting.remove(inbox.as_str());
                }
            }
        }
    }

    async fn answer(&self, message: Message, inbox: Subject) -> Subject {
        let response = async { self.respond(read(&message.subject, &message.payload)?).await }.await;
        let response = response.unwrap_or_else(|error| Outcome::Failed { reason: brief(&error) }.into());
        let body = fit(response, self.store.nats().max_payload());
        // The caller asks again.
        self.store.nats().publish(inbox.clone(), body.into()).await.ok();
        inbox
    }
}

/// Shortens a list until the response fits in a message.
fn fit(mut response: Response, most_bytes: usize) -> String {
    loop {
        let body = json!(response).to_string();
        let shorter = |length: usize| length * most_bytes / body.len();
        match &mut response.outcome {
            _ if body.len() <= most_bytes => return body,
            Outcome::Found { matches, .. } if !matches.is_empty() => matches.truncate(shorter(matches.len())),
            Outcome::Edited { inserted } if !inserted.is_empty() => {
                inserted.truncate(shorter(inserted.len()))
            }
            _ => return body,
        }
    }
}
