//! The two buckets that all machines and workers share.

use std::time::Duration;

use bytes::Bytes;
use dbam_schemas::subjects::{CHANGED, MACHINES_BUCKET, WORKERS_BUCKET};

use super::{Bucket, Store};
use crate::Error;

/// Clears away the names of workers that are long gone. Leases end much sooner, by eviction.
const WORKER_KEY_AGE: Duration = Duration::from_secs(3600);

/// Which machines and workers there are.
#[derive(Clone)]
pub struct Registry {
    /// Manifests and placements.
    pub machines: Bucket,
    /// Leases.
    pub workers: Bucket,
}

impl Registry {
    /// Names the buckets, which need not exist.
    pub fn new(store: &Store) -> Self {
        Self { machines: Bucket::new(store, MACHINES_BUCKET), workers: Bucket::new(store, WORKERS_BUCKET) }
    }

    /// Makes the buckets, unless they exist.
    pub async fn create(&self, replicas: Option<u8>) -> Result<(), Error> {
        let store = &self.machines.store;
        store.ensure(&self.machines.config(replicas, Duration::ZERO)).await?;
        store.ensure(&self.workers.config(replicas, WORKER_KEY_AGE)).await
    }

    /// Tells the workers to look now. One that misses this looks at its next turn.
    pub async fn announce(&self) {
        let nats = self.machines.store.nats();
        let send = async {
            nats.publish(CHANGED, Bytes::new()).await.ok();
            nats.flush().await.ok();
        };
        tokio::time::timeout(Duration::from_millis(500), send).await.ok();
    }
}
