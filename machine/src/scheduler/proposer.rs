//! Concurrent order: each process proposes reactions from its own part of Γ, within a quota.

use std::ops::Range;

use dbam_schemas::message::{Attempt, Grant, Message};
use dbam_schemas::{GuestId, PartitionId, RuleId};
use rand::Rng;

use crate::compiler::polynomial::Count;
use crate::matcher::{Scope, rank_below};
use crate::support::tree;
use crate::transactions::Partition;

/// The most attempts that one process has in flight.
const MAX_WINDOW: u32 = 64;
/// After this many failures in a row, a process waits to hear something new.
const PATIENCE: u32 = 8;
const PATIENCE_BESIDE_SILENCE: u32 = 1024;
/// A process with a full window writes its attempts off after so long without an outcome.
const OUTCOME_TICKS: u32 = 8;
/// The part of a quota that goes by number of processes, for matches that appear during the round.
const RESERVE: f64 = 0.125;

#[derive(Default)]
pub(super) struct Proposer {
    rules: Range<u32>,
    in_flight: u32,
    window: u32,
    failures: u32,
    /// Since the last outcome.
    ticks: u32,
}

impl Proposer {
    pub fn begin(&mut self, rules: Range<u32>) {
        (self.rules, self.failures, self.window) = (rules, 0, self.window.max(1));
    }

    pub fn halt(&mut self) {
        self.rules = 0..0;
    }

    /// For a new phase, in which no outcome of the old one will come.
    pub fn reset(&mut self) {
        self.halt();
        self.in_flight = 0;
    }

    /// Stops waiting for attempts that may have been lost. Their part of the quota stays spent.
    pub fn write_off(&mut self) {
        (self.in_flight, self.failures) = (0, 0);
    }

    #[inline]
    pub fn hear(&mut self, committed: bool, quota: &mut u64) {
        (self.in_flight, self.ticks) = (self.in_flight.saturating_sub(1), 0);
        if committed {
            (self.failures, self.window) = (0, (self.window + 1).min(MAX_WINDOW));
        } else {
            (self.failures, self.window) = (self.failures.saturating_add(1), (self.window / 2).max(1));
            *quota = quota.saturating_add(1);
        }
    }

    /// Γ has changed, so one more try is worth it.
    #[inline]
    pub fn encourage(&mut self) {
        self.failures = self.failures.min(PATIENCE - 1);
    }

    /// Whether it has candidates and a quota, but waits for outcomes or for news.
    pub fn is_stuck(&self, partition: &Partition) -> bool {
        self.has_candidates(partition) && self.is_allowed(partition) && !self.is_willing(partition)
    }

    /// On a released machine nothing else ends such a wait.
    pub fn tick(&mut self, partition: &Partition) {
        self.ticks = if self.is_stuck(partition) { self.ticks + 1 } else { 0 };
        if self.ticks >= OUTCOME_TICKS {
            self.write_off();
        } else if self.ticks > 0 {
            self.failures = 0;
        }
    }

    #[inline]
    fn is_allowed(&self, partition: &Partition) -> bool {
        let allowance = &partition.allowance;
        allowance.quota > 0
            && partition.matcher().state().len() <= allowance.ceiling
            && !partition.is_in_doubt()
    }

    #[inline]
    fn is_willing(&self, partition: &Partition) -> bool {
        // Attempts that need a silent peer fail at once, and say nothing of the others.
        let is_patient = || !partition.silent().is_empty() && self.failures < PATIENCE_BESIDE_SILENCE;
        self.in_flight < self.window && (self.failures < PATIENCE || is_patient())
    }

    #[inline]
    fn has_candidates(&self, partition: &Partition) -> bool {
        partition.matcher().weights(Scope::Own).total(&self.rules) > 0.0
    }

    #[inline]
    pub fn can_propose(&self, partition: &Partition) -> bool {
        !self.rules.is_empty()
            && self.is_allowed(partition)
            && self.is_willing(partition)
            && self.has_candidates(partition)
    }

    /// A rule, and the number of one of its candidates in [`Scope::Own`].
    #[inline]
    pub fn propose(&mut self, partition: &mut Partition) -> Option<(RuleId, Count, Attempt)> {
        (!self.rules.is_empty() && self.is_allowed(partition) && self.is_willing(partition)).then_some(())?;
        let (point, matcher) = (partition.random().random::<f64>(), partition.matcher());
        let weights = matcher.weights(Scope::Own);
        let rule = weights.rule_at(&self.rules, point * weights.total(&self.rules))?;
        let count = matcher.count(GuestId(rule.0), Scope::Own);
        partition.allowance.spend(1);
        self.in_flight += 1;
        let attempt = Attempt { proposer: Some(partition.id()), age: self.failures, ..Attempt::default() };
        Some((rule, rank_below(partition.random(), count), attempt))
    }

    /// Keeps a part of a round's quota, and passes the rest down the tree.
    pub fn take_grant(&mut self, partition: &mut Partition, grant: Grant) {
        partition.matcher_mut().exclude(&grant.except);
        let (kept, shares) = divide(partition, &grant.rules, grant.quota);
        for (child, quota) in shares.into_iter().filter(|&(_, quota)| quota > 0) {
            partition.outbox_mut().send(child, Message::Grant(Grant { quota, ..grant.clone() }));
        }
        let settings = &partition.program().settings;
        let growth = (settings.max_nodes / u64::from(settings.partitions)).try_into().unwrap_or(usize::MAX);
        partition.allowance.ceiling = partition.matcher().state().len().saturating_add(growth);
        partition.allowance.quota = kept;
        self.begin(grant.rules);
    }
}

/// What a process keeps of a quota, and what each of its children gets.
pub(super) fn divide(
    partition: &mut Partition,
    rules: &Range<u32>,
    quota: u64,
) -> (u64, Vec<(PartitionId, u64)>) {
    let (mut position, mut given, mut kept) = (partition.random().random::<f64>(), 0, quota);
    let share = |(child, part): (PartitionId, f64)| {
        if quota == u64::MAX {
            return (child, quota);
        }
        position += part * quota as f64;
        let share = (position as u64).saturating_sub(given).min(kept);
        (given, kept) = (given + share, kept - share);
        (child, share)
    };
    let shares = parts(partition, rules).into_iter().map(share).collect();
    (kept, shares)
}

/// The part of a quota that each child gets: mostly by how much there is to do at and below it.
fn parts(partition: &Partition, rules: &Range<u32>) -> Vec<(PartitionId, f64)> {
    let (me, partitions, matcher) =
        (partition.id(), partition.program().settings.partitions, partition.matcher());
    let breadth = |child| -> f64 {
        let rules = matcher.matched_in(rules.clone()).filter(|&rule| !matcher.is_excluded(rule));
        rules.map(|rule| matcher.breadth(rule, child) as f64).sum()
    };
    let children: Vec<_> =
        tree::children(me, partitions).map(|child| (child, breadth(Some(child)))).collect();
    if children.is_empty() {
        return children;
    }
    let all = breadth(None).max(children.iter().map(|&(_, breadth)| breadth).sum());
    let part = |(child, breadth): (PartitionId, f64)| {
        let by_size = f64::from(tree::size(child, partitions)) / f64::from(tree::size(me, partitions));
        (child, if all > 0.0 { RESERVE * by_size + (1.0 - RESERVE) * breadth / all } else { by_size })
    };
    children.into_iter().map(part).collect()
}
