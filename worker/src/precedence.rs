//! When a run gives way to edits.
//!
//! An edit takes about ten messages, and on busy cores each would wait for a slice of the run. So the run waits
//! while edits come by. If they keep coming, it gets the second half of each period. Periods go by the wall clock,
//! so that the workers of one edit give way at the same times.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// How long after an edit's message its next is expected.
const GAP: Duration = Duration::from_millis(2);
const PERIOD: Duration = Duration::from_millis(40);
/// Edits that have come for longer than this count as a flow.
const BURST: Duration = Duration::from_millis(10);

/// The times of the first and the last of some edits that came close together.
#[derive(Default)]
pub struct Precedence(Option<(SystemTime, SystemTime)>);

impl Precedence {
    pub fn note_edit(&mut self, now: SystemTime) {
        let is_recent = |&(_, last): &_| now.duration_since(last).is_ok_and(|since| since < PERIOD);
        self.0 = Some((self.0.filter(is_recent).map_or(now, |(first, _)| first), now));
    }

    /// How long the run should wait before it asks again, if at all. A clock that is set back makes it go on.
    pub fn wait_at(&self, now: SystemTime) -> Option<Duration> {
        let (first, last) = self.0?;
        let in_period = now.duration_since(UNIX_EPOCH).ok()?.as_micros() % PERIOD.as_micros();
        let has_its_half = now.duration_since(first).ok()? > BURST && 2 * in_period >= PERIOD.as_micros();
        GAP.checked_sub(now.duration_since(last).ok()?).filter(|wait| !wait.is_zero() && !has_its_half)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In how many of 4,000 milliseconds the run waits, with an edit in each `every` of them.
    fn waits(every: u64) -> usize {
        let mut precedence = Precedence::default();
        let is_waiting = |millisecond: &u64| {
            let now = UNIX_EPOCH + Duration::from_millis(*millisecond);
            if millisecond % every == 0 {
                precedence.note_edit(now);
            }
            precedence.wait_at(now).is_some()
        };
        (0..4000).filter(is_waiting).count()
    }

    #[test]
    fn a_lone_edit_always_goes_first_and_a_flow_leaves_the_run_half() {
        assert_eq!((waits(100), waits(1)), (2 * 40, 2000));
    }
}
