//! One process's part of the state: its nodes, and how many children and points its nodes and edges have.
//!
//! A lone partition is loaded with the nodes 0, 1, 2 and so on. Those are *in place*: a node's serial is its slot, which
//! also holds the list of its children. So they are found without the cache misses of a hash table.

use std::collections::hash_map::Entry;

use dbam_bigraph::ControlId;
use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId};
use hashbrown::HashTable;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::id_index::serial_as;
use crate::support::hashing::{IdMap, hash_ids};
use crate::support::loaded;

const NO_SLOT: u32 = u32::MAX;

struct Slot {
    /// `NONE` while the slot is free.
    id: ComponentId,
    facts: NodeFacts,
    /// The node's siblings in this share.
    previous: u32,
    next: u32,
    /// Those of the node that was in place here, even once another has the slot.
    members: Members,
}

/// The children of a node, which may itself be elsewhere, or the points of one of our edges.
#[derive(Clone, Copy)]
struct Members {
    first: u32,
    local: i32,
    /// Decisions that commute can arrive in either order, so for a moment this can be negative.
    remote: i32,
}

impl Members {
    #[inline]
    fn size(&self) -> i32 {
        self.local.saturating_add(self.remote)
    }
}

const NO_MEMBERS: Members = Members { first: NO_SLOT, local: 0, remote: 0 };

/// Nodes or edges of ours, each with its size before and after a change. None where nobody asks.
pub(crate) type Resized = Option<Vec<(Address, i32, i32)>>;

pub(crate) struct PartitionState {
    owner: PartitionId,
    slots: Vec<Slot>,
    free: Vec<u32>,
    /// The serials below this are in place. The other nodes have entries in the next two.
    in_place: usize,
    index: HashTable<u32>,
    members: IdMap<ComponentId, Members>,
    /// For each of our nodes, the other partitions that hold children of it.
    spread: IdMap<ComponentId, SmallVec<[(PartitionId, i32); 2]>>,
    controls: FxHashMap<ControlId, u64>,
    /// The slots below this are not yet shown to Γ.
    hidden: u32,
}

#[inline]
fn hash(id: ComponentId) -> u64 {
    hash_ids([id])
}

impl PartitionState {
    pub fn new(owner: PartitionId) -> Self {
        let (slots, free, index, members, spread, controls) = Default::default();
        Self { owner, slots, free, in_place: 0, index, members, spread, controls, hidden: 0 }
    }

    #[inline]
    pub fn owner(&self) -> PartitionId {
        self.owner
    }

