//! Runs: how one begins and ends, and what it fires next.

use std::ops::Range;

use dbam_bigraph::SystemKind;
use dbam_schemas::command::{RunPlan, RunReport, Stop};
use dbam_schemas::message::{Grant, Message, Tally};
use dbam_schemas::policy::PolicyName;
use dbam_schemas::record::{ActiveRun, Record, RunState};
use dbam_schemas::{Collection, Order, RequestId, RuleId};

use super::GlobalScheduler;
use super::burst::{LONGEST_BURST, can_burst};
use super::policy_choice::PolicyChoice;
use crate::compiler::Program;
use crate::error::Error;
use crate::matcher::inspect::Inspect;
use crate::matcher::occurrences::{Site, Turn};
use crate::support::tally::since;

/// Reactions a partition in one round. The totals, the limits and the quotas are brought up to date between rounds.
const ROUND: u64 = 16_384;
/// The same while requests are waiting.
const SHORT_ROUND: u64 = 64;
/// The same while queries stand, which are observed between rounds.
const WATCHED_ROUND: u64 = 1024;
/// How many ended runs are listed, for clients that come back to ask.
const REMEMBERED_RUNS: usize = 16;

/// What came of one turn of a run.
#[derive(Clone, PartialEq)]
pub(crate) enum Pace {
    /// It has only just been taken up.
    Starting,
    Fired,
    /// An external policy has vetoed every step, and will be asked again.
    Vetoed,
    /// It has nothing to do for now, gives way to a request, or goes on in a released machine.
    Resting,
    Over(Stop),
}

/// The order that the plan asks for, if the plan fits the model.
pub(crate) fn check_plan(program: &Program, plan: &RunPlan) -> Result<Order, Error> {
    let (system, order) = (program.system(), plan.order.unwrap_or(program.default_order()));
    let refuse = |cause: &str| Err(Error::InvalidPlan(cause.to_owned()));
    if plan.time.is_some() && (system.kind != SystemKind::Stochastic || order != Order::Serial) {
        return refuse("only a stochastic system (sbrs) in serial order has a model time");
    }
    if plan.time.is_some() && (plan.policy != PolicyName::Random || plan.referee.is_some()) {
        return refuse("model time stands still under a policy, so a run cannot end by it");
    }
    if let PolicyName::Cost(Some(name)) = &plan.policy
        && system.signature.controls().iter().all(|control| control.name != *name)
    {
        return refuse(&format!("the cost `{name}` is not a control that the model uses"));
    }
    Ok(order)
}

impl GlobalScheduler {
    pub fn active_run(&self) -> Option<&ActiveRun> {
        self.partition().ledger().run_state().run.as_ref()
    }

    /// Begins a run in place of any other.
    pub fn begin_run(&mut self, request: RequestId, plan: RunPlan) -> Result<(), Error> {
        let run = ActiveRun {
            request,
            order: check_plan(self.program(), &plan)?,
            start: *self.totals(),
            until_reactions: plan.steps.map(|steps| self.own_steps().saturating_add(steps)),
            until_time: plan.time,
            detached: plan.detached,
            policy: plan.policy,
            referee: plan.referee,
        };
        self.change_run(Stop::Paused, Some(run));
        Ok(())
    }

    /// Ends the run, if there is one.
    pub fn end_run(&mut self, stop: Stop) {
        self.change_run(stop, None);
    }

    fn change_run(&mut self, stop: Stop, next: Option<ActiveRun>) {
        let RunState { run, exhausting, mut ended } = self.partition().ledger().run_state().clone();
        if run.is_none() && next.is_none() {
            return;
        }
        if let Some(run) = run {
            let time = run.until_time.filter(|_| stop == Stop::Time).unwrap_or(0.0).max(self.clock());
            let tally = since(self.totals(), &run.start);
            let tally = Tally {
                reactions: tally.reactions.saturating_sub(tally.edits),
                nodes: self.totals().nodes,
                time,
                ..tally
            };
            ended.push(RunReport { request: run.request, stop, tally });
            ended.drain(..ended.len().saturating_sub(REMEMBERED_RUNS));
        }
        let state = self.state_mut();
        (state.serial_because, state.run_policy, state.pacing) = Default::default();
        self.partition_mut().write(Record::Agenda(Box::new(RunState { run: next, exhausting, ended })));
    }

    fn clock(&self) -> f64 {
        self.local().clock(self.totals())
    }

    /// The steps that the system has taken by itself.
    fn own_steps(&self) -> u64 {
        self.totals().reactions.saturating_sub(self.totals().edits)
    }

