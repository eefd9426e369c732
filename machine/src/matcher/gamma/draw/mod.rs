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
//! `pick.rs` undoes the sums, and `place.rs` the products.
//!
//! A source in another partition leaves a [`Task`], and the draw travels there, back along the route that the
//! suggestion came by. While the machine is not stable, a draw takes what is still there, or fails.

mod pick;
mod place;

use dbam_bigraph::NodeId;
use dbam_schemas::message::{Draw, DrawnCandidate, Key, Purpose, Task};
use dbam_schemas::{Address, ComponentKind, GuestId, PartitionId, TableId};
use smallvec::SmallVec;

use super::Gamma;
use super::evaluate::Evaluator;
use crate::compiler::Program;
use crate::compiler::guest::{Filter, Guest, StepId};
use crate::compiler::polynomial::Count;
use crate::compiler::values::Binding;
use crate::matcher::binding::solve;
use crate::matcher::state::PartitionState;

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
                Some((key, _)) => self.evaluator.program.placement.owner(key[0]),
                None => self.evaluator.state.owner(),
            },
            Task::Ascend(_, place) => place.owner(),
        }
    }

    /// The row that a filter tests for this candidate, and the candidate's variables.
    fn filter_key(&self, filter: &Filter) -> Option<(Key, Binding)> {
        let candidate = &self.draw.sighting.candidate;
        let binding = solve(self.guest, candidate, &self.evaluator.tables.warnings)?;
        let node = filter.node.map(|node| candidate.nodes[node.index()]);
        Some((
            node.into_iter().chain(filter.values.iter().map(|&variable| binding[variable])).collect(),
            binding,
        ))
    }

    fn test(&self, filter: &Filter) -> Option<()> {
        let (key, binding) = self.filter_key(filter)?;
        let count = self.evaluator.tables.count(filter.table, |position| key[position]);
        let below = |&(node, table): &(NodeId, TableId)| {
            let node = self.draw.sighting.candidate.nodes[node.index()];
            self.evaluator.tables.count(table, |position| key.get(position).copied().unwrap_or(node))
        };
        let named =
            filter.except_if.iter().map(|pairs| pairs.iter().all(|&[a, b]| binding[a] == binding[b]).into());
        let count = filter.except_below.iter().map(below).chain(named).fold(count, Count::saturating_sub);
        filter.threshold.passes(count).then_some(())
    }

    fn perform(&mut self, task: Task) -> Option<()> {
        match task {
            Task::Pick { step, table, key, parts, rank, .. } => {
                let rows = self.evaluator.tables.get(table)?;
                self.pick(step, table, rows, rows.find(&key)?, &parts, rank)
            }
            Task::Filter(filter) => self.test(&self.guest.filters[filter as usize]),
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
}
