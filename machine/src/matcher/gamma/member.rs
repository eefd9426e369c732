//! The ways in which one pivot is one member of a view, and how many embeddings each stands for.

use std::mem::take;
use std::ops::ControlFlow;
use std::sync::Arc;

use dbam_bigraph::Value;
use dbam_schemas::values::{split, unpack};
use dbam_schemas::{Address, ComponentKind};

use super::Tables;
use super::evaluate::{Evaluator, Pivot, Start};
use super::ports::{bindings, free_ways, unify};
use crate::compiler::direct::Direct;
use crate::compiler::polynomial::{Count, times};
use crate::compiler::values::Environment;
use crate::compiler::view::{Atom, Member, PARENT, PIVOT, Use, ValuePattern, ViewPlan};
use crate::support::scratch::Scratch;

/// Reads the words of a pivot and of the rows that it is joined with.
struct ViewTexts<'a> {
    own: &'a [Address],
    tables: &'a Tables,
}

impl Environment for ViewTexts<'_> {
    #[inline]
    fn value(&self, word: Address) -> Option<Value> {
        unpack(word, self.own).or_else(|| unpack(word, self.tables.texts.spelling(word)))
    }

    fn warn(&self, owner: &Arc<str>, text: &dyn Fn() -> String) {
        self.tables.warnings.note(owner, text);
    }
}

#[inline(always)]
fn unify_all(slots: &mut [Address], positions: &[usize], key: &[Address]) -> bool {
    positions.iter().zip(key).all(|(&slot, &value)| unify(slots, slot, value))
}

impl Evaluator<'_> {
    /// Visits each binding under which the pivot is this member, with its free links and its number of embeddings.
    #[inline]
    pub fn fits(
        self,
        plan: &ViewPlan,
        member: usize,
        pivot: Pivot,
        key: &[Address],
        visit: &mut impl FnMut(&[Address], &[Address], Count) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let member = &plan.view.members[member];
        if !self.admits(plan, member, pivot) {
            return ControlFlow::Continue(());
        }
        self.bind(member, pivot, &plan.view.key, key, &mut |slots, free| match self
            .ways(member, pivot, slots, free, None)
        {
            0 => ControlFlow::Continue(()),
            ways => visit(slots, free, ways),
        })
    }

    /// The checks on the pivot that no binding affects.
    #[inline(always)]
    pub fn admits(self, plan: &ViewPlan, member: &Member, pivot: Pivot) -> bool {
        let has_size = |size: u32| self.state.size(pivot.address.id()) == size as i32;
        match (&member.atom, pivot.facts) {
            (Some(atom), Some(facts)) => {
                let below = |table| self.tables.count(table, |_| pivot.address);
                atom.control == facts.control
                    && atom.children.is_none_or(has_size)
                    && atom.filters.iter().all(|&(table, threshold)| threshold.passes(below(table)))
            }
            (Some(_), None) => false,
            (None, _) => plan
                .view
                .points
                .is_none_or(|points| pivot.address.is(ComponentKind::Edge) && has_size(points)),
        }
    }

    /// All that a direct join leaves to check on a pivot that has the right control.
    #[inline(never)]
    pub fn passes_checks(self, direct: &Direct, &pivot: &Pivot) -> bool {
        let plan = self.program.view(direct.view);
        let member = &plan.view.members[usize::from(direct.member)];
        let Some((atom, facts)) = member.atom.as_ref().zip(pivot.facts) else {
            return self.admits(plan, member, pivot);
        };
        let (arguments, mut slots) =
            (facts.links.get(atom.arity..).unwrap_or_default(), Scratch::<_, 8>::filled_with(Address::NONE));
        self.admits(plan, member, pivot) && self.bind_values(atom, arguments, slots.take(member.slots))
    }

    /// Visits each way to bind the pivot's own slots that agrees with `key` at `positions`.
    #[inline]
    pub fn bind(
        self,
        member: &Member,
        pivot: Pivot,
        positions: &[usize],
        key: &[Address],
        visit: &mut impl FnMut(&mut [Address], &[Address]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut slots = Scratch::<_, 8>::filled_with(Address::NONE);
        let slots = slots.take(member.slots);
        slots[PIVOT] = pivot.address;
        slots[PARENT] = pivot.facts.map_or(Address::NONE, |facts| facts.parent);
        match (&member.atom, pivot.facts) {
            _ if !unify_all(slots, positions, key) => ControlFlow::Continue(()),
            (None, _) => visit(slots, &[]),
            (Some(atom), Some(facts)) if atom.control == facts.control => {
                let (links, arguments) = facts.links.split_at(atom.arity.min(facts.links.len()));
                let has_none = arguments.is_empty() && atom.values.is_empty() && atom.calculations.is_empty();
                if has_none || self.bind_values(atom, arguments, slots) {
                    bindings(&atom.ports, links, slots, visit)
                } else {
                    ControlFlow::Continue(())
                }
            }
            (Some(_), _) => ControlFlow::Continue(()),
        }
    }

    fn bind_values(self, atom: &Atom, arguments: &[Address], slots: &mut [Address]) -> bool {
        let (words, own) = split(arguments);
        let agrees = |(pattern, &word): (&ValuePattern, &Address)| match *pattern {
            ValuePattern::Any => true,
            ValuePattern::Constant(constant) => constant == word,
            ValuePattern::Slot(slot) => unify(slots, slot, word),
        };
        let texts = ViewTexts { own, tables: self.tables };
        words.len() == atom.values.len()
            && atom.values.iter().zip(words).all(agrees)
            && atom.calculations.iter().all(|calculation| calculation.run(slots, &texts) > 0)
    }

    /// The number of embeddings under one binding.
    #[inline(always)]
    pub fn ways(
        self,
        member: &Member,
        pivot: Pivot,
        slots: &mut [Address],
        free: &[Address],
        start: Option<Start>,
    ) -> Count {
        if start.is_some_and(|start| start.count == 0 && member.inputs[start.input].is_needed())
            || member.distinct.iter().any(|&(a, b)| slots[a].id() == slots[b].id())
        {
            return 0;
        }
        let (mut ways, mut excepted) =
            (member.atom.as_ref().map_or(1, |atom| free_ways(&atom.ports, free)), 0);
        for (position, input) in member.inputs.iter().enumerate() {
            let count = match start {
                Some(start) if start.input == position => start.count,
                _ => self.tables.count(input.table, |position| slots[input.key[position]]),
            };
            match input.used_for {
                Use::Exception => excepted = count.saturating_add(excepted),
                Use::Filter(threshold) => {
                    let own = member.exceptions.iter().filter(|exception| exception.0 == position);
                    let named =
                        own.filter(|(_, pairs)| pairs.iter().all(|&[a, b]| slots[a] == slots[b])).count();
                    if !threshold
                        .passes(count.saturating_sub(take(&mut excepted)).saturating_sub(named as Count))
                    {
                        return 0;
                    }
                }
                _ if count == 0 => return 0,
                Use::Count if count > 1 => ways = times(ways, count),
                Use::Count | Use::Existence => {}
            }
        }
        if member.calculations.is_empty() { ways } else { times(ways, self.calculate(member, pivot, slots)) }
    }

    fn calculate(self, member: &Member, pivot: Pivot, slots: &mut [Address]) -> Count {
        let texts = ViewTexts { own: pivot.facts.map_or(&[], |facts| &facts.links), tables: self.tables };
        let multiply = |product: Count, count: Count| (count > 0).then(|| times(product, count));
        member
            .calculations
            .iter()
            .try_fold(1, |product, one| multiply(product, one.run(slots, &texts)))
            .unwrap_or(0)
    }
}
