//! An exact draw, by weight, among the occurrences of some rules.

use std::ops::Range;

use dbam_bigraph::SystemKind;
use dbam_schemas::message::Candidate;
use dbam_schemas::{GuestId, RuleId};
use rand::Rng;
use rustc_hash::FxHashMap;

use super::GlobalScheduler;
use crate::compiler::polynomial::Count;
use crate::compiler::{INFINITE_WEIGHT, Program};
use crate::error::Error;
use crate::matcher::inspect::Inspect;
use crate::matcher::occurrences::{Occurrences, Site};
use crate::matcher::rank_below;
use crate::matcher::{Scope, UNCOUNTED_RATES};

pub(super) struct Choice {
    pub rule: RuleId,
    pub site: Site,
    /// How long it took to win the race of rates.
    pub delay: f64,
}

/// What a draw has learnt of a rule whose count is only an upper bound.
enum Rejected {
    Times(Count),
    /// Each occurrence, with what it weighs beside a plain candidate.
    Listed(Vec<(Candidate, f64)>),
}

impl GlobalScheduler {
    /// Leaves the other rules out of the next draw.
    fn restrict(&mut self, rules: Range<u32>, is_wanted: impl Fn(&Program, RuleId) -> bool) {
        let others: Vec<_> =
            self.matcher().matched_in(rules).filter(|&rule| !is_wanted(self.program(), rule)).collect();
        others.into_iter().for_each(|rule| self.partition_mut().matcher_mut().reweigh(rule, 0.0));
    }

    /// Nothing in the model chooses among actions, so each that is enabled is as likely as the next.
    async fn restrict_to_one_action(&mut self, rules: Range<u32>) {
        let mut actions = Vec::new();
        for rule in self.matcher().matched_in(rules.clone()).collect::<Vec<_>>() {
            let action = self.program().instance(rule).action;
            if !actions.contains(&action) && self.can_fire(rule).await {
                actions.push(action);
            }
        }
        if actions.len() > 1 {
            let chosen = actions[self.partition_mut().random().random_range(0..actions.len())];
            self.restrict(rules, |program, rule| program.instance(rule).action == chosen);
        }
    }

    /// The next step of the system, unless no enabled rule of the class has any weight.
    pub(super) async fn choose_step(&mut self, rules: Range<u32>) -> Result<Option<Choice>, Error> {
        if self.program().system().kind == SystemKind::Actions {
            self.restrict_to_one_action(rules.clone()).await;
        }
        self.choose(rules).await
    }

    /// Draws one occurrence of these rules by weight.
    async fn choose(&mut self, rules: Range<u32>) -> Result<Option<Choice>, Error> {
        let choice = self.draw_with_rejection(rules).await;
        self.partition_mut().matcher_mut().restore_weights();
        choice
    }

    /// One occurrence of those of these rules that are wanted, by weight.
    pub async fn draw_one(
        &mut self,
        rules: Range<u32>,
        is_wanted: impl Fn(&Program, RuleId) -> bool,
    ) -> Result<Option<(RuleId, Candidate)>, Error> {
        self.restrict(rules.clone(), is_wanted);
        let Some(Choice { rule, site, .. }) = self.choose(rules).await? else { return Ok(None) };
        Ok(self.resolve(rule, site).await.map(|candidate| (rule, candidate)))
    }

    /// Draws by Γ's counts, and again if that was no occurrence. Letting the clock run through the rejected
    /// draws too (thinning) keeps the delay exact.
    async fn draw_with_rejection(&mut self, rules: Range<u32>) -> Result<Option<Choice>, Error> {
        let (mut rejected, mut delay) = (FxHashMap::default(), 0.0);
        loop {
            let total = self.matcher().weights(Scope::Subtree).total(&rules);
            let point = self.partition_mut().random().random::<f64>() * total;
            let Some(rule) = self.matcher().weights(Scope::Subtree).rule_at(&rules, point) else {
                return Ok(None);
            };
            if self.program().system().kind == SystemKind::Stochastic {
                delay -= (1.0 - self.partition_mut().random().random::<f64>()).ln() / total;
            }
            if !self.matcher().gates_are_open(rule) {
                self.partition_mut().matcher_mut().reweigh(rule, 0.0);
            } else if let Some(site) = self.try_site(rule, &mut rejected).await? {
                return Ok(Some(Choice { rule, site, delay }));
            }
        }
    }

