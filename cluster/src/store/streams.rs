//! The streams and buckets of one machine.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use dbam_schemas::stored::Storage;
use dbam_schemas::subjects::checkpoints;
use dbam_schemas::{LayoutId, MachineName};

use super::{Bucket, Store};
use crate::Error;

impl Store {
    fn checkpoint_buckets(&self, name: &MachineName) -> [Bucket; 2] {
        [name.share_bucket(), name.gamma_bucket()].map(|bucket| Bucket::new(self, &bucket))
    }

    pub(crate) async fn configure_journal(&self, name: &MachineName, storage: &Storage) -> Result<(), Error> {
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
        // Each is waited for, so that none appears after a failed load has cleaned up.
        let outcomes = tokio::join!(journal, edges, self.configure(&share), self.configure(&gamma));
        outcomes.0.and(outcomes.1).and(outcomes.2).and(outcomes.3)
    }

    pub(crate) async fn remove_streams(&self, name: &MachineName) -> Result<(), Error> {
        let [share, gamma] = self.checkpoint_buckets(name).map(|bucket| bucket.stream);
        for stream in [name.journal_stream(), name.edge_stream(), share, gamma] {
            self.remove(&stream).await?;
        }
        Ok(())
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
