//! The machine's own matching and rewriting, one state at a time.

use std::ops::ControlFlow;
use std::sync::Arc;

use dbam_bigraph::{Bigraph, Link, NodeId, Place, SystemKind};
use dbam_schemas::message::Candidate;
use dbam_schemas::record::{Change, NodeFacts};
use dbam_schemas::{Address, ComponentKind, PartitionId, RuleId};
use rustc_hash::FxHashMap;

use super::snapshot::Snapshot;
use crate::compiler::{INFINITE_WEIGHT, Program};
use crate::error::Error;
use crate::interrupt::Interrupt;
use crate::matcher::claims::in_port_order;
use crate::matcher::inspect::Inspect;
use crate::matcher::occurrences::{Occurrences, Site};
use crate::matcher::standalone::{Standalone, at_once};
use crate::matcher::state::PartitionState;
use crate::support::loaded;

/// Finds the successors of states on one process, for building state spaces.
pub struct Stepper {
    engine: Standalone,
    /// The serial of each outer name.
    names: FxHashMap<String, u32>,
}

/// One step from a state.
#[derive(Clone, Debug)]
pub struct Successor {
    /// The rule instance that takes it.
    pub rule: RuleId,
    /// How many occurrences this stands for, which can be a fraction. Summed over equal successors it is a
    /// whole number; multiply it by the instance's weight. A rate that depends on values is multiplied in already.
    pub occurrences: f64,
    /// After the instantaneous classes have run.
    pub state: Bigraph,
}

impl Stepper {
    /// The program must have one partition, and `predicates` set if they are wanted.
    pub fn new(program: Arc<Program>) -> Self {
        let names = program.definition.face.names.iter().cloned().zip(0..).collect();
        Self { engine: Standalone::new(program, PartitionState::new(PartitionId::CONDUCTOR)), names }
    }

    /// Once `interrupt` is raised, every method fails with [`Error::Interrupted`], even one that is under way.
    pub fn with_interrupt(mut self, interrupt: Interrupt) -> Self {
        self.engine.set_interrupt(interrupt);
        self
    }

    /// Starts afresh from a state that is reachable from the one that the program was defined with.
    pub fn load(&mut self, state: &Bigraph) -> Result<(), Error> {
        let program = self.engine.program().clone();
        if !program.is_alone() {
            return Err(Error::Unsupported("a stepper needs a program of one partition"));
        }
        if state.roots().len() != program.definition.face.roots as usize {
            return Err(Error::OtherFace);
        }
        program.system().check_nodes(state)?;
        let here = |kind, serial| Address::new(loaded(kind, serial), PartitionId::CONDUCTOR);
        let links = state.links().map(|link| match state.link(link) {
            Link::Edge => Ok(here(ComponentKind::Edge, link.0)),
            Link::Name(name) => self
                .names
                .get(&**name)
                .map(|&serial| here(ComponentKind::Name, serial))
                .ok_or(Error::OtherFace),
        });
        let links = links.collect::<Result<Vec<_>, _>>()?;

        let put = |node: NodeId| {
            let parent = match state.parent(node) {
                Place::Root(root) => here(ComponentKind::Root, root.0),
                Place::Node(parent) => here(ComponentKind::Node, parent.0),
            };
            let links = state.ports(node).iter().map(|link| links[link.index()]).collect();
            let mut facts = NodeFacts { control: state.control(node), parent, links };
            program.controls.label(&mut facts, state, node);
            Change::Put(here(ComponentKind::Node, node.0), in_port_order(facts, program.system().ports))
        };
        self.engine.reload(|nodes| state.nodes().for_each(|node| nodes.apply_all([&put(node)])))
    }

    /// Runs the instantaneous classes on the loaded state, and returns the result, which stays loaded.
    pub fn normalise(&mut self) -> Result<Bigraph, Error> {
        if self.engine.program().has_instantaneous_from(0) {
            self.engine.normalise()?;
        }
        Ok(Snapshot::assemble(self.engine.program(), self.engine.state().nodes())?.into_bigraph())
    }

    /// Each predicate's embeddings in the loaded state.
    pub fn predicates(&mut self) -> Result<Vec<u128>, Error> {
        self.engine.predicates()
    }

    /// Visits every step from the loaded state, which must be normalised. The order depends on that state alone.
    pub fn successors(&mut self, mut visit: impl FnMut(Successor) -> ControlFlow<()>) -> Result<(), Error> {
        let Some(turn) = self.engine.turn() else { return self.engine.check_interrupt() };
        let rules = turn.rule.0..self.engine.program().class_of(turn.rule).end;
        for rule in self.engine.matcher().matched_in(rules).collect::<Vec<_>>() {
            for (rule, candidate, occurrences) in self.occurrences(rule)? {
                self.engine.begin_undo_log();
                let state =
                    self.engine.fire(rule, Site::Known(Box::new(candidate))).and_then(|()| self.normalise());
                self.engine.undo()?;
                if visit(Successor { rule, occurrences, state: state? }).is_break() {
                    return Ok(());
                }
            }
        }
        self.engine.check_interrupt()
    }

    /// Those that have any weight, by instance, each with what [`Successor::occurrences`] is to be.
    fn occurrences(&mut self, rule: RuleId) -> Result<Vec<(RuleId, Candidate, f64)>, Error> {
        let mut found = Vec::new();
        if self.engine.program().weight(rule) > 0.0 {
            at_once(
                self.engine.each_occurrence(rule, |candidate, node_maps| found.push((candidate, node_maps))),
            )?;
        }
        let matcher = self.engine.matcher();
        // Weights are divided by their sum, which must stay finite.
        let most = if matcher.program().system().kind == SystemKind::Stochastic {
            f64::INFINITY
        } else {
            INFINITE_WEIGHT
        };
        let weighed = |(candidate, node_maps): (Candidate, u128)| {
            let share = Some(matcher.rate(rule, &candidate).min(most) / node_maps as f64)
                .filter(|&share| share > 0.0)?;
            Some((matcher.instance_at(rule, &candidate)?, candidate, share))
        };
        let mut all: Vec<_> = found.into_iter().filter_map(weighed).collect();
        all.sort_by_key(|&(instance, ..)| instance);
        Ok(all)
    }

    /// A warning for each rule or predicate in which an expression has had no value since this was last called,
    /// with its name.
    pub fn take_warnings(&mut self) -> Vec<(String, String)> {
        self.engine.matcher().warnings().take()
    }
}
