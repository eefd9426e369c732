//! What partition 0 has told the world: the answer to each request, and each standing query's matches.

use dbam_schemas::RequestId;
use dbam_schemas::command::{Firing, Refusal};
use dbam_schemas::live::{Answer, Clause, Observation};
use dbam_schemas::record::{self, Record};
use rustc_hash::FxHashSet;

/// How many requests are remembered, so that a retry does nothing.
const REMEMBERED_REQUESTS: usize = 65_536;

/// The one refusal that asking again can overcome. It is never remembered, though format 1 stored it.
pub(crate) const RULES_CHANGED: &str = "the rules have changed meanwhile; try again";

pub(crate) fn is_temporary(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::Invalid(_)) && refusal.reason() == RULES_CHANGED
}

fn is_final(answer: &Answer) -> bool {
    !matches!(answer, Answer::Refused(refusal) if is_temporary(refusal))
}

pub(crate) struct Memory {
    stored: record::RequestHistory,
    /// The requests that `stored` has an answer to.
    answered: FxHashSet<RequestId>,
}

impl Memory {
    pub fn new(mut stored: record::RequestHistory) -> Self {
        stored.answered.retain(|(_, answer)| is_final(answer));
        Self { answered: stored.answered.iter().map(|&(request, _)| request).collect(), stored }
    }

    pub fn stored(&self) -> &record::RequestHistory {
        &self.stored
    }

    pub fn answer_to(&self, request: RequestId) -> Option<&Answer> {
        self.answered.get(&request)?;
        self.stored.answered.iter().rfind(|(known, _)| *known == request).map(|(_, answer)| answer)
    }

    /// Returns the request that the record answers, if it answers one.
    #[inline]
    pub(super) fn enter(&mut self, record: &Record) -> Option<RequestId> {
        let (request, answer) = match record {
            Record::Reacted(reaction) => (
                reaction.request?,
                Answer::Fired(Firing { rule: reaction.rule, matched: reaction.matched.clone() }),
            ),
            Record::Edited(edit) => (edit.request, Answer::Edited(edit.inserted.clone())),
            Record::Refused(request, refusal) => (*request, Answer::Refused(refusal.clone())),
            Record::Amended(amendment) => {
                if let Some(Clause::Unwatch(name)) = &amendment.clause {
                    self.stored.standing.remove(name);
                }
                (amendment.request?, Answer::Amended)
            }
            Record::Agenda(agenda) => (agenda.run.as_ref()?.request, Answer::Amended),
            Record::Paused(request) => (*request, Answer::Amended),
            Record::Observed(observation) => {
                self.enter_observation(observation);
                return None;
            }
            Record::Applied(_) | Record::Joined(_) | Record::Exhausting(_) | Record::Step(_) => return None,
        };
        is_final(&answer).then_some(())?;
        let answers = &mut self.stored.answered;
        answers.push_back((request, answer));
        self.answered.insert(request);
        for (oldest, _) in answers.drain(..answers.len().saturating_sub(REMEMBERED_REQUESTS)) {
            self.answered.remove(&oldest);
        }
        Some(request)
    }

    /// For a request whose step is undone. Nothing has been answered since.
    pub(super) fn forget_last(&mut self, request: RequestId) {
        if self.stored.answered.back().is_some_and(|&(last, _)| last == request) {
            self.stored.answered.pop_back();
            self.answered.remove(&request);
        }
    }

    fn enter_observation(
        &mut self,
        Observation { number, query, vanished, appeared, overflowed, .. }: &Observation,
    ) {
        let standing = self.stored.standing.entry(query.clone()).or_default();
        for sight in vanished {
            standing.matches.remove(&(sight.instance, sight.matched.clone()));
        }
        standing.matches.extend(appeared.iter().map(|sight| (sight.instance, sight.matched.clone())));
        (standing.overflowed, self.stored.observations) = (*overflowed, *number);
    }
}
