//! The two buckets that all machines and workers share.

use std::time::Duration;

use async_nats::jetstream::stream::Config;
use bytes::Bytes;
use dbam_schemas::subjects::{CHANGED, MACHINES_BUCKET, WORKERS_BUCKET};

use super::{Bucket, Store};
use crate::Error;

/// Clears away the names of workers that are long gone. Leases end much sooner, by eviction.
const WORKER_KEY_AGE: Duration = Duration::from_secs(3600);
/// The sizes in an account that requires limits: enough for 60,000 partitions, and for 4,000 leases.
const MACHINES_BYTES: i64 = 4 << 20;
const WORKERS_BYTES: i64 = 1 << 20;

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
        for (config, max_bytes) in [
            (self.machines.config(Duration::ZERO), MACHINES_BYTES),
            (self.workers.config(WORKER_KEY_AGE), WORKERS_BYTES),
        ] {
            match store.ensure(config.clone(), replicas).await {
                Err(Error::LimitRequired) => store.ensure(Config { max_bytes, ..config }, replicas).await?,
                outcome => outcome?,
            }
        }
        Ok(())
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
