//! The JetStream requests that dbam makes, with their failures sorted by what can be done about them.

use std::time::Duration;

use async_nats::header::{NATS_EXPECTED_LAST_SEQUENCE, NATS_EXPECTED_LAST_SUBJECT_SEQUENCE};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{HeaderMap, Request, RequestErrorKind};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::Store;
use crate::Error;

pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// A conditional write met another that is still being replicated.
const WRITE_IN_FLIGHT: ErrorCode = ErrorCode(10164);

/// A message of a stream.
pub(crate) struct Stored {
    pub subject: String,
    pub sequence: u64,
    pub bytes: Bytes,
}

/// How much a stream holds.
#[derive(Deserialize)]
pub(crate) struct Extent {
    pub bytes: u64,
    #[serde(rename = "last_seq")]
    pub last_sequence: u64,
}

impl Store {
    /// Repeats `attempt` while the store is unavailable, for as long as this handle's patience lasts.
    async fn persist<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let deadline = Instant::now() + self.patience;
        loop {
            match attempt().await {
                Err(Error::Unavailable(_)) if Instant::now() < deadline => sleep(RETRY_PAUSE).await,
                outcome => return outcome,
            }
        }
    }

    async fn exchange<T: DeserializeOwned>(
        &self,
        subject: &str,
        request: Request,
    ) -> Result<Response<T>, Error> {
        let request = request.timeout(Some(REQUEST_TIMEOUT));
        let denial = self.denial(subject);
        // The client's own timeout starts only once its queue has taken the request.
        let answer =
            tokio::time::timeout(2 * REQUEST_TIMEOUT, self.nats.send_request(self.route(subject), request));
        let answer = tokio::select! {
            answer = answer => answer.map_err(|_| Error::Unavailable("not connected".into()))?,
            denial = denial => return Err(denial),
        };
        let message = answer.map_err(|error| match error.kind() {
            RequestErrorKind::MaxPayloadExceeded => Error::Rejected(error.to_string()),
            RequestErrorKind::NoResponders if self.domain.is_some() => {
                Error::Unavailable(format!("{error}; is --js-domain right?"))
            }
            _ => Error::Unavailable(error.to_string()),
        })?;
        serde_json::from_slice(&message.payload).map_err(|error| Error::Unavailable(error.to_string()))
    }

    /// `None` means that no message fits the request.
    pub(super) async fn api<T: DeserializeOwned>(
        &self,
        verb: &str,
        stream: &str,
        body: Value,
    ) -> Result<Option<T>, Error> {
        self.request(&format!("$JS.API.{verb}.{stream}"), stream, body).await
    }

    /// A `body` of null is sent as none.
    pub(super) async fn request<T: DeserializeOwned>(
        &self,
        subject: &str,
        stream: &str,
        body: Value,
    ) -> Result<Option<T>, Error> {
        let body = if body.is_null() { Bytes::new() } else { body.to_string().into() };
        self.persist(|| async {
            match self.exchange(subject, Request::new().payload(body.clone())).await? {
                Response::Ok(value) => Ok(Some(value)),
                Response::Err { error } if error.error_code() == ErrorCode::NO_MESSAGE_FOUND => Ok(None),
                Response::Err { error } => Err(classify(&error, stream)),
            }
        })
        .await
    }

    async fn get(&self, stream: &str, query: Value) -> Result<Option<Stored>, Error> {
        #[derive(Deserialize)]
        struct Found {
            message: Encoded,
        }
        #[derive(Deserialize)]
        struct Encoded {
            subject: String,
            seq: u64,
            #[serde(default)]
            data: String,
        }
        let Some(Found { message }) = self.api("STREAM.MSG.GET", stream, query).await? else {
            return Ok(None);
        };
        let bytes =
            BASE64_STANDARD.decode(message.data).map_err(|error| Error::damaged(&message.subject, error))?;
        Ok(Some(Stored { subject: message.subject, sequence: message.seq, bytes: bytes.into() }))
    }

    pub(crate) async fn last(&self, stream: &str, subject: &str) -> Result<Option<Stored>, Error> {
        self.get(stream, json!({ "last_by_subj": subject })).await
    }

    pub(super) async fn at(&self, stream: &str, sequence: u64) -> Result<Option<Stored>, Error> {
        if sequence == 0 { Ok(None) } else { self.get(stream, json!({ "seq": sequence })).await }
    }

    pub(super) async fn first_after(
        &self,
        stream: &str,
        filter: &str,
        after: u64,
    ) -> Result<Option<Stored>, Error> {
        self.get(stream, json!({ "seq": after.saturating_add(1), "next_by_subj": filter })).await
    }

    pub(crate) async fn extent(&self, stream: &str) -> Result<Extent, Error> {
        #[derive(Deserialize)]
        struct Info {
            state: Extent,
            cluster: Option<Group>,
        }
        #[derive(Deserialize)]
        struct Group {
            leader: Option<String>,
        }
        let impatient = self.impatient();
        self.persist(|| async {
            let info: Option<Info> = impatient.api("STREAM.INFO", stream, json!({})).await?;
            // Without a leader, any replica answers with what it happens to have.
            let led = info.filter(|info| info.cluster.as_ref().is_none_or(|group| group.leader.is_some()));
            led.map(|info| info.state).ok_or_else(|| Error::Unavailable(format!("{stream} has no leader")))
        })
        .await
    }

    async fn publish(&self, stream: &str, subject: &str, request: Request) -> Result<u64, Error> {
        #[derive(Deserialize)]
        struct Acknowledgement {
            seq: u64,
        }
        match self.exchange(subject, request).await? {
            Response::Ok(Acknowledgement { seq }) => Ok(seq),
            Response::Err { error } => Err(classify(&error, stream)),
        }
    }

    /// Stores a message, perhaps more than once.
    pub(super) async fn write(&self, stream: &str, subject: &str, bytes: Bytes) -> Result<u64, Error> {
        self.persist(|| self.publish(stream, subject, Request::new().payload(bytes.clone()))).await
    }

    /// Stores a message if the last on its subject is still `expected`, and returns its sequence. It is safe
    /// to repeat: finding these very bytes there counts as success.
    pub(crate) async fn write_after(
        &self,
        stream: &str,
        subject: &str,
        expected: u64,
        bytes: Bytes,
    ) -> Result<u64, Error> {
        let mut headers = HeaderMap::new();
        headers.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, expected.to_string());
        self.persist(|| async {
            let request = Request::new().headers(headers.clone()).payload(bytes.clone());
            match self.publish(stream, subject, request).await {
                Err(Error::Conflict(_)) => match self.last(stream, subject).await? {
                    Some(last) if last.sequence > expected && last.bytes == bytes => Ok(last.sequence),
                    last if last.as_ref().map_or(0, |last| last.sequence) == expected => {
                        Err(Error::Unavailable("another write is in flight".into()))
                    }
                    _ => Err(Error::Conflict(subject.to_owned())),
                },
                outcome => outcome,
            }
        })
        .await
    }

    /// Tries once to store a message at exactly this sequence. Many such writes may be in flight.
    pub(super) async fn write_at(
        &self,
        stream: &str,
        subject: &str,
        sequence: u64,
        bytes: Bytes,
    ) -> Result<u64, Error> {
        let mut headers = HeaderMap::new();
        headers.insert(NATS_EXPECTED_LAST_SEQUENCE, (sequence - 1).to_string());
        self.publish(stream, subject, Request::new().headers(headers).payload(bytes)).await
    }
}

