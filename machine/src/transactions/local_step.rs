//! A step on a released machine that lies wholly in one partition: it is tried, and kept if it turns out so.

use dbam_schemas::RuleId;
use dbam_schemas::message::{Attempt, Candidate, Rest};
use dbam_schemas::record::{Reaction, ReactionKind, Record};

use super::Partition;
use super::draft::{Draft, Obstacle};
use crate::compiler::guards::Guards;

#[derive(PartialEq)]
enum Ending {
    Whole,
    GivenUp,
    /// It reaches another partition, or must wait for a lock.
    Border,
    NeedsStop,
}

/// How many of a step's reactions after the first count against a quota.
pub(super) fn further_steps<'a>(reactions: impl Iterator<Item = &'a Reaction>) -> u64 {
    reactions.filter(|reaction| reaction.kind == ReactionKind::Step).count() as u64
}

impl Partition {
    /// See [`Self::fire`].
    pub(super) fn take_step(
        &mut self,
        guards: &Guards,
        (rule, candidate): (RuleId, &Candidate),
        attempt: Attempt,
        is_fresh: bool,
    ) {
        let has_locks = !self.participant.locks.is_empty();
        let mut draft = self.begin_draft(has_locks, self.id, self.ledger.next_serial()..u64::MAX);
        let ending = self.try_step(&mut draft, guards, (rule, candidate), is_fresh);
        if ending == Ending::Whole {
            *self.ledger.ids().next_serial = draft.serials.start;
            draft.reactions.drain(..).for_each(|reaction| self.write(Record::Reacted(reaction)));
        } else {
            self.take_back(&mut draft);
        }
        self.end_draft(draft);
        match ending {
            Ending::Whole => self.report(attempt, true),
            Ending::Border => self.begin_firing(rule, candidate, attempt),
            Ending::GivenUp | Ending::NeedsStop => {
                self.allowance.wants_stop |= ending == Ending::NeedsStop;
                self.abandon(attempt);
            }
        }
    }

    #[inline]
    fn try_step(
        &mut self,
        draft: &mut Draft,
        guards: &Guards,
        first: (RuleId, &Candidate),
        is_fresh: bool,
    ) -> Ending {
        match self.react_in(draft, guards, first, is_fresh) {
            Err(Obstacle::Stale) => return Ending::GivenUp,
            Err(Obstacle::NeedsOthers) => return Ending::Border,
            Ok(()) if self.is_past_ceiling(draft) => return Ending::NeedsStop,
            Ok(()) if !self.matcher.leaving().is_empty() => return Ending::Border,
            Ok(()) => {}
        }
        match self.follow(draft, guards, None, &[]) {
            Rest::Nothing if self.participant.locks.oldest_rival(None, &draft.wanted).is_some() => {
                Ending::Border
            }
            Rest::Nothing if self.allowance.spend(further_steps(draft.reactions[1..].iter())) => {
                Ending::Whole
            }
            Rest::Nothing => Ending::GivenUp,
            Rest::Stop => Ending::NeedsStop,
            _ => Ending::Border,
        }
    }
}
