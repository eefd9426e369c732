//! The matcher: one partition's nodes, and Γ over them. It knows nothing of transactions or processes.
//!
//! [`Matcher`] applies changes, counts each guest's candidates and draws one by its number. The only thing that
//! passes between the matchers of two partitions is rows. The other files are built on that:
//!
//! | File | Does |
//! |---|---|
//! | `claims.rs`, `claim_check.rs` | Says what must be true for a candidate to fire, and checks it against the nodes |
//! | `binding.rs`, `warnings.rs` | What follows from the values that a candidate binds |
//! | `rewrite.rs`, `effect.rs`, `rewrite_here.rs` | Works out the changes that a rule makes there |
//! | `inspect.rs`, `occurrences.rs` | Exact answers about a stable state: listing, conditions, whose turn it is |
//! | `exchange.rs` | The rows that pass between partitions |
//! | `standalone.rs` | All of that for a state that lies in one partition, as `explore` and `replay` need it |

mod binding;
pub(crate) mod claim_check;
pub(crate) mod claims;
pub(crate) mod effect;
mod exchange;
mod gamma;
mod id_index;
pub(crate) mod inspect;
pub(crate) mod limits;
pub(crate) mod occurrences;
mod offers;
mod orbit;
pub(crate) mod rewrite;
pub(crate) mod rewrite_here;
pub(crate) mod standalone;
pub(crate) mod state;
#[cfg(test)]
mod tests;
mod warnings;

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;

use dbam_schemas::message::{Candidate, Draw};
use dbam_schemas::record::Change;
use dbam_schemas::{Address, GuestId, PartitionId, RuleId};
use smallvec::SmallVec;

pub(crate) use self::exchange::fits_table;
use self::gamma::Gamma;
pub(crate) use self::gamma::{Progress, SLICE, new_draw};
use self::offers::Offers;
pub(crate) use self::offers::Weights;
use self::state::PartitionState;
use crate::compiler::Program;
use crate::compiler::conditions::Check;
use crate::compiler::guest::{Guest, StepId};
use crate::compiler::polynomial::{Count, to_float};
use crate::error::Error;
use crate::interrupt::Interrupt;

/// Stands for rates that are too high for Γ's counts. It outweighs even infinite ones, so a draw lists them first.
pub(crate) const UNCOUNTED_RATES: f64 = 1e250;

/// Which of a guest's candidates are meant.
#[derive(Clone, Copy)]
pub(crate) enum Scope {
    /// Those at and below this partition in the tree of processes. At partition 0 that is all of them.
    Subtree,
    /// Those that this partition proposes.
    Own,
}

impl Scope {
    #[inline]
    fn factors(self, guest: &Guest) -> &[StepId] {
        match self {
            Self::Subtree => &guest.factors,
            Self::Own => &guest.own_factors,
        }
    }
}

pub(crate) struct Matcher {
    program: Arc<Program>,
    state: PartitionState,
    gamma: Gamma,
    offers: Offers,
    /// Sorted: the rules that have no weight in [`Scope::Own`].
    excluded: Vec<RuleId>,
    /// The rules whose weights a draw has corrected for the moment.
    reweighed: Vec<RuleId>,
    /// How many it has begun.
    draws: Cell<u64>,
}

impl Matcher {
    /// Finds every match in `state`.
    pub fn build(program: Arc<Program>, state: PartitionState, interrupt: &Interrupt) -> Result<Self, Error> {
        let (gamma, offers) = (Gamma::new(&program, state.owner()), Offers::new(&program));
        let (excluded, reweighed, draws) = Default::default();
        let mut matcher = Self { program, state, gamma, offers, excluded, reweighed, draws };
        matcher.match_all(interrupt).map(|()| matcher)
    }

    /// Starts afresh from the nodes that `fill` adds, and keeps its memory. For a lone partition.
    pub fn reload(
        &mut self,
        fill: impl FnOnce(&mut PartitionState),
        interrupt: &Interrupt,
    ) -> Result<(), Error> {
        self.propagate();
        self.state.clear();
        self.gamma.clear();
        self.offers.clear();
        fill(&mut self.state);
        self.match_all(interrupt)
    }

    fn match_all(&mut self, interrupt: &Interrupt) -> Result<(), Error> {
        if !self.gamma.build(&self.program, &mut self.state, interrupt) {
            return Err(Error::Interrupted);
        }
        self.propagate();
        Ok(())
    }

