//! From a source and a number to the images that it gives, and on to the rows of its inputs.

use std::ops::ControlFlow;

use dbam_schemas::message::{Key, Purpose, Task};
use dbam_schemas::record::NodeFacts;
use dbam_schemas::values::{is_long, spelling};
use dbam_schemas::{Address, ComponentId, ComponentKind, TableId};

use super::Drawing;
use crate::compiler::direct::Direct;
use crate::compiler::guest::{Part, StepId};
use crate::compiler::polynomial::{Count, take_digit};
use crate::compiler::view::ViewPlan;
use crate::matcher::gamma::direct::Registers;
use crate::matcher::gamma::evaluate::Pivot;
use crate::matcher::gamma::ports::{free_links, free_ways};
use crate::matcher::gamma::table::{RowId, Table};

impl Drawing<'_> {
    /// `number` is the part's position in its step.
    #[inline(always)]
    pub(super) fn pick_part(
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
    pub(super) fn search_at(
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
