//! Γ: the partial embeddings that one process knows of, as counts.
//!
//! A *row* stands for all the embeddings of one part of a guest that look the same to the rest of it. Each
//! host component that is the pivot of some of them is a *source* of the row, and so is each other process
//! that has suggested some. When the state or a row changes, the contributions that could depend on it are
//! worked out again from the state and the rows as they are now, so the order of events does not matter.

mod direct;
mod draw;
mod evaluate;
mod guarded;
mod lists;
mod member;
mod mending;
mod overlay;
mod ports;
mod product;
mod product_tree;
mod rows;
mod sorted_tree;
mod sorting;
mod sources;
mod table;
mod tables;
mod texts;
mod units;

use std::sync::Arc;

use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId, RuleId, TableId};

pub(crate) use self::draw::{Progress, new_draw};
use self::evaluate::{Contribution, Evaluator, Pivot};
use self::lists::Lists;
use self::sorting::Extremes;
use self::table::{Mark, RowId, Table};
use self::tables::Tables;
use crate::compiler::Program;
use crate::compiler::guest::{Guest, StepId};
use crate::compiler::polynomial::{Count, is_zero, times};
use crate::compiler::view::{Route, Topic};
use crate::interrupt::Interrupt;
use crate::matcher::state::{PartitionState, Resized};
use crate::matcher::warnings::Warnings;
use crate::support::scratch::Scratch;

/// How many contributions are worked out before anything else gets a turn: a few milliseconds' worth.
pub(crate) const SLICE: usize = 1 << 14;

type RowRef = (TableId, RowId);

/// What is left to do after a change.
#[derive(Default)]
struct Worklist {
    contributions: Vec<Contribution>,
    /// Theirs, end to end.
    keys: Vec<Address>,
    rules: Vec<RuleId>,
}

pub(crate) struct Gamma {
    me: PartitionId,
    tables: Tables,
    extremes: Extremes,
    worklist: Worklist,
    lists: Lists,
    resized: Resized,
    /// A slice of propagation ended with contributions left.
    is_paused: bool,
    /// How many contributions it has worked out.
    work: u64,
}

/// The source that stands for a whole process.
#[inline]
fn process_source(partition: PartitionId) -> Address {
    Address::new(ComponentId::NONE, partition)
}

/// The process that `me` suggests a row to, if any.
#[inline]
fn recipient(program: &Program, me: PartitionId, route: Route, key: &[Address]) -> Option<PartitionId> {
    if program.is_alone() {
        None
    } else {
        Some(program.destination(me, route, key)).filter(|&other| other != me)
    }
}

impl Gamma {
    pub fn new(program: &Program, me: PartitionId) -> Self {
        let tables = Tables::new(program);
        let (worklist, lists) = (Worklist::default(), Lists { me, ..Lists::default() });
        let resized = program.checks_sizes.then(Vec::new);
        Self {
            me,
            tables,
            extremes: Extremes::default(),
            worklist,
            lists,
            resized,
            is_paused: false,
            work: 0,
        }
    }

    /// Forgets everything, but keeps the memory. For a lone process, after propagation.
    pub fn clear(&mut self) {
        self.tables.clear();
        self.extremes.clear();
        self.worklist.rules.clear();
        debug_assert!(self.is_up_to_date());
    }

    /// For a new program with the same views, whose listeners may differ.
    pub fn rewake(&mut self, program: &Program) {
        self.tables.rewake(program);
    }

    pub fn warnings(&self) -> &Arc<Warnings> {
        &self.tables.warnings
    }

    pub fn rows(&self) -> usize {
        self.tables.used.iter().filter_map(|&table| self.tables.get(table)).map(Table::len).sum()
    }

    /// Takes in every node of a state that it has not seen. Says whether it got to the end.
    pub fn build(&mut self, program: &Program, state: &mut PartitionState, interrupt: &Interrupt) -> bool {
        state.hide();
        while let Some(id) = state.reveal() {
            if let Some(facts) = state.node(id) {
                self.node_is((program, state), state.address(id), facts, true, program.has_climbs);
            }
            while !interrupt.is_raised() && !self.propagate(program, state, SLICE) {}
            if interrupt.is_raised() {
                while state.reveal().is_some() {}
                return false;
            }
            if self.worklist.rules.len() > 2 * program.counted.len() {
                self.worklist.rules.sort_unstable();
                self.worklist.rules.dedup();
            }
        }
        true
    }

