//! The state partition (the paper's Definition 8) that a machine starts from.

use dbam_bigraph::{ControlId, Expression, LinkId, NodeId, Place, Ports, RootId};
use dbam_schemas::record::{Change, Checkpoint, Ledger, NodeFacts, StepMark, StepStage};
use dbam_schemas::values::pack_all;
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId};
use rustc_hash::FxHashMap;

use crate::compiler::placement::{Scheme, locality};
use crate::matcher::claims::in_port_order;
use crate::support::loaded;
use crate::support::tally::has_fired;
use crate::transactions::savepoint::Savepoint;
use crate::{Program, Snapshot};

/// Which partition holds which component of a state.
pub struct Allocation<'a> {
    snapshot: &'a Snapshot,
    ports: Ports,
    /// For each node with values that the signature lacks, the first control of its name.
    firsts: FxHashMap<ControlId, ControlId>,
    roots: Vec<PartitionId>,
    nodes: Vec<PartitionId>,
    links: Vec<PartitionId>,
    /// The nodes, partition by partition.
    order: Vec<NodeId>,
    /// A node or an edge and another partition, once for each child or point there. Sorted by [`by_owner`].
    border: Vec<(Address, PartitionId)>,
}

fn by_owner(&(holder, partition): &(Address, PartitionId)) -> (PartitionId, ComponentId, PartitionId) {
    (holder.owner(), holder.id(), partition)
}

impl<'a> Allocation<'a> {
    /// By the program's strategy.
    pub fn new(program: &Program, snapshot: &'a Snapshot) -> Self {
        let (state, placement, partitions) =
            (snapshot.bigraph(), &program.placement, program.settings.partitions);
        // Objects that lie in no subject belong to partition 0.
        let spread = if matches!(placement.scheme, Scheme::Subject(_)) { 1 } else { partitions };
        let roots: Vec<_> = state.roots().map(|root| PartitionId(root.0 % spread)).collect();
        let nodes = match &placement.scheme {
            Scheme::Alone => vec![PartitionId::CONDUCTOR; state.nodes().len()],
            Scheme::Hash => return Self::from_fn(program, snapshot, |id| placement.scatter(id)),
            Scheme::Locality => locality::assign(state, partitions),
            Scheme::Subject(_) => {
                let (mut owners, mut turns) = (
                    Vec::with_capacity(state.nodes().len()),
                    (0..).map(|turn| placement.subject_partition(turn)),
                );
                for node in state.nodes() {
                    owners.push(match state.parent(node) {
                        _ if !placement.follows(state.control(node)) => {
                            turns.next().unwrap_or(PartitionId::CONDUCTOR)
                        }
                        Place::Root(root) => roots[root.index()],
                        Place::Node(parent) => owners[parent.index()],
                    });
                }
                owners
            }
        };
        let mut links = vec![PartitionId::CONDUCTOR; state.links().len()];
        for node in state.nodes().rev() {
            state.ports(node).iter().for_each(|link| links[link.index()] = nodes[node.index()]);
        }
        Self::with_owners(program, snapshot, roots, nodes, links)
    }

    /// By any map from components to partitions. A number past the last partition wraps round.
    pub fn from_fn(
        program: &Program,
        snapshot: &'a Snapshot,
        mut owner: impl FnMut(ComponentId) -> PartitionId,
    ) -> Self {
        let mut owner = |id| PartitionId(owner(id).0 % program.settings.partitions);
        let state = snapshot.bigraph();
        let roots = state.roots().map(|root| owner(loaded(ComponentKind::Root, root.0))).collect();
        let nodes = state.nodes().map(|node| owner(snapshot.node_id(node))).collect();
        let links = state.links().map(|link| owner(snapshot.link_id(link))).collect();
        Self::with_owners(program, snapshot, roots, nodes, links)
    }

