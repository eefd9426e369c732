//! Who must hear of which change.
//!
//! Thousands of rule instances can share one table. So many listeners sleep: each listener is woken only while
//! the rarest table that it also needs has rows, so a change costs nothing for rules that cannot match. And a
//! guest node that asks for certain values hears only of the nodes that have them.

use dbam_schemas::record::NodeFacts;
use dbam_schemas::values::Words;
use dbam_schemas::{Address, RuleId, TableId};
use rustc_hash::FxHashMap;

use super::direct::{Direct, Origin};
use super::nesting::Nesting;
use super::view::{Atom, Listener, Topic, ValuePattern, ViewId, ViewPlan};

/// Up to this many listeners are cheaper to call than to wake.
const MAX_ALWAYS_CALLED: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    pub direct: Vec<Direct>,
    /// Those whose counts the table is a factor of.
    pub rules: Vec<RuleId>,
    /// The other listeners that are always called.
    pub always: Vec<Listener>,
    pub has_sleepers: bool,
    /// For a table: the listeners of other topics that are awake while it has rows.
    pub wakes: Vec<(Topic, Listener)>,
}

impl Subscribers {
    /// Whether any listener takes the general join.
    #[inline]
    pub fn has_others(&self) -> bool {
        self.has_sleepers || !self.always.is_empty()
    }
}

/// The topics of the guest nodes of one family that have constants at the same positions.
#[derive(Debug)]
struct ConstantIndex {
    /// In [`NodeFacts::links`].
    positions: Vec<usize>,
    topics: FxHashMap<Words, u32>,
}

#[derive(Debug)]
pub(crate) struct Subscriptions {
    tables: usize,
    /// For each family.
    indexes: Vec<Vec<ConstantIndex>>,
    constant_topics: u32,
    all: Vec<Subscribers>,
}

/// What a total is wanted for, and the tables that it is the product of.
pub(crate) type Total = (Listener, Vec<TableId>);

impl Subscriptions {
    pub fn new(views: &[ViewPlan], totals: Vec<Total>, nesting: &Nesting) -> Self {
        let (tables, indexes) = (views.len() * 2, (0..nesting.roots()).map(|_| Vec::new()).collect());
        let mut subscriptions = Self { tables, indexes, constant_topics: 0, all: Vec::new() };
        let listed = list(views, totals, |atom| subscriptions.topic_of(atom, nesting));
        let topics = subscriptions.position(Topic::Constants(subscriptions.constant_topics));
        subscriptions.all.resize_with(topics, Subscribers::default);
        let mut sizes = FxHashMap::<Topic, usize>::default();
        for (topic, ..) in &listed {
            *sizes.entry(*topic).or_default() += 1;
        }

        for (topic, listener, needs) in listed {
            let rarest = needs.iter().map(|&table| Topic::Table(table)).min_by_key(|table| sizes.get(table));
            match rarest.filter(|&rarest| rarest != topic && sizes[&topic] > MAX_ALWAYS_CALLED) {
                Some(rarest) => {
                    subscriptions.get_mut(rarest).wakes.push((topic, listener));
                    subscriptions.get_mut(topic).has_sleepers = true;
                }
                None => match (direct_join(views, listener), listener) {
                    (Some(direct), _) => subscriptions.get_mut(topic).direct.push(direct),
                    (None, Listener::Rule(rule)) => subscriptions.get_mut(topic).rules.push(rule),
                    (None, _) => subscriptions.get_mut(topic).always.push(listener),
                },
            }
        }
        subscriptions
    }

