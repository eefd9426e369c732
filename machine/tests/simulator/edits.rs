//! Random edits, valid or not, and what each should do.

use std::collections::BTreeMap;

use dbam_bigraph::{Bigraph, ControlId, Link, LinkId, Place, Signature};
use dbam_machine::Snapshot;
use dbam_schemas::live::{LinkTarget, Operation};
use dbam_schemas::{ComponentId, ComponentKind};
use rand::Rng;
use rand::seq::IteratorRandom;

fn root_id(serial: u32) -> ComponentId {
    ComponentId::new(ComponentKind::Root, None, serial.into())
}

pub fn random_operation(random: &mut impl Rng, snapshot: &Snapshot, signature: &Signature) -> Operation {
    let state = snapshot.bigraph();
    let nobody = ComponentId::new(ComponentKind::Node, None, 9999);
    let some = state.nodes().choose(random);
    let node = some.map_or(nobody, |node| snapshot.node_id(node));
    let places =
        state.nodes().map(|node| snapshot.node_id(node)).chain(state.roots().map(|root| root_id(root.0)));
    let parent = places.choose(random).unwrap_or(nobody);
    let mut controls = [(); 3].map(|()| ControlId(random.random_range(0..signature.controls().len() as u32)));
    let kind = random.random_range(0..6);
    let mut target = || match state.links().choose(random).filter(|_| random.random_bool(0.8)) {
        Some(link) => match state.link(link) {
            Link::Name(name) if random.random_bool(0.5) => LinkTarget::Outer(name.to_string()),
            _ => LinkTarget::Id(snapshot.link_id(link)),
        },
        None => LinkTarget::New(random.random_range(0..2).to_string()),
    };
    match kind {
        0 => Operation::Remove(node),
        1 | 2 => Operation::Move { node, parent },
        3 => Operation::Link {
            node,
            links: some.iter().flat_map(|&node| state.ports(node)).map(|_| target()).collect(),
        },
        4 => Operation::Relabel { node, control: controls[0] },
        _ => {
            let mut term = Bigraph::new();
            let mut place = Place::Root(term.add_root());
            let links = [term.add_link(Link::Name("x".into())), term.add_link(Link::Edge)];
            controls.sort_by_key(|&control| signature[control].atomic);
            for (position, control) in controls.into_iter().enumerate() {
                let ports: Vec<_> = links
                    .into_iter()
                    .cycle()
                    .skip(position)
                    .take(signature[control].arity as usize)
                    .collect();
                let added = term.add_node(control, place, &ports);
                place = if signature[control].atomic { place } else { Place::Node(added) };
            }
            Operation::Insert { parent, term, links: vec![("x".to_owned(), target())] }
        }
    }
}

/// The operations with their controls numbered as in `to`. Two clients may each give a new control the same number.
pub fn translated(operations: &[Operation], from: &Signature, to: &mut Signature) -> Vec<Operation> {
    let ids: Vec<_> = from.controls().iter().map(|control| to.intern(control.clone())).collect();
    let mut operations = operations.to_vec();
    for operation in &mut operations {
        match operation {
            Operation::Relabel { control, .. } => *control = ids[control.index()],
            Operation::Insert { term, .. } => *term = term.translated(|id| Some(ids[id.index()])).unwrap(),
            _ => {}
        }
    }
    operations
}

struct Node {
    control: ControlId,
    parent: ComponentId,
    links: Vec<LinkId>,
}

struct Plain<'a> {
    snapshot: &'a Snapshot,
    signature: &'a Signature,
    nodes: BTreeMap<ComponentId, Node>,
    /// Has the roots and the links, but no nodes yet.
    result: Bigraph,
    labels: BTreeMap<String, LinkId>,
    made: u64,
}

