//! A whole state, as only clients ever hold one.

use std::collections::BTreeMap;

use dbam_bigraph::{Bigraph, ControlId, Link, LinkId, NodeId, Place, Signature, System};
use dbam_schemas::message::Tally;
use dbam_schemas::record::{Definition, Face, NodeFacts, RequestHistory, RunState};
use dbam_schemas::{ComponentId, ComponentKind};
use rustc_hash::FxHashMap;

use crate::Error;
use crate::compiler::controls::Controls;
use crate::compiler::nesting::containment;
use crate::compiler::{Program, degrees};
use crate::support::loaded;
use crate::transactions::ledger::Ledger;

/// A whole state, with the id of each component. It is what a machine is loaded from, and what a dump or a
/// replay gives.
#[derive(Clone, Debug)]
pub struct Snapshot {
    state: Bigraph,
    /// Empty while each node is numbered by its position.
    node_ids: Vec<ComponentId>,
    link_ids: Vec<ComponentId>,
    tally: Tally,
    /// No partition has given out this serial, or a later one.
    pub(crate) next_serial: u64,
    pub(crate) memory: RequestHistory,
    /// It has no run, but keeps the clock and any instantaneous class that has begun.
    pub(crate) agenda: RunState,
    pub(crate) warnings: Vec<String>,
}

impl Snapshot {
    /// Gives ids to a ground bigraph.
    pub fn new(state: Bigraph) -> Self {
        let mut names = 0;
        let link_ids = state.links().map(|link| match state.link(link) {
            Link::Edge => loaded(ComponentKind::Edge, link.0),
            Link::Name(_) => {
                names += 1;
                loaded(ComponentKind::Name, names - 1)
            }
        });
        let link_ids = link_ids.collect();
        Self {
            state,
            node_ids: Vec::new(),
            link_ids,
            tally: Tally::default(),
            next_serial: 0,
            memory: RequestHistory::default(),
            agenda: RunState::default(),
            warnings: Vec::new(),
        }
        .without_history()
    }

    /// Puts nodes together, each place's children in the order of their ids. Equal states come out equal,
    /// however they were partitioned.
    pub(crate) fn assemble<'a>(
        program: &Program,
        nodes: impl Iterator<Item = (ComponentId, &'a NodeFacts)>,
    ) -> Result<Self, Error> {
        let mut nodes: Vec<_> = nodes.map(|(id, facts)| (facts.parent.id(), id, facts)).collect();
        nodes.sort_unstable_by_key(|&(parent, id, _)| (parent, id));
        let children = |parent: ComponentId| {
            let from = &nodes[nodes.partition_point(|node| node.0 < parent)..];
            from.iter().take_while(move |node| node.0 == parent)
        };
        let (face, mut snapshot) = (&program.definition.face, Self::new(Bigraph::new()));
        let Self { state, node_ids, link_ids, .. } = &mut snapshot;
        let mut links = FxHashMap::default();
        for (name, serial) in face.names.iter().zip(0..) {
            link_ids.push(loaded(ComponentKind::Name, serial));
            links.insert(
                loaded(ComponentKind::Name, serial),
                state.add_link(Link::Name(name.as_str().into())),
            );
        }
        let mut ports = Vec::new();
        for root in 0..face.roots {
            let mut path = vec![(Place::Root(state.add_root()), children(loaded(ComponentKind::Root, root)))];
            while let Some((place, siblings)) = path.last_mut() {
                let Some(&(_, id, facts)) = siblings.next().filter(|_| node_ids.len() <= nodes.len()) else {
                    path.pop();
                    continue;
                };
                ports.clear();
                ports.extend(facts.ports().iter().map(|link| {
                    *links.entry(link.id()).or_insert_with(|| {
                        link_ids.push(link.id());
                        state.add_link(Link::Edge)
                    })
                }));
                node_ids.push(id);
                let exact = program.controls.exact(facts);
                let node = state.add_node(exact.unwrap_or(facts.control), *place, &ports);
                if exact.is_none() {
                    let constants = Controls::constants(facts)
                        .ok_or(Error::Malformed("a node's values are malformed"))?;
                    state.set_arguments(node, constants);
                }
                path.push((Place::Node(node), children(id)));
            }
        }
        if node_ids.len() != nodes.len() {
            return Err(Error::Malformed("the nodes do not form a forest under the roots"));
        }
        Ok(snapshot)
    }

    pub(crate) fn with_history(self, tally: Tally, next_serial: u64, partition_0: &Ledger) -> Self {
        let tally = Tally { nodes: self.state.nodes().len() as i64, withholding: false, ..tally };
        let agenda = RunState { run: None, ..partition_0.run_state().clone() };
        Self { tally, next_serial, memory: partition_0.memory().stored().clone(), agenda, ..self }
    }

    /// The same state and ids, with the totals and the clock at zero and no memory of requests or reports.
    pub fn without_history(self) -> Self {
        let tally = Tally { nodes: self.state.nodes().len() as i64, ..Tally::default() };
        Self { tally, memory: RequestHistory::default(), agenda: RunState::default(), ..self }
    }

    /// The state. A node whose values no control of the signature has holds them as its
    /// [arguments](Bigraph::arguments).
    pub fn bigraph(&self) -> &Bigraph {
        &self.state
    }

    pub(crate) fn into_bigraph(self) -> Bigraph {
        self.state
    }

    /// The id of one of its nodes.
    #[inline]
    pub fn node_id(&self, node: NodeId) -> ComponentId {
        self.node_ids.get(node.index()).copied().unwrap_or_else(|| loaded(ComponentKind::Node, node.0))
    }

    /// The id of one of its links.
    #[inline]
    pub fn link_id(&self, link: LinkId) -> ComponentId {
        self.link_ids[link.index()]
    }

    /// The totals of the history that led to it. They carry over into a machine that is loaded from it.
    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// What was wrong with that history, but did not keep it from being read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The same state with these warnings, for a history that is read in several stretches.
    pub fn with_warnings(self, warnings: Vec<String>) -> Self {
        Self { warnings, ..self }
    }

    /// How many nodes have each control name of the signature, 0 included.
    pub fn controls(&self, signature: &Signature) -> BTreeMap<String, u64> {
        let mut counts = vec![0; signature.controls().len()];
        for node in self.state.nodes() {
            counts.get_mut(self.state.control(node).index()).into_iter().for_each(|count| *count += 1);
        }
        signature.totals_by_name((0..).map(ControlId).zip(counts))
    }

    /// The same definition, but with this state's degrees for the planner to go by.
    pub(crate) fn measured_for(&self, mut definition: Definition) -> Definition {
        definition.containment.retain(|pair| !degrees::is_measurement(pair));
        definition.containment.extend(degrees::measure(&definition.system.signature, &self.state));
        definition
    }

    /// Checks the state against the system, and describes the model without it.
    pub fn define(&self, system: System, outline: String) -> Result<Definition, Error> {
        system.check_state(&self.state)?;
        let names = self.state.outer_names().map(|(name, _)| name.to_owned()).collect();
        let face = Face { roots: self.state.roots().len() as u32, names };
        let mut containment = containment(&system.signature, &self.state);
        containment.extend(degrees::measure(&system.signature, &self.state));
        Ok(Definition {
            containment,
            system,
            face,
            outline,
            revision: 0,
            queries: Vec::new(),
            visitors: Vec::new(),
        })
    }
}
