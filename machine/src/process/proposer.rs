//! Concurrent order: each process proposes reactions from its own part of Γ, within a quota.

use std::ops::Range;

use dbam_schemas::message::{Attempt, Grant, Message, Purpose};
use dbam_schemas::{GuestId, PartitionId, RuleId};
use rand::Rng;

use super::Core;
use crate::program::Program;
use crate::program::layout::Count;
use crate::tree;

/// The most attempts that one process has in flight.
const MAX_WINDOW: u32 = 64;
/// After this many failures in a row, a process waits to hear something new.
const PATIENCE: u32 = 8;
/// The part of a quota that goes by number of processes, for matches that appear during the round.
const RESERVE: f64 = 0.125;

#[derive(Default)]
pub(crate) struct Proposer {
    rules: Range<u32>,
    /// Sorted. It outlives the round, so that the next one knows whose weights to restore.
    except: Vec<RuleId>,
    quota: u64,
    /// The size of the share at which it stops, so that the conductor can check the limit on nodes.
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
    pub fn excludes(&self, rule: RuleId) -> bool {
        self.except.binary_search(&rule).is_ok()
    }
}

impl Core {
    #[inline]
    fn has_leave(&self) -> bool {
        let Proposer { quota, in_flight, window, failures, ceiling, .. } = self.proposer;
        quota > 0 && in_flight < window && failures < PATIENCE && self.share.len() <= ceiling
    }

    pub fn can_propose(&self) -> bool {
        self.has_leave() && self.offers.own.total(&self.proposer.rules) > 0.0
    }

    /// Says whether there was anything to propose.
    pub fn propose(&mut self, program: &Program) -> bool {
        if !self.has_leave() {
            return false;
        }
        let (weights, rules) = (&self.offers.own, &self.proposer.rules);
        let Some(rule) = weights.rule_at(rules, self.random.random::<f64>() * weights.total(rules)) else {
            return false;
        };
        let guest = program.redex(rule);
        let rank = self.rank_below(self.gamma.count(guest, &guest.own_factors));
        let attempt = Attempt { proposer: Some(self.id), age: self.proposer.failures, ..Attempt::default() };
        self.proposer.quota -= 1;
        self.proposer.in_flight += 1;
        self.draw(program, GuestId(rule.0), Purpose::Fire(attempt), &guest.own_factors, rank);
        true
    }

    #[inline]
    pub fn rank_below(&mut self, count: Count) -> Count {
        match u64::try_from(count) {
            Ok(0 | 1) => 0,
            Ok(count) => self.random.random_range(0..count).into(),
            Err(_) => self.random.random_range(0..count),
        }
    }

    /// Keeps a part of the quota, and passes the rest down the tree.
    pub fn take_grant(&mut self, program: &Program, grant: Grant) {
        let mut touched = std::mem::replace(&mut self.proposer.except, grant.except.clone());
        self.proposer.except.sort_unstable();
        touched.extend(&grant.except);
        self.refresh(program);
        touched.into_iter().for_each(|rule| self.reoffer(program, rule));

        let mut kept = grant.quota;
        let (mut position, mut given) = (self.random.random::<f64>(), 0);
        for (child, part) in self.parts(program, &grant.rules) {
            position += part * grant.quota as f64;
            let quota = (position as u64).saturating_sub(given).min(kept);
            (given, kept) = (given + quota, kept - quota);
            if quota > 0 {
                self.post.send(child, Message::Grant(Grant { quota, ..grant.clone() }));
            }
        }
        let growth = (program.settings.max_nodes / u64::from(program.settings.partitions))
            .try_into()
            .unwrap_or(usize::MAX);
        let proposer = &mut self.proposer;
        (proposer.rules, proposer.quota, proposer.ceiling) =
            (grant.rules, kept, self.share.len().saturating_add(growth));
        (proposer.failures, proposer.window) = (0, proposer.window.max(1));
    }

    /// The part of a quota that each child gets: mostly by how much there is to do at and below it.
    fn parts(&self, program: &Program, rules: &Range<u32>) -> Vec<(PartitionId, f64)> {
        let partitions = program.settings.partitions;
        let breadth = |child| -> f64 {
            let rules = self.offers.matched_in(rules.clone()).filter(|&rule| !self.proposer.excludes(rule));
            rules.map(|rule| self.gamma.breadth(program.redex(rule), child) as f64).sum()
        };
        let children: Vec<_> =
            tree::children(self.id, partitions).map(|child| (child, breadth(Some(child)))).collect();
        if children.is_empty() {
            return children;
        }
        let all = breadth(None).max(children.iter().map(|&(_, breadth)| breadth).sum());
        let part = |(child, breadth): (PartitionId, f64)| {
            let by_size =
                f64::from(tree::size(child, partitions)) / f64::from(tree::size(self.id, partitions));
            (child, if all > 0.0 { RESERVE * by_size + (1.0 - RESERVE) * breadth / all } else { by_size })
        };
        children.into_iter().map(part).collect()
    }
}