/// The state after an edit, unless it must be refused. `state` is the snapshot's, over `signature`.
pub fn expected(
    snapshot: &Snapshot,
    state: &Bigraph,
    signature: &Signature,
    operations: &[Operation],
) -> Option<Bigraph> {
    let mut result = Bigraph::new();
    state.roots().for_each(|_| _ = result.add_root());
    state.links().for_each(|link| _ = result.add_link(state.link(link).clone()));
    let nodes = state.nodes().map(|node| {
        let parent = match state.parent(node) {
            Place::Root(root) => root_id(root.0),
            Place::Node(parent) => snapshot.node_id(parent),
        };
        (
            snapshot.node_id(node),
            Node { control: state.control(node), parent, links: state.ports(node).to_vec() },
        )
    });
    let mut plain =
        Plain { snapshot, signature, nodes: nodes.collect(), result, labels: BTreeMap::new(), made: 1 << 30 };
    operations.iter().try_for_each(|operation| plain.perform(operation))?;
    let mut pending: Vec<_> = state.roots().map(|root| (root_id(root.0), Place::Root(root))).collect();
    while let Some((parent, place)) = pending.pop() {
        for (&id, node) in plain.nodes.iter().filter(|(_, node)| node.parent == parent) {
            pending.push((id, Place::Node(plain.result.add_node(node.control, place, &node.links))));
        }
    }
    Some(plain.result)
}

impl Plain<'_> {
    fn lies_within(&self, id: ComponentId, top: ComponentId) -> bool {
        id == top || self.nodes.get(&id).is_some_and(|node| self.lies_within(node.parent, top))
    }

    fn can_hold(&self, place: ComponentId) -> Option<()> {
        (place.kind() == ComponentKind::Root || !self.signature[self.nodes.get(&place)?.control].atomic)
            .then_some(())
    }

    fn link(&mut self, target: &LinkTarget) -> Option<LinkId> {
        let state = self.snapshot.bigraph();
        match target {
            LinkTarget::Id(id) => state.links().find(|&link| self.snapshot.link_id(link) == *id),
            LinkTarget::Outer(name) => {
                state.outer_names().find(|(known, _)| known == name).map(|(_, link)| link)
            }
            LinkTarget::New(label) => {
                Some(*self.labels.entry(label.clone()).or_insert_with(|| self.result.add_link(Link::Edge)))
            }
        }
    }

    fn perform(&mut self, operation: &Operation) -> Option<()> {
        match operation {
            Operation::Remove(top) => {
                self.nodes.get(top)?;
                let gone: Vec<_> =
                    self.nodes.keys().copied().filter(|&id| self.lies_within(id, *top)).collect();
                self.nodes.retain(|id, _| !gone.contains(id));
            }
            Operation::Move { node, parent } => {
                self.can_hold(*parent).filter(|()| !self.lies_within(*parent, *node))?;
                self.nodes.get_mut(node)?.parent = *parent;
            }
            Operation::Link { node, links } => {
                let links = links.iter().map(|target| self.link(target)).collect::<Option<Vec<_>>>()?;
                let node = self.nodes.get_mut(node).filter(|node| node.links.len() == links.len())?;
                node.links = links;
            }
            Operation::Relabel { node, control } => {
                let new = &self.signature[*control];
                let would_hold = new.atomic && self.nodes.values().any(|child| child.parent == *node);
                self.nodes
                    .get_mut(node)
                    .filter(|node| node.links.len() == new.arity as usize && !would_hold)?
                    .control = *control;
            }
            Operation::Insert { parent, term, links } => {
                self.can_hold(*parent)?;
                let images = [self.link(&links[0].1), Some(self.result.add_link(Link::Edge))];
                let first = self.made;
                let id =
                    |position: u32| ComponentId::new(ComponentKind::Node, None, first + u64::from(position));
                for node in term.nodes() {
                    let parent =
                        if let Place::Node(above) = term.parent(node) { id(above.0) } else { *parent };
                    let links =
                        term.ports(node).iter().map(|link| images[link.index()]).collect::<Option<_>>()?;
                    self.nodes.insert(id(node.0), Node { control: term.control(node), parent, links });
                    self.made += 1;
                }
            }
        }
        Some(())
    }
}
