//! How crowded the state is, and which of it the rules change. The planner weighs its choices by this.
//!
//! The crowding is measured when a model is loaded, and kept in the definition's containment. A guess that turns
//! out wrong costs time, never exactness.

use std::collections::BTreeMap;

use dbam_bigraph::{Bigraph, ControlId, Place, Signature};
use dbam_schemas::record::Containment;
use rustc_hash::FxHashMap;

use super::nesting::{Families, Nesting, number_families};

/// The most nodes that are a few.
const MOST_FEW: usize = 16;

/// About how many nodes the planner expects in each case. Only their order and the gaps between them matter.
const ONE: f64 = 1.0;
const FEW: f64 = 2.0;
/// There were few, but rules bring more.
const FEW_SO_FAR: f64 = 6.0;
pub(crate) const UNKNOWN: f64 = 64.0;
pub(crate) const MANY: f64 = 4096.0;

const WORDS: [(&str, f64); 3] = [("one", ONE), ("few", FEW), ("many", MANY)];
const IN_ROOTS: &str = "in regions";
const ON_LINKS: &str = "on links";

/// Whether a pair of the containment says how crowded something was.
pub(crate) fn is_measurement((place, _): &(Option<String>, String)) -> bool {
    place.as_ref().is_some_and(|place| place.contains(' '))
}

/// The most nodes of each name that one node of each name holds, that one region does, and that are on one link.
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
        let (word, _) = WORDS[usize::from(most > 1) + usize::from(most > MOST_FEW)];
        let place = match holder {
            Some(holder) => format!("{word} under {}", names[holder as usize]),
            None => format!("{word} {}", if kind == 1 { IN_ROOTS } else { ON_LINKS }),
        };
        (Some(place), names[child as usize].to_owned())
    };
    most.into_iter().map(pair).collect()
}

/// What the rules do to the nodes of each family.
pub(crate) struct Volatility {
    /// They are made, changed, moved or deleted.
    pub changed: Families,
    /// They come to a parent or a link where they were not.
    pub arriving: Families,
}

pub(crate) struct Degrees<'a> {
    nesting: &'a Nesting,
    volatility: Volatility,
    /// By the holder's family, or none for a link, and then by the member's.
    measured: FxHashMap<Option<usize>, FxHashMap<usize, f64>>,
}

impl<'a> Degrees<'a> {
    pub fn new(nesting: &'a Nesting, containment: &Containment, volatility: Volatility) -> Self {
        let mut measured = FxHashMap::<_, FxHashMap<_, _>>::default();
        let read = |(place, child): &(Option<String>, String)| {
            let (word, place) = place.as_ref()?.split_once(' ')?;
            let holder = match place {
                ON_LINKS => None,
                IN_ROOTS => Some(nesting.roots()),
                _ => Some(nesting.named(place.strip_prefix("under ")?)?),
            };
            Some((holder, nesting.named(child)?, WORDS.iter().find(|(known, _)| *known == word)?.1))
        };
        for (holder, child, degree) in containment.iter().filter_map(read) {
            measured.entry(holder).or_default().insert(child, degree);
        }
        Self { nesting, volatility, measured }
    }

    pub fn is_changed(&self, control: ControlId) -> bool {
        self.volatility.changed.contains(self.nesting.family(control))
    }

    /// How many nodes with `control` to expect in a holder of this family, or else on a link.
    pub fn members(&self, holder: Option<usize>, control: ControlId) -> f64 {
        let (family, Some(measured)) = (self.nesting.family(control), self.measured.get(&holder)) else {
            return UNKNOWN;
        };
        match measured.get(&family).copied() {
            Some(degree) if degree == MANY || !self.volatility.arriving.contains(family) => degree,
            Some(degree) if degree == ONE && measured.values().all(|&other| other < MANY) => FEW,
            // Any of a crowd of other nodes could turn into one.
            _ if measured.values().any(|&other| other == MANY) => UNKNOWN,
            _ => FEW_SO_FAR,
        }
    }
}
