//! Checks claims against one state, and works out which locks would keep them true.

use dbam_schemas::message::{Claim, Reach, ReadSet};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId};
use smallvec::SmallVec;

use crate::compiler::Program;
use crate::compiler::placement::{PORTABLE_NODES, Scheme};
use crate::matcher::state::PartitionState;

/// How a transaction relies on a component, or changes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    /// Relies on a node's control, parent and links.
    Read,
    /// Changes them.
    Write,
    /// Relies on which children a node has, or which points an edge.
    Count,
    /// Adds or removes some.
    Bump,
    /// Changes what a guarded view joins there.
    Join,
    /// Relies on a guarded row there for a condition.
    Filter,
}

/// The locks that would keep some claims true.
pub(crate) type Wanted = Vec<(ComponentId, Mode)>;

/// What was found, if every claim holds. `wanted` then has the locks added.
pub(crate) fn check_claims(
    program: &Program,
    state: &PartitionState,
    claims: &[Claim],
    wanted: &mut Wanted,
) -> Option<ReadSet> {
    let mut check = ClaimCheck { program, state, wanted, read_set: ReadSet::default(), unopened: Vec::new() };
    claims.iter().all(|claim| check.holds(claim)).then_some(check.read_set)
}

/// Adds what one partition found to what others have, and returns the claims that it passed on.
pub(crate) fn absorb(
    all: &mut ReadSet,
    ReadSet { nodes, opened, edges, lodgings, further }: ReadSet,
) -> Vec<Claim> {
    all.nodes.extend(nodes);
    all.opened.extend(opened);
    all.edges.extend(edges);
    all.lodgings.extend(lodgings);
    further
}

struct ClaimCheck<'a> {
    program: &'a Program,
    state: &'a PartitionState,
    wanted: &'a mut Wanted,
    read_set: ReadSet,
    /// Reported nodes whose own children are still to be looked at.
    unopened: Vec<(Address, Reach)>,
}

