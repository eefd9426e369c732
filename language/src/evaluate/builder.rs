//! Builds the bigraph that a term stands for.
//!
//! It works from the top down, straight into one [`Bigraph`]: each term is told which places its regions
//! become, and the [`Wiring`] says what its names mean. Nothing is built apart and then merged, so the time
//! is linear in the size of the result.

use std::collections::BTreeMap;
use std::mem::take;

use dbam_bigraph::{Bigraph, ControlId, LinkId, NodeId, Place, Signature};
use smallvec::SmallVec;

use super::controls::{Controls, applied, operands};
use super::places::Regions;
use super::template::{Recording, Step};
use super::variables::{Bindings, Draft};
use super::wiring::Wiring;
use crate::diagnostic::{Checked, Problem, Report, counted};
use crate::program::Program;
use crate::syntax::{Expressions, Name, Span, Symbol, Term, TermId, TermKind, Tree, with_stack};
use crate::values::{Budget, Formulas, Operand, Operands, Scalar, Scalars, Scope};

pub(crate) struct Builder<'p> {
    pub(super) program: &'p Program<'p>,
    pub(super) tree: &'p Tree<'p>,
    pub controls: Controls<'p>,
    pub(super) wiring: Wiring<'p>,
    pub budget: Budget,
    pub(super) bigraph: Bigraph,
    /// The parents of the sites that no composition has filled so far, from the left.
    pub(super) sites: Vec<Place>,
    /// Where the term that is being built starts.
    pub(super) term_at: u32,
    pub(super) formulas: Formulas,
    /// These two go into the [`Draft`].
    open_nodes: Vec<(NodeId, Operands, u32)>,
    guards: Vec<(Operand, u32)>,
    /// Whether that term is a state, and so may have no variables.
    is_state: bool,
    /// Present while the rule that is being built can still serve as a template.
    pub(super) recording: Option<Recording>,
    /// By their offsets.
    warnings: BTreeMap<u32, Problem>,
    pub(super) lints: BTreeMap<u32, Problem>,
}

impl<'p> Builder<'p> {
    pub fn new(program: &'p Program<'p>, signature: &'p mut Signature, budget: Budget) -> Self {
        let (tree, controls) = (&program.tree, Controls::new(program, signature));
        Self {
            program,
            tree,
            controls,
            wiring: Wiring::new(tree),
            budget,
            bigraph: Bigraph::new(),
            sites: Vec::new(),
            term_at: 0,
            formulas: Formulas::default(),
            open_nodes: Vec::new(),
            guards: Vec::new(),
            is_state: false,
            recording: None,
            warnings: BTreeMap::new(),
            lints: BTreeMap::new(),
        }
    }

    /// Hands over the warnings, and gives the lints.
    pub fn finish(self, report: &mut Report) -> Vec<Problem> {
        self.controls
            .clashes
            .into_iter()
            .chain(self.warnings.into_values())
            .for_each(|found| report.warn(found));
        self.lints.into_values().collect()
    }

    /// `formals` are the arguments of the `fun` that the term is part of.
    pub(super) fn draft(&mut self, term: TermId, formals: &[Operand]) -> Checked<Draft> {
        self.wiring.reset();
        self.sites.clear();
        self.open_nodes.clear();
        self.guards.clear();
        (self.bigraph, self.term_at) = (Bigraph::new(), self.tree[term].at);
        self.term(term, &self.program.scope().with_formals(formals), &mut Regions::Roots)?;
        for &parent in &self.sites {
            self.bigraph.add_site(parent);
        }
        for (symbol, wire) in self.wiring.take_inner_face(0)? {
            let link = self.wiring.link(wire, &mut self.bigraph);
            self.bigraph.add_inner_name(&self.tree[symbol], link);
            self.wiring.copied_bytes += self.tree[symbol].len();
        }
        self.budget.steps(take(&mut self.wiring.copied_bytes) / 4, self.tree[term].at)?;
        if let Some(recording) = &mut self.recording {
            recording.nodes += self.bigraph.nodes().len();
        }
        Ok(Draft {
            bigraph: take(&mut self.bigraph),
            open_nodes: take(&mut self.open_nodes),
            guards: take(&mut self.guards),
        })
    }

    /// A term whose variables are all its own.
    fn closed_pattern(&mut self, term: TermId, formals: &[Scalar]) -> Checked<Bigraph> {
        self.formulas.clear();
        let draft = self.draft(term, &operands(formals))?;
        self.matchable(draft, &mut Bindings::of("the pattern"))
    }