    fn with_owners(
        program: &Program,
        snapshot: &'a Snapshot,
        roots: Vec<PartitionId>,
        nodes: Vec<PartitionId>,
        links: Vec<PartitionId>,
    ) -> Self {
        let state = snapshot.bigraph();
        let mut order: Vec<_> = state.nodes().collect();
        order.sort_by_key(|node| nodes[node.index()]);
        let controls = state.nodes_with_arguments().map(|(node, _)| state.control(node));
        let firsts = controls.map(|control| (control, program.controls.first(control))).collect();
        let mut allocation = Self {
            snapshot,
            firsts,
            ports: program.system().ports,
            roots,
            nodes,
            links,
            order,
            border: Vec::new(),
        };
        let mut border = Vec::new();
        for node in state.nodes().filter(|_| !program.is_alone()) {
            let (NodeFacts { parent, links, .. }, owner) =
                (allocation.facts(node), allocation.nodes[node.index()]);
            let is_counted =
                |holder: &Address| holder.is(ComponentKind::Node) || holder.is(ComponentKind::Edge);
            let remote = std::iter::once(parent)
                .chain(links)
                .filter(|holder| is_counted(holder) && holder.owner() != owner);
            border.extend(remote.map(|holder| (holder, owner)));
        }
        border.sort_unstable_by_key(by_owner);
        allocation.border = border;
        allocation
    }

    /// The partition that holds a node of the snapshot.
    pub fn owner(&self, node: NodeId) -> PartitionId {
        self.nodes[node.index()]
    }

    fn node(&self, node: NodeId) -> Address {
        Address::new(self.snapshot.node_id(node), self.owner(node))
    }

    fn facts(&self, node: NodeId) -> NodeFacts {
        let state = self.snapshot.bigraph();
        let root = |root: RootId| Address::new(loaded(ComponentKind::Root, root.0), self.roots[root.index()]);
        let link = |link: &LinkId| Address::new(self.snapshot.link_id(*link), self.links[link.index()]);
        let parent = match state.parent(node) {
            Place::Root(id) => root(id),
            Place::Node(parent) => self.node(parent),
        };
        let mut facts = NodeFacts {
            control: state.control(node),
            parent,
            links: state.ports(node).iter().map(link).collect(),
        };
        if let Some(arguments) = state.arguments(node) {
            let values: Vec<_> = arguments.iter().filter_map(Expression::as_constant).cloned().collect();
            facts.control = self.firsts[&facts.control];
            pack_all(&values, &mut facts.links);
        }
        in_port_order(facts, self.ports)
    }

    /// What the partition starts from.
    pub fn checkpoint(&self, partition: PartitionId) -> Checkpoint {
        let nodes = run_of(&self.order, partition, |&node| self.owner(node));
        let border = run_of(&self.border, partition, |(holder, _)| holder.owner());
        let puts = nodes.iter().map(|&node| Change::Put(self.node(node), self.facts(node)));
        let counts = border.chunk_by(PartialEq::eq).map(|run| Change::Count {
            of: run[0].0,
            partition: run[0].1,
            delta: run.len() as i32,
        });
        let mut ledger = Ledger { next_serial: self.snapshot.next_serial, ..Ledger::default() };
        if partition == PartitionId::CONDUCTOR {
            let names = self.snapshot.bigraph().outer_names().map(|(_, link)| self.links[link.index()]);
            ledger.face_owners = self.roots.iter().copied().chain(names).collect();
            (ledger.tally, ledger.memory) = (self.snapshot.tally(), self.snapshot.memory.clone());
            ledger.agenda = self.snapshot.agenda.clone();
        }
        // Without a mark, a state that reactions led to would be taken for one that format 1 left unfinished.
        let whole = Savepoint::new(StepMark { number: 0, stage: StepStage::Ended }, ledger.tally);
        let mark = has_fired(&ledger.tally).then(|| whole.to_change(partition));
        Checkpoint { ledger, share: puts.chain(counts).chain(mark).collect(), definition: None }
    }
}

fn run_of<T>(sorted: &[T], partition: PartitionId, owner: impl Fn(&T) -> PartitionId) -> &[T] {
    &sorted[sorted.partition_point(|item| owner(item) < partition)
        ..sorted.partition_point(|item| owner(item) <= partition)]
}
