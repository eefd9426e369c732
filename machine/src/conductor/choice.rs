//! Whose turn it is, and an exact draw among their occurrences.

use std::ops::Range;

use dbam_bigraph::SystemKind;
use dbam_schemas::message::Candidate;
use dbam_schemas::record::Record;
use dbam_schemas::{GuestId, RuleId};
use rand::Rng;
use rustc_hash::FxHashMap;

use super::{Conductor, Site};
use crate::Error;
use crate::program::layout::Count;

/// The first enabled rule of the only class that may fire.
pub(crate) struct Turn {
    pub rule: RuleId,
    pub witness: Site,
}

pub(super) struct Choice {
    pub rule: RuleId,
    pub site: Site,
    /// How long it took to win the race of rates.
    pub delay: f64,
}

/// What a draw has learnt of a rule whose count is only an upper bound.
enum Doubt {
    Rejections(Count),
    Listed(Vec<Candidate>),
}

impl Conductor {
    /// The rules of the class that `rule` is in.
    pub fn classmates(&self, rule: RuleId) -> Range<u32> {
        self.program.system().classes[self.program.rules[rule.index()].class].rules.clone()
    }

    async fn first_enabled(&mut self, mut rules: Range<u32>) -> Option<Turn> {
        loop {
            let rule = self.core.offers.matched_in(rules.clone()).next()?;
            if let Some(witness) = self.witness(rule).await {
                return Some(Turn { rule, witness });
            }
            rules.start = rule.0 + 1;
        }
    }

    pub async fn turn(&mut self) -> Option<Turn> {
        if let Some(class) = self.core.books.ledger.agenda.exhausting {
            let turn = self.first_enabled(self.program.system().classes[class as usize].rules.clone()).await;
            if turn.is_some() {
                return turn;
            }
            self.core.write(Record::Exhausting(None));
        }
        self.first_enabled(0..self.program.system().rules.len() as u32).await
    }

    /// Once begun, an instantaneous class keeps the turn even from the classes above it.
    pub(super) fn begin_class_of(&mut self, rule: RuleId) {
        let class = self.program.rules[rule.index()].class as u32;
        if class > 0
            && self.program.is_instantaneous(rule)
            && self.core.books.ledger.agenda.exhausting != Some(class)
        {
            self.begin_step(0);
            self.core.write(Record::Exhausting(Some(class)));
        }
    }

    fn reweigh(&mut self, rule: RuleId, candidates: usize) {
        self.core.desk.reweighed.push(rule);
        self.core.offers.all.set(rule, self.program.rules[rule.index()].weight * candidates as f64);
    }

    pub(super) fn restore_weights(&mut self) {
        while let Some(rule) = self.core.desk.reweighed.pop() {
            self.core.reoffer(&self.program, rule);
        }
    }

    /// Leaves the other rules out of the next draw.
    pub(super) fn restrict(
        &mut self,
        rules: Range<u32>,
        is_wanted: impl Fn(&crate::Program, RuleId) -> bool,
    ) {
        let others: Vec<_> =
            self.core.offers.matched_in(rules).filter(|&rule| !is_wanted(&self.program, rule)).collect();
        others.into_iter().for_each(|rule| self.reweigh(rule, 0));
    }

    /// Nothing in the model chooses among actions, so each that is enabled is as likely as the next.
    async fn restrict_to_one_action(&mut self, rules: Range<u32>) {
        let mut actions = Vec::new();
        for rule in self.core.offers.matched_in(rules.clone()).collect::<Vec<_>>() {
            let action = self.program.instance(rule).action;
            if !actions.contains(&action)
                && self.program.rules[rule.index()].weight > 0.0
                && self.witness(rule).await.is_some()
            {
                actions.push(action);
            }
        }
        if actions.len() > 1 {
            let chosen = actions[self.core.random.random_range(0..actions.len())];
            self.restrict(rules, |program, rule| program.instance(rule).action == chosen);
        }
    }

    /// The next step of the system, unless no enabled rule of the class has any weight.
    pub(super) async fn choose_step(&mut self, rules: Range<u32>) -> Result<Option<Choice>, Error> {
        if self.program.system().kind == SystemKind::Actions {
            self.restrict_to_one_action(rules.clone()).await;
        }
        self.choose(rules).await
    }

    /// Draws one occurrence of these rules by weight.
    pub(super) async fn choose(&mut self, rules: Range<u32>) -> Result<Option<Choice>, Error> {
        let choice = self.draw_with_rejection(rules).await;
        self.restore_weights();
        choice
    }

    pub(super) async fn resolve(&mut self, rule: RuleId, site: Site) -> Option<Candidate> {
        match site {
            Site::Known(candidate) => Some(*candidate),
            Site::Rank(rank) => {
                Some(self.inspect(GuestId(rule.0), std::iter::once(rank)).await.pop()?.candidate)
            }
        }
    }

    /// Draws by Γ's counts, and again if that was no occurrence. Letting the clock run through the rejected
    /// draws too (thinning) keeps the delay exact.
    async fn draw_with_rejection(&mut self, rules: Range<u32>) -> Result<Option<Choice>, Error> {
        let (mut doubts, mut delay) = (FxHashMap::default(), 0.0);
        loop {
            let total = self.core.offers.all.total(&rules);
            let point = self.core.random.random::<f64>() * total;
            let Some(rule) = self.core.offers.all.rule_at(&rules, point) else { return Ok(None) };
            if self.program.system().kind == SystemKind::Stochastic {
                delay -= (1.0 - self.core.random.random::<f64>()).ln() / total;
            }
            if !self.gates_are_open(rule) {
                self.reweigh(rule, 0);
            } else if let Some(site) = self.try_site(rule, &mut doubts).await? {
                return Ok(Some(Choice { rule, site, delay }));
            }
        }
    }

    async fn try_site(
        &mut self,
        rule: RuleId,
        doubts: &mut FxHashMap<RuleId, Doubt>,
    ) -> Result<Option<Site>, Error> {
        let count = self.candidates(GuestId(rule.0));
        if !self.program.needs_sifting(rule) {
            return Ok(Some(Site::Rank(self.core.rank_below(count))));
        }
        let rejections = match doubts.entry(rule).or_insert(Doubt::Rejections(0)) {
            Doubt::Rejections(rejections) => rejections,
            Doubt::Listed(all) => {
                let chosen = self.core.random.random_range(0..all.len());
                return Ok(Some(Site::Known(Box::new(all.swap_remove(chosen)))));
            }
        };
        let rank = self.core.rank_below(count);
        if let Some(sighting) = self.inspect(GuestId(rule.0), std::iter::once(rank)).await.pop()
            && self.counts(rule, &sighting.candidate).await
        {
            return Ok(Some(Site::Known(Box::new(sighting.candidate))));
        }
        *rejections += 1;
        if *rejections > (count / 4 + 4).min(1 << 20) {
            let mut all = Vec::new();
            self.each_occurrence(rule, |candidate| all.push(candidate)).await?;
            self.reweigh(rule, all.len());
            doubts.insert(rule, Doubt::Listed(all));
        }
        Ok(None)
    }
}