    /// Fires one step, or a round of them, from a whole state in which `turn` was found. `last` is what this
    /// returned the time before. Call [`Self::finish_step`] afterwards.
    pub async fn take_turn(
        &mut self,
        run: &ActiveRun,
        turn: Option<Turn>,
        last: &Pace,
    ) -> Result<Pace, Error> {
        let (fired, partitions) = (self.fired(), self.program().settings.partitions);
        if self.state_mut().pacing.review(fired, partitions) {
            self.check_size()?;
        }
        let left = run.until_reactions.map_or(u64::MAX, |until| until.saturating_sub(self.own_steps()));
        if left == 0 {
            return Ok(Pace::Over(Stop::Steps));
        }
        let unless_detached = |stop| Ok(if run.detached { Pace::Resting } else { Pace::Over(stop) });
        let Some(Turn { rule, .. }) = turn else { return unless_detached(Stop::Finished) };
        // One turn between any two batches of requests, so that they cannot starve the run.
        if !matches!(last, Pace::Starting) && self.has_waiting_request()
            || self.local().termination.is_long_phase()
        {
            return Ok(Pace::Resting);
        }
        let rules = self.program().class_of(rule);
        if run.policy != PolicyName::Random || run.referee.is_some() {
            self.state_mut().serial_because.get_or_insert_with(|| "a policy has a say in each step".into());
            return match self.choose_by_policy(run, rules, matches!(last, Pace::Vetoed)).await? {
                PolicyChoice::Allowed(rule, candidate) => {
                    self.fire(rule, Site::Known(candidate), None).await.map(|()| Pace::Fired)
                }
                PolicyChoice::NothingOffered => unless_detached(Stop::Finished),
                // An external policy can change its mind, or come back.
                PolicyChoice::AllVetoed if run.detached && run.referee.is_some() => Ok(Pace::Vetoed),
                PolicyChoice::AllVetoed => unless_detached(Stop::Vetoed),
                PolicyChoice::Postponed => Ok(Pace::Resting),
            };
        }
        if self.release_run(run, rule, left).await {
            return Ok(Pace::Resting);
        }
        if self.may_overlap(run.order, rule) && self.round(rules.clone(), left).await? {
            return Ok(Pace::Fired);
        }
        if can_burst(self.program())
            && let Some(pace) = self.burst(run, left).await?
        {
            return Ok(pace);
        }
        let Some(choice) = self.choose_step(rules).await? else { return unless_detached(Stop::Finished) };
        let time =
            (self.program().system().kind == SystemKind::Stochastic).then(|| self.clock() + choice.delay);
        if time.zip(run.until_time).is_some_and(|(time, until)| time > until) {
            return Ok(Pace::Over(Stop::Time));
        }
        self.fire(choice.rule, choice.site, time).await.map(|()| Pace::Fired)
    }

    /// None if no rule could fire.
    async fn burst(&mut self, run: &ActiveRun, left: u64) -> Result<Option<Pace>, Error> {
        let time = (self.program().system().kind == SystemKind::Stochastic).then(|| self.clock());
        let (before, most) =
            (self.fired(), if self.has_waiting_request() { 1 } else { left.min(LONGEST_BURST) });
        let is_over = self.local_mut().burst(most, time, run.until_time);
        self.give_way();
        self.synchronise().await;
        self.check_size()?;
        Ok(if is_over {
            Some(Pace::Over(Stop::Time))
        } else {
            (self.fired() > before).then_some(Pace::Fired)
        })
    }

    pub(super) fn may_overlap(&mut self, order: Order, rule: RuleId) -> bool {
        let program = self.program();
        let reason = program.plan(rule).serial_because.as_ref().filter(|_| order == Order::Concurrent);
        let is_eager = program.settings.collection == Collection::Eager && !program.is_alone();
        let may_overlap = order == Order::Concurrent && reason.is_none() && !is_eager;
        if reason.is_some() && self.state().serial_because.as_ref() != reason {
            self.state_mut().serial_because = reason.cloned();
        }
        may_overlap
    }

    /// Those of these rules that a condition on the whole context forbids.
    pub(super) fn closed_gates(&self, rules: &Range<u32>) -> Vec<RuleId> {
        let gated = &self.program().gated;
        let gated = gated[gated.partition_point(|rule| rule.0 < rules.start)..].iter().copied();
        gated
            .take_while(|rule| rule.0 < rules.end)
            .filter(|&rule| !self.matcher().gates_are_open(rule))
            .collect()
    }

    /// Lets every process propose these rules. Says whether any fired: if none did, a serial step will.
    pub(super) async fn round(&mut self, rules: Range<u32>, most: u64) -> Result<bool, Error> {
        let first = RuleId(rules.start);
        // A round enables no higher class, but its last reaction can leave the turn to a lower one.
        self.begin_step(self.program().plan(first).class);
        let (program, before) = (self.program(), self.fired());
        let each = match (self.has_waiting_request(), program.queries.is_empty()) {
            (true, _) => SHORT_ROUND,
            (false, false) => WATCHED_ROUND,
            (false, true) => ROUND,
        };
        let except = self.closed_gates(&rules);
        let quota = most.min(each * u64::from(program.settings.partitions));
        self.state_mut().is_round_interruptible = !program.is_instantaneous(first);
        self.broadcast(Message::Grant(Grant { rules, except, quota }));
        self.synchronise().await;
        self.state_mut().is_round_interruptible = false;
        self.check_size()?;
        Ok(self.fired() > before)
    }
}
