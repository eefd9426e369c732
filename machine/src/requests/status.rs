//! The status of a released machine, which partition 0 must poll for.
//!
//! The partitions answer at different times. But if two polls in a row find them all idle with the same totals, and
//! with as many packets received as sent, then the machine was in just that state between the two, and it counts as stable.

use dbam_schemas::RequestId;
use dbam_schemas::command::{Reply, Status};
use dbam_schemas::message::Polled;

use super::MAX_WAITING_COMMANDS;
use crate::scheduler::Scheduler;

/// After so long, the answer has what was last heard from the partitions that are slow.
const PATIENCE_TICKS: u32 = 12;

struct Asked {
    request: RequestId,
    poll: u64,
    /// What the poll before found, if all were idle.
    earlier: Option<Polled>,
    ticks: u32,
}

#[derive(Default)]
pub(super) struct Statuses(Vec<Asked>);

impl Statuses {
    /// Says whether there was room.
    pub fn ask(&mut self, scheduler: &mut Scheduler, request: RequestId) -> bool {
        let has_room = self.0.len() < MAX_WAITING_COMMANDS;
        self.0.extend(has_room.then(|| Asked {
            request,
            poll: scheduler.begin_poll(),
            earlier: None,
            ticks: 0,
        }));
        has_room
    }

    pub fn needs_ticks(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn tick(&mut self) {
        self.0.iter_mut().for_each(|asked| asked.ticks += 1);
    }

    #[inline]
    pub fn answer(&mut self, scheduler: &mut Scheduler, replies: &mut Vec<(RequestId, Reply)>) {
        self.0.retain_mut(|asked| {
            let Some(status) = asked.status(scheduler) else { return true };
            replies.push((asked.request, Reply::Status(status)));
            false
        });
    }
}

impl Asked {
    fn status(&mut self, scheduler: &mut Scheduler) -> Option<Status> {
        if !scheduler.is_released() {
            return Some(scheduler.status());
        }
        let polled = scheduler.polled();
        let is_complete = polled.through >= self.poll;
        let is_idle = is_complete && !polled.is_busy && polled.sent == polled.received;
        if is_idle && self.earlier.is_none() {
            (self.earlier, self.poll) = (Some(polled), scheduler.begin_poll());
            return self.status(scheduler);
        }
        (is_complete || self.ticks >= PATIENCE_TICKS).then(|| {
            let counts =
                |Polled { tally, sent, .. }| (tally.reactions, tally.instantaneous, tally.nodes, sent);
            let stable = is_idle && self.earlier.map(counts) == Some(counts(polled));
            Status { stable, recovered: is_complete, ..scheduler.status_with(&polled.tally) }
        })
    }
}
