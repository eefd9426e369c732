//! Serial steps of a machine that has one partition, many at a time.
//!
//! Such a machine is stable again as soon as Γ is up to date, so a step need not pass through the detection of
//! stability. This draws just as `choice.rs` does, and leaves to it whatever takes a closer look.

use dbam_bigraph::SystemKind;
use dbam_schemas::message::{Attempt, Purpose};
use dbam_schemas::{GuestId, RuleId};
use rand::Rng;

use super::Scheduler;
use crate::compiler::Program;
use crate::matcher::Scope;
use crate::matcher::rank_below;

/// How many steps are taken before anything else gets a turn.
pub(super) const LONGEST_BURST: u64 = 1024;

/// Whether a step needs nothing but Γ's counts, whichever rule has the turn.
pub(super) fn can_burst(program: &Program) -> bool {
    program.is_alone()
        && program.counts_suffice
        && program.queries.is_empty()
        && !program.has_instantaneous_from(0)
        && program.system().kind != SystemKind::Actions
}

impl Scheduler {
    /// Takes up to `most` steps from model time `time`. Says whether it stopped because the next comes after `until`.
    pub(super) fn burst(&mut self, most: u64, mut time: Option<f64>, until: Option<f64>) -> bool {
        let program = self.partition.program().clone();
        let (classes, all) = (&program.system().classes, 0..program.system().rules.len() as u32);
        let most_nodes = usize::try_from(program.settings.max_nodes).unwrap_or(usize::MAX);
        for _ in 0..most {
            let first = if classes.len() == 1 {
                Some(RuleId(0))
            } else {
                self.partition.matcher().matched_in(all.clone()).next()
            };
            let Some(rules) = first.map(|first| &classes[program.plan(first).class].rules) else { break };
            let (point, weights) =
                (self.partition.random().random::<f64>(), self.partition.matcher().weights(Scope::Subtree));
            let total = weights.total(rules);
            let Some(rule) = weights.rule_at(rules, point * total) else { break };
            if let Some(time) = &mut time {
                *time -= (1.0 - self.partition.random().random::<f64>()).ln() / total;
                if until.is_some_and(|until| *time > until) {
                    return true;
                }
            }
            let count = self.partition.matcher().count(GuestId(rule.0), Scope::Subtree);
            let (rank, attempt) =
                (rank_below(self.partition.random(), count), Attempt { time, ..Attempt::default() });
            self.draw((GuestId(rule.0), &[]), Purpose::Fire(attempt), Scope::Subtree, rank);
            if !self.partition.matcher_mut().propagate_up_to(self.slice)
                || self.partition.matcher().state().len() > most_nodes
            {
                break;
            }
        }
        false
    }
}
