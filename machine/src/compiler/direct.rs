//! Joins that need no search, compiled down to reads of a few registers.
//!
//! In most views a pivot and a changed row fix every slot, or all but those of one other input. Where the keys are
//! short too, the compiler settles beforehand where each slot's value comes from. The matcher then has nothing to
//! unify, and writes each contribution at once. The result is that of the general join, which serves the other views.

use dbam_bigraph::ControlId;
use dbam_schemas::TableId;

use super::view::{Input, Member, PARENT, PIVOT, PortPattern, Scan, Slot, Use, ValuePattern, View, ViewId};

/// A position among the registers of a join.
pub(crate) type Register = u8;
pub(crate) const REGISTERS: usize = 8;
/// The most columns of a key, and the most links or values of the pivot, that registers hold.
pub(crate) const COLUMNS: usize = 2;
/// The first registers of: the key that the join starts from; the pivot and its parent; its links; the scanned row.
pub(crate) const START: usize = 0;
pub(crate) const PLACE: usize = 2;
pub(crate) const LINKS: usize = 4;
pub(crate) const SCANNED: usize = 6;

/// The registers that a key is read from. Those past its length mean nothing.
pub(crate) type Columns = [Register; COLUMNS];

#[derive(Clone, Copy, Debug)]
pub(crate) struct DirectInput {
    pub table: TableId,
    pub key: Columns,
    pub used_for: Use,
}

#[derive(Debug)]
pub(crate) struct Direct {
    pub view: ViewId,
    pub member: u8,
    pub coefficient: u8,
    pub has_pivot: bool,
    /// Set if the pivot is a node whose facts are read.
    pub control: Option<ControlId>,
    pub arity: usize,
    /// Whether the pivot must pass more than its control: a size, a filter or its values.
    pub has_checks: bool,
    /// The number of children or points that it must have.
    pub size: Option<u32>,
    /// Positions in the pivot's `links`.
    pub links: [Option<usize>; COLUMNS],
    /// Whether it has nothing to compare, scan or multiply by.
    pub is_relay: bool,
    /// Whether the key of another input has its parent or one of those.
    pub reads_facts: bool,
    pub equal: Vec<(Register, Register)>,
    /// How the count of the row that it starts from is used, if it starts from an input.
    pub start: Option<Use>,
    /// An input whose rows are gone through, by this index.
    pub scan: Option<(DirectInput, usize)>,
    pub others: Vec<DirectInput>,
    pub key: Columns,
    pub columns: usize,
}

/// Where a join begins.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    Input(usize, &'a [Scan]),
    Pivot(&'a [Scan]),
    /// At a row of the view itself, for a draw.
    Result,
}

struct Registers {
    of_slot: Vec<Option<Register>>,
    equal: Vec<(Register, Register)>,
}

impl Registers {
    fn load(&mut self, slot: Slot, register: usize) {
        let known = *self.of_slot[slot].get_or_insert(register as Register);
        self.equal.extend((usize::from(known) != register).then_some((known, register as Register)));
    }

    /// Where a slot is not loaded yet, it is read from `otherwise` on.
    fn columns(&self, key: &[Slot], otherwise: Option<usize>) -> Option<Columns> {
        let mut columns = Columns::default();
        for (position, &slot) in key.iter().enumerate() {
            *columns.get_mut(position)? =
                self.of_slot[slot].or(otherwise.map(|first| (first + position) as Register))?;
        }
        Some(columns)
    }
}

/// The slots that the pivot's links and values bind, by position, unless there is a choice or a calculation.
fn own_slots(member: &Member) -> Option<Vec<(usize, Slot)>> {
    let Some(atom) = &member.atom else { return Some(Vec::new()) };
    let PortPattern::Ordered(ports) = &atom.ports else { return None };
    let value = |value: &ValuePattern| if let ValuePattern::Slot(slot) = value { Some(*slot) } else { None };
    let slots = (0..).zip(ports.iter().copied()).chain((atom.arity..).zip(atom.values.iter().map(value)));
    let has_outputs = atom.calculations.iter().any(|calculation| calculation.output.is_some());
    (!has_outputs).then(|| slots.filter_map(|(position, slot)| Some((position, slot?))).collect())
}

