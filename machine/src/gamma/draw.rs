//! Turns a number below a guest's count into the embedding that it stands for.
//!
//! A draw goes back along the routes that the suggestions came by. On a stable machine each number gives a
//! different candidate. Otherwise a draw takes what is still there, or fails.

use std::ops::ControlFlow;

use dbam_bigraph::{NodeId, Place};
use dbam_schemas::message::{Draw, Purpose, Sighting, Task};
use dbam_schemas::{Address, ComponentId, ComponentKind, GuestId, PartitionId, TableId};
use smallvec::SmallVec;

use super::Gamma;
use super::evaluate::{Evaluator, Pivot, at_place, key_of};
use super::ports::{free_links, free_ways};
use crate::program::Program;
use crate::program::guest::{Guest, Part, StepId};
use crate::program::layout::{Count, coefficient, take_digit};
use crate::program::view::ViewPlan;
use crate::share::Share;

type Parts = SmallVec<[u8; 8]>;

pub(crate) enum Progress {
    Complete,
    /// What is left of it is at this process.
    At(PartitionId),
    /// What it was looking for is gone.
    Failed,
}

/// A draw that has no tasks yet.
pub(crate) fn new_draw(program: &Program, guest: GuestId, purpose: Purpose) -> Draw {
    let sighting = Sighting { candidate: program.guest(guest).blank_candidate(), ancestors: Vec::new() };
    Draw { guest, purpose, sighting, tasks: Vec::new() }
}

impl Gamma {
    /// Sets `draw` to find the `rank`th candidate that these factors count.
    pub fn aim(&self, program: &Program, draw: &mut Draw, factors: &[StepId], mut rank: Count) {
        let guest = program.guest(draw.guest);
        for &step in factors {
            let digit = take_digit(&mut rank, self.tables.count(program, guest.table(step), &[]));
            draw.tasks.push(pick_whole(program, guest, step, self.me, &[], digit));
        }
    }

    /// Does all of a draw that can be done here.
    pub fn advance(&self, program: &Program, share: &Share, draw: &mut Draw) -> Progress {
        let mut drawing = Drawing {
            evaluator: Evaluator::new(program, &self.tables, share),
            guest: program.guest(draw.guest),
            draw,
        };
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

/// The task of finding every part of a step. Parts that are alike are counted in one order only, so the
/// lowest digits of the rank choose their order.
fn pick_whole(
    program: &Program,
    guest: &Guest,
    step: StepId,
    at: PartitionId,
    key: &[Address],
    mut rank: Count,
) -> Task {
    let details = &guest.steps[step as usize];
    let mut parts: Parts = (0..details.parts.len()).map(|part| part as u8).collect();
    if program.view(details.view).layout.orderings > 1 {
        for alike in parts.chunk_by_mut(|&a, &b| {
            details.parts[usize::from(a)].member == details.parts[usize::from(b)].member
        }) {
            for last in (1..alike.len()).rev() {
                alike.swap(last, take_digit(&mut rank, last as Count + 1) as usize);
            }
        }
    }
    Task::Pick { at, step, table: details.view.output(), key: key.into(), parts, rank }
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
            Task::Filter(node) => self.draw.sighting.candidate.nodes[*node as usize].owner(),
            Task::Ascend(_, place) => place.owner(),
        }
    }

    fn perform(&mut self, task: Task) -> Option<()> {
        match task {
            Task::Pick { step, table, key, parts, rank, .. } => self.pick(step, table, &key, parts, rank),
            Task::Filter(node) => {
                let image = self.draw.sighting.candidate.nodes[node as usize];
                let mut filters = self.guest.filters.iter().filter(|(top, _)| *top == NodeId(node));
                filters.all(|(_, filter)| self.evaluator.passes(filter, image)).then_some(())
            }
            Task::Ascend(root, place) => {
                let parent = self.evaluator.share.node(place.id())?.parent;
                self.draw.sighting.ancestors.push((root, place.id()));
                self.draw.tasks.extend(parent.is(ComponentKind::Node).then_some(Task::Ascend(root, parent)));
                Some(())
            }
        }
    }

    fn pick(
        &mut self,
        step: StepId,
        id: TableId,
        key: &[Address],
        mut parts: Parts,
        mut rank: Count,
    ) -> Option<()> {
        let (plan, details) = (self.evaluator.program.producer(id), &self.guest.steps[step as usize]);
        let member = |part: u8| details.parts[usize::from(part)].member;
        let term = parts.iter().map(|&part| plan.layout.term_of(member(part))).sum();
        let table = self.evaluator.tables.get(id)?;
        let row = table.find(key)?;
        let count = coefficient(table.total(row), term);
        if rank >= count {
            rank = rank.checked_rem(count)?;
        }
        for (source, mut term, rank) in table.bag(row).pick(&plan.layout, term, rank) {
            let mut taken = Parts::new();
            parts.retain(|&mut part| {
                let is_here = plan.layout.power(term, member(part)) > 0;
                if is_here {
                    term -= plan.layout.term_of(member(part));
                    taken.push(part);
                }
                !is_here
            });
            if source.id() == ComponentId::NONE && source.owner() != self.evaluator.share.owner {
                self.draw.tasks.push(Task::Pick {
                    at: source.owner(),
                    step,
                    table: id,
                    key: key.into(),
                    parts: taken,
                    rank,
                });
            } else {
                self.pick_at(step, source, plan.split_key(key).1, taken, rank)?;
            }
        }
        parts.is_empty().then_some(())
    }

    /// The pivot's own embeddings come first, and then those that climbed through it.
    fn pick_at(
        &mut self,
        step: StepId,
        pivot: Address,
        key: &[Address],
        parts: Parts,
        mut rank: Count,
    ) -> Option<()> {
        let (evaluator, details) = (self.evaluator, &self.guest.steps[step as usize]);
        let plan = evaluator.program.view(details.view);
        if let [part] = parts[..] {
            let (part, pivot) = (&details.parts[usize::from(part)], evaluator.pivot(plan, pivot));
            let found = evaluator.fits(plan, part.member, pivot, key, &mut |slots, free, ways| {
                if rank >= ways {
                    rank -= ways;
                    return ControlFlow::Continue(());
                }
                self.place(plan, part, pivot, slots, free, rank);
                ControlFlow::Break(())
            });
            if found.is_break() {
                return Some(());
            }
        }
        plan.view.climb.as_ref()?;
        let (table, key) = (details.view.climbing(), at_place(pivot, key)[..].into());
        self.draw.tasks.push(Task::Pick { at: evaluator.share.owner, step, table, key, parts, rank });
        Some(())
    }

    fn place(
        &mut self,
        plan: &ViewPlan,
        part: &Part,
        pivot: Pivot,
        slots: &[Address],
        free: &[Address],
        mut rank: Count,
    ) {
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
            let Some(step) = *step else { continue };
            let digit = take_digit(&mut rank, self.evaluator.input_count(input, slots));
            let (program, here) = (self.evaluator.program, self.evaluator.share.owner);
            self.draw.tasks.push(pick_whole(
                program,
                self.guest,
                step,
                here,
                &key_of(slots, &input.key),
                digit,
            ));
        }
    }
}