impl ClaimCheck<'_> {
    #[inline]
    fn holds(&mut self, claim: &Claim) -> bool {
        let state = self.state;
        let (subject, mode, holds) = match claim {
            Claim::Node(node, facts) => (node, Mode::Read, state.node(node.id()) == Some(facts)),
            Claim::Size(of, size) => {
                (of, Mode::Count, !of.is(ComponentKind::Name) && state.size(of.id()) == *size as i32)
            }
            Claim::Write(node) => (node, Mode::Write, true),
            Claim::Resize(of) => (of, Mode::Bump, true),
            Claim::Vacant(node) => (node, Mode::Write, state.node(node.id()).is_none()),
            &Claim::Find { at, writes, .. } => return self.find(at, writes),
            Claim::Above(node) => return self.above(*node),
            Claim::Lodging { at, stride, left, taken } => return self.lodge(*at, *stride, *left, taken),
            Claim::Outside { from, avoid } => return self.is_outside(*from, avoid),
            Claim::Below { parent, except, reach, holder } => {
                return self.below(*parent, except, *reach, *holder);
            }
        };
        self.wanted.push((subject.id(), mode));
        holds
    }

    /// What is not here is just not reported.
    fn find(&mut self, at: Address, writes: bool) -> bool {
        if let Some(facts) = self.state.node(at.id()) {
            self.wanted.push((at.id(), if writes { Mode::Write } else { Mode::Read }));
            self.read_set.nodes.push((at, facts.clone()));
        } else if at.is(ComponentKind::Edge) && self.state.size(at.id()) > 0 {
            self.wanted.push((at.id(), Mode::Count));
            self.read_set.edges.push(at);
        }
        true
    }

    fn is_outside(&mut self, mut place: Address, avoid: &SmallVec<[ComponentId; 2]>) -> bool {
        for _ in 0..=self.state.len() {
            if avoid.contains(&place.id()) {
                return false;
            }
            if !place.is(ComponentKind::Node) {
                return true;
            }
            if place.owner() != self.state.owner() {
                self.read_set.further.push(Claim::Outside { from: place, avoid: avoid.clone() });
                return true;
            }
            let Some(facts) = self.state.node(place.id()) else { return false };
            self.wanted.push((place.id(), Mode::Read));
            place = facts.parent;
        }
        false
    }

    fn above(&mut self, mut node: Address) -> bool {
        for _ in 0..=self.state.len() {
            if node.owner() != self.state.owner() {
                self.read_set.further.push(Claim::Above(node));
                return true;
            }
            let Some(facts) = self.state.node(node.id()) else { return false };
            self.wanted.push((node.id(), Mode::Read));
            self.read_set.nodes.push((node, facts.clone()));
            if !facts.parent.is(ComponentKind::Node) {
                return true;
            }
            node = facts.parent;
        }
        false
    }

    fn lodge(&mut self, at: PartitionId, stride: u32, left: u32, taken: &[PartitionId]) -> bool {
        let placement = &self.program.placement;
        if !taken.contains(&at) && !self.state.has_control(|control| placement.is_subject(control)) {
            // No component has this id, so it can stand for the process.
            self.wanted.push((ComponentId::NONE, Mode::Write));
            self.read_set.lodgings.push(at);
        } else if let Some(left) = left.checked_sub(1) {
            let at = placement.subject_partition(u64::from(at.0.saturating_sub(1)) + u64::from(stride));
            self.read_set.further.push(Claim::Lodging { at, stride, left, taken: taken.to_vec() });
        }
        true
    }

    fn below(
        &mut self,
        parent: Address,
        except: &[ComponentId],
        reach: Reach,
        holder: Option<(PartitionId, u32)>,
    ) -> bool {
        match holder {
            // The parent's owner may have applied a reaction that has not reached us yet.
            Some((_, expected)) if self.state.local_children(parent.id()).count() != expected as usize => {
                return false;
            }
            Some(_) => self.report_children(parent, except, reach),
            None => self.open(parent, except, reach),
        }
        while let Some((node, reach)) = self.unopened.pop() {
            self.open(node, &[], reach);
        }
        true
    }

    fn open(&mut self, parent: Address, except: &[ComponentId], reach: Reach) {
        if reach == Reach::Portable && !self.is_portable(parent.id(), except) {
            return;
        }
        self.wanted.push((parent.id(), Mode::Count));
        self.read_set.opened.push(parent.id());
        for &(partition, children) in self.state.remote_children(parent.id()) {
            let holder = Some((partition, children as u32));
            self.read_set.further.push(Claim::Below { parent, except: except.into(), reach, holder });
        }
        self.report_children(parent, except, reach);
    }

    fn report_children(&mut self, parent: Address, except: &[ComponentId], reach: Reach) {
        let reach = if reach == Reach::Descendants { reach } else { Reach::Portable };
        for (id, facts) in self.state.local_children(parent.id()).filter(|(id, _)| !except.contains(id)) {
            self.wanted.push((id, Mode::Read));
            self.read_set.nodes.push((self.state.address(id), facts.clone()));
            let goes_on = reach == Reach::Descendants || self.program.placement.follows(facts.control);
            if goes_on && !self.program.system().signature[facts.control].atomic {
                self.unopened.push((self.state.address(id), reach));
            }
        }
    }

    fn is_portable(&self, top: ComponentId, except: &[ComponentId]) -> bool {
        if !matches!(self.program.placement.scheme, Scheme::Locality) {
            return self.state.node(top).is_some_and(|facts| self.program.placement.follows(facts.control));
        }
        let mut subtree = SmallVec::<[ComponentId; 2 * PORTABLE_NODES]>::from_slice(&[top]);
        for visited in 0..PORTABLE_NODES {
            let Some(&node) = subtree.get(visited) else { break };
            if !self.state.remote_children(node).is_empty() {
                return false;
            }
            let children =
                self.state.local_children(node).map(|(id, _)| id).filter(|id| !except.contains(id));
            subtree.extend(children.take((PORTABLE_NODES + 1).saturating_sub(subtree.len())));
        }
        subtree.len() <= PORTABLE_NODES
    }
}
