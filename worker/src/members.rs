//! Which workers are alive. Only this worker's own clock is used, and only for durations.

use std::collections::{BTreeMap, BTreeSet};

use dbam_cluster::Error;
use dbam_cluster::store::{Bucket, Mirror};
use dbam_schemas::WorkerName;
use dbam_schemas::stored::{Lease, WorkerId};
use tokio::time::Instant;

use crate::lease;
use crate::worker::Worker;

pub struct Members {
    bucket: Bucket,
    leases: Mirror<Lease>,
    /// When each present revision was first seen.
    seen: BTreeMap<u64, Instant>,
    /// Revisions that are known to be superseded, though the mirror may never show by what.
    gone: BTreeSet<u64>,
}

impl Members {
    pub fn new(bucket: Bucket) -> Self {
        Self { leases: bucket.mirror(""), bucket, seen: BTreeMap::new(), gone: BTreeSet::new() }
    }

    /// The workers that hold leases, after evicting those that have been silent too long.
    pub async fn alive(&mut self, worker: &Worker) -> Result<BTreeSet<WorkerId>, Error> {
        self.leases.refresh(|error| worker.refuse(error)).await?;
        let overdue = self.overdue(worker);
        for (name, revision) in &overdue {
            match self.bucket.clear(name.as_str(), *revision).await {
                Ok(()) => tracing::warn!(worker = %name, "evicted a worker that fell silent"),
                Err(Error::Conflict(_)) => {}
                Err(error) => return Err(error),
            }
            self.gone.insert(*revision);
        }
        if !overdue.is_empty() {
            self.leases.refresh(|error| worker.refuse(error)).await?;
        }
        Ok(self.present().map(|(name, _, lease)| WorkerId { name, incarnation: lease.incarnation }).collect())
    }

    fn present(&self) -> impl Iterator<Item = (WorkerName, u64, &Lease)> {
        self.leases.named().filter(|(_, revision, _)| !self.gone.contains(revision))
    }

    fn overdue(&mut self, worker: &Worker) -> Vec<(WorkerName, u64)> {
        let now = Instant::now();
        let first_seen = |revision| self.seen.get(&revision).copied().unwrap_or(now);
        self.seen = self.present().map(|(_, revision, _)| (revision, first_seen(revision))).collect();
        // Time in which the store failed this worker too is held against nobody.
        let Some(steady_since) = worker.lease_guard.steady_since() else { return Vec::new() };
        self.present()
            .filter(|(_, revision, lease)| {
                now - self.seen[revision].max(steady_since) > lease::duration(lease)
            })
            .map(|(name, revision, _)| (name, revision))
            .collect()
    }
}
