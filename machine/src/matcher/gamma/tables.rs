//! All the tables of one process, and the listeners that their rows keep awake.

use std::sync::Arc;

use dbam_schemas::{Address, TableId};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::RowRef;
use super::table::{RowId, Table};
use super::texts::Texts;
use crate::compiler::Program;
use crate::compiler::polynomial::Count;
use crate::compiler::view::{Listener, Topic};
use crate::matcher::warnings::Warnings;

/// What a change is evaluated against.
#[derive(Default)]
pub(crate) struct Tables {
    pub(super) tables: Vec<Option<Box<Table>>>,
    /// Those that have ever had rows.
    pub(super) used: Vec<TableId>,
    pub(super) awake: FxHashMap<Topic, IndexSet<Listener, FxBuildHasher>>,
    pub(super) texts: Texts,
    pub(super) warnings: Arc<Warnings>,
}

impl Tables {
    pub(super) fn new(program: &Program) -> Self {
        Self { tables: program.indexes.iter().map(|_| None).collect(), ..Self::default() }
    }

    pub(super) fn clear(&mut self) {
        for &table in &self.used {
            self.tables[table.index()].iter_mut().for_each(|table| table.clear());
        }
        self.awake.values_mut().for_each(IndexSet::clear);
        self.texts.clear();
    }

    pub(super) fn rewake(&mut self, program: &Program) {
        let Self { tables, used, awake, .. } = self;
        awake.clear();
        for &id in used.iter().filter(|id| tables[id.index()].as_ref().is_some_and(|table| table.len() > 0)) {
            for &(topic, listener) in &program.subscriptions.get(Topic::Table(id)).wakes {
                awake.entry(topic).or_default().insert(listener);
            }
        }
    }

    #[inline]
    pub(super) fn get(&self, table: TableId) -> Option<&Table> {
        self.tables[table.index()].as_deref()
    }

    /// For a table that a [`RowRef`] names.
    #[inline]
    pub(super) fn holding(&mut self, table: TableId) -> &mut Table {
        self.tables[table.index()].as_deref_mut().expect("a table outlives its rows")
    }

    /// How many whole embeddings of its part are counted by the row with `part` at each position of its key.
    #[inline(always)]
    pub(super) fn count(&self, table: TableId, part: impl Fn(usize) -> Address) -> Count {
        self.get(table).and_then(|table| Some(table.count(table.find_by(part)?))).unwrap_or(0)
    }

    pub(super) fn insert<'t>(
        &mut self,
        program: &Program,
        (id, key): (TableId, &[Address]),
        texts: impl FnOnce() -> &'t [Address],
    ) -> RowId {
        if program.producer(id).view.keeps_texts {
            self.texts.hold(key, texts());
        }
        let table = self.tables[id.index()].get_or_insert_with(|| {
            self.used.push(id);
            Box::new(Table::new(
                key.len(),
                program.producer(id).terms.clone(),
                program.route(id),
                &program.indexes[id.index()],
            ))
        });
        if table.len() == 0 {
            for &(topic, listener) in &program.subscriptions.get(Topic::Table(id)).wakes {
                self.awake.entry(topic).or_default().insert(listener);
            }
        }
        table.insert(key)
    }

    pub(super) fn remove(&mut self, program: &Program, (id, row): RowRef) {
        let Some(table) = &mut self.tables[id.index()] else { return };
        if program.producer(id).view.keeps_texts {
            self.texts.release(table.key(row));
        }
        table.remove(row);
        if table.len() == 0 {
            for (topic, listener) in &program.subscriptions.get(Topic::Table(id)).wakes {
                self.awake.get_mut(topic).map(|listeners| listeners.swap_remove(listener));
            }
        }
    }
}