    async fn try_site(
        &mut self,
        rule: RuleId,
        rejected: &mut FxHashMap<RuleId, Rejected>,
    ) -> Result<Option<Site>, Error> {
        let count = self.matcher().count(GuestId(rule.0), Scope::Subtree);
        let scaled =
            self.program().plan(rule).scaled.as_ref().map(|scaled| (scaled.guest, scaled.scales.unit));
        if scaled.is_none() && !self.program().needs_sifting(rule) {
            return Ok(Some(Site::Rank(rank_below(self.partition_mut().random(), count))));
        }
        let rejections = match rejected.entry(rule).or_insert(Rejected::Times(0)) {
            Rejected::Times(rejections) => rejections,
            Rejected::Listed(all) => {
                let mut point =
                    self.partition_mut().random().random::<f64>() * all.iter().map(|one| one.1).sum::<f64>();
                let is_past = |&(_, share): &(_, f64)| {
                    point -= share;
                    point < 0.0
                };
                let chosen = all.iter().position(is_past).unwrap_or(all.len() - 1);
                return Ok(Some(Site::Known(Box::new(all.swap_remove(chosen).0))));
            }
        };
        let (guest, unit) = scaled.unwrap_or((GuestId(rule.0), 1.0));
        let ranks = self.matcher().count(guest, Scope::Subtree);
        let is_counted = scaled.is_none() || ranks < Count::MAX && ranks as f64 * unit < UNCOUNTED_RATES;
        if is_counted && let Some(candidate) = self.try_candidate(rule, guest, ranks).await {
            return Ok(Some(Site::Known(Box::new(candidate))));
        }
        *rejections += 1;
        let narrowed = self.matcher().narrowed(rule);
        let to_list = narrowed.map_or(count, |guests| {
            guests
                .iter()
                .map(|&guest| self.matcher().count(guest, Scope::Subtree))
                .fold(0, Count::saturating_add)
        });
        if !is_counted || *rejections > (to_list / 4 + 4).min(1 << 20) {
            let mut found = Vec::new();
            self.each_occurrence(rule, |candidate, node_maps| found.push((candidate, node_maps))).await?;
            let weighed = found.into_iter().map(|(candidate, node_maps)| {
                let share = self.share(rule, &candidate, node_maps);
                (candidate, share)
            });
            let all: Vec<_> = weighed.filter(|&(_, share)| share > 0.0).collect();
            self.partition_mut().matcher_mut().reweigh(rule, all.iter().map(|one| one.1).sum());
            rejected.insert(rule, Rejected::Listed(all));
        }
        Ok(None)
    }

    /// Γ counts each candidate at least as often as it should, so one is kept with the ratio of the two.
    async fn try_candidate(&mut self, rule: RuleId, guest: GuestId, ranks: Count) -> Option<Candidate> {
        let rank = rank_below(self.partition_mut().random(), ranks);
        let candidate = self.inspect(guest, std::iter::once(rank)).await.pop()?.candidate;
        let node_maps = self.occurrence_at(rule, &candidate).await?;
        let chance = self.share(rule, &candidate, node_maps) / self.matcher().counted_rate(rule, &candidate);
        (chance >= 1.0 || self.partition_mut().random().random::<f64>() < chance).then_some(candidate)
    }

    /// What the rule's weight is multiplied by at one node map of an occurrence.
    fn share(&self, rule: RuleId, candidate: &Candidate, node_maps: Count) -> f64 {
        let as_written = self.program().variant(rule).symmetries.nodes;
        self.matcher().rate(rule, candidate).min(INFINITE_WEIGHT) * (as_written as f64 / node_maps as f64)
    }
}
