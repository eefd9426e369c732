//! Turns a number below a guest's count into the embedding that it stands for.
//!
//! Γ builds each count from smaller ones in just two ways. A row *adds* what its sources contribute, and a source
//! *multiplies* the counts of its inputs. A draw undoes both. At a sum it walks along the sources, subtracting
//! each one's count from the number until the rest fits in one. At a product it reads the number as digits, with
//! each input's count as the base of one digit.
//!
//! **Invariant.** On a stable machine, each number below a row's count gives a different one of the partial
//! embeddings that the row counts, and each of those has a number. So a uniform number is a uniform embedding.
//!
//! It holds by induction, since both steps are bijections: a number below a + b is a side and a number below
//! that side's count, and a number below a · b is one below a and one below b. Where several guest nodes share a
//! row, `product.rs` does the same for a coefficient of a product of polynomials.
//!
//! For example, `Room.(Person | Desk | id)` has 3 embeddings in a room with 3 persons and 1 desk, and 4 in a room
//! with 2 and 2. The total row has these two sources, so 7 in all. Number 6 passes the first room, and leaves 3
//! for the second. In base 2 that is the digits 1 and 1: its second person, and its second desk.
//!
//! A source in another partition leaves a [`Task`], and the draw travels there, back along the route that the
//! suggestion came by. While the machine is not stable, a draw takes what is still there, or fails.

use std::ops::ControlFlow;

use dbam_bigraph::Place;
use dbam_schemas::message::{Draw, DrawnCandidate, Key, Purpose, Task};
use dbam_schemas::values::spelling;
use dbam_schemas::{Address, ComponentId, ComponentKind, GuestId, PartitionId, TableId};
use smallvec::SmallVec;

use super::Gamma;
use super::evaluate::{Evaluator, Pivot};
use super::ports::{free_links, free_ways};
use super::table::{RowId, Table};
use crate::compiler::Program;
use crate::compiler::guest::{Filter, Guest, Part, StepId};
use crate::compiler::polynomial::{Count, coefficient, take_digit};
use crate::compiler::view::ViewPlan;
use crate::matcher::binding::solve;
use crate::matcher::state::PartitionState;
use crate::support::scratch::Scratch;

type Parts = SmallVec<[u8; 8]>;

/// Local picks are plain calls down to this depth, and tasks below it.
const MAX_DEPTH: u32 = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Progress {
    Complete,
    /// What is left of it is at this process.
    At(PartitionId),
    /// What it was looking for is gone.
    Failed,
}

/// A draw that has no tasks yet.
pub(crate) fn new_draw(program: &Program, guest: GuestId, purpose: Purpose) -> Draw {
    let sighting =
        DrawnCandidate { candidate: program.guest(guest).blank_candidate(), ancestors: Vec::new() };
    Draw { guest, purpose, sighting, tasks: Vec::new() }
}

impl Gamma {
    fn drawing<'a>(
        &'a self,
        program: &'a Program,
        state: &'a PartitionState,
        draw: &'a mut Draw,
    ) -> Drawing<'a> {
        Drawing {
            evaluator: Evaluator::new(program, &self.tables, state),
            guest: program.guest(draw.guest),
            draw,
            depth: 0,
        }
    }

    /// Begins to find the `rank`th candidate that these factors count.
    pub fn aim(
        &self,
        program: &Program,
        state: &PartitionState,
        draw: &mut Draw,
        (factors, key): (&[StepId], &[Address]),
        mut rank: Count,
    ) -> Progress {
        let mut drawing = self.drawing(program, state, draw);
        let begun = factors
            .iter()
            .try_for_each(|&step| drawing.pick_whole(step, |position| key[position], &mut rank));
        begun.map_or(Progress::Failed, |()| self.advance(program, state, draw))
    }

    /// Does all of a draw that can be done here.
    pub fn advance(&self, program: &Program, state: &PartitionState, draw: &mut Draw) -> Progress {
        let mut drawing = self.drawing(program, state, draw);
        while let Some(position) =
            drawing.draw.tasks.iter().rposition(|task| drawing.place_of(task) == self.me)
        {
            let task = drawing.draw.tasks.swap_remove(position);
            if drawing.perform(task).is_none() {
                return Progress::Failed;
            }
        }
        drawing.draw.tasks.last().map_or(Progress::Complete, |task| Progress::At(drawing.place_of(task)))
    }
}

