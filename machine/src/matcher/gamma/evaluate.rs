//! Which contributions a change can affect, and what one contribution is now.

use std::ops::ControlFlow;

use dbam_schemas::record::NodeFacts;
use dbam_schemas::{Address, ComponentKind, TableId};

use super::table::RowId;
use super::{Tables, Worklist, process_source};
use crate::compiler::Program;
use crate::compiler::polynomial::Count;
use crate::compiler::view::{Listener, Member, Scan, Topic, ViewId, ViewPlan};
use crate::matcher::state::PartitionState;

/// What one pivot adds to one row.
pub(super) struct Contribution {
    pub table: TableId,
    pub key_start: usize,
    pub pivot: Address,
    /// The one coefficient that may have changed, and its value. Otherwise all must be worked out.
    pub known: Option<(u8, Count)>,
}

/// The input that a join starts from, with its row that has changed.
#[derive(Clone, Copy)]
pub(super) struct Start<'a> {
    pub input: usize,
    pub key: &'a [Address],
    pub count: Count,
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
    pub state: &'a PartitionState,
}

impl Worklist {
    /// The rest of the key must follow.
    #[inline(always)]
    fn begin(&mut self, view: ViewId, place: Option<Address>, pivot: Address, known: Option<(u8, Count)>) {
        let table = if place.is_some() { view.climbing() } else { view.output() };
        self.contributions.push(Contribution { table, key_start: self.keys.len(), pivot, known });
        if let Some(place) = place {
            self.keys.push(place);
        }
    }
}

impl<'a> Evaluator<'a> {
    #[inline]
    pub fn new(program: &'a Program, tables: &'a Tables, state: &'a PartitionState) -> Self {
        Self { program, tables, state }
    }

    #[inline(always)]
    fn listeners(self, topic: Topic, mut visit: impl FnMut(Listener)) {
        let subscribers = self.program.subscriptions.get(topic);
        let awake = subscribers.has_sleepers.then(|| self.tables.awake.get(&topic)).flatten();
        // One call, so that it is inlined.
        for position in 0..subscribers.always.len() + awake.map_or(0, |awake| awake.len()) {
            visit(match (subscribers.always.get(position), awake) {
                (None, Some(awake)) => awake[position - subscribers.always.len()],
                _ => subscribers.always[position],
            });
        }
    }

