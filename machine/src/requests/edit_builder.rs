//! Carries out an edit's operations on the few nodes that were read for it.

use std::collections::BTreeSet;

use dbam_bigraph::{Bigraph, Control, ControlId, Link, Place, Value};
use dbam_schemas::live::{Inserted, LinkTarget, Operation};
use dbam_schemas::message::{Claim, ReadSet};
use dbam_schemas::record::{Change, Containment, NodeFacts};
use dbam_schemas::values::{Words, pack_all, unpack_all};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::compiler::Program;
use crate::compiler::placement::Scheme;
use crate::compiler::placement::locality;
use crate::error::EditError;
use crate::matcher::claims::in_port_order;
use crate::matcher::effect::Effect;
use crate::matcher::rewrite::IdAllocator;
use crate::support::loaded;

/// Under `locality`, an insertion is spread over one more partition for each so many nodes.
const NODES_PER_PARTITION: usize = 256;

type Node = (Address, NodeFacts);
type Checked<T> = Result<T, EditError>;

pub(super) struct Outcome {
    pub changes: Vec<Change>,
    /// What they need on a released machine.
    pub claims: Vec<Claim>,
    pub inserted: Vec<Inserted>,
    pub growth: i64,
    /// The pairs that the program must allow first.
    pub containment: Containment,
}

pub(super) struct EditBuilder<'a> {
    program: &'a Program,
    face_owners: &'a [PartitionId],
    ids: IdAllocator<'a>,
    before: FxHashMap<ComponentId, Node>,
    after: IndexMap<ComponentId, Option<Node>, FxBuildHasher>,
    /// The nodes that have lain in each, whether or not they still do.
    children: FxHashMap<ComponentId, Vec<ComponentId>>,
    opened: FxHashSet<ComponentId>,
    edges: FxHashMap<ComponentId, Address>,
    new_edges: FxHashMap<String, Address>,
    lodgings: Vec<PartitionId>,
    inserted: Vec<Inserted>,
    containment: BTreeSet<(Option<String>, String)>,
}

impl<'a> EditBuilder<'a> {
    pub fn new(
        program: &'a Program,
        read_set: ReadSet,
        face_owners: &'a [PartitionId],
        ids: IdAllocator<'a>,
    ) -> Self {
        let before: FxHashMap<_, _> = read_set.nodes.into_iter().map(|node| (node.0.id(), node)).collect();
        let mut children = FxHashMap::<_, Vec<_>>::default();
        before.iter().for_each(|(&id, (_, facts))| children.entry(facts.parent.id()).or_default().push(id));
        let (opened, lodgings) = (read_set.opened.into_iter().collect(), read_set.lodgings);
        let edges = read_set.edges.into_iter().map(|edge| (edge.id(), edge)).collect();
        let (after, new_edges, inserted, containment) = Default::default();
        Self {
            program,
            face_owners,
            ids,
            before,
            after,
            children,
            opened,
            edges,
            new_edges,
            lodgings,
            inserted,
            containment,
        }
    }

    fn node(&self, id: ComponentId) -> Checked<&Node> {
        self.after.get(&id).map_or(self.before.get(&id), Option::as_ref).ok_or(EditError::UnknownNode(id))
    }

    fn children_of(&self, parent: ComponentId) -> Vec<Node> {
        let ever: BTreeSet<_> = self.children.get(&parent).into_iter().flatten().collect();
        ever.into_iter()
            .filter_map(|&id| self.node(id).ok())
            .filter(|(_, facts)| facts.parent.id() == parent)
            .cloned()
            .collect()
    }

    fn face(&self, id: ComponentId) -> Option<Address> {
        let (roots, serial) = (u64::from(self.program.definition.face.roots), id.serial());
        let position = if id.kind() == ComponentKind::Root {
            Some(serial).filter(|&serial| serial < roots)?
        } else {
            roots + serial
        };
        self.face_owners
            .get(position as usize)
            .filter(|_| id.maker().is_none())
            .map(|&owner| Address::new(id, owner))
    }

    fn place(&self, id: ComponentId) -> Checked<Address> {
        if id.kind() == ComponentKind::Root {
            return self.face(id).ok_or(EditError::UnknownRegion(id));
        }
        let (address, facts) = self.node(id)?;
        let control = &self.program.system().signature[facts.control];
        let parameters = || unpack_all(facts.ports_and_arguments().1).unwrap_or_default();
        let label = || Control { parameters: parameters(), ..control.clone() }.to_string();
        if control.atomic { Err(EditError::AtomicParent(id, label())) } else { Ok(*address) }
    }

    fn new_edge(&mut self, first_point: PartitionId) -> Address {
        let id = self.ids.id(ComponentKind::Edge);
        Address::new(id, self.program.placement.new_link(id, first_point))
    }

