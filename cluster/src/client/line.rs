//! Requests whose answers may be long in coming, and larger than a message.

use async_nats::Subscriber;
use bytes::Bytes;
use dbam_schemas::codec;
use dbam_schemas::stored::Piece;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::store::{Assembly, Store};

/// One subject to ask on, and one inbox for the answer to any of the copies that were sent.
pub(super) struct Line {
    store: Store,
    subject: String,
    inbox: String,
    answers: Subscriber,
    denial: BoxFuture<'static, Error>,
    assembly: Assembly,
}

impl Line {
    pub(super) async fn open(store: &Store, subject: String) -> Result<Self, Error> {
        let inbox = store.nats().new_inbox();
        let answers = store.nats().subscribe(inbox.clone()).await.map_err(unavailable)?;
        let denial = store.denial(&subject).boxed();
        Ok(Self { store: store.clone(), subject, inbox, answers, denial, assembly: Assembly::default() })
    }

    pub(super) async fn send(&mut self, request: &(impl Serialize + Sync)) -> Result<(), Error> {
        self.send_bytes(codec::encode(request).into()).await
    }

    pub(super) async fn send_bytes(&mut self, bytes: Bytes) -> Result<(), Error> {
        let (subject, inbox) = (self.subject.clone(), self.inbox.clone());
        self.store.nats().publish_with_reply(subject, inbox, bytes).await.map_err(unavailable)
    }

    /// `None` if nobody is listening. Dropping the future loses nothing.
    pub(super) async fn receive_bytes(&mut self) -> Result<Option<Bytes>, Error> {
        let message = tokio::select! {
            message = self.answers.next() => message.ok_or_else(|| unavailable("the connection is closed"))?,
            denial = &mut self.denial => return Err(denial),
        };
        Ok(message.status.is_none().then_some(message.payload))
    }

    /// Likewise, for a value that comes in pieces.
    pub(super) async fn receive<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Error> {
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

fn unavailable(cause: impl ToString) -> Error {
    Error::Unavailable(cause.to_string())
}
