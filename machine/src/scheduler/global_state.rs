//! What partition 0 knows of the whole machine between two pieces of a task, and can say without waiting.

use std::collections::BTreeMap;
use std::sync::Arc;

use dbam_schemas::command::Status;
use dbam_schemas::message::{DrawnCandidate, IdRun, Message, ReadSet, Tally};
use dbam_schemas::policy::PolicyRequest;
use dbam_schemas::{Order, PartitionId};

use super::Scheduler;
use super::release::Pacing;
use crate::compiler::values::ad_hoc_digest;
use crate::matcher::claim_check::absorb;
use crate::matcher::inspect::SearchCache;
use crate::policy::Policy;

/// Their names come over the network.
const MOST_WARNINGS: usize = 1024;

/// What the global scheduler waits for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Wait {
    #[default]
    Stability,
    /// No task is under way, so the machine is stable.
    Nothing,
    /// An external policy's answer.
    Verdict { policy_request: u128, or_request: bool },
}

#[derive(Default)]
pub(super) struct GlobalState {
    pub waiting: Wait,
    /// How often it has found the machine stable since it last let its process see to other things.
    pub settles_in_a_row: u32,
    /// Every process has been heard from since the last crash that needed them all, and no step is left unfinished.
    pub has_recovered: bool,
    /// A stopped phase has begun that the requests have not heard of, and one that has not yet been stable.
    pub is_new_stop: bool,
    pub is_entering: bool,
    /// Edges may differ on their rows.
    pub needs_greeting: bool,
    /// Some process needs the released machine to stop, and this poll must be answered first.
    pub wants_stop: bool,
    pub poll_for_stop: Option<u64>,
    /// Edits wait for a release, or may come to.
    pub wants_release: bool,
    pub pacing: Pacing,
    /// What the partitions have said of the ids that they hold.
    pub runs: Vec<IdRun>,
    /// As of the last stable point.
    pub totals: Tally,
    /// As they were before the step in progress.
    pub whole_totals: Option<Tally>,
    /// The last thing that was undone was a round of several steps.
    pub has_undone_round: bool,
    /// What inspections and surveys have brought back.
    pub drawn: Vec<(u32, DrawnCandidate)>,
    pub read_set: ReadSet,
    pub search_cache: SearchCache,
    /// Somebody waits for the machine, so a run should give way soon.
    pub has_waiting_request: bool,
    /// A round is under way that such a request should cut short.
    pub is_round_interruptible: bool,
    pub serial_because: Option<Arc<str>>,
    pub installed_policy: Option<Box<dyn Policy>>,
    /// The built-in policy of the run, once it has been needed.
    pub run_policy: Option<Box<dyn Policy>>,
    /// The question for an external policy that is yet to be handed out, and the answer to it.
    pub policy_request: Option<Box<PolicyRequest>>,
    pub verdict: Option<bool>,
    /// By rule or pattern.
    pub(super) warnings: BTreeMap<String, String>,
    /// The digest of the ad hoc guest that was last asked for. The warnings of the others are not news.
    pub last_ad_hoc: Option<u64>,
}

impl GlobalState {
    /// For a new stopped phase, whose first task waits until every process has joined.
    pub fn restart(&mut self) {
        (self.waiting, self.is_round_interruptible) = (Wait::Stability, false);
        (self.is_new_stop, self.is_entering, self.wants_stop, self.poll_for_stop) = (true, true, false, None);
        (self.verdict, self.settles_in_a_row) = (None, 0);
        self.has_recovered &= !self.needs_greeting;
        self.search_cache.clear();
    }

    pub fn note_drawn(&mut self, ticket: u32, sighting: DrawnCandidate) {
        self.drawn.push((ticket, sighting));
    }

    pub fn note_warning(&mut self, owner: String, text: String) {
        if self.warnings.len() < MOST_WARNINGS && !self.warnings.contains_key(&owner) {
            tracing::warn!("{text}");
            self.warnings.insert(owner, text);
        }
    }

