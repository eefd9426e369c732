//! Which contributions a change can affect, and what one contribution is now.

use std::ops::ControlFlow;

use dbam_schemas::record::NodeFacts;
use dbam_schemas::{Address, ComponentId, ComponentKind, TableId};

use super::ports::{bindings, free_ways, unify};
use super::table::RowId;
use super::{Tables, Worklist, process_source};
use crate::program::Program;
use crate::program::layout::{Count, times};
use crate::program::view::{Filter, Input, Listener, Member, PARENT, PIVOT, Scan, Topic, ViewId, ViewPlan};
use crate::scratch::Scratch;
use crate::share::Share;

/// What one pivot adds to one row.
pub(super) struct Contribution {
    pub table: TableId,
    pub key_start: usize,
    pub pivot: Address,
}

/// A pivot, with its facts if the view looks at them.
#[derive(Clone, Copy)]
pub(super) struct Pivot<'a> {
    pub address: Address,
    pub facts: Option<&'a NodeFacts>,
}

#[derive(Clone, Copy)]
pub(super) struct Evaluator<'a> {
    pub program: &'a Program,
    pub tables: &'a Tables,
    pub share: &'a Share,
}

#[inline]
fn unify_all(slots: &mut [Address], positions: &[usize], key: &[Address]) -> bool {
    positions.iter().zip(key).all(|(&slot, &value)| unify(slots, slot, value))
}

impl<'a> Evaluator<'a> {
    #[inline]
    pub fn new(program: &'a Program, tables: &'a Tables, share: &'a Share) -> Self {
        Self { program, tables, share }
    }

    #[inline]
    fn listeners(self, topic: Topic, mut visit: impl FnMut(Listener)) {
        let audience = self.program.audiences.get(topic);
        audience.always.iter().for_each(|&listener| visit(listener));
        if audience.has_sleepers {
            self.tables.awake.get(&topic).into_iter().flatten().for_each(|&listener| visit(listener));
        }
    }

