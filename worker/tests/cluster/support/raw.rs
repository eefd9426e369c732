//! Looks at the test's own server and workers from outside, and tampers with what is stored.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub struct Raw(pub async_nats::Client);

pub struct StoredMessage {
    pub subject: String,
    pub sequence: u64,
    pub bytes: Vec<u8>,
}

impl Raw {
    pub async fn connect(urls: &str) -> Self {
        Self(async_nats::connect(urls.split(',').collect::<Vec<_>>()).await.unwrap())
    }

    /// A JetStream request that must succeed.
    pub async fn api(&self, verb: &str, body: Value) -> Value {
        let answer = self.try_api(verb, body).await;
        assert!(answer["error"].is_null(), "{answer}");
        answer
    }

    async fn try_api(&self, verb: &str, body: Value) -> Value {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let answer = self.0.request(format!("$JS.API.{verb}"), body.into()).await.unwrap();
        serde_json::from_slice(&answer.payload).unwrap()
    }

    pub async fn info(&self, stream: &str) -> Value {
        self.api(&format!("STREAM.INFO.{stream}"), Value::Null).await
    }

    /// The number of the server that leads a stream, once all three of its replicas are current.
    pub async fn leader(&self, stream: &str) -> usize {
        super::until("three current replicas", async || {
            let group = &self.info(stream).await["cluster"];
            let current = group["replicas"].as_array()?.iter().filter(|replica| replica["current"] == true);
            group["leader"].as_str().filter(|_| current.count() == 2)?[1..].parse().ok()
        })
        .await
    }

    pub async fn streams(&self) -> Vec<String> {
        let names = self.api("STREAM.NAMES", Value::Null).await["streams"].clone();
        serde_json::from_value(names).unwrap_or_default()
    }

    pub async fn messages(&self, stream: &str, filter: &str) -> Vec<StoredMessage> {
        let mut messages: Vec<StoredMessage> = Vec::new();
        loop {
            let query =
                json!({ "seq": messages.last().map_or(1, |last| last.sequence + 1), "next_by_subj": filter });
            let found = &self.try_api(&format!("STREAM.MSG.GET.{stream}"), query).await["message"];
            let Some(sequence) = found["seq"].as_u64() else { return messages };
            let bytes = BASE64_STANDARD.decode(found["data"].as_str().unwrap_or_default()).unwrap();
            messages.push(StoredMessage {
                subject: found["subject"].as_str().unwrap().into(),
                sequence,
                bytes,
            });
        }
    }

    /// Stores a message, and returns its sequence.
    pub async fn store(&self, subject: &str, bytes: &[u8]) -> u64 {
        let answer = self.0.request(subject.to_owned(), bytes.to_vec().into()).await.unwrap();
        serde_json::from_slice::<Value>(&answer.payload).unwrap()["seq"].as_u64().unwrap()
    }
}

/// The whole response, with its status line.
pub async fn http_get(address: &str, path: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    response
}
