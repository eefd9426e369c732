//! Turns what happens to each node into changes, and the claims that they need.

use dbam_schemas::message::Claim;
use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId};
use smallvec::SmallVec;

use crate::compiler::Program;

pub(crate) struct Effect<'a> {
    /// Unset on a lone process, which neither counts remote members nor locks.
    shared: bool,
    changes: Vec<Change>,
    claims: &'a mut Vec<Claim>,
    /// A parent or an edge, a partition, and how many more of its members that partition holds.
    deltas: SmallVec<[(Address, PartitionId, i32); 8]>,
}

impl<'a> Effect<'a> {
    pub fn new(program: &Program, claims: &'a mut Vec<Claim>) -> Self {
        Self { shared: !program.is_alone(), changes: Vec::new(), claims, deltas: SmallVec::new() }
    }

    fn count(&mut self, node: Address, facts: &NodeFacts, delta: i32) {
        if self.shared {
            let holders = std::iter::once(&facts.parent).chain(&facts.links);
            let counted =
                holders.filter(|holder| holder.is(ComponentKind::Node) || holder.is(ComponentKind::Edge));
            self.deltas.extend(counted.map(|&holder| (holder, node.owner(), delta)));
        }
    }

    pub fn create(&mut self, node: Address, facts: NodeFacts) {
        self.count(node, &facts, 1);
        self.changes.push(Change::Put(node, facts));
    }

    pub fn delete(&mut self, node: Address, facts: &NodeFacts) {
        self.count(node, facts, -1);
        self.claims.extend(self.shared.then_some(Claim::Write(node)));
        self.changes.push(Change::Remove(node));
    }

    pub fn replace(&mut self, old: Address, before: &NodeFacts, new: Address, after: NodeFacts) {
        if old != new {
            self.delete(old, before);
            self.claims.push(Claim::Vacant(new));
            self.create(new, after);
        } else if *before != after {
            self.count(old, before, -1);
            self.claims.extend(self.shared.then_some(Claim::Write(old)));
            self.create(new, after);
        }
    }

    pub fn finish(mut self, is_new: impl Fn(ComponentId) -> bool) -> Vec<Change> {
        self.deltas.sort_unstable();
        for alike in self.deltas.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let ((of, partition, _), delta) = (alike[0], alike.iter().map(|&(.., delta)| delta).sum());
            // A new node cannot be claimed until it is there. An edge has no such guard.
            if delta != 0 && !(of.is(ComponentKind::Node) && is_new(of.id())) {
                self.claims.push(Claim::Resize(of));
            }
            if delta != 0 && partition != of.owner() {
                self.changes.push(Change::Count { of, partition, delta });
            }
        }
        self.changes
    }
}