    /// Leaves it empty.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.owner))
    }

    pub fn reserve(&mut self, nodes: usize) {
        self.slots.reserve(nodes);
    }

    pub fn clear(&mut self) {
        self.slots.clear();
        self.free.clear();
        self.in_place = 0;
        self.index.clear();
        self.members.clear();
        self.spread.clear();
        self.controls.clear();
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    #[inline]
    pub fn address(&self, id: ComponentId) -> Address {
        Address::new(id, self.owner)
    }

    /// The slot that a node was loaded into, if it was in place.
    #[inline(always)]
    fn place(&self, id: ComponentId) -> Option<usize> {
        Some(serial_as(ComponentKind::Node as u64, id)).filter(|&serial| serial < self.in_place)
    }

    #[inline(always)]
    fn members(&self, id: ComponentId) -> Option<&Members> {
        self.place(id).map_or_else(|| self.members.get(&id), |place| Some(&self.slots[place].members))
    }

    #[inline(always)]
    fn slot(&self, id: ComponentId) -> Option<u32> {
        match self.place(id) {
            Some(place) if self.slots[place].id == id => Some(place as u32),
            _ => self.indexed_slot(id),
        }
    }

    #[inline]
    fn indexed_slot(&self, id: ComponentId) -> Option<u32> {
        self.index.find(hash(id), |&slot| self.slots[slot as usize].id == id).copied()
    }

    #[inline]
    pub fn node(&self, id: ComponentId) -> Option<&NodeFacts> {
        self.slot(id).filter(|&slot| slot >= self.hidden).map(|slot| &self.slots[slot as usize].facts)
    }

    /// The packed values of a node, if it is here.
    pub fn arguments(&self, id: ComponentId) -> &[Address] {
        self.node(id).map_or(&[], |facts| facts.ports_and_arguments().1)
    }

    /// Those of these nodes that are here.
    pub fn find_all(&self, ids: &[ComponentId]) -> Vec<(Address, NodeFacts)> {
        ids.iter().filter_map(|&id| Some((self.address(id), self.node(id)?.clone()))).collect()
    }

    pub fn nodes(&self) -> impl Iterator<Item = (ComponentId, &NodeFacts)> {
        self.slots.iter().filter(|slot| slot.id != ComponentId::NONE).map(|slot| (slot.id, &slot.facts))
    }

    /// How many children one of our nodes has, or points one of our edges, on all partitions.
    #[inline]
    pub fn size(&self, id: ComponentId) -> i32 {
        self.members(id).map_or(0, Members::size)
    }

    pub fn local_children(&self, parent: ComponentId) -> impl Iterator<Item = (ComponentId, &NodeFacts)> {
        let slot = |slot: u32| self.slots.get(slot as usize);
        let first = self.members(parent).and_then(|members| slot(members.first));
        std::iter::successors(first, move |child| slot(child.next)).map(|child| (child.id, &child.facts))
    }

    pub fn remote_children(&self, parent: ComponentId) -> &[(PartitionId, i32)] {
        self.spread.get(&parent).map_or(&[], SmallVec::as_slice)
    }

    pub fn controls(&self) -> Vec<(ControlId, u64)> {
        let mut controls: Vec<_> = self.controls.iter().map(|(&id, &count)| (id, count)).collect();
        controls.retain(|&(_, count)| count > 0);
        controls.sort_unstable();
        controls
    }

    pub fn has_control(&self, is_wanted: impl Fn(ControlId) -> bool) -> bool {
        self.controls.iter().any(|(&control, &count)| count > 0 && is_wanted(control))
    }

    /// Hides every node, for [`Self::reveal`] to show them one by one.
    pub fn hide(&mut self) {
        self.hidden = self.slots.len() as u32;
    }

    /// Last stored first: children mostly before their parents, so that results climb each edge once.
    pub fn reveal(&mut self) -> Option<ComponentId> {
        self.hidden = self.hidden.checked_sub(1)?;
        Some(self.slots[self.hidden as usize].id)
    }

    /// The changes that build this share from nothing.
    pub fn to_changes(&self) -> Vec<Change> {
        let mut changes = Vec::with_capacity(self.len());
        changes.extend(self.nodes().map(|(id, facts)| Change::Put(self.address(id), facts.clone())));
        let edges = self
            .members
            .iter()
            .filter(|(id, members)| id.kind() == ComponentKind::Edge && members.remote != 0);
        // Nothing asks where an edge's points are, so only their number is kept.
        let mut counts: Vec<_> = edges.map(|(&id, members)| (id, self.owner, members.remote)).collect();
        for (&id, spread) in &self.spread {
            counts.extend(spread.iter().map(|&(partition, count)| (id, partition, count)));
        }
        counts.sort_unstable();
        let count = |(id, partition, delta)| Change::Count { of: self.address(id), partition, delta };
        changes.extend(counts.into_iter().map(count));
        changes
    }

    /// For a share that has no Γ to keep up.
    pub fn apply_all<'a>(&mut self, changes: impl IntoIterator<Item = &'a Change>) {
        changes.into_iter().for_each(|change| self.apply_at(self.slot_of(change), change, &mut None));
    }

    /// Where the node is that a change is to, if it is here.
    #[inline]
    pub fn slot_of(&self, change: &Change) -> Option<u32> {
        if let Change::Remove(node) | Change::Put(node, _) = change { self.slot(node.id()) } else { None }
    }

    #[inline]
    pub fn node_at(&self, slot: u32) -> (Address, &NodeFacts) {
        let Slot { id, facts, .. } = &self.slots[slot as usize];
        (self.address(*id), facts)
    }

    /// `slot` is [that of the change](Self::slot_of).
    #[inline]
    pub fn apply_at(&mut self, slot: Option<u32>, change: &Change, resized: &mut Resized) {
        match change {
            Change::Remove(_) => slot.into_iter().for_each(|slot| self.remove(slot, resized)),
            Change::Put(address, facts) => match slot {
                Some(slot) => self.replace(slot, facts, resized),
                None => self.insert(address.id(), facts, resized),
            },
            &Change::Count { of, partition, delta } => {
                self.resize(of, resized, |members| members.remote = members.remote.saturating_add(delta));
                if of.is(ComponentKind::Node) {
                    self.spread_by(of.id(), partition, delta);
                }
            }
            Change::Savepoint(_) | Change::Row { .. } | Change::Dealings(_) => {}
        }
    }

    fn spread_by(&mut self, parent: ComponentId, partition: PartitionId, delta: i32) {
        let spread = self.spread.entry(parent).or_default();
        match spread.binary_search_by_key(&partition, |&(known, _)| known) {
            Ok(position) => spread[position].1 = spread[position].1.saturating_add(delta),
            Err(position) => spread.insert(position, (partition, delta)),
        }
        spread.retain(|(_, count)| *count != 0);
        if spread.is_empty() {
            self.spread.remove(&parent);
        }
    }

    fn insert(&mut self, id: ComponentId, facts: &NodeFacts, resized: &mut Resized) {
        let slot = self.free.pop().unwrap_or(self.slots.len() as u32);
        let filled = |members| Slot { id, facts: facts.clone(), previous: NO_SLOT, next: NO_SLOT, members };
        match self.slots.get_mut(slot as usize) {
            Some(vacant) => *vacant = filled(vacant.members),
            None if slot as usize == self.in_place && id == loaded(ComponentKind::Node, slot) => {
                self.slots.push(filled(self.members.remove(&id).unwrap_or(NO_MEMBERS)));
                self.in_place += 1;
            }
            None => self.slots.push(filled(NO_MEMBERS)),
        }
        if self.place(id) != Some(slot as usize) {
            self.index.insert_unique(hash(id), slot, |&slot| hash(self.slots[slot as usize].id));
        }
        *self.controls.entry(facts.control).or_default() += 1;
        self.join_parent(slot, resized);
        self.count_points(&facts.links, 1, resized);
    }

    fn replace(&mut self, slot: u32, facts: &NodeFacts, resized: &mut Resized) {
        let old = &mut self.slots[slot as usize].facts;
        let (control, is_moved) =
            (std::mem::replace(&mut old.control, facts.control), old.parent != facts.parent);
        if !old.links.iter().eq(&facts.links) {
            let links = std::mem::replace(&mut old.links, SmallVec::from_slice(&facts.links));
            self.count_points(&facts.links, 1, resized);
            self.count_points(&links, -1, resized);
        }
        if is_moved {
            self.leave_parent(slot, resized);
            self.slots[slot as usize].facts.parent = facts.parent;
            self.join_parent(slot, resized);
        }
        if control != facts.control {
            *self.controls.entry(facts.control).or_default() += 1;
            self.controls.entry(control).and_modify(|count| *count -= 1);
        }
    }

    fn remove(&mut self, slot: u32, resized: &mut Resized) {
        let id = self.slots[slot as usize].id;
        if self.place(id) != Some(slot as usize)
            && let Ok(entry) = self.index.find_entry(hash(id), |&known| known == slot)
        {
            entry.remove();
        }
        self.leave_parent(slot, resized);
        let removed = &mut self.slots[slot as usize];
        removed.id = ComponentId::NONE;
        self.controls.entry(removed.facts.control).and_modify(|count| *count -= 1);
        let links = std::mem::take(&mut removed.facts.links);
        self.count_points(&links, -1, resized);
        self.free.push(slot);
    }

    fn count_points(&mut self, links: &[Address], delta: i32, resized: &mut Resized) {
        for &link in links {
            if link.is(ComponentKind::Edge) && link.owner() == self.owner {
                self.resize(link, resized, |members| members.local += delta);
            }
        }
    }

    /// Nothing ever counts or lists the children of a root.
    #[inline(always)]
    fn join_parent(&mut self, slot: u32, resized: &mut Resized) {
        let parent = self.slots[slot as usize].facts.parent;
        let mut next = NO_SLOT;
        if parent.is(ComponentKind::Node) {
            self.resize(parent, resized, |members| {
                members.local += 1;
                next = std::mem::replace(&mut members.first, slot);
            });
        }
        (self.slots[slot as usize].previous, self.slots[slot as usize].next) = (NO_SLOT, next);
        if let Some(sibling) = self.slots.get_mut(next as usize) {
            sibling.previous = slot;
        }
    }

    #[inline(always)]
    fn leave_parent(&mut self, slot: u32, resized: &mut Resized) {
        let Slot { previous, next, facts: NodeFacts { parent, .. }, .. } = self.slots[slot as usize];
        if !parent.is(ComponentKind::Node) {
            return;
        }
        self.resize(parent, resized, |members| {
            members.local -= 1;
            if members.first == slot {
                members.first = next;
            }
        });
        if let Some(sibling) = self.slots.get_mut(previous as usize) {
            sibling.next = next;
        }
        if let Some(sibling) = self.slots.get_mut(next as usize) {
            sibling.previous = previous;
        }
    }

    #[inline(always)]
    fn resize(&mut self, of: Address, resized: &mut Resized, change: impl FnOnce(&mut Members)) {
        // By id, not by address: when a node is handed over to us, its children still name its old owner.
        let address = self.address(of.id());
        let note = |members: &mut Members| {
            let before = members.size();
            change(members);
            if let Some(resized) = resized {
                resized.push((address, before, members.size()));
            }
        };
        if let Some(place) = self.place(of.id()) {
            return note(&mut self.slots[place].members);
        }
        let mut entry = match self.members.entry(of.id()) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => entry.insert_entry(NO_MEMBERS),
        };
        note(entry.get_mut());
        if entry.get().local == 0 && entry.get().remote == 0 {
            entry.remove();
        }
    }
}
