//! A worker's own lease: one key, which it keeps rewriting, each time conditional on its last write.
//!
//! Others evict it by a conditional write too, once they have seen no renewal for its whole duration. By then
//! it has fallen silent, since it counts that duration from when it *sent* its last renewal. A lease that
//! lapsed while the store was away, and that nobody evicted, simply goes on.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use anyhow::bail;
use dbam_cluster::Error;
use dbam_cluster::store::Bucket;
use dbam_schemas::WorkerName;
use dbam_schemas::call::Fault;
use dbam_schemas::stored::{Lease, WorkerId};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

const RENEWALS_PER_LEASE: u32 = 5;
const RETRY_PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
struct LeaseState {
    valid_until: Option<Instant>,
    /// Since when every renewal has succeeded promptly.
    steady_since: Option<Instant>,
    fault: Option<Fault>,
}

impl LeaseState {
    fn is_valid(&self) -> bool {
        self.valid_until.is_some_and(|until| Instant::now() < until)
    }
}

/// Whether the worker may speak for its partitions.
#[derive(Default)]
pub struct LeaseGuard(watch::Sender<LeaseState>);

impl LeaseGuard {
    pub fn is_valid(&self) -> bool {
        self.0.borrow().is_valid()
    }

    /// Why it is not valid, if the store is to blame.
    pub fn fault(&self) -> Option<Fault> {
        let state = self.0.borrow();
        state.fault.clone().filter(|_| !state.is_valid())
    }

    /// Since when the store has worked for this worker, so that others' silence is their own fault.
    pub fn steady_since(&self) -> Option<Instant> {
        let state = self.0.borrow();
        state.steady_since.filter(|_| state.is_valid())
    }

    /// Runs `work`, but lets it take no step while the lease has lapsed.
    pub async fn gate<T>(&self, work: impl Future<Output = T>) -> T {
        let (mut work, mut state) = (pin!(work), self.0.subscribe());
        loop {
            state.wait_for(LeaseState::is_valid).await.ok();
            let step =
                poll_fn(
                    |cx| if self.is_valid() { work.as_mut().poll(cx).map(Some) } else { Poll::Ready(None) },
                );
            if let Some(outcome) = step.await {
                return outcome;
            }
        }
    }

    pub fn end(&self) {
        self.0.send_replace(LeaseState::default());
    }

    pub fn note_failure(&self, error: &Error) {
        self.0.send_modify(|state| {
            state.steady_since = None;
            if state.fault.replace(error.to_trouble()).is_none() {
                tracing::warn!("cannot write the lease: {error}");
            }
        });
    }

    fn extend(&self, sent: Instant, duration: Duration) {
        self.0.send_modify(|state| {
            let now = Instant::now();
            let prompt = state.valid_until.is_some_and(|until| now + duration / RENEWALS_PER_LEASE < until);
            state.steady_since = state.steady_since.filter(|_| prompt).or(Some(now));
            state.valid_until = Some(sent + duration);
            if state.fault.take().is_some() {
                tracing::info!("the lease is written again");
            }
        });
    }
}

/// The writing side of a lease.
pub struct Holder {
    bucket: Bucket,
    name: WorkerName,
    lease: Lease,
    revision: u64,
}

impl Holder {
    pub fn new(bucket: Bucket, name: WorkerName, duration: Duration) -> Self {
        let lease =
            Lease { incarnation: rand::random(), duration_ms: duration.as_millis() as u32, renewal: 0 };
        Self { bucket, name, lease, revision: 0 }
    }

    pub fn id(&self) -> WorkerId {
        WorkerId { name: self.name.clone(), incarnation: self.lease.incarnation }
    }

    /// Takes the name, waiting out the lease of a predecessor that was killed.
    pub async fn acquire(&mut self, lease_guard: &LeaseGuard) -> anyhow::Result<()> {
        let mut watched: Option<(u64, Instant)> = None;
        let mut renewals_seen = 0;
        loop {
            let found = self.bucket.get_or_none::<Lease>(self.name.as_str()).await?;
            if let Some(other) = found.value.filter(|lease| lease.incarnation != self.lease.incarnation) {
                if watched.is_none_or(|(revision, _)| revision != found.revision) {
                    // One renewal may have been on its way when its sender died.
                    if renewals_seen == 2 {
                        bail!("a worker named {} is running already; choose another --name", self.name);
                    }
                    tracing::info!("waiting for the lease of another worker of this name to end");
                    (watched, renewals_seen) = (Some((found.revision, Instant::now())), renewals_seen + 1);
                }
                if watched.is_some_and(|(_, since)| since.elapsed() < duration(&other)) {
                    sleep(RETRY_PAUSE).await;
                    continue;
                }
            }
            self.revision = found.revision;
            match self.write(lease_guard).await {
                Err(Error::Conflict(_)) => {}
                outcome => return Ok(outcome?),
            }
        }
    }

    /// Renews the lease, and returns once it is lost.
    pub async fn keep(&mut self, lease_guard: &LeaseGuard) {
        loop {
            sleep(duration(&self.lease) / RENEWALS_PER_LEASE).await;
            while let Err(error) = self.write(lease_guard).await {
                lease_guard.note_failure(&error);
                if let Ok(false) = self.find_own().await {
                    return;
                }
                sleep(RETRY_PAUSE).await;
            }
        }
    }

    /// Gives the lease up, so that the others need not wait for it.
    pub async fn release(&mut self) -> Result<(), Error> {
        while self.find_own().await? {
            match self.bucket.clear(self.name.as_str(), self.revision).await {
                Err(Error::Conflict(_)) => {}
                outcome => return outcome,
            }
        }
        Ok(())
    }

    async fn write(&mut self, lease_guard: &LeaseGuard) -> Result<(), Error> {
        self.lease.renewal += 1;
        let sent = Instant::now();
        self.revision = self.bucket.swap(self.name.as_str(), self.revision, &self.lease).await?;
        lease_guard.extend(sent, duration(&self.lease));
        Ok(())
    }

    /// Whether the key still holds this lease. A write that seemed to fail may have moved its revision.
    async fn find_own(&mut self) -> Result<bool, Error> {
        let found = self.bucket.get_or_none::<Lease>(self.name.as_str()).await?;
        let is_own = found.value.is_some_and(|lease| lease.incarnation == self.lease.incarnation);
        if is_own {
            self.revision = found.revision;
        }
        Ok(is_own)
    }
}

pub fn duration(lease: &Lease) -> Duration {
    Duration::from_millis(lease.duration_ms.into())
}
