//! Key-value buckets. An empty value is a deleted one.

use std::collections::BTreeMap;
use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use bytes::Bytes;
use dbam_schemas::codec;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::api::Stored;
use super::{Reader, Store};
use crate::Error;

/// A key's value, with the revision that a conditional write must name.
#[derive(Clone, Debug)]
pub struct Versioned<T> {
    /// 0 if the key has never been written.
    pub revision: u64,
    /// `None` if it is absent or deleted.
    pub value: Option<T>,
}

impl<T: DeserializeOwned> Versioned<T> {
    fn read(message: Option<&Stored>) -> Result<Self, Error> {
        let value = message.filter(|message| !message.bytes.is_empty()).map(Stored::decode).transpose()?;
        Ok(Self { revision: message.map_or(0, |message| message.sequence), value })
    }
}

/// One bucket.
#[derive(Clone)]
pub struct Bucket {
    pub(super) store: Store,
    pub(super) stream: String,
    prefix: String,
}

impl Bucket {
    pub(super) fn new(store: &Store, name: &str) -> Self {
        Self { store: store.clone(), stream: format!("KV_{name}"), prefix: format!("$KV.{name}.") }
    }

    pub(super) fn config(&self, max_age: Duration) -> Config {
        Config {
            name: self.stream.clone(),
            subjects: vec![self.subject(">")],
            max_messages_per_subject: 1,
            max_age,
            discard: DiscardPolicy::New,
            deny_delete: true,
            ..Config::default()
        }
    }

    pub(super) fn subject(&self, key: &str) -> String {
        format!("{}{key}", self.prefix)
    }

    async fn last(&self, key: &str) -> Result<Option<Stored>, Error> {
        match self.store.last(&self.stream, &self.subject(key)).await {
            Err(Error::NoStream(_)) => Ok(None),
            outcome => outcome,
        }
    }

    /// Reads a key. A bucket that does not exist has none.
    pub async fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Versioned<T>, Error> {
        Versioned::read(self.last(key).await?.as_ref())
    }

    /// Reads a key, taking a value that does not decode for none, so that it can be replaced.
    pub async fn get_or_none<T: DeserializeOwned>(&self, key: &str) -> Result<Versioned<T>, Error> {
        let last = self.last(key).await?;
        let revision = last.as_ref().map_or(0, |message| message.sequence);
        Ok(Versioned::read(last.as_ref()).unwrap_or(Versioned { revision, value: None }))
    }

    pub(super) async fn put(&self, key: &str, value: &impl Serialize) -> Result<(), Error> {
        self.store.write(&self.stream, &self.subject(key), codec::encode(value).into()).await.map(drop)
    }

    /// Writes a key if it is still at `revision`, and returns the new revision.
    pub async fn swap(&self, key: &str, revision: u64, value: &impl Serialize) -> Result<u64, Error> {
        self.store.write_after(&self.stream, &self.subject(key), revision, codec::encode(value).into()).await
    }

    /// Deletes a key if it is still at `revision`.
    pub async fn clear(&self, key: &str, revision: u64) -> Result<(), Error> {
        self.store.write_after(&self.stream, &self.subject(key), revision, Bytes::new()).await.map(drop)
    }

    /// A copy of the keys that begin with `prefix`, which is empty until it is refreshed.
    pub fn mirror<T>(&self, prefix: &str) -> Mirror<T> {
        let prefix = self.subject(prefix);
        let reader = Reader::new(&self.store, self.stream.clone(), format!("{prefix}>"), 0);
        Mirror { reader, prefix, entries: BTreeMap::new() }
    }
}

/// A copy of part of a bucket, kept up to date by reading only what has changed.
pub struct Mirror<T> {
    reader: Reader,
    prefix: String,
    entries: BTreeMap<String, Versioned<T>>,
}

impl<T: DeserializeOwned> Mirror<T> {
    /// Catches up. A value that does not decode counts as none, and is passed to `refuse`.
    pub async fn refresh(&mut self, mut refuse: impl FnMut(Error)) -> Result<(), Error> {
        while let Some(message) = self.reader.next().await? {
            let entry = Versioned::read(Some(&message)).unwrap_or_else(|error| {
                refuse(error);
                Versioned { revision: message.sequence, value: None }
            });
            let key = message.subject.strip_prefix(&self.prefix).unwrap_or_default();
            self.entries.insert(key.to_owned(), entry);
        }
        Ok(())
    }

    /// A key, without the prefix.
    pub fn get(&self, key: &str) -> Versioned<&T> {
        let entry = self.entries.get(key);
        Versioned {
            revision: entry.map_or(0, |entry| entry.revision),
            value: entry.and_then(|entry| entry.value.as_ref()),
        }
    }

    /// The keys that have values and are names, each with its revision.
    pub fn named<N: std::str::FromStr>(&self) -> impl Iterator<Item = (N, u64, &T)> {
        self.entries
            .iter()
            .filter_map(|(key, entry)| Some((key.parse().ok()?, entry.revision, entry.value.as_ref()?)))
    }
}