    fn topic_of(&mut self, atom: &Atom, nesting: &Nesting) -> Topic {
        let constant = |(value, position): (&ValuePattern, usize)| match *value {
            ValuePattern::Constant(word) => Some((position, word)),
            ValuePattern::Any | ValuePattern::Slot(_) => None,
        };
        let (positions, words): (Vec<_>, Words) =
            atom.values.iter().zip(atom.arity..).filter_map(constant).unzip();
        let (family, next) = (nesting.family(atom.control), self.constant_topics);
        if positions.is_empty() {
            return Topic::Family(family as u32);
        }
        let indexes = &mut self.indexes[family];
        let index = indexes.iter().position(|index| index.positions == positions).unwrap_or_else(|| {
            indexes.push(ConstantIndex { positions, topics: FxHashMap::default() });
            indexes.len() - 1
        });
        let topic = *indexes[index].topics.entry(words).or_insert(next);
        self.constant_topics += u32::from(topic == next);
        Topic::Constants(topic)
    }

    #[inline]
    pub fn has_constant_topics(&self, family: usize) -> bool {
        !self.indexes[family].is_empty()
    }

    /// The topics for the values of a node of this family.
    #[inline]
    pub fn constant_topics(&self, family: usize, facts: &NodeFacts) -> impl Iterator<Item = Topic> {
        self.indexes[family].iter().filter_map(|index| {
            let word = |&position: &usize| facts.links.get(position).copied().unwrap_or(Address::NONE);
            index
                .topics
                .get(&index.positions.iter().map(word).collect::<Words>())
                .copied()
                .map(Topic::Constants)
        })
    }

    #[inline]
    fn position(&self, topic: Topic) -> usize {
        match topic {
            Topic::Table(table) => table.index(),
            Topic::AnyNode => self.tables,
            Topic::AnyEdge => self.tables + 1,
            Topic::Family(family) => self.tables + 2 + family as usize,
            Topic::Constants(topic) => self.tables + 2 + self.indexes.len() + topic as usize,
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

fn direct_join(views: &[ViewPlan], listener: Listener) -> Option<Direct> {
    let (view, member, input) = match listener {
        Listener::Input { view, member, input } => (view, member, Some(input as usize)),
        Listener::Pivot { view, member } => (view, member, None),
        Listener::Relay(_) | Listener::Rule(_) | Listener::Instances(_) => return None,
    };
    let plan = &views[view.0 as usize];
    let joins = &plan.joins[usize::from(member)];
    let origin = match input {
        Some(input) => Origin::Input(input, &joins.scans[input]),
        None => Origin::Pivot(joins.scans.last()?),
    };
    Direct::compile((view, &plan.view), (member, joins.coefficient), origin)
}

/// Each topic and listener, with the tables that must all have rows for the listener to matter.
fn list(
    views: &[ViewPlan],
    totals: Vec<Total>,
    mut topic_of: impl FnMut(&Atom) -> Topic,
) -> Vec<(Topic, Listener, Vec<TableId>)> {
    /// Enough to find a rare table among, and keeps a wide guest from costing its width squared.
    const CONSIDERED: usize = 16;
    let mut all = Vec::new();
    for (plan, view) in views.iter().zip((0..).map(ViewId)) {
        if plan.view.climb.is_some() {
            all.push((Topic::Table(view.climbing()), Listener::Relay(view), Vec::new()));
            all.push((Topic::AnyNode, Listener::Relay(view), vec![view.climbing()]));
        }
        for (details, member) in plan.view.members.iter().zip(0..=u8::MAX) {
            let needed = details.inputs.iter().filter(|input| input.is_needed());
            let needs: Vec<_> = needed.take(CONSIDERED).map(|input| input.table).collect();
            let mut listen = |topic, listener| all.push((topic, listener, needs.clone()));
            for (source, input) in details.inputs.iter().zip(0..) {
                listen(Topic::Table(source.table), Listener::Input { view, member, input });
            }
            let pivot = Listener::Pivot { view, member };
            if let Some(atom) = &details.atom {
                listen(topic_of(atom), pivot);
                atom.filters.iter().for_each(|&(table, _)| listen(Topic::Table(table), pivot));
            }
            if plan.view.points.is_some() {
                listen(Topic::AnyEdge, pivot);
            }
        }
    }
    for (listener, tables) in totals {
        all.extend(tables.iter().map(|&table| (Topic::Table(table), listener, tables.clone())));
    }
    all
}