    /// A pattern that stands alone, and so is ready for use.
    pub fn pattern(&mut self, term: TermId) -> Checked<Bigraph> {
        let pattern = self.closed_pattern(term, &[])?.to_pattern();
        let mut pattern = pattern.map_err(|error| Problem::new(self.tree[term].at, error.to_string()))?;
        self.controls.settle_pattern(&mut pattern);
        Ok(pattern)
    }

    /// The pattern of a predicate, which may have no nodes. `name` is where the system lists it.
    pub fn predicate(&mut self, name: Name, term: TermId, formals: &[Scalar]) -> Checked<Bigraph> {
        let pattern = self.closed_pattern(term, formals)?;
        if pattern.nodes().len() == 0 && pattern.guard().is_none() {
            let (label, name) = (applied(name, formals, self.tree), name.at);
            self.warn(
                name,
                format!("predicate `{label}` has no nodes, so it matches everywhere and always holds"),
            );
        }
        pattern.to_pattern_or_empty().map_err(|error| Problem::new(self.tree[term].at, error.to_string()))
    }

    /// Warns once of each place, however many instances it has.
    pub(super) fn warn(&mut self, at: u32, message: String) {
        self.warnings.entry(at).or_insert_with(|| Problem::new(at, message));
    }

    pub fn initial_state(&mut self) -> Checked<Bigraph> {
        let init = self.program.system.init;
        let arguments = self.program.scope().evaluate(init.arguments, &mut self.budget)?;
        self.state(self.tree.definitions[self.program.initial_definition()].body, &arguments, init.name.at)
    }

    /// A bigraph that must be ground. `at` is where it is named as a state.
    pub fn state(&mut self, term: TermId, formals: &[Scalar], at: u32) -> Checked<Bigraph> {
        self.ground("the initial state", term, formals, at)
    }

    pub fn ground(&mut self, role: &str, term: TermId, formals: &[Scalar], at: u32) -> Checked<Bigraph> {
        self.is_state = true;
        let draft = self.draft(term, &operands(formals));
        self.is_state = false;
        let Draft { bigraph: state, guards, .. } = draft?;
        if let Some(&(guard, at)) = guards.first() {
            let at = self.formulas.first_variable(guard).map_or(at, |mention| mention.at);
            return Err(Problem::new(
                at,
                format!("{role} is not a pattern, so it cannot have a guard that may fail"),
            ));
        }
        if let Some((name, _)) = state.inner_names().next() {
            return Err(Problem::new(at, format!("{role} must be ground, but has the inner name `{name}`")));
        }
        let Some(site) = state.sites().next() else { return Ok(state) };
        let hint = match state.site_parent(site) {
            Place::Root(_) => "the first lies directly in a region".to_owned(),
            Place::Node(node) => {
                let control = &self.controls.signature[state.control(node)].name;
                format!("the first is in a `{control}`, and an empty `{control}` is written `{control}.1`")
            }
        };
        let sites = counted(state.sites().len(), "site");
        Err(Problem::new(at, format!("{role} must be ground, but has {sites}: {hint}")))
    }

    pub(super) fn term(&mut self, term: TermId, scope: &Scope, regions: &mut Regions) -> Checked<()> {
        let Term { at, kind } = self.tree[term];
        self.budget.steps(1, at)?;
        match kind {
            TermKind::Ion { control, arguments, links, content } => {
                let node = self.ion(Name { symbol: control, at }, arguments, links, scope, regions)?;
                self.content(control, node, content, scope, at)
            }
            TermKind::Call { arguments, .. } => with_stack(|| self.call(at, arguments, scope, regions)),
            TermKind::Chain { product, operands } => {
                with_stack(|| self.chain(product, operands, scope, regions, at))
            }
            TermKind::Repeat { merged: true, count, body } => {
                let mut merged = Regions::Merged(self.region(regions, at)?);
                with_stack(|| self.repeat(count, body, scope, &mut merged, at))
            }
            TermKind::Repeat { count, body, .. } => {
                with_stack(|| self.repeat(count, body, scope, regions, at))
            }
            TermKind::Close { names, body } => {
                for name in self.tree.names(names) {
                    let wire = self.wiring.new_wire();
                    self.wiring.bind(name.symbol, wire);
                }
                self.bound(names, body, scope, regions, at)
            }
            TermKind::Join { outer, names, body } => {
                let wire = match outer {
                    Some(symbol) => self.wiring.wire(Name { symbol, at }, &mut self.bigraph)?,
                    None => self.wiring.new_wire(),
                };
                self.tree.names(names).iter().for_each(|name| self.wiring.bind(name.symbol, wire));
                self.bound(names, body, scope, regions, at)
            }
            TermKind::Identity { sites, names } => self.identity(sites, names, regions, at),
            TermKind::Merge { sites } => {
                let place = self.region(regions, at)?;
                self.add_sites(place, sites, at)
            }
            TermKind::Idle { names } => {
                self.budget.steps(names.len(), at)?;
                self.tree
                    .names(names)
                    .iter()
                    .try_for_each(|&name| self.wiring.wire(name, &mut self.bigraph).map(drop))
            }
            TermKind::Placing { parents, regions: count } => self.placing(parents, count, regions, at),
            TermKind::Guarded { body, guard } => {
                self.term(body, scope, regions)?;
                self.recording = None;
                match scope.test(guard, &mut self.formulas, &mut self.budget)? {
                    Operand::Truth(true) => Ok(()),
                    test => {
                        self.guards.push((test, self.tree.start_of(guard)));
                        self.budget.steps(8, at)
                    }
                }
            }
        }
    }

