//! From a row and a number to the source of each part of its step.

use dbam_schemas::message::Key;
use dbam_schemas::{Address, TableId};

use super::Drawing;
use crate::compiler::guest::{Step, StepId};
use crate::compiler::polynomial::{Count, coefficient, take_digit};
use crate::matcher::gamma::table::{RowId, Table};
use crate::support::scratch::Scratch;

impl Drawing<'_> {
    /// Finds every part of a step in the row that `find` gives, by the next digit of `rank`.
    #[inline(always)]
    pub(super) fn pick_whole(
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

    pub(super) fn pick(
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
}
