//! Decides when a partition is checkpointed, and stores the checkpoint while it goes on reacting.
//!
//! Both triggers scale with what the last checkpoint cost, so checkpoints take a bounded part of the time
//! however large the partition is.

use std::time::Duration;

use dbam_cluster::Error;
use dbam_cluster::store::Retention;
use dbam_machine::DurableProcess;
use dbam_schemas::record::{Checkpoint, StoredGamma};
use dbam_schemas::stored::{Marked, Position};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tracing::Instrument;

use super::Context;

/// A checkpoint is due once the journal has grown by this many times the size of the last.
const GROWTH_FACTOR: u64 = 4;
const LEAST_GROWTH_BYTES: u64 = 1 << 20;
/// Otherwise it waits at least this many times as long as the last one held the partition up.
const REST_FACTOR: u32 = 100;
const BUSY_PAUSE: Duration = Duration::from_millis(20);
const FAILURE_PAUSE: Duration = Duration::from_secs(2);

/// A checkpoint that waits for its records to be stored.
pub struct Taken {
    checkpoint: Checkpoint,
    gamma: StoredGamma,
    permit: OwnedSemaphorePermit,
}

/// How a save ended: with its position and size.
type Saved = (Result<(Position, u64), Error>, Option<Retention>);

pub struct Checkpointer {
    context: Context,
    /// What the stored checkpoint reflects.
    position: Position,
    size_bytes: u64,
    rest: Duration,
    /// When the changes since the last checkpoint have waited long enough.
    due: Option<Instant>,
    postponed_until: Option<Instant>,
    /// Absent while a save has it.
    retention: Option<Retention>,
    saving: JoinSet<Saved>,
    /// How far the journal may grow before that save has trimmed it.
    leeway_end: Option<u64>,
}

impl Checkpointer {
    pub fn new(context: &Context, position: Position, retention: Option<Retention>) -> Self {
        Self {
            context: context.clone(),
            position,
            size_bytes: 0,
            rest: context.worker.settings.checkpoint_interval,
            due: None,
            postponed_until: None,
            retention,
            saving: JoinSet::new(),
            leeway_end: None,
        }
    }

    pub fn note_change(&mut self) {
        self.due.get_or_insert_with(|| Instant::now() + self.rest);
    }

    pub fn bytes_behind(&self, position: Position) -> u64 {
        position.bytes.saturating_sub(self.position.bytes)
    }

    /// Concludes a save that has ended, and says whether appends must wait for one that has not. They would
    /// otherwise outrun what the journal retains, or leave the save no room under its limit.
    pub fn holds_back(&mut self, position: Position) -> bool {
        if let Some(Ok(saved)) = self.saving.try_join_next() {
            self.conclude(saved);
        }
        !self.saving.is_empty() && self.leeway_end.is_some_and(|end| position.bytes > end)
    }

    /// Resolves when a checkpoint may have become due without any input.
    pub async fn may_be_due(&mut self) {
        match self.saving.join_next().await {
            Some(saved) => saved.into_iter().for_each(|saved| self.conclude(saved)),
            None => match self.postponed_until.or(self.due) {
                Some(time) => sleep_until(time).await,
                None => std::future::pending().await,
            },
        }
    }

    /// No append may be in flight, and the process's next must follow at once.
    pub fn take_if_due(&mut self, durable: &mut DurableProcess, position: Position) -> Option<Taken> {
        let now = Instant::now();
        self.postponed_until.take_if(|until| *until <= now);
        let is_due = self.due.is_some_and(|due| due <= now)
            || self.bytes_behind(position) >= (GROWTH_FACTOR * self.size_bytes).max(LEAST_GROWTH_BYTES)
            || self.retention.as_ref().is_some_and(|retention| retention.is_due(position, self.size_bytes));
        if !is_due || !self.saving.is_empty() || self.postponed_until.is_some() {
            return None;
        }
        let Ok(permit) = self.context.machine.checkpoints.clone().try_acquire_owned() else {
            self.postponed_until = Some(now + BUSY_PAUSE);
            return None;
        };
        let taken =
            Taken { checkpoint: durable.checkpoint(), gamma: durable.process().stored_gamma(), permit };
        self.rest = self.context.worker.settings.checkpoint_interval.max(now.elapsed() * REST_FACTOR);
        self.due = None;
        Some(taken)
    }

    /// `position` is where the journal stands now that the checkpoint's records are stored.
    pub fn save(&mut self, Taken { checkpoint, gamma, permit }: Taken, position: Position) {
        self.leeway_end = self.retention.as_ref().map(|retention| retention.leeway_end(self.size_bytes));
        let (Context { worker, machine, id, .. }, mut retention) =
            (self.context.clone(), self.retention.take());
        let save = async move {
            let marked = Marked { position, checkpoint };
            let write = async {
                let size_bytes = machine.store.save(id, &marked, &gamma).await?;
                if let Some(retention) =
                    retention.as_mut().filter(|retention| retention.is_due(position, size_bytes))
                {
                    retention.advance(&marked).await?;
                }
                Ok((position, size_bytes))
            };
            let outcome = worker.lease_guard.gate(write).await;
            drop(permit);
            (outcome, retention)
        };
        self.saving.spawn(save.in_current_span());
    }

    fn conclude(&mut self, (outcome, retention): Saved) {
        self.retention = retention;
        match outcome {
            Ok(saved) => (self.position, self.size_bytes) = saved,
            Err(error) => {
                tracing::warn!("could not store a checkpoint: {error}");
                let now = Instant::now();
                (self.due, self.postponed_until) = (Some(now), Some(now + FAILURE_PAUSE));
            }
        }
    }
}
