//! Answers JSON requests.

use std::collections::HashSet;
use std::convert::Infallible;
use std::pin::pin;
use std::time::Duration;

use async_nats::Message;
use dbam_cluster::Error;
use dbam_schemas::command::RefusalCode;
use dbam_schemas::json::{Coded, Outcome, Request, Response};
use dbam_schemas::subjects::REPEAT_HEADER;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::json;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::error::{RequestError, Result};
use super::{Gateway, read};
use crate::replies;
use crate::worker::Worker;

/// The server gives each request to one of the subscribers of this name whose subjects match.
const QUEUE: &str = "dbam";
/// Further ones wait for their turn.
const REQUESTS_AT_ONCE: usize = 256;
/// A request that takes longer gives up its turn, since it may be waiting for a dead partition.
const LONGEST_TURN: Duration = Duration::from_millis(250);
/// A request that would pass either bound is turned away. Both count those that have been taken up too.
const MOST_WAITING: usize = 4096;
const MOST_WAITING_BYTES: usize = 64 << 20;

/// What all the copies of a request have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Asked {
    subject: String,
    inbox: String,
    body: bytes::Bytes,
}

/// The requests that have been let in and not yet answered.
#[derive(Default)]
struct Waiting {
    all: HashSet<Asked>,
    count: usize,
    bytes: usize,
}

impl Waiting {
    fn has_room_for(&self, asked: &Asked) -> bool {
        self.count == 0 || (self.count < MOST_WAITING && self.bytes + asked.body.len() <= MOST_WAITING_BYTES)
    }

    fn add(&mut self, asked: &Asked) {
        (self.count, self.bytes) = (self.count + 1, self.bytes + asked.body.len());
        self.all.insert(asked.clone());
    }

    fn remove(&mut self, asked: &Asked) {
        (self.count, self.bytes) = (self.count - 1, self.bytes - asked.body.len());
        self.all.remove(asked);
    }
}

impl Gateway<'_> {
    /// Never stops reading, since a subscription that is full drops requests without a word.
    pub(super) async fn serve_subjects(
        &self,
        worker: &Worker,
        verb: &'static str,
    ) -> Result<Infallible, Error> {
        let subscription =
            self.store.nats().queue_subscribe(self.name.api_subject(verb), QUEUE.to_owned()).await;
        let mut requests = subscription
            .map_err(|error| Error::Unavailable(error.to_string()))?
            .ready_chunks(REQUESTS_AT_ONCE);
        let turns = Semaphore::new(REQUESTS_AT_ONCE);
        let (mut waiting, mut answers) = (Waiting::default(), FuturesUnordered::new());
        loop {
            // Not biased, or a flood would keep those that were let in from their answers.
            tokio::select! {
                messages = requests.next() => {
                    for message in messages.ok_or_else(|| Error::Unavailable("the connection is closed".into()))? {
                        let admitted = self.admit(worker, &mut waiting, message).await;
                        answers.extend(admitted.map(|(request, asked)| self.answer_in_turn(&turns, request, asked)));
                    }
                }
                Some(asked) = answers.next() => waiting.remove(&asked),
            }
        }
    }

    async fn admit(
        &self,
        worker: &Worker,
        waiting: &mut Waiting,
        message: Message,
    ) -> Option<(Result<Request>, Asked)> {
        let refuse = |reason| worker.refuse(format_args!("a request on {}: {reason}", message.subject));
        let inbox = replies::inbox(&message).map_err(refuse).ok()?.to_string();
        let mut request = read(&message.subject, &message.payload);
        let may_be_copy = is_marked_repeat(&message) || request.as_mut().is_ok_and(has_id);
        let asked = Asked { subject: message.subject.to_string(), inbox, body: message.payload };
        // A client that asks again while it waits is answered once.
        if may_be_copy && waiting.all.contains(&asked) {
            return None;
        }
        if waiting.has_room_for(&asked) {
            waiting.add(&asked);
            return Some((request, asked));
        }
        worker.turn_away(self.name);
        let reason = "the machine is overloaded: too many requests wait; try again later";
        self.answer(request.and(Err(RequestError::new(RefusalCode::Unavailable, reason))), asked).await;
        None
    }

    async fn answer_in_turn(&self, turns: &Semaphore, request: Result<Request>, asked: Asked) -> Asked {
        let (turn, mut answer) = (turns.acquire().await, pin!(self.answer(request, asked)));
        if let Ok(asked) = timeout(LONGEST_TURN, &mut answer).await {
            return asked;
        }
        drop(turn);
        answer.await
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