    /// Applies a change to the state, and notes what it may affect (the paper's `onUpdate`).
    pub fn update(&mut self, program: &Program, state: &mut PartitionState, change: &Change) {
        // Some of the contributions that are left hold counts, which this change could outdate.
        if self.is_paused {
            self.propagate(program, state, usize::MAX);
        }
        let slot = state.slot_of(change);
        let mut relays = program.has_climbs;
        if let Some((address, facts)) = slot.map(|slot| state.node_at(slot)) {
            // Where a node passes on the rows from below it depends only on its parent and its family.
            let way = |facts: &NodeFacts| (facts.parent, program.nesting.family(facts.control));
            relays = relays && !matches!(change, Change::Put(_, new) if way(new) == way(facts));
            self.node_is((program, state), address, facts, false, relays);
        }
        state.apply_at(slot, change, &mut self.resized);
        if let Change::Put(address, facts) = change {
            self.node_is((program, state), *address, facts, true, relays);
        }
        while let Some((component, before, after)) = self.resized.as_mut().and_then(Vec::pop) {
            self.size_changed((program, state), component, [before, after]);
        }
    }

    /// For a node that has these facts, or else is about to lose them.
    #[inline(always)]
    fn node_is(
        &mut self,
        at: (&Program, &PartitionState),
        address: Address,
        facts: &NodeFacts,
        is_there: bool,
        relays: bool,
    ) {
        let ((program, state), pivot) = (at, Pivot { address, facts: Some(facts) });
        let family = program.nesting.family(facts.control);
        self.tell(at, Topic::Family(family as u32), pivot, is_there);
        if program.subscriptions.has_constant_topics(family) {
            self.tell_by_values(at, (family, facts), address, is_there);
        }
        if relays {
            Evaluator::new(program, &self.tables, state).node_is(Topic::AnyNode, pivot, &mut self.worklist);
        }
    }

    #[inline(always)]
    fn tell(&mut self, at: (&Program, &PartitionState), topic: Topic, pivot: Pivot, is_there: bool) {
        let subscribers = at.0.subscriptions.get(topic);
        for direct in &subscribers.direct {
            self.join_pivot(at, direct, pivot, is_there);
        }
        if subscribers.has_others() {
            Evaluator::new(at.0, &self.tables, at.1).node_is(topic, pivot, &mut self.worklist);
        }
    }

    #[inline(never)]
    fn tell_by_values(
        &mut self,
        at: (&Program, &PartitionState),
        (family, facts): (usize, &NodeFacts),
        address: Address,
        is_there: bool,
    ) {
        let pivot = Pivot { address, facts: Some(facts) };
        at.0.subscriptions
            .constant_topics(family, facts)
            .for_each(|topic| self.tell(at, topic, pivot, is_there));
    }

    fn size_changed(&mut self, at: (&Program, &PartitionState), address: Address, sizes: [i32; 2]) {
        let (program, state) = at;
        let is_edge = address.is(ComponentKind::Edge);
        let pivot = Pivot { address, facts: if is_edge { None } else { state.node(address.id()) } };
        let mut notify = |topic| {
            let subscribers = program.subscriptions.get(topic);
            for direct in &subscribers.direct {
                if direct.size.is_some_and(|wanted| sizes.contains(&(wanted as i32))) {
                    self.join_pivot(at, direct, pivot, true);
                }
            }
            if subscribers.has_others() {
                Evaluator::new(program, &self.tables, state).size_changed(
                    topic,
                    pivot,
                    sizes,
                    &mut self.worklist,
                );
            }
        };
        match pivot.facts {
            Some(facts) => {
                let family = program.nesting.family(facts.control);
                notify(Topic::Family(family as u32));
                program.subscriptions.constant_topics(family, facts).for_each(notify);
            }
            None if is_edge => notify(Topic::AnyEdge),
            None => {}
        }
    }

    /// How many contributions it has worked out since it was built.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// Whether every row agrees with the state and with what this process has been told.
    #[inline]
    pub fn is_up_to_date(&self) -> bool {
        self.worklist.contributions.is_empty() && self.lists.changed.rows.is_empty()
    }

    /// Works out up to `budget` contributions, and says whether that brought it up to date.
    #[inline]
    pub fn propagate(&mut self, program: &Program, state: &PartitionState, budget: usize) -> bool {
        self.is_up_to_date() || self.work_off(program, state, budget)
    }

    fn work_off(&mut self, program: &Program, state: &PartitionState, budget: usize) -> bool {
        let limit = self.work.saturating_add(budget as u64);
        loop {
            if !self.worklist.contributions.is_empty() && !self.contribute(program, state, limit) {
                self.is_paused = true;
                return false;
            }
            let Some((id, row)) = self.lists.changed.pop() else { break };
            let (table, subscribers) = (self.tables.holding(id), program.subscriptions.get(Topic::Table(id)));
            table.unmark(row, Mark::Changed);
            if !subscribers.direct.is_empty() {
                let (key, count) = (table.short_key(row), table.count(row));
                subscribers
                    .direct
                    .iter()
                    .for_each(|direct| self.join_row((program, state), direct, key, count));
            }
            subscribers.rules.iter().for_each(|&rule| self.worklist.rules.push(rule));
            if subscribers.has_others() {
                Evaluator::new(program, &self.tables, state).row_changed(id, row, &mut self.worklist);
            }
            if self.work >= limit && !self.is_up_to_date() {
                self.is_paused = true;
                return false;
            }
        }
        self.is_paused = false;
        if !self.lists.emptied.is_empty() {
            self.collect(program);
        }
        true
    }

