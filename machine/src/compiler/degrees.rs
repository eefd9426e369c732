//! How crowded the state is, and which of it the rules change. The planner weighs its choices by this.
//!
//! The crowding is measured when a model is loaded, and kept in the definition's containment. A guess that turns
//! out wrong costs time, never exactness.

use std::collections::BTreeMap;

use dbam_bigraph::{Bigraph, ControlId, NodeId, Place, Rule, Signature};
use dbam_schemas::record::Containment;
use rustc_hash::{FxHashMap, FxHashSet};

use super::growth::unbounded;
use super::nesting::{Families, Nesting, number_families};

/// What the planner expects where nothing was measured. A measured degree above this is a crowd.
pub(crate) const UNKNOWN: f64 = 64.0;
/// What it expects of a crowd, which may grow with the state.
pub(crate) const MANY: f64 = 4096.0;

/// What it expects where there is no crowd yet, but the rules can make one.
const GROWING: f64 = 2.0 * UNKNOWN;

/// A little over one, so that of two plans that are equal now, the one is kept that stays cheap if edits add nodes.
const LEAST_DEGREE: f64 = 1.05;

const UNDER: &str = "under ";
const IN_ROOTS: &str = "in regions";
const ON_LINKS: &str = "on links";
const IN_ALL: &str = "in all";
const ON_VALUES: &str = "on values";
const DEEP: &str = "deep";

/// Whether a pair of the containment says how crowded something was.
pub(crate) fn is_measurement((place, _): &(Option<String>, String)) -> bool {
    place.as_ref().is_some_and(|place| place.contains(' '))
}

/// For each name: the most nodes that one node of each name holds, that one region does, that are on one link, that have
/// one value, and that there are. And how deep the deepest node lies.
pub(crate) fn measure(signature: &Signature, state: &Bigraph) -> Containment {
    let (family_of, names) = number_families(signature);
    let family = |node: NodeId| family_of[state.control(node).index()];
    let mut most = BTreeMap::<_, usize>::new();
    let mut note = |place: (&'static str, Option<u32>), family: u32, nodes: usize| {
        let known = most.entry((place, family)).or_default();
        *known = nodes.max(*known);
    };
    // Each holder with the family of one member.
    let (mut in_nodes, mut in_roots, mut on_links) = (Vec::new(), Vec::new(), Vec::new());
    let (mut of_control, mut depths) = (vec![0; family_of.len()], Vec::with_capacity(state.nodes().len()));
    for node in state.nodes() {
        match state.parent(node) {
            Place::Node(parent) => in_nodes.push((parent.0, family(node))),
            Place::Root(root) => in_roots.push((root.0, family(node))),
        }
        on_links.extend(state.ports(node).iter().map(|link| (link.0, family(node))));
        of_control[state.control(node).index()] += 1;
        depths.push(if let Place::Node(parent) = state.parent(node) {
            depths[parent.index()] + 1
        } else {
            1
        });
    }
    for (place, mut members) in [(UNDER, in_nodes), (IN_ROOTS, in_roots), (ON_LINKS, on_links)] {
        members.sort_unstable();
        for alike in members.chunk_by(PartialEq::eq) {
            note((place, (place == UNDER).then(|| family(NodeId(alike[0].0)))), alike[0].1, alike.len());
        }
    }
    let (mut in_all, mut on_values) = (BTreeMap::<_, usize>::new(), FxHashMap::<_, usize>::default());
    for ((control, &family), nodes) in
        signature.controls().iter().zip(&family_of).zip(of_control).filter(|all| all.1 > 0)
    {
        *in_all.entry(family).or_default() += nodes;
        control
            .parameters
            .iter()
            .enumerate()
            .for_each(|value| *on_values.entry((family, value)).or_default() += nodes);
    }
    in_all.into_iter().for_each(|(family, nodes)| note((IN_ALL, None), family, nodes));
    on_values.into_iter().for_each(|((family, _), nodes)| note((ON_VALUES, None), family, nodes));
    if let Some(deepest) = state.nodes().max_by_key(|node| depths[node.index()]) {
        note((DEEP, None), family(deepest), depths[deepest.index()]);
    }
    let pair = |(((place, holder), family), most): (((&str, Option<u32>), u32), usize)| {
        let holder = holder.map_or("", |holder| names[holder as usize]);
        (Some(format!("{most} {place}{holder}")), names[family as usize].to_owned())
    };
    most.into_iter().map(pair).collect()
}

