//! What a partition shows of itself. It can be read even while the partition is stuck.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use dbam_schemas::PartitionId;
use dbam_schemas::call::{Fault, PartitionReport};
use dbam_schemas::command::Summary;

use crate::metrics::Meters;
use crate::mutex::lock;

const RATE_WINDOW: Duration = Duration::from_secs(1);

pub struct SharedStatus(Mutex<Status>);

struct Status {
    report: PartitionReport,
    /// When the present window began, and its steps so far.
    window: (Instant, u64),
}

impl Status {
    fn roll_window(&mut self) {
        let (began, steps) = self.window;
        let length = began.elapsed();
        if length >= RATE_WINDOW {
            self.report.reaction_rate = steps as f64 / length.as_secs_f64();
            self.window = (Instant::now(), 0);
        }
    }
}

impl SharedStatus {
    pub fn new(id: PartitionId) -> Self {
        let report = PartitionReport { id, ..PartitionReport::default() };
        Self(Mutex::new(Status { report, window: (Instant::now(), 0) }))
    }

    pub fn report(&self) -> PartitionReport {
        let mut status = lock(&self.0);
        if status.window.0.elapsed() >= 2 * RATE_WINDOW {
            // A busy partition would have closed the window by now.
            (status.report.reaction_rate, status.window) = (0.0, (Instant::now(), 0));
        }
        status.report.clone()
    }

    pub fn is_working(&self) -> bool {
        let report = &lock(&self.0).report;
        report.summary.is_some() && report.trouble.is_none()
    }

    pub fn update(&self, change: impl FnOnce(&mut PartitionReport)) {
        change(&mut lock(&self.0).report);
    }

    /// Shows and logs a fault. Says whether it is news.
    pub fn report_fault(&self, fault: Fault) -> bool {
        let is_news = lock(&self.0).report.trouble.replace(fault.clone()).as_ref() != Some(&fault);
        if is_news {
            tracing::warn!("cannot go on: {fault}");
        }
        is_news
    }

    /// An append with this many steps is stored.
    pub fn count(&self, steps: u64) {
        let mut status = lock(&self.0);
        if status.report.trouble.take().is_some() {
            tracing::info!("going on");
        }
        if let Some(summary) = &mut status.report.summary {
            summary.tally.reactions += steps;
        }
        status.window.1 += steps;
        status.roll_window();
    }

    /// Shows a summary, and adds what has happened since the last one to the meters.
    pub fn set_summary(&self, summary: Summary, meters: &Meters) {
        let now = summary.tally;
        if let Some(Summary { tally: before, .. }) = lock(&self.0).report.summary.replace(summary) {
            meters.cross_partition.inc_by(now.cross_partition.saturating_sub(before.cross_partition));
            meters.aborts.inc_by(now.aborted.saturating_sub(before.aborted));
            meters.messages.inc_by(now.messages.saturating_sub(before.messages));
        }
    }
}