    /// Works out the contributions that have been noted, one at least. Says whether it got to the end before `limit`.
    #[inline(never)]
    fn contribute(&mut self, program: &Program, state: &PartitionState, limit: u64) -> bool {
        let mut keys = std::mem::take(&mut self.worklist.keys);
        while let Some(Contribution { table, key_start, pivot, known }) = self.worklist.contributions.pop() {
            let key = &keys[key_start..];
            match known {
                Some((coefficient, count)) => self.write(
                    program,
                    (table, key),
                    count == 0,
                    || state.arguments(pivot.id()),
                    |table, row| table.patch(row, pivot, coefficient.into(), count),
                ),
                None => self.evaluate(program, state, table, key, pivot),
            }
            keys.truncate(key_start);
            self.work += 1;
            if self.work >= limit {
                break;
            }
        }
        self.worklist.keys = keys;
        self.worklist.contributions.is_empty()
    }

    #[inline]
    fn collect(&mut self, program: &Program) {
        while let Some((id, row)) = self.lists.emptied.pop() {
            let table = self.tables.holding(id);
            table.unmark(row, Mark::Emptied);
            if table.is_removable(row) {
                self.tables.remove(program, (id, row));
            }
        }
    }

    #[inline(never)]
    fn evaluate(
        &mut self,
        program: &Program,
        state: &PartitionState,
        id: TableId,
        key: &[Address],
        pivot: Address,
    ) {
        let mut counts = Scratch::<Count, 3>::filled_with(0);
        let counts = counts.take(program.producer(id).terms.width());
        Evaluator::new(program, &self.tables, state).evaluate(id, key, pivot, counts);
        match program.producer(id).view.sorting {
            None => self.set(program, (id, key), pivot, counts, || state.arguments(pivot.id())),
            Some(sorting) => self.set_sorted(program, sorting, (id, key), pivot, counts),
        }
    }

    /// Replaces what `source` contributes to a row.
    #[inline]
    fn set<'t>(
        &mut self,
        program: &Program,
        row: (TableId, &[Address]),
        source: Address,
        counts: &[Count],
        texts: impl FnOnce() -> &'t [Address],
    ) {
        self.write(program, row, is_zero(counts), texts, |table, row| table.set(row, source, counts));
    }

    #[inline(always)]
    fn write<'t>(
        &mut self,
        program: &Program,
        (id, key): (TableId, &[Address]),
        only_removes: bool,
        texts: impl FnOnce() -> &'t [Address],
        change: impl FnOnce(&mut Table, RowId) -> bool,
    ) {
        let row = match self.tables.get(id).and_then(|table| table.find(key)) {
            Some(row) => row,
            None if only_removes => return,
            None => self.tables.insert(program, (id, key), texts),
        };
        let table = self.tables.holding(id);
        self.lists.change_row(program, table, (id, row), |table| change(table, row));
    }

    /// A rule whose count may have changed since it was last returned.
    #[inline]
    pub fn pop_changed_rule(&mut self) -> Option<RuleId> {
        self.worklist.rules.pop()
    }

    /// The number of candidates that these factors of a guest multiply to.
    #[inline(always)]
    pub fn count(&self, guest: &Guest, factors: &[StepId], key: &[Address]) -> Count {
        match factors {
            &[only] if key.is_empty() => match self.tables.get(guest.table(only)) {
                Some(table) => table.grand_total(),
                None => 0,
            },
            _ => self.product(guest, factors, key),
        }
    }

    fn product(&self, guest: &Guest, factors: &[StepId], key: &[Address]) -> Count {
        factors
            .iter()
            .map(|&step| self.tables.count(guest.table(step), |position| key[position]))
            .fold(1, times)
    }

    /// Roughly how many disjoint embeddings there are at and below this process, or at and below one child.
    pub fn breadth(&self, guest: &Guest, key: &[Address], child: Option<PartitionId>) -> Count {
        let of_factor = |&step: &StepId| {
            let id = guest.table(step);
            let table = self.tables.get(id)?;
            let row = table.find(key)?;
            let counts = child.map_or(Some(table.total(row)), |child| {
                table.sources(row).get(process_source(child), table.total(row))
            })?;
            (table.terms.complete(counts) > 0).then(|| counts[0])
        };
        guest.factors.iter().map(|step| of_factor(step).unwrap_or(0)).min().unwrap_or(0)
    }
}