fn classify(error: &jetstream::Error, stream: &str) -> Error {
    let text = error.to_string();
    match error.error_code() {
        ErrorCode::STREAM_NOT_FOUND => Error::NoStream(stream.to_owned()),
        ErrorCode::STREAM_WRONG_LAST_SEQUENCE | WRITE_IN_FLIGHT => Error::Conflict(stream.to_owned()),
        ErrorCode::JETSTREAM_NOT_ENABLED | ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT => Error::NoJetStream,
        ErrorCode::STREAM_MAX_BYTES_REQUIRED => Error::LimitRequired,
        ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED => Error::NotClustered,
        ErrorCode::STREAM_PURGE_FAILED if text.contains("not permitted") => {
            Error::Protected(stream.to_owned())
        }
        ErrorCode::NO_LIMITS => Error::Rejected(format!("{text}; the account may allow other --replicas")),
        ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
        | ErrorCode::INSUFFICIENT_RESOURCES
        | ErrorCode::STORAGE_RESOURCES_EXCEEDED => Error::Full(text),
        ErrorCode::STREAM_STORE_FAILED if text.contains("maximum") || text.contains("no space") => {
            Error::Full(text)
        }
        ErrorCode::CLUSTER_NO_PEERS if text.contains("insufficient storage") => Error::Full(text),
        // Servers that have just started or restarted do not know each other yet.
        ErrorCode::CLUSTER_NO_PEERS | ErrorCode::STREAM_OFFLINE => Error::Unavailable(text),
        _ if matches!(error.code(), 429 | 503) => Error::Unavailable(text),
        _ => Error::Rejected(text),
    }
}
