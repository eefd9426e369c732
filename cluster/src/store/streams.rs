//! The streams and buckets of one machine.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use dbam_schemas::stored::Storage;
use dbam_schemas::subjects::checkpoints;
use dbam_schemas::{LayoutId, MachineName};
use futures_util::future::join_all;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};

use super::{Bucket, Store};
use crate::Error;

/// The least that a stream of events keeps under a retention limit.
const LEAST_EVENT_BYTES: u64 = 1 << 20;

impl Store {
    fn checkpoint_buckets(&self, name: &MachineName) -> [Bucket; 2] {
        [name.share_bucket(), name.gamma_bucket()].map(|bucket| Bucket::new(self, &bucket))
    }

    /// Leaves the rest of the stream's configuration as an operator may have made it.
    pub(crate) async fn limit_journal(
        &self,
        name: &MachineName,
        limit_bytes: Option<u64>,
    ) -> Result<(), Error> {
        #[derive(Deserialize)]
        struct Info {
            config: Map<String, Value>,
        }
        let stream = name.journal_stream();
        let info = self.api("STREAM.INFO", &stream, json!({})).await?;
        let Info { mut config } = info.ok_or_else(|| Error::NoStream(stream.clone()))?;
        config.insert("max_bytes".into(), limit_bytes.map_or(-1, signed).into());
        self.api::<IgnoredAny>("STREAM.UPDATE", &stream, config.into()).await.map(drop)
    }

    async fn configure_journal(&self, name: &MachineName, storage: &Storage) -> Result<(), Error> {
        self.configure(&Config {
            name: name.journal_stream(),
            subjects: vec![name.journal_subjects()],
            max_bytes: storage.limit_bytes.map_or(-1, signed),
            // At the limit the server must refuse new records, never drop old ones.
            discard: DiscardPolicy::New,
            num_replicas: self.replicas(storage.replicas),
            ..Config::default()
        })
        .await
    }

    pub(crate) async fn create_streams(&self, name: &MachineName, storage: &Storage) -> Result<(), Error> {
        let edges = async {
            if storage.edge_bytes == 0 {
                return self.remove(&name.edge_stream()).await;
            }
            self.configure(&Config {
                name: name.edge_stream(),
                subjects: vec![name.edge_subjects()],
                max_bytes: signed(storage.edge_bytes),
                no_ack: true,
                num_replicas: self.replicas(storage.replicas),
                ..Config::default()
            })
            .await
        };
        let [share, gamma] =
            self.checkpoint_buckets(name).map(|bucket| bucket.config(storage.replicas, Duration::ZERO));
        let journal = self.configure_journal(name, storage);
        let stream = |name, subjects| Config {
            name,
            subjects,
            num_replicas: self.replicas(storage.replicas),
            ..Config::default()
        };
        let edits = stream(name.edit_stream(), vec![name.edit_subject("apply"), name.edit_subject("edit")]);
        let events = Config {
            max_bytes: storage.retain_bytes.map_or(-1, |bytes| signed(bytes.max(LEAST_EVENT_BYTES))),
            ..stream(name.event_stream(), vec![name.event_subject()])
        };
        let others = join_all([&share, &gamma, &edits, &events].map(|config| self.configure(config)));
        // Each is waited for, so that none appears after a failed load has cleaned up.
        let (journal, edges, others) = tokio::join!(journal, edges, others);
        [journal, edges].into_iter().chain(others).collect()
    }

    pub(crate) fn streams_of(&self, name: &MachineName) -> [String; 6] {
        let [share, gamma] = self.checkpoint_buckets(name).map(|bucket| bucket.stream);
        [name.journal_stream(), name.edge_stream(), name.edit_stream(), name.event_stream(), share, gamma]
    }

    pub(crate) async fn purge_checkpoints(&self, name: &MachineName, layout: LayoutId) -> Result<(), Error> {
        for bucket in self.checkpoint_buckets(name) {
            self.purge(&bucket.stream, &bucket.subject(&checkpoints(layout)), None).await?;
        }
        Ok(())
    }
}

fn signed(bytes: u64) -> i64 {
    bytes.try_into().unwrap_or(i64::MAX)
}