    /// Goes on to another revision of the program. Says whether Γ had to be built anew, and so has lost the
    /// rows of other partitions.
    pub fn adopt(&mut self, next: Arc<Program>) -> bool {
        self.propagate();
        let is_rebuilt = !next.has_views_of(&self.program);
        if is_rebuilt {
            self.gamma = Gamma::new(&next, self.state.owner());
            self.gamma.build(&next, &mut self.state, &Interrupt::default());
        } else {
            self.gamma.rewake(&next);
        }
        (self.offers, self.excluded, self.reweighed) = (Offers::new(&next), Vec::new(), Vec::new());
        self.program = next;
        self.program.counted.clone().iter().for_each(|&rule| self.reoffer(rule));
        self.propagate();
        is_rebuilt
    }

    #[inline]
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    #[inline]
    pub fn state(&self) -> &PartitionState {
        &self.state
    }

    /// Leaves the matcher unfit for anything but being dropped.
    pub fn take_state(&mut self) -> PartitionState {
        self.state.take()
    }

    /// Changes the nodes at once. Counts and draws follow only after propagation.
    #[inline]
    pub fn apply(&mut self, change: &Change) {
        self.gamma.update(&self.program, &mut self.state, change);
    }

    /// Brings Γ and the weights up to date.
    #[inline]
    pub fn propagate(&mut self) {
        self.propagate_up_to(usize::MAX);
    }

    /// The same, but it stops after `budget` contributions. Says whether it is up to date.
    #[inline]
    pub fn propagate_up_to(&mut self, budget: usize) -> bool {
        if !self.gamma.propagate(&self.program, &self.state, budget) {
            return false;
        }
        // A rule is often listed twice, with at most one other between.
        let mut last = [None; 2];
        while let Some(rule) = self.gamma.pop_changed_rule() {
            if !last.contains(&Some(rule)) {
                last = [Some(rule), last[0]];
                self.reoffer(rule);
            }
        }
        true
    }

    #[inline]
    pub fn is_up_to_date(&self) -> bool {
        self.gamma.is_up_to_date()
    }

    /// How many contributions to Γ it has worked out, and draws it has begun.
    pub fn work(&self) -> u64 {
        self.gamma.work() + self.draws.get()
    }

    /// The number of rows in Γ.
    pub fn rows(&self) -> usize {
        self.gamma.rows()
    }
}

/// Counting and drawing.
impl Matcher {
    /// How many candidates a guest has. They are its embeddings if the guest is exact, and otherwise more.
    #[inline]
    pub fn count(&self, guest: GuestId, scope: Scope) -> Count {
        self.count_at(guest, &[], scope)
    }

    /// The same for a pattern whose total is kept by these values.
    #[inline(always)]
    pub fn count_at(&self, guest: GuestId, values: &[Address], scope: Scope) -> Count {
        let (guest, key) = self.program.counted_by(guest);
        let Some(key) = key else { return 0 };
        self.gamma.count(guest, scope.factors(guest), if values.is_empty() { key } else { values })
    }

    /// Roughly how many of a rule's embeddings could fire side by side, here and below or below one child.
    pub fn breadth(&self, rule: RuleId, child: Option<PartitionId>) -> Count {
        let (guest, key) = self.program.counted_by(GuestId(rule.0));
        key.map_or(0, |key| self.gamma.breadth(guest, key, child))
    }

    /// Whether those of the rule's conditions hold that hold for all of its embeddings or for none.
    pub fn gates_are_open(&self, rule: RuleId) -> bool {
        self.program.plan(rule).checks.iter().all(|check| match *check {
            Check::Never => false,
            Check::Gate { pattern, threshold } => threshold.passes(self.count(pattern, Scope::Subtree)),
            Check::Search(_) => true,
        })
    }

    /// Guests that between them have all of a rule's occurrences, if a condition lets it rule other candidates out.
    pub fn narrowed(&self, rule: RuleId) -> Option<&[GuestId]> {
        let narrowing = self.program.plan(rule).narrowing.as_ref()?;
        let count = |&guest: &GuestId| self.count(guest, Scope::Subtree);
        narrowing.named.is_none_or(|named| count(&narrowing.pattern) > named).then_some(())?;
        let holding = narrowing.holding.iter().map(count).fold(0, Count::saturating_add);
        Some(if holding > narrowing.guests.len() as Count { &[] } else { &narrowing.guests })
    }

    /// Those, or else the rule's own guest.
    fn candidate_guests(&self, rule: RuleId) -> SmallVec<[GuestId; 4]> {
        SmallVec::from_slice(self.narrowed(rule).unwrap_or(&[GuestId(rule.0)]))
    }

