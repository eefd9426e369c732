//! The rows that have changed, and wait for what follows from that.

use dbam_schemas::{Address, PartitionId, TableId};

use super::RowRef;
use super::overlay::Overlay;
use super::table::{Mark, Table};
use crate::compiler::Program;
use crate::compiler::view::Route;

/// First in, first out. It is emptied after each propagation, so it needs no ring.
#[derive(Default)]
pub(super) struct Queue {
    pub(super) rows: Vec<RowRef>,
    taken: usize,
}

impl Queue {
    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<RowRef> {
        let next = self.rows.get(self.taken).copied();
        self.taken += 1;
        if self.taken >= self.rows.len() {
            self.rows.clear();
            self.taken = 0;
        }
        next
    }
}

/// The rows that something must follow from.
#[derive(Default)]
pub(super) struct Lists {
    pub(super) me: PartitionId,
    pub(super) changed: Queue,
    /// An empty row stays until all is propagated, so that what was built on it can still be found.
    pub(super) emptied: Vec<RowRef>,
    pub(super) overlay: Overlay,
    pub(super) trace: Option<Vec<(TableId, Option<Address>)>>,
}

impl Lists {
    /// Lists a row, if `change` says that it changed.
    #[inline(always)]
    pub(super) fn change_row(
        &mut self,
        program: &Program,
        table: &mut Table,
        (id, row): RowRef,
        change: impl FnOnce(&mut Table) -> bool,
    ) {
        let is_sent = !program.is_alone() && self.overlay.before_change(program, self.me, table, (id, row));
        if !change(table) {
            return;
        }
        if let Some(trace) = &mut self.trace {
            trace.push((id, table.key(row).first().copied()));
        }
        if (!is_sent || table.route == Route::Tree) && table.mark(row, Mark::Changed) {
            self.changed.rows.push((id, row));
        }
        if table.is_empty(row) && table.mark(row, Mark::Emptied) {
            self.emptied.push((id, row));
        }
    }
}