    fn ion(
        &mut self,
        control: Name,
        arguments: Expressions,
        links: Span,
        scope: &Scope,
        regions: &mut Regions,
    ) -> Checked<Place> {
        self.budget.node(links.len(), control.at)?;
        let id = self.control(control, arguments, scope)?;
        let mut ports = SmallVec::<[LinkId; 8]>::new();
        for &name in self.tree.names(links) {
            let wire = self.wiring.wire(name, &mut self.bigraph)?;
            ports.push(self.wiring.link(wire, &mut self.bigraph));
        }
        let parent = self.region(regions, control.at)?;
        Ok(Place::Node(self.bigraph.add_node(id, parent, &ports)))
    }

    /// The control of the next node.
    fn control(&mut self, name: Name, arguments: Expressions, scope: &Scope) -> Checked<ControlId> {
        if arguments.count == 0 {
            return self.controls.id(name, &[], &mut self.budget);
        }
        let node = self.bigraph.nodes().len();
        if let Some(recording) = self.recording.as_ref().filter(|_| scope.uses_formals(arguments)) {
            self.record(Step::Control { node: recording.nodes + node, name, arguments });
        }
        let operands = scope.operands(arguments, &mut self.formulas, &mut self.budget)?;
        if !self.is_state && operands.iter().any(|operand| matches!(operand, Operand::Open(_))) {
            let id = self.controls.stand_in(name, &operands);
            self.open_nodes.push((NodeId(node as u32), operands, name.at));
            return Ok(id);
        }
        let mut values = Scalars::new();
        for &operand in &operands {
            values.push(scope.known(operand, &self.formulas, "a state cannot have variables")?);
        }
        self.controls.id(name, &values, &mut self.budget)
    }

    fn content(
        &mut self,
        control: Symbol,
        node: Place,
        content: Option<TermId>,
        scope: &Scope,
        at: u32,
    ) -> Checked<()> {
        let Some(content) = content else {
            let atomic = self.tree.controls[self.program.resolution.controls[&control]].atomic;
            return self.add_sites(node, u64::from(!atomic), at);
        };
        let mut inside = Regions::Nested { node, filled: false };
        with_stack(|| self.term(content, scope, &mut inside))?;
        if let Regions::Nested { filled: false, .. } = inside {
            let message = "a node holds one region, but this has none; an empty one is written `1`";
            return Err(Problem::new(self.tree[content].at, message));
        }
        Ok(())
    }

    fn call(&mut self, at: u32, arguments: Expressions, scope: &Scope, regions: &mut Regions) -> Checked<()> {
        let definition = self.program.resolution.targets[&at];
        self.budget.check_room_for_steps(self.program.expansions[definition].terms, at)?;
        let body = self.tree.definitions[definition].body;
        if arguments.count == 0 {
            return self.term(body, &scope.with_formals(&[]), regions);
        }
        self.record(Step::Enter(arguments));
        let arguments = scope.operands(arguments, &mut self.formulas, &mut self.budget)?;
        let owner = self.formulas.new_owner();
        self.term(body, &scope.with_formals(&arguments).owned_by(owner), regions)?;
        self.record(Step::Leave);
        Ok(())
    }

    /// Builds `body` under the bindings just made for `names`, then undoes them.
    fn bound(
        &mut self,
        names: Span,
        body: TermId,
        scope: &Scope,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        self.budget.steps(names.len(), at)?;
        with_stack(|| self.term(body, scope, regions))?;
        self.wiring.unbind(names.len());
        Ok(())
    }
}