impl Direct {
    pub fn compile(
        (id, view): (ViewId, &View),
        (member, coefficient): (u8, u8),
        origin: Origin,
    ) -> Option<Self> {
        let details = &view.members[usize::from(member)];
        let (start, start_key, scans) = match origin {
            Origin::Input(input, scans) => (Some(input), &details.inputs[input].key[..], scans),
            Origin::Pivot(scans) => (None, &[][..], scans),
            Origin::Result => (None, &view.key[..], &[][..]),
        };
        let is_draw = matches!(origin, Origin::Result);
        let has_exception = details.inputs.iter().any(|input| input.used_for == Use::Exception);
        let is_plain = is_draw
            || !has_exception
                && details.calculations.is_empty()
                && details.distinct.is_empty()
                && details.exceptions.is_empty()
                && !view.keeps_texts
                && view.sorting.is_none();
        (is_plain && view.climb.is_none() && scans.len() <= 1 && start_key.len() <= COLUMNS).then_some(())?;

        let mut registers = Registers { of_slot: vec![None; details.slots], equal: Vec::new() };
        (registers.of_slot[PIVOT], registers.of_slot[PARENT]) =
            (Some(PLACE as Register), Some(PLACE as Register + 1));
        // The pivot of an input's row is its first column, so that needs no test.
        let skipped = usize::from(start.is_some() && view.has_pivot);
        (START..).zip(start_key).skip(skipped).for_each(|(register, &slot)| registers.load(slot, register));
        let is_keyed = |slot: &Slot| {
            view.key.contains(slot) || details.inputs.iter().any(|input| input.key.contains(slot))
        };
        let (own, mut links) = (own_slots(details)?, Vec::new());
        let is_needed = |&&(position, slot): &&(usize, Slot)| match is_draw {
            true => registers.of_slot[slot].is_none() && is_keyed(&slot),
            false => is_keyed(&slot) || own.iter().any(|&other| other.1 == slot && other.0 != position),
        };
        for &(position, slot) in own.iter().filter(is_needed).collect::<Vec<_>>() {
            (links.len() < COLUMNS).then_some(())?;
            registers.load(slot, LINKS + links.len());
            links.push(position);
        }
        let input = |input: &Input, registers: &Registers, otherwise| {
            Some(DirectInput {
                table: input.table,
                key: registers.columns(&input.key, otherwise)?,
                used_for: input.used_for,
            })
        };
        let mut scan = None;
        if let Some(Scan { input: scanned, index }) = scans.first() {
            scan = Some((input(&details.inputs[*scanned], &registers, Some(SCANNED))?, *index));
            for (register, &slot) in (SCANNED..).zip(&details.inputs[*scanned].key) {
                registers.of_slot[slot].get_or_insert(register as Register);
            }
        }
        let is_other = |&(position, _): &(usize, _)| {
            Some(position) != start && scans.iter().all(|scan| scan.input != position)
        };
        let others = details
            .inputs
            .iter()
            .enumerate()
            .filter(is_other)
            .map(|(_, other)| input(other, &registers, None));
        let (atom, size) =
            (details.atom.as_ref(), details.atom.as_ref().map_or(view.points, |atom| atom.children));
        Some(Self {
            view: id,
            member,
            coefficient,
            has_pivot: view.has_pivot,
            control: atom.map(|atom| atom.control),
            arity: atom.map_or(0, |atom| atom.arity),
            has_checks: size.is_some()
                || atom
                    .is_some_and(|atom| atom.filters.len() + atom.values.len() + atom.calculations.len() > 0),
            size,
            links: [0, 1].map(|position| links.get(position).copied()),
            reads_facts: !links.is_empty() || details.inputs.iter().any(|input| input.key.contains(&PARENT)),
            is_relay: registers.equal.is_empty() && details.inputs.len() == usize::from(start.is_some()),
            start: start.map(|input| details.inputs[input].used_for),
            scan,
            others: others.collect::<Option<_>>()?,
            key: registers.columns(&view.key, None)?,
            columns: view.key.len(),
            equal: registers.equal,
        })
    }
}
