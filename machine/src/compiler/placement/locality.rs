//! The `locality` strategy: keep subtrees whole, and grow each partition along links until it has its share.

use std::collections::VecDeque;

use dbam_bigraph::{Bigraph, NodeId, Place};
use dbam_schemas::PartitionId;

/// A link with more points than this says little about who belongs together.
const MAX_POINTS: usize = 64;
/// A subtree this small is kept whole even at the cost of even sizes.
const SMALL_SUBTREE: usize = 64;

/// For each of some keys, a list of values.
struct Lists {
    starts: Vec<u32>,
    values: Vec<u32>,
}

impl Lists {
    fn new(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0; keys + 2];
        pairs.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
        (1..starts.len()).for_each(|key| starts[key] += starts[key - 1]);
        let mut values = vec![0; starts[keys + 1] as usize];
        for (key, value) in pairs {
            let next = &mut starts[key as usize + 1];
            values[*next as usize] = value;
            *next += 1;
        }
        Self { starts, values }
    }

    fn of(&self, key: u32) -> &[u32] {
        &self.values[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}

/// Cuts the place graph into units: the largest subtrees that are small enough, and each node above them.
/// Returns the unit of each node, and the size of each unit.
fn units(state: &Bigraph, largest: usize) -> (Vec<u32>, Vec<usize>) {
    let parent = |node: NodeId| match state.parent(node) {
        Place::Node(parent) => Some(parent.index()),
        Place::Root(_) => None,
    };
    let mut below = vec![1u32; state.nodes().len()];
    for node in state.nodes().rev() {
        parent(node).into_iter().for_each(|parent| below[parent] += below[node.index()]);
    }
    let (mut unit_of, mut sizes) = (Vec::with_capacity(below.len()), Vec::new());
    for node in state.nodes() {
        let unit = parent(node)
            .filter(|&parent| below[parent] as usize <= largest)
            .map_or(sizes.len() as u32, |parent| unit_of[parent]);
        sizes.resize(sizes.len().max(unit as usize + 1), 0);
        sizes[unit as usize] += 1;
        unit_of.push(unit);
    }
    (unit_of, sizes)
}

/// The owner of each node.
pub(crate) fn assign(state: &Bigraph, partitions: u32) -> Vec<PartitionId> {
    let share = state.nodes().len().div_ceil(partitions as usize);
    let (unit_of, sizes) = units(state, (share / 4).max(share.min(SMALL_SUBTREE)));
    let ports = state.nodes().flat_map(|node| state.ports(node).iter().map(move |link| (node, link.0)));
    let ports = ports.map(|(node, link)| (unit_of[node.index()], link));
    let links = Lists::new(sizes.len(), ports.clone());
    let points = Lists::new(state.links().len(), ports.map(|(unit, link)| (link, unit)));

    let mut owners = vec![None; sizes.len()];
    // Units that an earlier partition had reached come first as seeds, so that no gaps are left.
    let (mut frontier, mut reached, mut untouched) =
        (VecDeque::new(), VecDeque::new(), 0..sizes.len() as u32);
    let (mut partition, mut filled, mut left) = (0, 0, state.nodes().len());
    while let Some(unit) = frontier.pop_front().or_else(|| reached.pop_front()).or_else(|| untouched.next()) {
        if owners[unit as usize].is_some() {
            continue;
        }
        let size = sizes[unit as usize];
        if partition + 1 < partitions
            && filled > 0
            && filled + size.div_ceil(2) > left.div_ceil((partitions - partition) as usize)
        {
            (partition, left, filled) = (partition + 1, left - filled, 0);
            reached.append(&mut frontier);
        }
        owners[unit as usize] = Some(PartitionId(partition));
        filled += size;
        let neighbours =
            links.of(unit).iter().map(|&link| points.of(link)).filter(|units| units.len() <= MAX_POINTS);
        frontier.extend(neighbours.flatten().filter(|&&other| owners[other as usize].is_none()));
    }
    unit_of.into_iter().map(|unit| owners[unit as usize].unwrap_or_default()).collect()
}
