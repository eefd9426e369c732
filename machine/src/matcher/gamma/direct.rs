//! Runs the [direct joins](crate::compiler::direct), which write their contributions at once.
//!
//! The general join notes which contributions a change can affect, and works them out later. A direct join may
//! write them straight away, even between two changes of one reaction: it writes what the state and the input rows say
//! now, and an input row that is yet to change will run the join again.

use dbam_schemas::Address;
use dbam_schemas::record::NodeFacts;

use super::Gamma;
use super::evaluate::{Evaluator, Pivot};
use super::table::{RowId, Table};
use crate::compiler::Program;
use crate::compiler::direct::{
    COLUMNS, Columns, Direct, DirectInput, LINKS, PLACE, REGISTERS, SCANNED, START,
};
use crate::compiler::polynomial::{Count, times};
use crate::compiler::view::Use;
use crate::matcher::state::PartitionState;

pub(super) type ShortKey = [Address; COLUMNS];

pub(super) struct Registers([Address; REGISTERS]);

impl Registers {
    #[inline(always)]
    pub fn new(start: ShortKey, pivot: Address) -> Self {
        let mut all = [Address::NONE; REGISTERS];
        (all[START], all[START + 1], all[PLACE]) = (start[0], start[1], pivot);
        Self(all)
    }

    #[inline(always)]
    fn get(&self, register: u8) -> Address {
        self.0[usize::from(register) % REGISTERS]
    }

    #[inline(always)]
    pub fn key(&self, columns: Columns) -> ShortKey {
        columns.map(|register| self.get(register))
    }

    /// The row of a table whose keys are short.
    #[inline(always)]
    pub fn find(&self, table: &Table, columns: Columns) -> Option<RowId> {
        table.find_short(|| self.get(columns[0]), || self.get(columns[1]))
    }

    /// Fails if the node lacks a value that the join reads.
    #[inline(always)]
    pub fn load(&mut self, direct: &Direct, facts: &NodeFacts) -> Option<()> {
        self.0[PLACE + 1] = facts.parent;
        if let [Some(first), second] = direct.links {
            self.0[LINKS] = *facts.links.get(first)?;
            if let Some(second) = second {
                self.0[LINKS + 1] = *facts.links.get(second)?;
            }
        }
        Some(())
    }
}

#[inline(always)]
fn factor(used_for: Use, count: Count) -> Count {
    match used_for {
        Use::Count => count,
        Use::Existence | Use::Exception => (count > 0).into(),
        Use::Filter(threshold) => threshold.passes(count).into(),
    }
}

impl Gamma {
    /// From a row that has changed, whose first column is the pivot if the view has one.
    #[inline(always)]
    pub(super) fn join_row(
        &mut self,
        (program, state): (&Program, &PartitionState),
        direct: &Direct,
        key: ShortKey,
        count: Count,
    ) {
        let address = if direct.has_pivot { key[0] } else { super::process_source(self.me) };
        let pivot = Pivot { address, facts: direct.control.and_then(|_| state.node(address.id())) };
        let ways = direct.start.map_or(1, |used_for| factor(used_for, count));
        self.join((program, state), direct, pivot, Registers::new(key, address), ways);
    }

    /// From a pivot that has come or changed, or else that is about to lose these facts.
    #[inline(always)]
    pub(super) fn join_pivot(
        &mut self,
        at: (&Program, &PartitionState),
        direct: &Direct,
        pivot: Pivot,
        is_there: bool,
    ) {
        self.join(
            at,
            direct,
            pivot,
            Registers::new([Address::NONE; COLUMNS], pivot.address),
            is_there.into(),
        );
    }

    /// The rarer cases have functions of their own, which keeps this one short.
    #[inline(always)]
    fn join(
        &mut self,
        at: (&Program, &PartitionState),
        direct: &Direct,
        pivot: Pivot,
        mut registers: Registers,
        mut ways: Count,
    ) {
        let mut has_checks = direct.has_checks;
        if let Some(control) = direct.control {
            let Some(facts) = pivot.facts.filter(|facts| facts.control == control) else { return };
            if registers.load(direct, facts).is_none() {
                return;
            }
            has_checks |= facts.links.len() != direct.arity;
        }
        if has_checks && ways > 0 && !Evaluator::new(at.0, &self.tables, at.1).passes_checks(direct, &pivot) {
            ways = 0;
        }
        if direct.is_relay {
            self.write_directly(at.0, direct, &registers, ways);
        } else if direct.equal.iter().all(|&(a, b)| registers.get(a) == registers.get(b)) {
            match direct.scan {
                None => self.multiply(at.0, direct, &registers, ways),
                Some(scan) => self.scan(at.0, direct, scan, &mut registers, ways),
            }
        }
    }

    #[inline(never)]
    fn scan(
        &mut self,
        program: &Program,
        direct: &Direct,
        (input, index): (DirectInput, usize),
        registers: &mut Registers,
        ways: Count,
    ) {
        let key = registers.key(input.key);
        let mut next = self
            .tables
            .get(input.table)
            .and_then(|table| table.scan(index, |column| key[column % COLUMNS]).next());
        while let Some((table, row)) = self.tables.get(input.table).zip(next) {
            [registers.0[SCANNED], registers.0[SCANNED + 1]] = table.short_key(row);
            let ways = times(ways, factor(input.used_for, table.count(row)));
            next = table.after(index, row);
            if direct.others.is_empty() {
                self.write_directly(program, direct, registers, ways);
            } else {
                self.multiply(program, direct, registers, ways);
            }
        }
    }

    #[inline(never)]
    fn multiply(&mut self, program: &Program, direct: &Direct, registers: &Registers, mut ways: Count) {
        for input in &direct.others {
            if ways == 0 {
                break;
            }
            let found = self
                .tables
                .get(input.table)
                .and_then(|table| Some(table.count(registers.find(table, input.key)?)));
            ways = times(ways, factor(input.used_for, found.unwrap_or(0)));
        }
        self.write_directly(program, direct, registers, ways);
    }

    #[inline(never)]
    fn write_directly(&mut self, program: &Program, direct: &Direct, registers: &Registers, ways: Count) {
        self.work += 1;
        let (id, pivot) = (direct.view.output(), registers.0[PLACE]);
        if let Some(table) = &mut self.tables.tables[id.index()]
            && let Some(row) = registers.find(table, direct.key)
        {
            let patch = |table: &mut Table| table.patch(row, pivot, direct.coefficient.into(), ways);
            self.lists.change_row(program, table, (id, row), patch);
        } else if ways > 0 {
            self.insert_directly(program, direct, registers, ways);
        }
    }

    #[inline(never)]
    fn insert_directly(&mut self, program: &Program, direct: &Direct, registers: &Registers, ways: Count) {
        let (id, pivot) = (direct.view.output(), registers.0[PLACE]);
        let row = self.tables.insert(program, (id, &registers.key(direct.key)[..direct.columns]), || &[]);
        let patch = |table: &mut Table| table.patch(row, pivot, direct.coefficient.into(), ways);
        self.lists.change_row(program, self.tables.holding(id), (id, row), patch);
    }
}
