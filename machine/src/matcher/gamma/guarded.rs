//! The guarded rows: those that pass between partitions in decisions, and never as suggestions.

use std::sync::Arc;

use dbam_schemas::message::Row;
use dbam_schemas::record::Change;
use dbam_schemas::{Address, PartitionId, TableId};

use super::table::Mark;
use super::{Gamma, recipient};
use crate::compiler::Program;
use crate::compiler::view::Route;

impl Gamma {
    /// Which tables are guarded from now on, if any. Call it after propagation.
    pub fn guard(&mut self, program: &Program, tables: Option<Arc<[bool]>>) {
        self.forget_leaving(program);
        self.lists.overlay.guarded_tables = tables;
    }

    /// Whether a guarded row for another partition may have changed since [`Self::forget_leaving`].
    #[inline]
    pub fn may_have_leaving(&self) -> bool {
        !self.lists.overlay.leaving.is_empty()
    }

    /// Those that have, in a fixed order. Call it after propagation.
    pub fn leaving(&self, program: &Program) -> Vec<Change> {
        let changed = self.lists.overlay.leaving.iter().filter_map(|((id, row), believed)| {
            let table = self.tables.get(*id).filter(|table| table.total(*row) != &believed[..])?;
            let to = recipient(program, self.me, table.route, table.key(*row))?;
            Some((to, self.row_of(program, *id, table.key(*row), table.total(*row))))
        });
        let mut rows: Vec<_> = changed.collect();
        rows.sort_unstable_by(|(_, a), (_, b)| (a.table, &a.key).cmp(&(b.table, &b.key)));
        rows.into_iter().map(|(to, row)| Change::Row { from: self.me, to, row: Box::new(row) }).collect()
    }

    /// Takes them as known to their readers. Call it after propagation.
    pub fn forget_leaving(&mut self, program: &Program) {
        while let Some(((id, row), _)) = self.lists.overlay.leaving.pop() {
            let table = self.tables.holding(id);
            table.unmark(row, Mark::Unsent);
            if table.is_empty(row) && table.mark(row, Mark::Emptied) {
                self.lists.emptied.push((id, row));
            }
        }
        self.collect(program);
    }

    /// The guarded rows that other partitions have sent here.
    pub fn guarded_received(&self, program: &Program) -> Vec<(PartitionId, Row)> {
        let mut rows = Vec::new();
        let is_wanted = |id: TableId| self.lists.overlay.is_guarded(id) && program.route(id) != Route::Stay;
        self.each_received(is_wanted, |from, (id, _), key, counts| {
            rows.push((from, self.row_of(program, id, key, counts)))
        });
        rows
    }

    /// While it is set, each row that changes is noted with its first column.
    #[inline]
    pub fn trace(&mut self) -> &mut Option<Vec<(TableId, Option<Address>)>> {
        &mut self.lists.trace
    }
}
