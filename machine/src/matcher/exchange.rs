//! The rows that pass between partitions. `gamma/{overlay,guarded,mending}.rs` describe the methods that only pass a call on.

use std::sync::Arc;

use dbam_schemas::message::{Candidate, Message, Purpose, Row, Task};
use dbam_schemas::record::Change;
use dbam_schemas::values::split;
use dbam_schemas::{Address, GuestId, PartitionId, RuleId, TableId};
use smallvec::SmallVec;

use super::binding::solve;
use super::{Matcher, Progress, new_draw};
use crate::compiler::Program;
use crate::compiler::view::ViewId;

/// Whether a table of the program has keys of this form.
pub(crate) fn fits_table(program: &Program, table: TableId, key: &[Address]) -> bool {
    let climbs = table == ViewId::of(table).climbing();
    program.views.get(ViewId::of(table).0 as usize).is_some_and(|plan| {
        split(key).0.len() == plan.view.key.len() + usize::from(climbs)
            && (!climbs || plan.view.climb.is_some())
    })
}

impl Matcher {
    pub fn suggest(&mut self, from: PartitionId, row: &Row) {
        self.gamma.suggest(&self.program, from, row);
    }

    /// Takes in a row of a decision. One that was stored under another plan may not fit, and is left out: the
    /// whole machine compares its rows before it is next released.
    pub fn take_guarded(&mut self, from: PartitionId, row: &Row) {
        let program = &self.program;
        if fits_table(program, row.table, &row.key)
            && row.counts.len() == program.producer(row.table).terms.width()
            && program.destination(from, program.route(row.table), split(&row.key).0) == self.state.owner()
        {
            self.suggest(from, row);
        }
    }

    pub fn retract(&mut self, from: PartitionId, table: TableId, key: &[Address]) {
        self.gamma.retract(&self.program, from, table, key);
    }

    pub fn announce(&mut self, lazy: bool, silent: &[PartitionId], send: impl FnMut(PartitionId, Message)) {
        debug_assert!(self.is_up_to_date());
        self.gamma.announce(&self.program, (lazy, silent), send);
    }

    pub fn unpark(&mut self) {
        self.gamma.unpark();
    }

    pub fn is_withholding(&self) -> bool {
        self.gamma.is_withholding()
    }

    pub fn received(&self) -> Vec<(PartitionId, Vec<Row>)> {
        self.gamma.received(&self.program)
    }

    pub fn take_stock(&mut self) -> Vec<(PartitionId, Message)> {
        self.propagate();
        self.gamma.take_stock(&self.program)
    }

    /// Does nothing unless it awaits this peer's greeting.
    pub fn reconcile(
        &mut self,
        peer: PartitionId,
        digests: [u64; 2],
        mut send: impl FnMut(PartitionId, Message),
    ) {
        if self.gamma.awaits_greeting(peer) {
            self.propagate();
            self.announce(false, &[], &mut send);
            self.gamma.reconcile(&self.program, peer, digests, |message| send(peer, message));
        }
    }

    pub fn holding(&self, peer: PartitionId) -> Vec<u64> {
        self.gamma.holding(peer)
    }

    pub fn correct(&self, peer: PartitionId, held: &[u64]) -> Vec<Message> {
        self.gamma.correct(&self.program, peer, held)
    }

    pub fn expire(&mut self, peer: PartitionId, buckets: u32, wrong: &[u32]) {
        self.gamma.expire(&self.program, peer, buckets, wrong);
    }
}

/// What a step on a released machine looks at.
impl Matcher {
    pub fn guard(&mut self, tables: Option<Arc<[bool]>>) {
        self.propagate();
        self.gamma.guard(&self.program, tables);
    }

    /// Brings Γ up to date, and takes the guarded rows as they are now for known to their readers.
    #[inline]
    pub fn settle(&mut self) {
        self.propagate();
        if self.gamma.may_have_leaving() {
            self.gamma.forget_leaving(&self.program);
        }
    }

    /// The guarded rows for other partitions that have changed since [`Self::settle`].
    #[inline]
    pub fn leaving(&self) -> Vec<Change> {
        if self.gamma.may_have_leaving() { self.gamma.leaving(&self.program) } else { Vec::new() }
    }

    pub fn guarded_received(&self) -> Vec<(PartitionId, Row)> {
        self.gamma.guarded_received(&self.program)
    }

    #[inline]
    pub fn trace(&mut self) -> &mut Option<Vec<(TableId, Option<Address>)>> {
        self.gamma.trace()
    }

    /// For each filter of the rule, the first column of the rows that it reads at this candidate.
    pub fn filter_columns(&self, rule: RuleId, candidate: &Candidate) -> Option<SmallVec<[Address; 2]>> {
        let guest = self.program.redex(rule);
        let by_value = |variable: usize| Some(solve(guest, candidate, self.warnings())?[variable]);
        let columns = guest.filters.iter().map(|filter| match filter.node {
            Some(node) => Some(candidate.nodes[node.index()]),
            None => by_value(*filter.values.first()?),
        });
        columns.collect()
    }

    /// Whether these filters hold at the candidate. Their rows must be here.
    pub fn passes_filters(
        &self,
        rule: RuleId,
        candidate: &Candidate,
        filters: impl Iterator<Item = u32>,
    ) -> bool {
        let mut draw = new_draw(&self.program, GuestId(rule.0), Purpose::Inspect(0));
        draw.sighting.candidate = candidate.clone();
        draw.tasks.extend(filters.map(Task::Filter));
        self.continue_draw(&mut draw) == Progress::Complete
    }
}
