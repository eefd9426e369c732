//! What a partition has told the world: the answer to each request, and each standing query's matches.

use dbam_schemas::command::{Firing, Refusal};
use dbam_schemas::live::{Answer, Clause, Observation};
use dbam_schemas::record::{self, Record};
use dbam_schemas::{PartitionId, RequestId};
use rustc_hash::FxHashSet;

/// How many requests are remembered, so that a retry does nothing.
const REMEMBERED_REQUESTS: usize = 65_536;
/// The most that a partition takes over from an earlier layout.
const MOST_INHERITED: usize = 1 << 20;

/// Homes share the requests by hash, so each keeps twice its part and some more.
pub(super) fn remembered_at(partition: PartitionId, partitions: u32) -> usize {
    let part = 2 * REMEMBERED_REQUESTS / partitions as usize + 512;
    if partition == PartitionId::CONDUCTOR { REMEMBERED_REQUESTS } else { part.min(REMEMBERED_REQUESTS) }
}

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
    remembered: usize,
    /// Answers from several homes are in no known order, so all are kept until as many as are remembered have followed.
    most: usize,
}

impl Memory {
    pub fn new(mut stored: record::RequestHistory, remembered: usize, is_merged: bool) -> Self {
        stored.answered.retain(|(_, answer)| is_final(answer));
        let inherited = Some(stored.answered.len()).filter(|&length| is_merged || length > remembered);
        let most = remembered + inherited.map_or(0, |length| length.min(MOST_INHERITED));
        Self {
            answered: stored.answered.iter().map(|&(request, _)| request).collect(),
            stored,
            remembered,
            most,
        }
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
            _ => return None,
        };
        is_final(&answer).then_some(())?;
        let answers = &mut self.stored.answered;
        answers.push_back((request, answer));
        self.answered.insert(request);
        if answers.len() > self.most {
            answers
                .drain(..answers.len() - self.remembered)
                .for_each(|(oldest, _)| _ = self.answered.remove(&oldest));
            self.most = self.remembered;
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