    fn link(&mut self, target: &LinkTarget, point: PartitionId) -> Checked<Address> {
        match target {
            LinkTarget::Id(id) => {
                let found = if id.kind() == ComponentKind::Name {
                    self.face(*id)
                } else {
                    self.edges.get(id).copied()
                };
                found.ok_or(EditError::UnknownLink(*id))
            }
            LinkTarget::Outer(name) => {
                let serial = self.program.definition.face.names.iter().position(|known| known == name);
                let found = serial.and_then(|serial| self.face(loaded(ComponentKind::Name, serial as u32)));
                found.ok_or_else(|| EditError::UnknownOuterName(name.clone()))
            }
            LinkTarget::New(label) => {
                let edge = self.new_edges.get(label).copied().unwrap_or_else(|| self.new_edge(point));
                self.new_edges.insert(label.clone(), edge);
                Ok(edge)
            }
        }
    }

    fn name(&self, control: ControlId) -> String {
        self.program.system().signature[control].name.clone()
    }

    fn put(&mut self, address: Address, facts: NodeFacts) {
        let parent = self.node(facts.parent.id()).ok().map(|(_, parent)| parent.control);
        // A parent is read whenever the pair can be a new one.
        let is_unread = parent.is_none() && facts.parent.is(ComponentKind::Node);
        if !is_unread && !self.program.nesting.allows(parent, facts.control) {
            self.containment.insert((parent.map(|parent| self.name(parent)), self.name(facts.control)));
        }
        self.children.entry(facts.parent.id()).or_default().push(address.id());
        self.after.insert(address.id(), Some((address, in_port_order(facts, self.program.system().ports))));
    }

    /// Puts a node where the strategy wants it, if all that must go with it is known.
    fn settle(&mut self, top: Node, is_converted: bool) {
        let (program, mut pending) = (self.program, vec![(top, is_converted)]);
        while let Some(((old, facts), is_converted)) = pending.pop() {
            let is_known =
                program.system().signature[facts.control].atomic || self.opened.contains(&old.id());
            let mut new = old;
            if is_known && (is_converted || program.placement.follows(facts.control)) {
                new = Address::new(
                    old.id(),
                    program.placement.new_node(
                        old.id(),
                        facts.control,
                        facts.parent.owner(),
                        &mut self.lodgings,
                    ),
                );
            }
            self.put(new, facts);
            if new != old {
                pending.extend(
                    self.children_of(old.id())
                        .into_iter()
                        .map(|(child, facts)| ((child, NodeFacts { parent: new, ..facts }), false)),
                );
            }
        }
    }

    /// `values` are those of the control that a node is relabelled to.
    pub fn perform(&mut self, operation: &Operation, values: &[Value]) -> Checked<()> {
        match operation {
            Operation::Insert { parent, term, links } => self.insert(self.place(*parent)?, term, links)?,
            Operation::Move { node, parent } => {
                let ((address, facts), parent) = (self.node(*node)?.clone(), self.place(*parent)?);
                let mut above =
                    std::iter::successors(Some(parent.id()), |&id| Some(self.node(id).ok()?.1.parent.id()));
                if above.any(|id| id == *node) {
                    return Err(EditError::MoveIntoItself(*node));
                }
                self.settle((address, NodeFacts { parent, ..facts }), false);
            }
            Operation::Link { node, links } => {
                let (address, facts) = self.node(*node)?.clone();
                let (ports, arguments) = facts.ports_and_arguments();
                if links.len() != ports.len() {
                    return Err(EditError::WrongLinkCount(*node, ports.len(), links.len()));
                }
                let mut links: Words =
                    links.iter().map(|target| self.link(target, address.owner())).collect::<Checked<_>>()?;
                links.extend_from_slice(arguments);
                self.put(address, NodeFacts { links, ..facts });
            }
            Operation::Relabel { node, control } => self.relabel(*node, *control, values)?,
            Operation::Remove(node) => {
                let mut pending = vec![self.node(*node)?.0.id()];
                while let Some(id) = pending.pop() {
                    pending.extend(self.children_of(id).iter().map(|(child, _)| child.id()));
                    self.after.insert(id, None);
                }
            }
        }
        Ok(())
    }