    #[inline]
    pub fn pivot(self, plan: &ViewPlan, address: Address) -> Pivot<'a> {
        Pivot {
            address,
            facts: plan.view.members[0].atom.as_ref().and_then(|_| self.state.node(address.id())),
        }
    }

    /// Notes every contribution that the listeners of `topic` can have from a node with these facts.
    pub fn node_is(self, topic: Topic, pivot: Pivot, worklist: &mut Worklist) {
        self.listeners(topic, |listener| match listener {
            Listener::Pivot { view, member } => self.affected(view, member, None, pivot, worklist),
            Listener::Relay(view) => {
                let Some(climbing) = self.tables.get(view.climbing()) else { return };
                for row in climbing.scan(0, |_| pivot.address) {
                    self.relay(view, pivot, &climbing.key(row)[1..], worklist);
                }
            }
            Listener::Input { .. } | Listener::Rule(_) | Listener::Instances(_) => {}
        });
    }

    /// The same for those that ask for one of these sizes.
    pub fn size_changed(self, topic: Topic, pivot: Pivot, sizes: [i32; 2], worklist: &mut Worklist) {
        self.listeners(topic, |listener| {
            let Listener::Pivot { view, member } = listener else { return };
            let details = &self.program.view(view).view;
            let wanted = details.members[usize::from(member)]
                .atom
                .as_ref()
                .map_or(details.points, |atom| atom.children);
            if wanted.is_some_and(|wanted| sizes.contains(&(wanted as i32))) {
                self.affected(view, member, None, pivot, worklist);
            }
        });
    }

    /// The join that starts from a changed row (the paper's `onSuggest` and `onRetract`).
    pub fn row_changed(self, table: TableId, row: RowId, worklist: &mut Worklist) {
        let Some(rows) = self.tables.get(table) else { return };
        let key = rows.key(row);
        let pivot = |view: ViewId| {
            let plan = self.program.view(view);
            self.pivot(plan, if plan.view.has_pivot { key[0] } else { process_source(self.state.owner()) })
        };
        self.listeners(Topic::Table(table), |listener| match listener {
            Listener::Input { view, member, input } => {
                let start = Start { input: input as usize, key, count: rows.count(row) };
                self.affected(view, member, Some(start), pivot(view), worklist);
            }
            Listener::Pivot { view, member } => self.affected(view, member, None, pivot(view), worklist),
            Listener::Relay(view) => self.relay(view, pivot(view), &key[1..], worklist),
            Listener::Rule(rule) => worklist.rules.push(rule),
            Listener::Instances(first) => {
                let family = self.program.plan(first).family.iter();
                worklist.rules.extend(family.flat_map(|family| family.instances(key)))
            }
        });
    }

    fn affected(self, view: ViewId, member: u8, start: Option<Start>, pivot: Pivot, worklist: &mut Worklist) {
        let plan = self.program.view(view);
        let (details, joins) = (&plan.view.members[usize::from(member)], &plan.joins[usize::from(member)]);
        let Some(place) = self.destination(plan, pivot) else { return };
        // Rows change only when the state does not, so a join from one can give the new count itself.
        let direct = start.filter(|_| joins.has_one_binding);
        if direct.is_some() && !self.admits(plan, details, pivot) {
            return;
        }
        let scans = &joins.scans[start.map_or(details.inputs.len(), |start| start.input)];
        let (positions, key) =
            start.map_or((&[][..], &[][..]), |start| (&details.inputs[start.input].key, start.key));
        let _ = self.bind(details, pivot, positions, key, &mut |slots, free| {
            let mut note = |slots: &mut [Address]| {
                let known =
                    direct.map(|_| (joins.coefficient, self.ways(details, pivot, slots, free, direct)));
                worklist.begin(view, place, pivot.address, known);
                worklist.keys.extend(plan.view.key.iter().map(|&slot| slots[slot]));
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
        visit: &mut impl FnMut(&mut [Address]),
    ) {
        let Some((scan, later)) = scans.split_first() else { return };
        let input = &member.inputs[scan.input];
        let Some(table) = self.tables.get(input.table) else { return };
        for row in table.scan(scan.index, |position| slots[input.key[position]]) {
            input.key.iter().zip(table.key(row)).for_each(|(&slot, &value)| slots[slot] = value);
            if later.is_empty() { visit(slots) } else { self.scan(member, later, slots, visit) }
        }
    }

    fn relay(self, view: ViewId, pivot: Pivot, key: &[Address], worklist: &mut Worklist) {
        if let Some(place) = self.destination(self.program.view(view), pivot) {
            worklist.begin(view, place, pivot.address, None);
            worklist.keys.extend_from_slice(key);
        }
    }

    /// Whether the pivot's results go anywhere, and if they climb, to which place.
    #[inline]
    fn destination(self, plan: &ViewPlan, pivot: Pivot) -> Option<Option<Address>> {
        let Some(climb) = &plan.view.climb else { return Some(None) };
        let finished = (!climb.is_descendant_count).then_some(None);
        let Some(facts) = pivot.facts else {
            return finished.filter(|_| pivot.address.is(ComponentKind::Root));
        };
        // At a root there is nothing to meet but the other top nodes of the same region.
        let meets = facts.parent.is(ComponentKind::Node)
            || !(plan.partial_terms.is_empty() || climb.is_descendant_count);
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
            if self.destination(plan, pivot) != Some(place) {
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
            let own = &mut counts[plan.terms.term_of(member) - 1];
            let _ = self.fits(plan, member, pivot, key, &mut |_, _, ways| {
                *own = own.saturating_add(ways);
                ControlFlow::Continue(())
            });
        }
    }
}
