//! Answers JSON requests.

use std::collections::HashSet;
use std::convert::Infallible;

use async_nats::Message;
use dbam_cluster::Error;
use dbam_schemas::json::{Coded, Outcome, Request, Response};
use dbam_schemas::subjects::REPEAT_HEADER;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::json;

use super::error::{RequestError, Result};
use super::{Gateway, read};
use crate::replies;
use crate::worker::Worker;

/// Further ones wait in the subscription.
const REQUESTS_AT_ONCE: usize = 256;

/// What all the copies of a request have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Asked {
    subject: String,
    inbox: String,
    body: bytes::Bytes,
}

impl Gateway<'_> {
    pub(super) async fn serve_subjects(&self, worker: &Worker) -> Result<Infallible, Error> {
        let subscription = self.store.nats().subscribe(self.name.api_subject("*")).await;
        let mut requests = subscription.map_err(|error| Error::Unavailable(error.to_string()))?;
        let (mut waiting, mut answers) = (HashSet::new(), FuturesUnordered::new());
        loop {
            tokio::select! {
                biased;
                message = requests.next(), if answers.len() < REQUESTS_AT_ONCE => {
                    let message = message.ok_or_else(|| Error::Unavailable("the connection is closed".into()))?;
                    let inbox = match replies::inbox(&message) {
                        Ok(inbox) => inbox.to_string(),
                        Err(reason) => {
                            worker.refuse(format_args!("a request on {}: {reason}", message.subject));
                            continue;
                        }
                    };
                    let mut request = read(&message.subject, &message.payload);
                    let may_be_copy = is_marked_repeat(&message) || request.as_mut().is_ok_and(has_id);
                    let asked = Asked { subject: message.subject.to_string(), inbox, body: message.payload };
                    // A client that asks again while it waits is answered once.
                    if waiting.insert(asked.clone()) || !may_be_copy {
                        answers.push(self.answer(request, asked));
                    }
                }
                Some(asked) = answers.next() => {
                    waiting.remove(&asked);
                }
            }
        }
    }

    async fn answer(&self, request: Result<Request>, asked: Asked) -> Asked {
        let response = async { self.respond(request?).await }.await;
        let response = response.unwrap_or_else(RequestError::into_response);
        let body = fit(response, self.store.nats().max_payload());
        // The caller asks again.
        self.store.nats().publish(asked.inbox.clone(), body.into()).await.ok();
        asked
    }
}

fn is_marked_repeat(message: &Message) -> bool {
    message.headers.as_ref().is_some_and(|headers| headers.get(REPEAT_HEADER).is_some())
}

fn has_id(request: &mut Request) -> bool {
    request.id_mut().is_some_and(|id| id.is_some())
}

/// Shortens a list until the response fits in a message.
fn fit(mut response: Coded<Response>, most_bytes: usize) -> String {
    loop {
        let body = json!(response).to_string();
        let shorter = |length: usize| length * most_bytes / body.len();
        match &mut response.message.outcome {
            _ if body.len() <= most_bytes => return body,
            Outcome::Found { matches, .. } if !matches.is_empty() => matches.truncate(shorter(matches.len())),
            Outcome::Edited { inserted } if !inserted.is_empty() => {
                inserted.truncate(shorter(inserted.len()))
            }
            _ => return body,
        }
    }
}