struct Drawing<'a> {
    evaluator: Evaluator<'a>,
    guest: &'a Guest,
    draw: &'a mut Draw,
    depth: u32,
}

impl Drawing<'_> {
    fn place_of(&self, task: &Task) -> PartitionId {
        match task {
            Task::Pick { at, .. } => *at,
            Task::Filter(filter) => match self.filter_key(&self.guest.filters[*filter as usize]) {
                Some(key) => self.evaluator.program.placement.owner(key[0]),
                None => self.evaluator.state.owner(),
            },
            Task::Ascend(_, place) => place.owner(),
        }
    }

    /// The row that a filter tests for this candidate.
    fn filter_key(&self, filter: &Filter) -> Option<Key> {
        let candidate = &self.draw.sighting.candidate;
        let binding = solve(self.guest, candidate, &self.evaluator.tables.warnings)?;
        let node = filter.node.map(|node| candidate.nodes[node.index()]);
        Some(node.into_iter().chain(filter.values.iter().map(|&variable| binding[variable])).collect())
    }

    fn perform(&mut self, task: Task) -> Option<()> {
        match task {
            Task::Pick { step, table, key, parts, rank, .. } => {
                let rows = self.evaluator.tables.get(table)?;
                self.pick(step, table, rows, rows.find(&key)?, &parts, rank)
            }
            Task::Filter(filter) => {
                let filter = &self.guest.filters[filter as usize];
                let key = self.filter_key(filter)?;
                let count = self.evaluator.tables.count(filter.table, |position| key[position]);
                filter.threshold.passes(count).then_some(())
            }
            Task::Ascend(root, place) => {
                let parent = self.evaluator.state.node(place.id())?.parent;
                self.draw.sighting.ancestors.push((root, place.id()));
                self.draw.tasks.extend(parent.is(ComponentKind::Node).then_some(Task::Ascend(root, parent)));
                Some(())
            }
        }
    }

    fn defer(
        &mut self,
        at: PartitionId,
        step: StepId,
        table: TableId,
        key: Key,
        parts: &[u8],
        rank: Count,
    ) -> Option<()> {
        self.draw.tasks.push(Task::Pick { at, step, table, key, parts: Parts::from_slice(parts), rank });
        Some(())
    }

    /// Finds every part of a step, by the next digit of `rank`. Parts that are alike are counted in one order
    /// only, so the lowest digits choose their order.
    #[inline]
    fn pick_whole(&mut self, step: StepId, key: impl Fn(usize) -> Address, rank: &mut Count) -> Option<()> {
        let details = &self.guest.steps[step as usize];
        let (id, table) = (details.view.output(), self.evaluator.tables.get(details.view.output())?);
        let row = table.find_by(key)?;
        let mut rank = take_digit(rank, table.count(row));
        let mut parts = Scratch::<u8, 8>::filled_with(0);
        let parts = parts.take(details.parts.len());
        parts.iter_mut().enumerate().for_each(|(number, part)| *part = number as u8);
        if table.terms.orderings > 1 {
            for alike in parts.chunk_by_mut(|&a, &b| {
                details.parts[usize::from(a)].member == details.parts[usize::from(b)].member
            }) {
                for last in (1..alike.len()).rev() {
                    alike.swap(last, take_digit(&mut rank, last as Count + 1) as usize);
                }
            }
        }
        if self.depth == MAX_DEPTH {
            return self.defer(
                self.evaluator.state.owner(),
                step,
                id,
                Key::from_slice(table.key(row)),
                parts,
                rank,
            );
        }
        self.depth += 1;
        self.pick(step, id, table, row, parts, rank)?;
        self.depth -= 1;
        Some(())
    }

    fn pick(
        &mut self,
        step: StepId,
        id: TableId,
        table: &Table,
        row: RowId,
        parts: &[u8],
        mut rank: Count,
    ) -> Option<()> {
        let (terms, details, key) = (&table.terms, &self.guest.steps[step as usize], table.key(row));
        let member = |part: u8| details.parts[usize::from(part)].member;
        let term = parts.iter().map(|&part| terms.term_of(member(part))).sum();
        let count = coefficient(table.total(row), term);
        if rank >= count {
            rank = rank.checked_rem(count)?;
        }
        if parts.len() == 1 {
            let (source, rank) = table.sources(row).locate(terms.width(), term, rank)?;
            return self.pick_at(step, id, source, key, parts, rank);
        }
        let mut unplaced = Scratch::<u8, 8>::filled_with(0);
        let mut unplaced = unplaced.take(parts.len());
        unplaced.copy_from_slice(parts);
        let mut found = Some(());
        table.sources(row).split(terms, term, rank, |source, mut term, rank| {
            let mut taken = 0;
            for position in 0..unplaced.len() {
                if terms.power(term, member(unplaced[position])) > 0 {
                    term -= terms.term_of(member(unplaced[position]));
                    (taken..position).rev().for_each(|earlier| unplaced.swap(earlier, earlier + 1));
                    taken += 1;
                }
            }
            let (here, rest) = std::mem::take(&mut unplaced).split_at_mut(taken);
            found = found.and_then(|()| self.pick_at(step, id, source, key, here, rank));
            unplaced = rest;
        });
        found.filter(|()| unplaced.is_empty())
    }

    /// A pivot's own embeddings come first, and then those that climbed through it.
    fn pick_at(
        &mut self,
        step: StepId,
        id: TableId,
        source: Address,
        key: &[Address],
        parts: &[u8],
        mut rank: Count,
    ) -> Option<()> {
        let (evaluator, details) = (self.evaluator, &self.guest.steps[step as usize]);
        if source.id() == ComponentId::NONE && source.owner() != evaluator.state.owner() {
            return self.defer(source.owner(), step, id, Key::from_slice(key), parts, rank);
        }
        let plan = evaluator.program.view(details.view);
        let (_, key) = plan.split_key(key);
        if let [part] = *parts {
            let (part, pivot, mut placed) =
                (&details.parts[usize::from(part)], evaluator.pivot(plan, source), None);
            // The source is in the row, so its one binding has the rank, and need not be counted again.
            if plan.joins[part.member].is_direct {
                let _ = evaluator.bind(
                    &plan.view.members[part.member],
                    pivot,
                    &plan.view.key,
                    key,
                    &mut |slots, free| {
                        placed = self.place(plan, part, pivot, slots, free, rank);
                        ControlFlow::Break(())
                    },
                );
                return placed;
            }
            let found = evaluator.fits(plan, part.member, pivot, key, &mut |slots, free, ways| {
                if rank >= ways {
                    rank -= ways;
                    return ControlFlow::Continue(());
                }
                placed = self.place(plan, part, pivot, slots, free, rank);
                ControlFlow::Break(())
            });
            if found.is_break() {
                return placed;
            }
        }
        plan.view.climb.as_ref()?;
        let key = std::iter::once(source).chain(key.iter().copied()).collect();
        self.defer(evaluator.state.owner(), step, details.view.climbing(), key, parts, rank)
    }

    fn place(
        &mut self,
        plan: &ViewPlan,
        part: &Part,
        pivot: Pivot,
        slots: &[Address],
        free: &[Address],
        mut rank: Count,
    ) -> Option<()> {
        let member = &plan.view.members[part.member];
        if let (Some(node), Some(atom), Some(facts)) = (part.node, &member.atom, pivot.facts) {
            let candidate = &mut self.draw.sighting.candidate;
            candidate.nodes[node.index()] = pivot.address;
            part.bound.iter().for_each(|&(slot, link)| candidate.links[link.index()] = slots[slot]);
            for &(position, variable) in &part.values {
                let word = *facts.links.get(atom.arity + position)?;
                candidate.links[self.guest.bigraph.links().len() + variable] = word;
                candidate.links.extend_from_slice(spelling(word, &facts.links));
            }
            if !part.free.is_empty() {
                let images =
                    free_links(&atom.ports, free, take_digit(&mut rank, free_ways(&atom.ports, free)));
                part.free.iter().zip(images).for_each(|(link, image)| candidate.links[link.index()] = image);
            }
            if let Place::Root(root) = self.guest.bigraph.parent(node) {
                let is_first =
                    std::mem::replace(&mut candidate.roots[root.index()], facts.parent) == Address::NONE;
                let is_traced = self.guest.traced && matches!(self.draw.purpose, Purpose::Inspect(_));
                if is_first && is_traced && facts.parent.is(ComponentKind::Node) {
                    self.draw.tasks.push(Task::Ascend(root.0, facts.parent));
                }
            }
        }
        for (input, step) in member.inputs.iter().zip(&part.inputs) {
            if let Some(step) = *step {
                self.pick_whole(step, |position| slots[input.key[position]], &mut rank)?;
            }
        }
        Some(())
    }
}
