//! How much each rule has on offer, kept so that choosing one does not cost the number of rules.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use dbam_schemas::RuleId;

use crate::compiler::Program;

/// A weight for each rule. Sums are recomputed, never adjusted, so no rounding error builds up.
pub(crate) struct Weights {
    /// A binary tree with the root at 1 and the rules in the second half.
    sums: Vec<f64>,
    /// The rule of each leaf, unless every rule has one.
    leaves: Option<Arc<[RuleId]>>,
    rules: u32,
}

impl Weights {
    fn new(program: &Program) -> Self {
        let leaves = (program.counted.len() < program.rule_count()).then(|| program.counted.clone());
        Self {
            sums: vec![0.0; 2 * program.counted.len().next_power_of_two()],
            leaves,
            rules: program.rule_count() as u32,
        }
    }

    /// How many leaves come before this rule.
    #[inline]
    fn leaf(&self, rule: u32) -> usize {
        self.leaves.as_ref().map_or(rule as usize, |leaves| leaves.partition_point(|known| known.0 < rule))
    }

    #[inline]
    pub fn set(&mut self, rule: RuleId, weight: f64) {
        let mut node = self.sums.len() / 2 + self.leaf(rule.0);
        if std::mem::replace(&mut self.sums[node], weight) == weight {
            return;
        }
        while node > 1 {
            node /= 2;
            self.sums[node] = self.sums[2 * node] + self.sums[2 * node + 1];
        }
    }

    /// The subtrees that make up `rules`.
    #[inline]
    fn cover(&self, rules: &Range<u32>) -> impl Iterator<Item = usize> {
        let half = self.sums.len() / 2;
        let (mut start, end) = (half + self.leaf(rules.start), half + self.leaf(rules.end));
        std::iter::from_fn(move || {
            let height = start.trailing_zeros().min(end.checked_sub(start)?.checked_ilog2()?);
            start += 1 << height;
            Some((start >> height) - 1)
        })
    }

    #[inline]
    pub fn total(&self, rules: &Range<u32>) -> f64 {
        if rules.start == 0 && rules.end == self.rules {
            return self.sums[1];
        }
        self.cover(rules).map(|node| self.sums[node]).sum()
    }

    /// The rule at `point`, from zero up to the total. It is never one without weight.
    #[inline]
    pub fn rule_at(&self, rules: &Range<u32>, point: f64) -> Option<RuleId> {
        if rules.len() == 1 && self.leaves.is_none() {
            return (self.sums[self.sums.len() / 2 + rules.start as usize] > 0.0)
                .then_some(RuleId(rules.start));
        }
        self.search(rules, point)
    }

    fn search(&self, rules: &Range<u32>, mut point: f64) -> Option<RuleId> {
        let mut chosen = None;
        for node in self.cover(rules).filter(|&node| self.sums[node] > 0.0) {
            chosen = Some((node, point));
            if point < self.sums[node] {
                break;
            }
            point -= self.sums[node];
        }
        let (mut node, mut point) = chosen?;
        while node < self.sums.len() / 2 {
            node *= 2;
            if point >= self.sums[node] && self.sums[node + 1] > 0.0 {
                point -= self.sums[node];
                node += 1;
            }
        }
        let leaf = node - self.sums.len() / 2;
        Some(self.leaves.as_ref().map_or(RuleId(leaf as u32), |leaves| leaves[leaf]))
    }
}

pub(crate) struct Offers {
    /// The rules with candidates at or below this process.
    matched: BTreeSet<RuleId>,
    is_matched: Vec<bool>,
    /// Their weights times those candidates.
    pub all: Weights,
    /// What this process chooses by when it proposes.
    pub own: Weights,
}

impl Offers {
    pub fn new(program: &Program) -> Self {
        Self {
            matched: BTreeSet::new(),
            is_matched: vec![false; program.counted.len()],
            all: Weights::new(program),
            own: Weights::new(program),
        }
    }

    #[inline]
    pub fn set(&mut self, rule: RuleId, matched: bool, all: f64, own: f64) {
        if std::mem::replace(&mut self.is_matched[self.all.leaf(rule.0)], matched) != matched {
            let _ = if matched { self.matched.insert(rule) } else { self.matched.remove(&rule) };
        }
        self.all.set(rule, all);
        self.own.set(rule, own);
    }

    pub fn clear(&mut self) {
        while let Some(&rule) = self.matched.first() {
            self.set(rule, false, 0.0, 0.0);
        }
    }

    pub fn matched_in(&self, rules: Range<u32>) -> impl Iterator<Item = RuleId> {
        self.matched.range(RuleId(rules.start.min(rules.end))..RuleId(rules.end)).copied()
    }
}
