//! What is left of the links once the places are folded.

use std::collections::{BTreeMap, HashSet};

use dbam_bigraph::{Bigraph, Link, LinkId, Ports};

use crate::Style;
use crate::fold::{Folded, TileId};
use crate::text::shortened;

/// A node may have any number of ports, but a link meets it this often at most.
const MOST_PORTS: usize = 64;
/// One outer name is shown for every so many shapes that are allowed.
const SHAPES_PER_NAME: usize = 10;
const FEWEST_NAMES: usize = 8;

/// Where a wire meets a tile.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct End {
    pub tile: TileId,
    /// `None` stands for any number of ports that are folded away in the tile.
    pub port: Option<usize>,
}

/// A link as it is drawn.
#[derive(Default)]
pub struct Wire {
    pub name: Option<String>,
    pub ends: Vec<End>,
    /// Whether it also reaches something that is left out.
    pub continues: bool,
    pub is_highlighted: bool,
}

pub struct Wiring {
    pub wires: Vec<Wire>,
    /// Links that would show, but for which there is no room.
    pub dropped: usize,
    pub numbers_ports: bool,
}

pub fn wiring(bigraph: &Bigraph, folded: &Folded, style: &Style, highlighted: &[LinkId]) -> Wiring {
    let mut wires = gather(bigraph, folded);
    for link in highlighted {
        wires.entry(*link).and_modify(|wire| wire.is_highlighted = true);
    }
    let mut wires: Vec<_> = wires.into_iter().collect();
    let is_inner = |wire: &Wire| wire.ends.iter().all(|end| end.port.is_none());
    wires.sort_by_key(|(_, wire)| (!wire.is_highlighted, is_inner(wire)));

    let mut wiring = Wiring { wires: Vec::new(), dropped: 0, numbers_ports: style.ports == Ports::Ordered };
    let mut names_left = (style.folding.shapes / SHAPES_PER_NAME).max(FEWEST_NAMES);
    let mut ends_left = style.folding.shapes.saturating_mul(2).max(MOST_PORTS);
    // Links between folded nodes are only a hint, and must not bury the nodes.
    let (mut hints, mut hints_left) = (HashSet::new(), folded.tiles.len() * 2);
    for (link, mut wire) in wires {
        let name = if let Link::Name(name) = bigraph.link(link) { Some(name) } else { None };
        let is_hint = name.is_none() && is_inner(&wire) && !wire.is_highlighted;
        if is_hint && (wire.ends.len() < 2 || !hints.insert(wire.ends.clone())) {
            continue;
        }
        let has_room = wire.ends.len() <= ends_left
            && (name.is_none() || names_left > 0)
            && (!is_hint || wire.ends.len() <= hints_left);
        if !has_room && !wire.is_highlighted {
            wiring.dropped += 1;
            continue;
        }
        ends_left = ends_left.saturating_sub(wire.ends.len());
        names_left = names_left.saturating_sub(name.is_some().into());
        hints_left -= if is_hint { wire.ends.len() } else { 0 };
        wire.name = name.map(|name| shortened(name));
        wiring.wires.push(wire);
    }
    wiring
}

/// The links that reach a tile, and the idle names.
fn gather(bigraph: &Bigraph, folded: &Folded) -> BTreeMap<LinkId, Wire> {
    let mut reaches_omitted = vec![false; bigraph.links().len()];
    let mut ends = Vec::new();
    for (node, home) in bigraph.nodes().zip(&folded.homes) {
        for (port, &link) in bigraph.ports(node).iter().enumerate() {
            match home.filter(|_| port < MOST_PORTS) {
                Some(tile) => {
                    let is_own = folded.tiles[tile.0].node() == Some(node);
                    ends.push((link, End { tile, port: is_own.then_some(port) }));
                }
                None => reaches_omitted[link.index()] = true,
            }
        }
    }
    ends.sort_unstable();
    ends.dedup();
    let mut wires = BTreeMap::new();
    for (_, link) in bigraph.outer_names().filter(|(_, link)| !reaches_omitted[link.index()]) {
        wires.insert(link, Wire::default());
    }
    for group in ends.chunk_by(|first, second| first.0 == second.0) {
        let (link, ends) = (group[0].0, group.iter().map(|&(_, end)| end).collect());
        wires.insert(link, Wire { ends, continues: reaches_omitted[link.index()], ..Wire::default() });
    }
    wires
}