    #[inline]
    pub fn pivot(self, plan: &ViewPlan, address: Address) -> Pivot<'a> {
        Pivot {
            address,
            facts: plan.view.members[0].atom.as_ref().and_then(|_| self.share.node(address.id())),
        }
    }

    pub fn node_changed(self, id: ComponentId, worklist: &mut Worklist) {
        if let Some(facts) = self.share.node(id) {
            self.node_is(self.share.address(id), facts, worklist);
        }
    }

    /// Notes every contribution that the node can have with these facts.
    pub fn node_is(self, address: Address, facts: &NodeFacts, worklist: &mut Worklist) {
        let pivot = Pivot { address, facts: Some(facts) };
        let mut notify = |listener| match listener {
            Listener::Pivot { view, member } => self.affected(view, member, None, pivot, worklist),
            Listener::Relay(view) => {
                let Some(climbing) = self.tables.get(view.climbing()) else { return };
                for row in climbing.scan(0, |_| address) {
                    self.note(view, pivot, climbing.key(row)[1..].iter().copied(), worklist);
                }
            }
            Listener::Input { .. } | Listener::Rule(_) => {}
        };
        self.listeners(Topic::Control(facts.control), &mut notify);
        self.listeners(Topic::AnyNode, &mut notify);
    }

    pub fn size_changed(self, address: Address, sizes: [i32; 2], worklist: &mut Worklist) {
        let facts = self.share.node(address.id());
        let topic = match facts {
            Some(facts) => Topic::Control(facts.control),
            None if address.is(ComponentKind::Edge) => Topic::AnyEdge,
            None => return,
        };
        self.listeners(topic, |listener| {
            let Listener::Pivot { view, member } = listener else { return };
            let details = &self.program.view(view).view;
            let wanted = details.members[usize::from(member)]
                .atom
                .as_ref()
                .map_or(details.points, |atom| atom.children);
            if wanted.is_some_and(|wanted| sizes.contains(&(wanted as i32))) {
                self.affected(view, member, None, Pivot { address, facts }, worklist);
            }
        });
    }

    /// The join that starts from a changed row (the paper's `onSuggest` and `onRetract`).
    pub fn row_changed(self, table: TableId, row: RowId, worklist: &mut Worklist) {
        let Some(key) = self.tables.get(table).map(|table| table.key(row)) else { return };
        let address = key.first().copied().unwrap_or(process_source(self.share.owner));
        let pivot = |view: ViewId| self.pivot(self.program.view(view), address);
        self.listeners(Topic::Table(table), |listener| match listener {
            Listener::Input { view, member, input } => {
                self.affected(view, member, Some((input as usize, key)), pivot(view), worklist);
            }
            Listener::Pivot { view, member } => self.affected(view, member, None, pivot(view), worklist),
            Listener::Relay(view) => self.note(view, pivot(view), key[1..].iter().copied(), worklist),
            Listener::Rule(rule) => worklist.rules.push(rule),
        });
    }

    fn affected(
        self,
        view: ViewId,
        member: u8,
        start: Option<(usize, &[Address])>,
        pivot: Pivot,
        worklist: &mut Worklist,
    ) {
        let plan = self.program.view(view);
        let details = &plan.view.members[usize::from(member)];
        let scans = &plan.scans[usize::from(member)][start.map_or(details.inputs.len(), |(input, _)| input)];
        let (positions, key) =
            start.map_or((&[][..], &[][..]), |(input, key)| (&details.inputs[input].key, key));
        let _ = bind(details, pivot, positions, key, &mut |slots, _| {
            let mut note = |slots: &[Address]| {
                self.note(view, pivot, plan.view.key.iter().map(|&slot| slots[slot]), worklist)
            };
            if scans.is_empty() {
                note(slots)
            } else {
                self.scan(details, scans, slots, &mut note)
            }
            ControlFlow::Continue(())
        });
    }

    /// The slots that it binds are known beforehand, so each row just overwrites those of the last.
    fn scan(
        self,
        member: &Member,
        scans: &[Scan],
        slots: &mut [Address],
        visit: &mut impl FnMut(&[Address]),
    ) {
        let Some((scan, later)) = scans.split_first() else { return };
        let input = &member.inputs[scan.input];
        let Some(table) = self.tables.get(input.table) else { return };
        for row in table.scan(scan.index, |position| slots[input.key[position]]) {
            input.key.iter().zip(table.key(row)).for_each(|(&slot, &value)| slots[slot] = value);
            if later.is_empty() { visit(slots) } else { self.scan(member, later, slots, visit) }
        }
    }

    #[inline]
    fn note(self, view: ViewId, pivot: Pivot, key: impl Iterator<Item = Address>, worklist: &mut Worklist) {
        let Some(place) = self.destination(view, pivot) else { return };
        let (table, key_start) =
            (if place.is_some() { view.climbing() } else { view.output() }, worklist.keys.len());
        place.into_iter().chain(key).for_each(|address| worklist.keys.push(address));
        worklist.contributions.push(Contribution { table, key_start, pivot: pivot.address });
    }

    /// Whether the pivot's results go anywhere, and if they climb, to which place.
    #[inline]
    fn destination(self, view: ViewId, pivot: Pivot) -> Option<Option<Address>> {
        let plan = self.program.view(view);
        let Some(climb) = &plan.view.climb else { return Some(None) };
        let finished = (!climb.census).then_some(None);
        let Some(facts) = pivot.facts else {
            return finished.filter(|_| pivot.address.is(ComponentKind::Root));
        };
        // At a root there is nothing to meet but the other top nodes of the same region.
        let meets = facts.parent.is(ComponentKind::Node) || !(plan.partial_terms.is_empty() || climb.census);
        let climbs = meets && climb.climbers.contains(self.program.nesting.family(facts.control));
        if climbs { Some(Some(facts.parent)) } else { finished }
    }

    /// `counts` starts as zeros.
    #[inline]
    pub fn evaluate(self, table: TableId, key: &[Address], pivot: Address, counts: &mut [Count]) {
        let view = ViewId::of(table);
        let plan = self.program.view(view);
        let pivot = self.pivot(plan, pivot);
        let (place, key) = plan.split_key(key);
        if plan.view.climb.is_some() {
            if self.destination(view, pivot) != Some(place) {
                return;
            }
            if let Some(climbing) = self.tables.get(view.climbing())
                && let Some(row) = climbing.find_by(|position| {
                    position.checked_sub(1).map_or(pivot.address, |position| key[position])
                })
            {
                counts.copy_from_slice(climbing.total(row));
                plan.partial_terms.iter().for_each(|&term| counts[term - 1] = 0);
            }
        }
        for member in 0..plan.view.members.len() {
            let own = &mut counts[plan.layout.term_of(member) - 1];
            let _ = self.fits(plan, member, pivot, key, &mut |_, _, ways| {
                *own = own.saturating_add(ways);
                ControlFlow::Continue(())
            });
        }
    }

    /// Visits each binding under which the pivot is this member, with its free links and its number of embeddings.
    #[inline]
    pub fn fits(
        self,
        plan: &ViewPlan,
        member: usize,
        pivot: Pivot,
        key: &[Address],
        visit: &mut impl FnMut(&[Address], &[Address], Count) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let member = &plan.view.members[member];
        let has_size = |size: u32| self.share.size(pivot.address.id()) == size as i32;
        let passes = match (&member.atom, pivot.facts) {
            (Some(atom), Some(facts)) => {
                atom.control == facts.control
                    && atom.children.is_none_or(has_size)
                    && atom.filters.iter().all(|filter| self.passes(filter, pivot.address))
            }
            (Some(_), None) => false,
            (None, _) => plan
                .view
                .points
                .is_none_or(|points| pivot.address.is(ComponentKind::Edge) && has_size(points)),
        };
        if !passes {
            return ControlFlow::Continue(());
        }
        bind(member, pivot, &plan.view.key, key, &mut |slots, free| {
            let mut ways = member.atom.as_ref().map_or(1, |atom| free_ways(&atom.ports, free));
            for input in &member.inputs {
                ways = times(ways, self.input_count(input, slots));
                if ways == 0 {
                    return ControlFlow::Continue(());
                }
            }
            visit(slots, free, ways)
        })
    }

    #[inline]
    fn input_count(self, input: &Input, slots: &[Address]) -> Count {
        let count = self.tables.count(input.table, |position| slots[input.key[position]]);
        if input.test { count.min(1) } else { count }
    }

    pub fn passes(self, filter: &Filter, node: Address) -> bool {
        (self.tables.count(filter.census, |_| node) > filter.named) != filter.negated
    }
}

/// Visits each way to bind the pivot's own slots that agrees with `key` at `positions`.
#[inline]
fn bind(
    member: &Member,
    pivot: Pivot,
    positions: &[usize],
    key: &[Address],
    visit: &mut impl FnMut(&mut [Address], &[Address]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let mut slots = Scratch::<_, 6>::filled_with(Address::NONE);
    let slots = slots.take(member.slots);
    slots[PIVOT] = pivot.address;
    slots[PARENT] = pivot.facts.map_or(Address::NONE, |facts| facts.parent);
    match (&member.atom, pivot.facts) {
        _ if !unify_all(slots, positions, key) => ControlFlow::Continue(()),
        (None, _) => visit(slots, &[]),
        (Some(atom), Some(facts)) if atom.control == facts.control => {
            bindings(&atom.ports, &facts.links, slots, visit)
        }
        (Some(_), _) => ControlFlow::Continue(()),
    }
}
