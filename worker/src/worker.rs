//! What the tasks of one worker share.

use std::fmt::Display;

use dbam_cluster::store::Store;
use dbam_schemas::MachineName;

use crate::lease::LeaseGuard;
use crate::metrics::Metrics;
use crate::settings::Settings;
use crate::threads::Threads;

pub struct Worker {
    pub settings: Settings,
    /// The connection for journals, checkpoints and frames.
    pub store: Store,
    pub lease_guard: LeaseGuard,
    pub metrics: Metrics,
    pub threads: Threads,
}

impl Worker {
    pub fn new(settings: Settings, store: Store, threads: Threads) -> Self {
        Self { settings, store, lease_guard: LeaseGuard::default(), metrics: Metrics::new(), threads }
    }

    /// Counts something malformed. The log thins out, so that a flood cannot fill a disk.
    pub fn refuse(&self, what: impl Display) {
        let count = self.metrics.malformed.inc() + 1;
        if count <= 100 || count.is_power_of_two() {
            tracing::warn!(count, "refused: {what}");
        }
    }

    /// Counts a request that found too many waiting.
    pub fn turn_away(&self, machine: &MachineName) {
        let count = self.metrics.overloaded.inc() + 1;
        if count.is_power_of_two() {
            tracing::warn!(count, %machine, "turned a request away, since too many wait");
        }
    }
}
