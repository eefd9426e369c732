//! Requests whose answers may be long in coming, and larger than a message.

use std::time::Duration;

use async_nats::{HeaderMap, Subscriber};
use bytes::Bytes;
use dbam_schemas::codec;
use dbam_schemas::stored::Piece;
use dbam_schemas::subjects::REPEAT_HEADER;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use serde::de::DeserializeOwned;
use tokio::time::{sleep, timeout};

use crate::Error;
use crate::store::{Assembly, Store};

const REPEAT_INTERVAL: Duration = Duration::from_millis(500);
const UNHOSTED_PAUSE: Duration = Duration::from_millis(20);
const HEADER_BYTES: usize = 64;

/// One subject to ask on, and one inbox for the answer to any of the copies that were sent.
pub(super) struct Rpc {
    store: Store,
    subject: String,
    inbox: String,
    answers: Subscriber,
    denial: BoxFuture<'static, Error>,
    assembly: Assembly,
}

impl Rpc {
    pub(super) async fn open(store: &Store, subject: String) -> Result<Self, Error> {
        let inbox = store.nats().new_inbox();
        let answers = store.nats().subscribe(inbox.clone()).await.map_err(unavailable)?;
        let denial = store.denial(&subject).boxed();
        Ok(Self { store: store.clone(), subject, inbox, answers, denial, assembly: Assembly::default() })
    }

    /// The value that answers a request, or `None` if nobody is listening.
    pub(super) async fn ask_once<T: DeserializeOwned>(
        mut self,
        request: Vec<u8>,
    ) -> Result<Option<T>, Error> {
        self.send(request.into()).await?;
        self.receive().await
    }

    /// Repeats a request until it is answered with a value.
    pub(super) async fn ask<T: DeserializeOwned>(mut self, request: Vec<u8>) -> Result<T, Error> {
        let request = Bytes::from(request);
        loop {
            self.send(request.clone()).await?;
            if let Some(answer) = await_answer(self.receive()).await? {
                return Ok(answer);
            }
        }
    }

    /// Likewise, for an answer of one message.
    pub(super) async fn ask_bytes(mut self, request: Bytes) -> Result<Bytes, Error> {
        self.send(request.clone()).await?;
        loop {
            if let Some(answer) = await_answer(self.receive_bytes()).await? {
                return Ok(answer);
            }
            self.repeat(request.clone()).await?;
        }
    }

    /// Marks the copy, since a worker could not otherwise tell a repeated query from a second one.
    async fn repeat(&mut self, bytes: Bytes) -> Result<(), Error> {
        let nats = self.store.nats();
        if bytes.len() + HEADER_BYTES > nats.max_payload() {
            return self.send(bytes).await;
        }
        let (subject, inbox, mut headers) = (self.subject.clone(), self.inbox.clone(), HeaderMap::new());
        headers.insert(REPEAT_HEADER, "true");
        nats.publish_with_reply_and_headers(subject, inbox, headers, bytes).await.map_err(unavailable)
    }

    async fn send(&mut self, bytes: Bytes) -> Result<(), Error> {
        let (subject, inbox) = (self.subject.clone(), self.inbox.clone());
        self.store.nats().publish_with_reply(subject, inbox, bytes).await.map_err(unavailable)
    }

    /// `None` if nobody is listening. Dropping the future loses nothing.
    async fn receive_bytes(&mut self) -> Result<Option<Bytes>, Error> {
        let message = tokio::select! {
            message = self.answers.next() => message.ok_or_else(|| unavailable("the connection is closed"))?,
            denial = &mut self.denial => return Err(denial),
        };
        Ok(message.status.is_none().then_some(message.payload))
    }

    /// Likewise, for a value that comes in pieces.
    async fn receive<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Error> {
        loop {
            let Some(bytes) = self.receive_bytes().await? else { return Ok(None) };
            let damaged = |cause| Error::damaged(format!("an answer on {}", self.subject), cause);
            let piece: Piece = codec::decode(&bytes).map_err(damaged)?;
            // If a piece was lost, the caller asks again.
            if let Ok(Some(encoded)) = self.assembly.push(piece) {
                return codec::decode(&encoded).map(Some).map_err(damaged);
            }
        }
    }
}

/// `None` when it is time to ask again.
async fn await_answer<T>(answer: impl Future<Output = Result<Option<T>, Error>>) -> Result<Option<T>, Error> {
    let Ok(answer) = timeout(REPEAT_INTERVAL, answer).await else { return Ok(None) };
    if matches!(answer, Ok(None)) {
        sleep(UNHOSTED_PAUSE).await;
    }
    answer
}

fn unavailable(cause: impl ToString) -> Error {
    Error::Unavailable(cause.to_string())
}
