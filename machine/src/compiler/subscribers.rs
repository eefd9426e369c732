//! Who must hear of which change.
//!
//! Thousands of rule instances can share one table. So many listeners sleep: each listener is woken only while
//! the rarest table that it also needs has rows, so a change costs nothing for rules that cannot match.

use dbam_schemas::{RuleId, TableId};
use rustc_hash::FxHashMap;

use super::guest::Guest;
use super::view::{Listener, Topic, ViewId, ViewPlan};

/// Up to this many listeners are cheaper to call than to wake.
const MAX_ALWAYS_CALLED: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    pub always: Vec<Listener>,
    pub has_sleepers: bool,
    /// For a table: the listeners of other topics that are awake while it has rows.
    pub wakes: Vec<(Topic, Listener)>,
}

#[derive(Debug)]
pub(crate) struct Subscriptions {
    tables: usize,
    all: Vec<Subscribers>,
}

impl Subscriptions {
    pub fn new(views: &[ViewPlan], rules: &[Guest], controls: usize) -> Self {
        let listed = subscriptions(views, rules);
        let mut sizes = FxHashMap::<Topic, usize>::default();
        for (topic, ..) in &listed {
            *sizes.entry(*topic).or_default() += 1;
        }
        let tables = views.len() * 2;
        let mut subscriptions =
            Self { tables, all: (0..tables + controls + 2).map(|_| Subscribers::default()).collect() };
        for (topic, listener, needs) in listed {
            let rarest = needs.iter().map(|&table| Topic::Table(table)).min_by_key(|table| sizes.get(table));
            match rarest.filter(|&rarest| rarest != topic && sizes[&topic] > MAX_ALWAYS_CALLED) {
                Some(rarest) => {
                    subscriptions.get_mut(rarest).wakes.push((topic, listener));
                    subscriptions.get_mut(topic).has_sleepers = true;
                }
                None => subscriptions.get_mut(topic).always.push(listener),
            }
        }
        subscriptions
    }

    #[inline]
    fn position(&self, topic: Topic) -> usize {
        match topic {
            Topic::Table(table) => table.index(),
            Topic::AnyNode => self.tables,
            Topic::AnyEdge => self.tables + 1,
            Topic::Control(control) => self.tables + 2 + control.index(),
        }
    }

    #[inline]
    pub fn get(&self, topic: Topic) -> &Subscribers {
        &self.all[self.position(topic)]
    }

    fn get_mut(&mut self, topic: Topic) -> &mut Subscribers {
        let position = self.position(topic);
        &mut self.all[position]
    }
}

/// Each topic and listener, with the tables that must all have rows for the listener to matter.
fn subscriptions(views: &[ViewPlan], rules: &[Guest]) -> Vec<(Topic, Listener, Vec<TableId>)> {
    /// Enough to find a rare table among, and keeps a wide guest from costing its width squared.
    const CONSIDERED: usize = 16;
    let mut all = Vec::new();
    for (plan, view) in views.iter().zip((0..).map(ViewId)) {
        if plan.view.climb.is_some() {
            all.push((Topic::Table(view.climbing()), Listener::Relay(view), Vec::new()));
            all.push((Topic::AnyNode, Listener::Relay(view), vec![view.climbing()]));
        }
        for (details, member) in plan.view.members.iter().zip(0..=u8::MAX) {
            let needs: Vec<_> = details.inputs.iter().take(CONSIDERED).map(|input| input.table).collect();
            let mut listen = |topic, listener| all.push((topic, listener, needs.clone()));
            for (source, input) in details.inputs.iter().zip(0..) {
                listen(Topic::Table(source.table), Listener::Input { view, member, input });
            }
            let pivot = Listener::Pivot { view, member };
            if let Some(atom) = &details.atom {
                listen(Topic::Control(atom.control), pivot);
                atom.filters.iter().for_each(|filter| listen(Topic::Table(filter.descendant_count), pivot));
            }
            if plan.view.points.is_some() {
                listen(Topic::AnyEdge, pivot);
            }
        }
    }
    for (guest, rule) in rules.iter().zip((0..).map(RuleId)) {
        for factors in
            [Some(&guest.factors), (guest.own_factors != guest.factors).then_some(&guest.own_factors)]
        {
            let tables: Vec<_> = factors.into_iter().flatten().map(|&step| guest.table(step)).collect();
            all.extend(
                tables.iter().map(|&table| (Topic::Table(table), Listener::Rule(rule), tables.clone())),
            );
        }
    }
    all
}
