//! Concurrent order: each process proposes reactions from its own part of Γ, within a quota.

use std::ops::Range;

use dbam_schemas::message::{Attempt, Grant, Message};
use dbam_schemas::{GuestId, PartitionId, RuleId};
use rand::Rng;

use crate::compiler::polynomial::Count;
use crate::matcher::Scope;
use crate::support::tree;
use crate::transactions::Partition;

/// The most attempts that one process has in flight.
const MAX_WINDOW: u32 = 64;
/// After this many failures in a row, a process waits to hear something new.
const PATIENCE: u32 = 8;
/// The part of a quota that goes by number of processes, for matches that appear during the round.
const RESERVE: f64 = 0.125;

#[derive(Default)]
pub(super) struct Proposer {
    rules: Range<u32>,
    quota: u64,
    /// The number of nodes at which it stops, so that partition 0 can check the limit on them.
    ceiling: usize,
    in_flight: u32,
    window: u32,
    failures: u32,
}

impl Proposer {
    pub fn halt(&mut self) {
        self.quota = 0;
        self.rules = 0..0;
    }

    /// For a new epoch, in which no outcome of the old one will come.
    pub fn reset(&mut self) {
        self.halt();
        self.in_flight = 0;
    }

    #[inline]
    pub fn hear(&mut self, committed: bool) {
        self.in_flight = self.in_flight.saturating_sub(1);
        if committed {
            (self.failures, self.window) = (0, (self.window + 1).min(MAX_WINDOW));
        } else {
            (self.failures, self.window) = (self.failures + 1, (self.window / 2).max(1));
            self.quota += 1;
        }
    }

    /// Γ has changed, so one more try is worth it.
    #[inline]
    pub fn encourage(&mut self) {
        self.failures = self.failures.min(PATIENCE - 1);
    }

    #[inline]
    fn may_propose(&self, partition: &Partition) -> bool {
        let Self { quota, in_flight, window, failures, ceiling, .. } = *self;
        quota > 0 && in_flight < window && failures < PATIENCE && partition.matcher().state().len() <= ceiling
    }

    #[inline]
    pub fn can_propose(&self, partition: &Partition) -> bool {
        self.may_propose(partition) && partition.matcher().weights(Scope::Own).total(&self.rules) > 0.0
    }

    /// A rule, and the number of one of its candidates in [`Scope::Own`].
    #[inline]
    pub fn propose(&mut self, partition: &mut Partition) -> Option<(RuleId, Count, Attempt)> {
        self.may_propose(partition).then_some(())?;
        let (point, matcher) = (partition.random().random::<f64>(), partition.matcher());
        let weights = matcher.weights(Scope::Own);
        let rule = weights.rule_at(&self.rules, point * weights.total(&self.rules))?;
        let count = matcher.count(GuestId(rule.0), Scope::Own);
        self.quota -= 1;
        self.in_flight += 1;
        let attempt = Attempt { proposer: Some(partition.id()), age: self.failures, ..Attempt::default() };
        Some((rule, rank_below(partition.random(), count), attempt))
    }

    /// Keeps a part of the quota, and passes the rest down the tree.
    pub fn take_grant(&mut self, partition: &mut Partition, grant: Grant) {
        partition.matcher_mut().exclude(&grant.except);
        let mut kept = grant.quota;
        let (mut position, mut given) = (partition.random().random::<f64>(), 0);
        for (child, part) in parts(partition, &grant.rules) {
            position += part * grant.quota as f64;
            let quota = (position as u64).saturating_sub(given).min(kept);
            (given, kept) = (given + quota, kept - quota);
            if quota > 0 {
                partition.outbox_mut().send(child, Message::Grant(Grant { quota, ..grant.clone() }));
            }
        }
        let settings = &partition.program().settings;
        let growth = (settings.max_nodes / u64::from(settings.partitions)).try_into().unwrap_or(usize::MAX);
        self.ceiling = partition.matcher().state().len().saturating_add(growth);
        (self.rules, self.quota, self.failures, self.window) = (grant.rules, kept, 0, self.window.max(1));
    }
}

#[inline]
pub(super) fn rank_below(random: &mut impl Rng, count: Count) -> Count {
    match u64::try_from(count) {
        Ok(0 | 1) => 0,
        Ok(count) => random.random_range(0..count).into(),
        Err(_) => random.random_range(0..count),
    }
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
