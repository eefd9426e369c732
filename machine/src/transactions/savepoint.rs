//! Takes back a step that has not ended.
//!
//! A step is a reaction or an edit with the instantaneous reactions that follow from it. Those commit one by
//! one, on any partition, so the journal and the checkpoints pass through states that nobody may see. Each
//! partition therefore notes what its nodes were like when the step first reached it.
//!
//! **Invariant.** While partition 0's mark says that step `n` has begun, the last whole state is the present
//! one with the savepoint of each partition that is marked `n` taken back.
//!
//! It holds because a step begins only on a stable machine, so every earlier change has been applied, and
//! because a partition hears of the step before any message that belongs to it. Partition 0 alone records
//! the end, so a savepoint that lingers elsewhere has an older number and is ignored.

use std::collections::hash_map::Entry;

use dbam_schemas::message::Tally;
use dbam_schemas::record::{self, Change, NodeFacts, StepMark, StepStage};
use dbam_schemas::{Address, ComponentId, PartitionId, RequestId};
use rustc_hash::FxHashMap;

use crate::matcher::state::PartitionState;
use crate::support::hashing::IdMap;

const KEPT_CAPACITY: usize = 64;

pub(crate) struct Savepoint {
    pub mark: StepMark,
    /// The totals before the step.
    tally: Tally,
    /// The request that the step carries out.
    pub request: Option<RequestId>,
    /// Each node as it was, or `None` if the step brought it here.
    nodes: IdMap<ComponentId, Option<NodeFacts>>,
    /// What the step has added to each count of remote members.
    counts: FxHashMap<(Address, PartitionId), i32>,
}

impl Savepoint {
    /// As [`Self::new`], but it keeps the memory of a small step for the next.
    pub fn reset(&mut self, mark: StepMark, tally: Tally) {
        if self.nodes.capacity() > KEPT_CAPACITY || self.counts.capacity() > KEPT_CAPACITY {
            *self = Self::new(mark, tally);
        }
        (self.mark, self.tally, self.request) = (mark, tally, None);
        self.nodes.clear();
        self.counts.clear();
    }

    pub fn new(mark: StepMark, tally: Tally) -> Self {
        Self { mark, tally, request: None, nodes: IdMap::default(), counts: FxHashMap::default() }
    }

    /// Whether it has anything to take back, or may come to.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.mark.stage == StepStage::Begun
    }

    /// Call this before `change` is applied to `state`.
    pub fn note(&mut self, state: &PartitionState, change: &Change) {
        match *change {
            Change::Remove(node) | Change::Put(node, _) => match self.nodes.entry(node.id()) {
                Entry::Vacant(entry) => drop(entry.insert(state.node(node.id()).cloned())),
                // So a long step needs no more memory than the states before and after it.
                Entry::Occupied(entry) if entry.get().is_none() && matches!(change, Change::Remove(_)) => {
                    entry.remove();
                }
                Entry::Occupied(_) => {}
            },
            Change::Count { of, partition, delta } => {
                let sum = self.counts.entry((of, partition)).or_default();
                *sum = sum.saturating_add(delta);
                if *sum == 0 {
                    self.counts.remove(&(of, partition));
                }
            }
            Change::Savepoint(_) | Change::Row { .. } | Change::Dealings(_) => {}
        }
    }

    /// Notes a node as it was on some partition. One that was handed over was on just one of the two.
    pub fn note_earlier(&mut self, id: ComponentId, facts: Option<NodeFacts>) {
        let earlier = self.nodes.entry(id).or_default();
        *earlier = earlier.take().or(facts);
    }

    /// `now` without the step's reactions. What it cost in messages and aborts stays.
    pub fn tally_before(&self, now: &Tally) -> Tally {
        let Tally { reactions, edits, instantaneous, cross_partition, time, .. } = self.tally;
        Tally { reactions, edits, instantaneous, cross_partition, time, ..*now }
    }

    /// The changes that take the step back.
    pub fn undoing(&self, owner: PartitionId) -> Vec<Change> {
        undoing(&self.to_stored(owner))
    }

    /// What stands for it at the end of a checkpoint's share.
    pub fn to_change(&self, owner: PartitionId) -> Change {
        Change::Savepoint(Box::new(self.to_stored(owner)))
    }

    fn to_stored(&self, owner: PartitionId) -> record::Savepoint {
        let (mut stored, tally) = (record::Savepoint::default(), &self.tally);
        (stored.partition, stored.mark, stored.request) = (owner, self.mark, self.request);
        stored.counters = [tally.reactions, tally.edits, tally.instantaneous, tally.cross_partition];
        stored.time_bits = tally.time.to_bits();
        stored.nodes =
            self.nodes.iter().map(|(&id, facts)| (Address::new(id, owner), facts.clone())).collect();
        stored.nodes.sort_unstable_by_key(|&(node, _)| node);
        let negated = |(&(of, partition), delta): (_, &i32)| (of, partition, delta.saturating_neg());
        stored.counts = self.counts.iter().map(negated).collect();
        stored.counts.sort_unstable();
        stored
    }

    pub fn from_stored(stored: &record::Savepoint) -> Self {
        let [reactions, edits, instantaneous, cross_partition] = stored.counters;
        let time = f64::from_bits(stored.time_bits);
        let negated = |&(of, partition, delta): &(_, _, i32)| ((of, partition), delta.saturating_neg());
        Self {
            mark: stored.mark,
            tally: Tally { reactions, edits, instantaneous, cross_partition, time, ..Tally::default() },
            request: stored.request,
            nodes: stored.nodes.iter().map(|(node, facts)| (node.id(), facts.clone())).collect(),
            counts: stored.counts.iter().map(negated).collect(),
        }
    }

    /// The one at the end of a checkpoint's share.
    pub fn find(share: &[Change]) -> Option<&record::Savepoint> {
        if let Some(Change::Savepoint(stored)) = share.last() { Some(stored) } else { None }
    }
}

/// The changes that take a stored savepoint's step back.
pub(crate) fn undoing(stored: &record::Savepoint) -> Vec<Change> {
    let nodes = stored.nodes.iter().map(|(node, facts)| match facts {
        Some(facts) => Change::Put(*node, facts.clone()),
        None => Change::Remove(*node),
    });
    let counts = stored.counts.iter().map(|&(of, partition, delta)| Change::Count { of, partition, delta });
    nodes.chain(counts).collect()
}