    fn relabel(&mut self, id: ComponentId, control: ControlId, values: &[Value]) -> Checked<()> {
        let (program, (address, mut facts)) = (self.program, self.node(id)?.clone());
        let (signature, nesting) = (&program.system().signature, &program.nesting);
        let new = Control { parameters: values.to_vec(), ..signature[control].clone() };
        let control = if values.is_empty() { control } else { program.controls.first(control) };
        facts.links.truncate(facts.ports().len());
        if new.arity as usize != facts.links.len() {
            return Err(EditError::WrongArity(id, facts.links.len(), new.to_string(), new.arity));
        }
        pack_all(values, &mut facts.links);
        let children = self.children_of(id);
        if new.atomic && !children.is_empty() {
            return Err(EditError::AtomicControl(id, new.to_string()));
        }
        // Its other children were not read, so allow whatever they could be.
        if !new.atomic && !nesting.children(facts.control).is_subset(nesting.children(control)) {
            let old = Some(self.name(facts.control));
            let pairs = nesting.pairs().into_iter().filter(|(parent, _)| *parent == old);
            self.containment.extend(pairs.map(|(_, child)| (Some(new.name.clone()), child)));
        }
        let unknown: Vec<_> = children
            .iter()
            .map(|(_, child)| child.control)
            .filter(|&child| !nesting.allows(Some(control), child))
            .collect();
        for child in unknown {
            self.containment.insert((Some(new.name.clone()), self.name(child)));
        }
        if program.placement.is_subject(control) == program.placement.is_subject(facts.control) {
            self.put(address, NodeFacts { control, ..facts });
        } else {
            self.settle((address, NodeFacts { control, ..facts }), true);
        }
        Ok(())
    }

    fn insert(&mut self, parent: Address, term: &Bigraph, bound: &[(String, LinkTarget)]) -> Checked<()> {
        let (placement, partitions) = (&self.program.placement, self.program.settings.partitions);
        self.program.system().check_nodes(term).map_err(|error| EditError::InvalidTerm(error.to_string()))?;
        for (node, arguments) in term.nodes_with_arguments() {
            let first = self.program.controls.first(term.control(node));
            if self.program.values_held_by(first).is_some_and(|values| values != arguments.len()) {
                let name = self.name(first);
                return Err(EditError::InvalidTerm(format!(
                    "`{name}` has another number of values than in the model"
                )));
            }
        }
        if term.roots().len() != 1 {
            return Err(EditError::InvalidTerm(format!(
                "a term to insert has one region, not {}",
                term.roots().len()
            )));
        }
        let ids: Vec<_> = term.nodes().map(|_| self.ids.id(ComponentKind::Node)).collect();
        let Some(&first) = ids.first() else {
            return Err(EditError::InvalidTerm("the term to insert has no nodes".to_owned()));
        };
        self.inserted.push(Inserted { first, nodes: ids.len() as u32 });
        // What is large, or has no node to be near, goes elsewhere: a machine must be able to outgrow a process.
        let pieces = (ids.len() / NODES_PER_PARTITION).clamp(1, partitions as usize) as u32;
        let is_spread = matches!(placement.scheme, Scheme::Locality)
            && (ids.len() >= NODES_PER_PARTITION || parent.is(ComponentKind::Root));
        let spread = if is_spread { locality::assign(term, pieces) } else { Vec::new() };
        let (mut addresses, mut links) =
            (Vec::<Address>::with_capacity(ids.len()), vec![None; term.links().len()]);
        for (node, id) in term.nodes().zip(ids) {
            let parent =
                if let Place::Node(parent) = term.parent(node) { addresses[parent.index()] } else { parent };
            let destination = spread.get(node.index()).map_or(parent.owner(), |piece| {
                PartitionId((piece.0 + placement.scatter(first).0) % partitions)
            });
            let owner = placement.new_node(id, term.control(node), destination, &mut self.lodgings);
            let mut facts = NodeFacts { control: term.control(node), parent, links: Default::default() };
            for &port in term.ports(node) {
                let link = match (links[port.index()], term.link(port)) {
                    (Some(link), _) => link,
                    (None, Link::Edge) => self.new_edge(owner),
                    (None, Link::Name(name)) => match bound.iter().find(|(known, _)| **known == **name) {
                        Some((_, target)) => self.link(target, owner)?,
                        None => self.link(&LinkTarget::Outer(name.to_string()), owner)?,
                    },
                };
                links[port.index()] = Some(link);
                facts.links.push(link);
            }
            self.program.controls.label(&mut facts, term, node);
            addresses.push(Address::new(id, owner));
            self.opened.insert(id);
            self.put(Address::new(id, owner), facts);
        }
        Ok(())
    }

    pub fn finish(self) -> Outcome {
        let (mut claims, mut growth) = (Vec::new(), 0);
        let mut effect = Effect::new(self.program, &mut claims);
        for (id, after) in self.after {
            growth += i64::from(after.is_some()) - i64::from(self.before.contains_key(&id));
            match (self.before.get(&id), after) {
                (Some((old, before)), Some((new, after))) => effect.replace(*old, before, new, after),
                (Some((old, before)), None) => effect.delete(*old, before),
                (None, Some((new, after))) => effect.create(new, after),
                (None, None) => {}
            }
        }
        let changes = effect.finish(|id| !self.before.contains_key(&id) && self.opened.contains(&id));
        Outcome {
            changes,
            claims,
            inserted: self.inserted,
            growth,
            containment: self.containment.into_iter().collect(),
        }
    }
}
