//! Carries a run forward.

use std::ops::Range;

use dbam_bigraph::SystemKind;
use dbam_schemas::command::Stop;
use dbam_schemas::message::{Grant, Message};
use dbam_schemas::policy::PolicyName;
use dbam_schemas::record::ActiveRun;
use dbam_schemas::{Collection, Order, PartitionId, RuleId};

use super::choice::Turn;
use super::voting::Election;
use super::{Conductor, Site};
use crate::Error;

/// Reactions a partition in one round. The totals, the limits and the quotas are brought up to date between rounds.
const ROUND: u64 = 16_384;
/// The same while commands are waiting.
const SHORT_ROUND: u64 = 64;
/// The same while queries stand, which are observed between rounds.
const WATCHED_ROUND: u64 = 1024;
const INSTANTANEOUS_PER_NODE: u64 = 100;

impl Conductor {
    /// Returns why the run is over, or nothing if it gives way to a command or waits for one.
    pub(super) async fn advance(&mut self, run: &ActiveRun) -> Result<Option<Stop>, Error> {
        let (mut has_stepped, mut all_vetoed) = (false, false);
        loop {
            let turn = self.finish_step(run.order).await?;
            self.observe(false).await;
            let left = run.until_reactions.map_or(u64::MAX, |until| until.saturating_sub(self.own_steps()));
            if left == 0 {
                return Ok(Some(Stop::Steps));
            }
            let finished = Ok((!run.detached).then_some(Stop::Finished));
            let Some(Turn { rule, .. }) = turn else { return finished };
            if has_stepped && !self.core.desk.commands.is_empty() {
                return Ok(None);
            }
            has_stepped = true;
            let rules = self.classmates(rule);
            if run.policy != PolicyName::Random || run.referee.is_some() {
                self.core.desk.serial_because.get_or_insert_with(|| "a policy has a say in each step".into());
                match self.elect(run, rules, std::mem::take(&mut all_vetoed)).await? {
                    Election::Won(rule, candidate) => self.fire(rule, Site::Known(candidate), None).await?,
                    Election::Uncontested => return finished,
                    // A referee can change its mind, or come back.
                    Election::AllVetoed if run.detached && run.referee.is_some() => {
                        all_vetoed = true;
                        self.observe(true).await;
                    }
                    Election::AllVetoed => return Ok((!run.detached).then_some(Stop::Vetoed)),
                    Election::Adjourned => return Ok(None),
                }
                continue;
            }
            if self.may_overlap(run.order, rule) && self.round(rules.clone(), left).await? {
                continue;
            }
            let Some(choice) = self.choose_step(rules).await? else { return finished };
            let time = (self.program.system().kind == SystemKind::Stochastic)
                .then(|| self.core.clock() + choice.delay);
            if time.zip(run.until_time).is_some_and(|(time, until)| time > until) {
                return Ok(Some(Stop::Time));
            }
            self.fire(choice.rule, choice.site, time).await?;
        }
    }

    /// The steps that the system has taken by itself.
    pub(super) fn own_steps(&self) -> u64 {
        self.totals().reactions.saturating_sub(self.totals().edits)
    }

    fn may_overlap(&mut self, order: Order, rule: RuleId) -> bool {
        let reason =
            self.program.rules[rule.index()].serial_because.as_ref().filter(|_| order == Order::Concurrent);
        if reason.is_some() && self.core.desk.serial_because.as_ref() != reason {
            self.core.desk.serial_because = reason.cloned();
        }
        let is_eager = self.program.settings.collection == Collection::Eager && !self.program.is_alone();
        order == Order::Concurrent && reason.is_none() && !is_eager
    }

    /// Lets every process propose these rules. Says whether any fired: if none did, a serial step will.
    async fn round(&mut self, rules: Range<u32>, most: u64) -> Result<bool, Error> {
        // A round enables no higher class, but its last reaction can leave the turn to a lower one.
        self.begin_step(self.program.rules[rules.start as usize].class);
        let before = self.fired();
        let each = match (self.core.desk.commands.is_empty(), self.program.queries.is_empty()) {
            (false, _) => SHORT_ROUND,
            (true, false) => WATCHED_ROUND,
            (true, true) => ROUND,
        };
        let gated = &self.program.gated[self.program.gated.partition_point(|rule| rule.0 < rules.start)..];
        let except = gated
            .iter()
            .copied()
            .take_while(|rule| rule.0 < rules.end)
            .filter(|&rule| !self.gates_are_open(rule))
            .collect();
        let quota = most.min(each * u64::from(self.program.settings.partitions));
        self.core.desk.interruptible = !self.program.is_instantaneous(RuleId(rules.start));
        let grant = Grant { rules, except, quota };
        self.core.handle(&self.program, PartitionId::CONDUCTOR, Message::Grant(grant));
        self.synchronise().await;
        self.core.desk.interruptible = false;
        self.check_size()?;
        Ok(self.fired() > before)
    }

    /// Fires instantaneous classes for as long as one has the turn, and returns the turn that follows.
    pub async fn normalise(&mut self, order: Order) -> Result<Option<Turn>, Error> {
        self.normalise_until(order, |_| false).await
    }

    /// The same, but it also stops at an instantaneous rule that `is_wanted`.
    pub(super) async fn normalise_until(
        &mut self,
        order: Order,
        is_wanted: impl Fn(RuleId) -> bool,
    ) -> Result<Option<Turn>, Error> {
        let for_nodes = INSTANTANEOUS_PER_NODE.saturating_mul(self.totals().nodes.unsigned_abs());
        let limit = self.program.settings.max_instantaneous.saturating_add(for_nodes);
        let start = self.totals().instantaneous;
        loop {
            let Turn { rule, witness } = match self.turn().await {
                Some(turn) if self.program.is_instantaneous(turn.rule) && !is_wanted(turn.rule) => turn,
                other => return Ok(other),
            };
            let left = limit.saturating_sub(self.totals().instantaneous - start);
            if left == 0 {
                return Err(self.endless(rule, limit));
            }
            self.begin_class_of(rule);
            if !(self.may_overlap(order, rule) && self.round(rule.0..rule.0 + 1, left).await?) {
                // A round that fired nothing may still have reordered Γ, but every number stays a candidate.
                self.fire(rule, witness, None).await?;
            }
        }
    }

    fn endless(&self, rule: RuleId, limit: u64) -> Error {
        let mut names: Vec<_> =
            self.classmates(rule).map(|rule| self.program.instance(RuleId(rule)).name.as_str()).collect();
        names.dedup();
        Error::Limit(format!(
            "the instantaneous class ({}) has not ended after {limit} reactions (max-instantaneous)",
            names.join(", ")
        ))
    }
}