    /// Begins to fill a draw, whatever it held before, with the candidate that has this number.
    /// `values` is as for [`Self::count_at`].
    #[inline(always)]
    pub fn begin_draw(&self, draw: &mut Draw, values: &[Address], scope: Scope, rank: Count) -> Progress {
        let (guest, Some(key)) = self.program.counted_by(draw.guest) else { return Progress::Failed };
        let key = if values.is_empty() { key } else { values };
        self.draws.set(self.draws.get() + 1);
        guest.reset(&mut draw.sighting);
        draw.tasks.clear();
        let progress =
            self.gamma.aim(&self.program, &self.state, (guest, draw), (scope.factors(guest), key), rank);
        if self.program.is_alone() {
            progress
        } else {
            self.checked(progress, guest, &draw.sighting.candidate)
        }
    }

    /// Takes a draw as far as it goes here.
    pub fn continue_draw(&self, draw: &mut Draw) -> Progress {
        let progress = self.gamma.advance(&self.program, &self.state, draw);
        self.checked(progress, self.program.guest(draw.guest), &draw.sighting.candidate)
    }

    /// A draw that came over the network may lack tasks, or name a partition that there is not.
    #[inline]
    fn checked(&self, progress: Progress, guest: &Guest, candidate: &Candidate) -> Progress {
        let (partitions, (links, words, _)) = (self.program.settings.partitions, guest.split(candidate));
        let are_values = || words.iter().all(|word| word.is_value());
        let is_filled = |images: &[Address]| images.iter().all(|image| image.owner().0 < partitions);
        match progress {
            Progress::At(partition) if partition.0 < partitions => progress,
            Progress::Complete
                if is_filled(&candidate.nodes)
                    && is_filled(links)
                    && is_filled(&candidate.roots)
                    && are_values() =>
            {
                progress
            }
            _ => Progress::Failed,
        }
    }
}

/// The rules' weights, for choosing one.
impl Matcher {
    /// The rules among these that have candidates.
    pub fn matched_in(&self, rules: Range<u32>) -> impl Iterator<Item = RuleId> {
        self.offers.matched_in(rules)
    }

    /// Each rule's weight times its candidates.
    #[inline]
    pub fn weights(&self, scope: Scope) -> &Weights {
        match scope {
            Scope::Subtree => &self.offers.all,
            Scope::Own => &self.offers.own,
        }
    }

    /// Weighs a rule as if it had so many candidates at a rate of 1, until [`Self::restore_weights`].
    pub fn reweigh(&mut self, rule: RuleId, candidates: f64) {
        self.reweighed.push(rule);
        self.offers.all.set(rule, self.program.weight(rule) * candidates);
    }

    #[inline]
    pub fn restore_weights(&mut self) {
        while let Some(rule) = self.reweighed.pop() {
            self.reoffer(rule);
        }
    }

    /// Gives these rules no weight in [`Scope::Own`], in place of those that had none before.
    pub fn exclude(&mut self, rules: &[RuleId]) {
        let mut touched = std::mem::replace(&mut self.excluded, rules.to_vec());
        self.excluded.sort_unstable();
        touched.extend(rules);
        self.propagate();
        touched.into_iter().for_each(|rule| self.reoffer(rule));
    }

    #[inline]
    pub fn is_excluded(&self, rule: RuleId) -> bool {
        self.excluded.binary_search(&rule).is_ok()
    }

    fn reoffer(&mut self, rule: RuleId) {
        let (guest, Some(key)) = self.program.counted_by(GuestId(rule.0)) else { return };
        let all = self.gamma.count(guest, &guest.factors, key);
        let own = if guest.own_factors[0] == guest.factors[0] {
            all
        } else {
            self.gamma.count(guest, &guest.own_factors, key)
        };
        // Uncapped, a rule with a product of matches would leave its rivals no turn.
        let own = if self.is_excluded(rule) { 0 } else { own.min(self.state.len() as Count + 1) as u64 };
        let rates = match &self.program.plan(rule).scaled {
            None => to_float(all),
            Some(scaled) => match self.count(scaled.guest, Scope::Subtree) {
                Count::MAX => UNCOUNTED_RATES,
                count => (to_float(count) * scaled.scales.unit).min(UNCOUNTED_RATES),
            },
        };
        let weight = self.program.weight(rule);
        self.offers.set(rule, all > 0, weight * rates, weight * own as f64);
    }
}

/// A number below `count`, for a draw.
#[inline]
pub(crate) fn rank_below(random: &mut impl rand::Rng, count: Count) -> Count {
    match u64::try_from(count) {
        Ok(0 | 1) => 0,
        Ok(count) => random.random_range(0..count).into(),
        Err(_) => random.random_range(0..count),
    }
}
