//! The machine's own matching and rewriting, one state at a time.

use std::ops::ControlFlow;
use std::sync::Arc;

use dbam_bigraph::{Bigraph, Link, Place};
use dbam_schemas::record::{Change, Ledger, NodeFacts};
use dbam_schemas::{Address, ComponentKind, Order, PartitionId, RuleId};
use rustc_hash::FxHashMap;

use crate::commit::claims::in_port_order;
use crate::conductor::{Conductor, Site, at_once};
use crate::process::Core;
use crate::process::books::Books;
use crate::share::Share;
use crate::snapshot::loaded;
use crate::{Error, Program, Snapshot};

/// Finds the successors of states on one process, for building state spaces.
pub struct Stepper {
    engine: Conductor,
    /// The serial of each outer name.
    names: FxHashMap<String, u32>,
}

/// One step from a state.
#[derive(Clone, Debug)]
pub struct Successor {
    /// The rule instance that takes it.
    pub rule: RuleId,
    /// How many occurrences this stands for, which can be a fraction. Summed over equal successors it is a
    /// whole number; multiply it by the instance's weight.
    pub occurrences: f64,
    /// After the instantaneous classes have run.
    pub state: Bigraph,
}

impl Stepper {
    /// The program must have one partition, and `predicates` set if they are wanted.
    pub fn new(program: Arc<Program>) -> Self {
        let names = program.definition.face.names.iter().cloned().zip(0..).collect();
        let core = Core::new(
            &program,
            Share::new(PartitionId::CONDUCTOR),
            Books::new(PartitionId::CONDUCTOR, Ledger::default()),
        );
        Self { engine: Conductor::solo(core), names }
    }

    /// Starts afresh from a state that is reachable from the one that the program was defined with.
    pub fn load(&mut self, state: &Bigraph) -> Result<(), Error> {
        let Conductor { program, core, .. } = &mut self.engine;
        let other_face =
            || Error::Settings("the state does not have the model's regions and outer names".to_owned());
        if !program.is_alone() {
            return Err(Error::Settings("a stepper needs a program of one partition".to_owned()));
        }
        if state.roots().len() != program.definition.face.roots as usize {
            return Err(other_face());
        }
        program.system().check_state(state)?;
        let here = |kind, serial| Address::new(loaded(kind, serial), PartitionId::CONDUCTOR);
        let links = state.links().map(|link| match state.link(link) {
            Link::Edge => Ok(here(ComponentKind::Edge, link.0)),
            Link::Name(name) => self
                .names
                .get(&**name)
                .map(|&serial| here(ComponentKind::Name, serial))
                .ok_or_else(other_face),
        });
        let links = links.collect::<Result<Vec<_>, _>>()?;

        let core = &mut **core;
        core.refresh(program);
        core.share.clear();
        core.gamma.clear();
        core.offers.clear();
        (core.books.ledger, core.trail) = Default::default();
        for node in state.nodes() {
            let parent = match state.parent(node) {
                Place::Root(root) => here(ComponentKind::Root, root.0),
                Place::Node(parent) => here(ComponentKind::Node, parent.0),
            };
            let facts = NodeFacts {
                control: state.control(node),
                parent,
                links: state.ports(node).iter().map(|link| links[link.index()]).collect(),
            };
            core.share.apply_all([&Change::Put(
                here(ComponentKind::Node, node.0),
                in_port_order(facts, program.system().ports),
            )]);
        }
        core.gamma.build(program, &mut core.share);
        at_once(self.engine.synchronise());
        Ok(())
    }

    /// Runs the instantaneous classes on the loaded state, and returns the result, which stays loaded.
    pub fn normalise(&mut self) -> Result<Bigraph, Error> {
        if self.engine.program.system().classes.iter().any(|class| class.instantaneous) {
            at_once(self.engine.normalise(Order::Serial))?;
        }
        Ok(Snapshot::assemble(&self.engine.program.definition.face, self.engine.core.share.nodes())?
            .into_bigraph())
    }

    /// Each predicate's embeddings in the loaded state.
    pub fn predicates(&mut self) -> Result<Vec<u128>, Error> {
        at_once(self.engine.count_predicates())
    }

    /// Visits every step from the loaded state, which must be normalised. The order depends on that state alone.
    pub fn successors(&mut self, mut visit: impl FnMut(Successor) -> ControlFlow<()>) -> Result<(), Error> {
        let Some(turn) = at_once(self.engine.turn()) else { return Ok(()) };
        let rules: Vec<_> =
            self.engine.core.offers.matched_in(turn.rule.0..self.engine.classmates(turn.rule).end).collect();
        for rule in rules {
            let plan = &self.engine.program.rules[rule.index()];
            let (occurrences, mut candidates) = (1.0 / plan.symmetry as f64, Vec::new());
            if plan.weight > 0.0 {
                at_once(self.engine.each_occurrence(rule, |candidate| candidates.push(candidate)))?;
            }
            for candidate in candidates {
                self.engine.core.trail = Some(Vec::new());
                let state = at_once(self.engine.fire(rule, Site::Known(Box::new(candidate)), None))
                    .and_then(|()| self.normalise());
                self.undo();
                if visit(Successor { rule, occurrences, state: state? }).is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn undo(&mut self) {
        let Conductor { program, core, .. } = &mut self.engine;
        core.trail.take().iter().flatten().rev().for_each(|change| core.apply(program, change));
        core.books.ledger.agenda.exhausting = None;
        at_once(self.engine.synchronise());
    }
}
