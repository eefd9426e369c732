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

use dbam_bigraph::NodeId;
use dbam_schemas::message::{Draw, DrawnCandidate, Key, Purpose, Task};
use dbam_schemas::record::NodeFacts;
use dbam_schemas::values::{is_long, spelling};
use dbam_schemas::{Address, ComponentId, ComponentKind, GuestId, PartitionId, TableId};
use smallvec::SmallVec;

use super::Gamma;
use super::direct::Registers;
use super::evaluate::{Evaluator, Pivot};
use super::ports::{free_links, free_ways};
use super::table::{RowId, Table};
use crate::compiler::Program;
use crate::compiler::direct::Direct;
use crate::compiler::guest::{Filter, Guest, Part, Step, StepId};
use crate::compiler::polynomial::{Count, coefficient, take_digit};
use crate::compiler::view::ViewPlan;
use crate::matcher::binding::solve;
use crate::matcher::state::PartitionState;
use crate::support::scratch::Scratch;

type Parts = SmallVec<[u8; 8]>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Progress {
    Complete,
    /// What is left of it is at this process.
    At(PartitionId),
    /// What it was looking for is gone.
    Failed,
}

/// A draw that has no tasks yet.
#[inline]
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
        (guest, draw): (&'a Guest, &'a mut Draw),
    ) -> Drawing<'a> {
        Drawing { evaluator: Evaluator::new(program, &self.tables, state), guest, draw }
    }

    /// Begins to find the `rank`th candidate that these factors count.
    pub fn aim(
        &self,
        program: &Program,
        state: &PartitionState,
        (guest, draw): (&Guest, &mut Draw),
        (factors, key): (&[StepId], &[Address]),
        mut rank: Count,
    ) -> Progress {
        let mut drawing = self.drawing(program, state, (guest, draw));
        let begun =
            factors.iter().try_for_each(|&step| drawing.pick_whole(step, |table| table.find(key), &mut rank));
        match begun {
            None => Progress::Failed,
            Some(()) if draw.tasks.is_empty() => Progress::Complete,
            Some(()) => self.advance(program, state, draw),
        }
    }

    /// Does all of a draw that can be done here.
    pub fn advance(&self, program: &Program, state: &PartitionState, draw: &mut Draw) -> Progress {
        let mut drawing = self.drawing(program, state, (program.guest(draw.guest), draw));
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
                let below = |&(node, table): &(NodeId, TableId)| {
                    let node = self.draw.sighting.candidate.nodes[node.index()];
                    self.evaluator.tables.count(table, |position| key.get(position).copied().unwrap_or(node))
                };
                let count = filter.except_below.iter().map(below).fold(count, Count::saturating_sub);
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

    /// Finds every part of a step in the row that `find` gives, by the next digit of `rank`.
    #[inline(always)]
    fn pick_whole(
        &mut self,
        step: StepId,
        find: impl FnOnce(&Table) -> Option<RowId>,
        rank: &mut Count,
    ) -> Option<()> {
        let details = &self.guest.steps[step as usize];
        let table = self.evaluator.tables.get(details.view.output())?;
        let row = find(table)?;
        let count = table.count(row);
        let rank = take_digit(rank, count);
        if details.is_shallow {
            match &details.parts[..] {
                [part] => {
                    let (source, rank) = table.sources(row).locate_summand(rank, count)?;
                    return self.pick_part((step, part), &[0], source, (table, row), rank);
                }
                [x, y] if table.terms.is_pair => {
                    if let Some([first, second]) =
                        table.sources(row).split_pair(rank).filter(|[a, b]| a.0 != b.0)
                    {
                        self.pick_part((step, x), &[0], first.0, (table, row), first.1)?;
                        return self.pick_part((step, y), &[1], second.0, (table, row), second.1);
                    }
                }
                _ => {}
            }
        }
        self.pick_in_any_order(step, table, row, rank)
    }

    /// Parts that are alike are counted in one order only, so the lowest digits choose their order.
    #[inline(never)]
    fn pick_in_any_order(&mut self, step: StepId, table: &Table, row: RowId, mut rank: Count) -> Option<()> {
        let details = &self.guest.steps[step as usize];
        let id = details.view.output();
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
        if details.is_shallow {
            return self.pick(step, id, table, row, parts, rank);
        }
        self.defer(self.evaluator.state.owner(), step, id, Key::from_slice(table.key(row)), parts, rank)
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
        let (terms, details) = (&table.terms, &self.guest.steps[step as usize]);
        let member = |part: u8| details.parts[usize::from(part)].member;
        let term = parts.iter().map(|&part| terms.term_of(member(part))).sum();
        let count = coefficient(table.total(row), term);
        if rank >= count {
            rank = rank.checked_rem(count)?;
        }
        if parts.len() == 1 {
            let (source, rank) = table.sources(row).locate(terms.width(), term, rank)?;
            return self.pick_at((step, details), id, source, (table, row), parts, rank);
        }
        let mut found = Some(());
        let mut unplaced = Scratch::<u8, 8>::filled_with(0);
        let mut unplaced = unplaced.take(parts.len());
        unplaced.copy_from_slice(parts);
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
            found = found.and_then(|()| self.pick_at((step, details), id, source, (table, row), here, rank));
            unplaced = rest;
        });
        found.filter(|()| unplaced.is_empty())
    }

    fn pick_at(
        &mut self,
        (step, details): (StepId, &Step),
        id: TableId,
        source: Address,
        (table, row): (&Table, RowId),
        parts: &[u8],
        rank: Count,
    ) -> Option<()> {
        match parts {
            [part] if id == details.view.output() => {
                self.pick_part((step, &details.parts[usize::from(*part)]), parts, source, (table, row), rank)
            }
            _ => self.search_at(step, id, source, table.key(row), parts, rank),
        }
    }

    /// `number` is the part's position in its step.
    #[inline(always)]
    fn pick_part(
        &mut self,
        (step, part): (StepId, &Part),
        number: &[u8],
        source: Address,
        (table, row): (&Table, RowId),
        rank: Count,
    ) -> Option<()> {
        let is_here = source.id() != ComponentId::NONE || source.owner() == self.evaluator.state.owner();
        let Some(direct) = part.direct.as_ref().filter(|_| is_here) else {
            return self.search_at(step, self.guest.table(step), source, table.key(row), number, rank);
        };
        if let Some(node) = part.node {
            self.draw.sighting.candidate.nodes.as_mut_slice()[node.index()] = source;
        }
        if !part.reads_facts && direct.others.is_empty() {
            return Some(());
        }
        self.place_directly(part, direct, &mut Registers::new(table.short_key(row), source), source, rank)
    }

    /// Γ is up to date, so a pivot that is the source of a row fits it.
    #[inline(never)]
    fn place_directly(
        &mut self,
        part: &Part,
        direct: &Direct,
        registers: &mut Registers,
        pivot: Address,
        mut rank: Count,
    ) -> Option<()> {
        if direct.control.is_some() && (part.reads_facts || direct.reads_facts) {
            let facts = self.evaluator.state.node(pivot.id())?;
            registers.load(direct, facts)?;
            if let Some(node) = part.node.filter(|_| part.reads_facts) {
                if direct.arity > 0 {
                    let links = &mut self.draw.sighting.candidate.links;
                    self.guest
                        .bigraph
                        .ports(node)
                        .iter()
                        .zip(&facts.links)
                        .for_each(|(link, &image)| links[link.index()] = image);
                }
                self.note_values_and_region(part, direct.arity, facts)?;
            }
        }
        for (input, step) in direct.others.iter().zip(&part.inputs) {
            if let Some(step) = *step {
                self.pick_whole(step, |table| registers.find(table, input.key), &mut rank)?;
            }
        }
        Some(())
    }

    #[inline(always)]
    fn note_values_and_region(&mut self, part: &Part, arity: usize, facts: &NodeFacts) -> Option<()> {
        let candidate = &mut self.draw.sighting.candidate;
        for &(position, variable) in &part.values {
            let word = *facts.links.get(arity + position)?;
            candidate.links[self.guest.bigraph.links().len() + variable] = word;
            if is_long(word) {
                candidate.links.extend_from_slice(spelling(word, &facts.links));
            }
        }
        if let Some(root) = part.region {
            let is_first = std::mem::replace(&mut candidate.roots.as_mut_slice()[root.index()], facts.parent)
                == Address::NONE;
            let is_traced = self.guest.traced && matches!(self.draw.purpose, Purpose::Inspect(_));
            if is_traced && is_first && facts.parent.is(ComponentKind::Node) {
                self.draw.tasks.push(Task::Ascend(root.0, facts.parent));
            }
        }
        Some(())
    }

    /// A pivot's own embeddings come first, and then those that climbed through it.
    #[inline(never)]
    fn search_at(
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
            if plan.joins[part.member].has_one_binding {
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
            if !part.free.is_empty() {
                let images =
                    free_links(&atom.ports, free, take_digit(&mut rank, free_ways(&atom.ports, free)));
                part.free.iter().zip(images).for_each(|(link, image)| candidate.links[link.index()] = image);
            }
            self.note_values_and_region(part, atom.arity, facts)?;
        }
        for (input, step) in member.inputs.iter().zip(&part.inputs) {
            if let Some(step) = *step {
                self.pick_whole(
                    step,
                    |table| table.find_by(|position| slots[input.key[position]]),
                    &mut rank,
                )?;
            }
        }
        Some(())
    }
}