    pub fn note_read_set(&mut self, read_set: ReadSet) {
        absorb(&mut self.read_set, read_set);
    }
}

impl Scheduler {
    /// Whether a task of the global scheduler can begin, or go on.
    #[inline]
    pub fn is_ready_for_task(&self) -> bool {
        let global = &self.global;
        match global.waiting {
            _ if self.is_released() => false,
            Wait::Stability => self.is_stable(),
            Wait::Nothing => true,
            Wait::Verdict { or_request, .. } => {
                global.verdict.is_some() || or_request && (global.has_waiting_request || global.wants_release)
            }
        }
    }

    /// One for each rule or pattern in which an expression has had no value.
    pub fn warnings(&mut self) -> Vec<String> {
        self.report_warnings();
        let is_current =
            |owner: &str| ad_hoc_digest(owner).is_none_or(|digest| Some(digest) == self.global.last_ad_hoc);
        self.global
            .warnings
            .iter()
            .filter(|(owner, _)| is_current(owner))
            .map(|(_, text)| text.clone())
            .collect()
    }

    pub fn has_recovered(&self) -> bool {
        self.global.has_recovered
    }

    /// While a request waits, rounds are short and a run gives way after each step.
    pub fn set_waiting_request(&mut self, is_waiting: bool) {
        self.global.has_waiting_request = is_waiting;
    }

    /// Says whether it was wanted before.
    pub fn set_wants_release(&mut self, is_wanted: bool) -> bool {
        std::mem::replace(&mut self.global.wants_release, is_wanted)
    }

    /// Whether a stopped phase has begun since this was last asked. Any task of the one before it must be dropped.
    #[inline]
    pub fn take_new_stop(&mut self) -> bool {
        std::mem::take(&mut self.global.is_new_stop)
    }

    #[inline]
    pub fn has_new_stop(&self) -> bool {
        self.global.is_new_stop
    }

    /// No task follows the last, so its process gets to see to other things.
    pub fn note_idle(&mut self) {
        self.global.settles_in_a_row = 0;
    }

    /// Cuts the round short, unless it is part of a step.
    pub fn halt_round(&mut self) {
        if std::mem::take(&mut self.global.is_round_interruptible) {
            self.handle(PartitionId::CONDUCTOR, Message::Halt);
        }
    }

    pub fn install_policy(&mut self, policy: Box<dyn Policy>) {
        self.global.installed_policy = Some(policy);
    }

    pub fn take_policy_request(&mut self) -> Option<Box<PolicyRequest>> {
        self.global.policy_request.take()
    }

    /// An answer to any request but the latest is ignored.
    pub fn give_verdict(&mut self, number: u128, is_allowed: bool) {
        if matches!(self.global.waiting, Wait::Verdict { policy_request, .. } if policy_request == number) {
            self.global.verdict = Some(is_allowed);
        }
    }

    /// As of the last stable point.
    pub fn status(&self) -> Status {
        self.status_with(self.global.whole_totals.as_ref().unwrap_or(&self.global.totals))
    }

    pub fn status_with(&self, totals: &Tally) -> Status {
        let (global, agenda) = (&self.global, self.partition.ledger().run_state());
        let reason = agenda.run.as_ref().and_then(|run| {
            let is_concurrent = run.order == Order::Concurrent;
            let rule = is_concurrent
                .then(|| self.partition.program().global_rules().first().map(ToString::to_string));
            rule.flatten().or_else(|| global.serial_because.as_deref().map(str::to_owned))
        });
        Status {
            stable: global.waiting != Wait::Stability,
            recovered: global.has_recovered,
            run: agenda.run.as_ref().map(|run| run.request),
            serial_because: reason,
            tally: Tally { time: self.clock(totals), ..*totals },
            ended: agenda.ended.clone(),
        }
    }

    /// A run that ends at a given time leaves the clock there, past its last reaction.
    pub(super) fn clock(&self, totals: &Tally) -> f64 {
        let ended = self.partition.ledger().run_state().ended.last();
        ended.map_or(0.0, |report| report.tally.time).max(totals.time)
    }
}
