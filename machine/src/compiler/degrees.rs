//! How crowded the state is, and which of it the rules change. The planner weighs its choices by this.
//!
//! The crowding is measured when a model is loaded, and kept in the definition's containment. A guess that turns
//! out wrong costs time, never exactness.

use std::collections::BTreeMap;

use dbam_bigraph::{Bigraph, ControlId, Place, Signature};
use dbam_schemas::record::Containment;
use rustc_hash::FxHashMap;

use super::nesting::{Families, Nesting, number_families};

/// What the planner expects where nothing was measured. A measured degree above this is a crowd.
pub(crate) const UNKNOWN: f64 = 64.0;
/// What it expects of a crowd, which may grow with the state.
pub(crate) const MANY: f64 = 4096.0;

const IN_ROOTS: &str = "in regions";
const ON_LINKS: &str = "on links";
const IN_ALL: &str = "in all";

/// Whether a pair of the containment says how crowded something was.
pub(crate) fn is_measurement((place, _): &(Option<String>, String)) -> bool {
    place.as_ref().is_some_and(|place| place.contains(' '))
}

/// The most nodes of each name that one node of each name holds, that one region does, that are on one link, and
/// that there are.
pub(crate) fn measure(signature: &Signature, state: &Bigraph) -> Containment {
    let (family_of, names) = number_families(signature);
    let family = |node| family_of[state.control(node).index()];
    // Each holder is numbered among its kind: 0 for nodes, 1 for regions and 2 for links.
    let mut members: [Vec<(u32, u32)>; 3] = Default::default();
    for node in state.nodes() {
        match state.parent(node) {
            Place::Node(parent) => members[0].push((parent.0, family(node))),
            Place::Root(root) => members[1].push((root.0, family(node))),
        }
        members[2].extend(state.ports(node).iter().map(|link| (link.0, family(node))));
    }
    let mut populations = vec![0; names.len()];
    state.nodes().for_each(|node| populations[family(node) as usize] += 1);
    let populations = names.iter().zip(populations).filter(|&(_, nodes)| nodes > 0);
    let populations = populations.map(|(&name, nodes)| (Some(format!("{nodes} {IN_ALL}")), name.to_owned()));
    let mut most = BTreeMap::<_, usize>::new();
    for (kind, members) in members.iter_mut().enumerate() {
        members.sort_unstable();
        for alike in members.chunk_by(PartialEq::eq) {
            let holder = (kind == 0).then(|| family(dbam_bigraph::NodeId(alike[0].0)));
            let known = most.entry((kind, holder, alike[0].1)).or_default();
            *known = alike.len().max(*known);
        }
    }
    let pair = |((kind, holder, child), most): ((usize, Option<u32>, u32), usize)| {
        let place = match holder {
            Some(holder) => format!("{most} under {}", names[holder as usize]),
            None => format!("{most} {}", if kind == 1 { IN_ROOTS } else { ON_LINKS }),
        };
        (Some(place), names[child as usize].to_owned())
    };
    most.into_iter().map(pair).chain(populations).collect()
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
    State,
}

pub(crate) struct Degrees<'a> {
    nesting: &'a Nesting,
    volatility: Volatility,
    /// By the holder, and then by the member's family.
    measured: FxHashMap<Holder, FxHashMap<usize, f64>>,
}

impl<'a> Degrees<'a> {
    pub fn new(nesting: &'a Nesting, containment: &Containment, volatility: Volatility) -> Self {
        let mut measured = FxHashMap::<_, FxHashMap<_, _>>::default();
        let read = |(place, child): &(Option<String>, String)| {
            let (most, place) = place.as_ref()?.split_once(' ')?;
            let holder = match place {
                ON_LINKS => Holder::Link,
                IN_ALL => Holder::State,
                IN_ROOTS => Holder::Place(nesting.roots()),
                _ => Holder::Place(nesting.named(place.strip_prefix("under ")?)?),
            };
            Some((holder, nesting.named(child)?, f64::from(most.parse::<u32>().ok()?)))
        };
        for (holder, child, degree) in containment.iter().filter_map(read) {
            measured.entry(holder).or_default().insert(child, degree);
        }
        Self { nesting, volatility, measured }
    }

    pub fn is_changed(&self, control: ControlId) -> bool {
        self.volatility.changed.contains(self.nesting.family(control))
    }

    /// Whether the state has, or is large enough soon to have, a crowd of nodes with `control`.
    pub fn may_be_crowd(&self, control: ControlId) -> bool {
        let nodes = self.measured.get(&Holder::State).map(|populations| populations.values().sum::<f64>());
        self.members(Holder::State, control) >= UNKNOWN && nodes.is_none_or(|nodes| nodes > UNKNOWN)
    }

    /// How many nodes with `control` to expect in a holder.
    pub fn members(&self, holder: Holder, control: ControlId) -> f64 {
        let (family, Some(measured)) = (self.nesting.family(control), self.measured.get(&holder)) else {
            return UNKNOWN;
        };
        // Any of the nodes there could turn into one that arrives.
        let fullest = measured.values().copied().fold(0.0, f64::max);
        match measured.get(&family).copied() {
            Some(most) if most > UNKNOWN => MANY,
            // A join mostly comes to the holder through one of these nodes, and goes on through the others.
            Some(most) if !self.volatility.arriving.contains(family) => (most - 1.0).max(1.0),
            _ if holder == Holder::State => UNKNOWN,
            _ => (2.0 * fullest).min(UNKNOWN),
        }
    }
}
