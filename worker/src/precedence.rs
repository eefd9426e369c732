//! When a run gives way to edits.
//!
//! An edit takes about ten messages, and on busy cores each would wait for a slice of the run. So the run waits
//! while edits come by. If they keep coming, it gets the second half of each period. Periods go by the wall clock,
//! so that the workers of one edit give way at the same times.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// How long the run waits after an edit's message, and how long at most if that edit is still under way.
pub const GAP: Duration = Duration::from_millis(1);
const LONGEST_GAP: Duration = Duration::from_millis(15);
const PERIOD: Duration = Duration::from_millis(40);
/// Edits that have come for longer than this count as a flow.
const BURST: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Precedence {
    /// The times of the first and the last of some edits that came close together.
    times: Option<(SystemTime, SystemTime)>,
    /// Each partition that has an edit under way holds a clone.
    under_way: Arc<()>,
}

impl Precedence {
    pub fn note_edit(&mut self, now: SystemTime) -> Arc<()> {
        let is_recent = |&(_, last): &_| now.duration_since(last).is_ok_and(|since| since < PERIOD);
        self.times = Some((self.times.filter(is_recent).map_or(now, |(first, _)| first), now));
        self.under_way.clone()
    }

    /// Whether the run should wait. A clock that is set back makes it go on.
    pub fn holds_at(&self, now: SystemTime) -> bool {
        let Some((first, last)) = self.times else { return false };
        let since = |time| now.duration_since(time).unwrap_or(Duration::MAX);
        let is_second_half = 2 * (since(UNIX_EPOCH).as_micros() % PERIOD.as_micros()) >= PERIOD.as_micros();
        let gap = if Arc::strong_count(&self.under_way) > 1 { LONGEST_GAP } else { GAP };
        since(last) < gap && !(since(first) >= BURST && is_second_half)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In how many of 4,000 milliseconds the run waits, with an edit in each `every` of them.
    fn waits(every: u64, do_edits_end: bool) -> usize {
        let (mut precedence, mut under_way) = (Precedence::default(), Vec::new());
        let is_waiting = |millisecond: &u64| {
            let now = UNIX_EPOCH + Duration::from_millis(*millisecond);
            if millisecond.is_multiple_of(every) {
                under_way.extend(Some(precedence.note_edit(now)).filter(|_| !do_edits_end));
            }
            precedence.holds_at(now)
        };
        (0..4000).filter(is_waiting).count()
    }

    #[test]
    fn a_lone_edit_goes_first_for_a_while_and_a_flow_leaves_the_run_half() {
        assert_eq!([waits(100, true), waits(100, false), waits(1, false)], [40, 15 * 40, 2000]);
    }
}