/// Whether some node had a crowd of ancestors.
pub(crate) fn is_deep(containment: &Containment) -> bool {
    let depth = |(place, _): &(Option<String>, String)| {
        place.as_ref()?.strip_suffix(DEEP)?.strip_suffix(' ')?.parse::<f64>().ok()
    };
    containment.iter().filter_map(depth).any(|depth| depth > UNKNOWN)
}

/// What the rules do to the nodes of each family.
pub(crate) struct Volatility {
    /// They are made, changed, moved or deleted.
    pub changed: Families,
    /// They come to a parent or a link where they were not.
    pub arriving: Families,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Holder {
    /// A node or a region, by its family.
    Place(usize),
    Link,
    Value,
    State,
}

pub(crate) struct Degrees<'a> {
    nesting: &'a Nesting,
    volatility: Volatility,
    growing: FxHashSet<(Holder, usize)>,
    /// By the holder, and then by the member's family.
    measured: FxHashMap<Holder, FxHashMap<usize, f64>>,
}

impl<'a> Degrees<'a> {
    pub fn new(
        nesting: &'a Nesting,
        containment: &Containment,
        rules: &[&Rule],
        volatility: Volatility,
    ) -> Self {
        let mut measured = FxHashMap::<_, FxHashMap<_, _>>::default();
        let read = |(place, child): &(Option<String>, String)| {
            let (most, place) = place.as_ref()?.split_once(' ')?;
            let holder = match place {
                ON_LINKS => Holder::Link,
                IN_ALL => Holder::State,
                ON_VALUES => Holder::Value,
                IN_ROOTS => Holder::Place(nesting.roots()),
                _ => Holder::Place(nesting.named(place.strip_prefix(UNDER)?)?),
            };
            Some((holder, nesting.named(child)?, f64::from(most.parse::<u32>().ok()?)))
        };
        for (holder, child, degree) in containment.iter().filter_map(read) {
            measured.entry(holder).or_default().insert(child, degree);
        }
        Self { nesting, volatility, growing: unbounded(rules, nesting), measured }
    }

    pub fn is_changed(&self, control: ControlId) -> bool {
        self.volatility.changed.contains(self.nesting.family(control))
    }

    /// Whether the state has, or is large enough soon to have, a crowd of nodes with `control`.
    pub fn may_be_crowd(&self, control: ControlId) -> bool {
        let nodes = self.measured.get(&Holder::State).map(|populations| populations.values().sum::<f64>());
        !self.are_few(control) && (nodes.is_none_or(|nodes| nodes > UNKNOWN) || !self.growing.is_empty())
    }

    /// Whether the state has few nodes with `control`, and the rules make no more.
    pub fn are_few(&self, control: ControlId) -> bool {
        self.members(Holder::State, control) < UNKNOWN
    }

    /// How many nodes with `control` to expect in a holder.
    pub fn members(&self, holder: Holder, control: ControlId) -> f64 {
        let family = self.nesting.family(control);
        let grows = self.growing.contains(&(holder, family));
        let Some(measured) = self.measured.get(&holder) else { return if grows { GROWING } else { UNKNOWN } };
        // Any of the nodes there could turn into one that arrives.
        let fullest = measured.values().copied().fold(0.0, f64::max);
        match measured.get(&family).copied() {
            Some(most) if most > UNKNOWN => MANY,
            _ if grows => GROWING,
            _ if holder == Holder::Value && self.is_changed(control) => UNKNOWN,
            // A join mostly comes to the holder through one of these nodes, and goes on through the others.
            Some(most) if !self.volatility.arriving.contains(family) => (most - 1.0).max(LEAST_DEGREE),
            _ if matches!(holder, Holder::State | Holder::Value) => UNKNOWN,
            _ => (2.0 * fullest).min(UNKNOWN),
        }
    }
}
