//! Builds the bigraph that a term stands for.
//!
//! It works from the top down, straight into one [`Bigraph`]: each term is told which places its regions
//! become, and the [`Wiring`] says what its names mean. Nothing is built apart and then merged, so the time
//! is linear in the size of the result.

use std::collections::BTreeMap;

use dbam_bigraph::{Bigraph, LinkId, Place, Rule, RuleError, Signature};
use smallvec::SmallVec;

use super::controls::{Controls, applied};
use super::places::Regions;
use super::wiring::Wiring;
use crate::diagnostic::{Checked, Problem, Report, counted, quoted};
use crate::program::Program;
use crate::syntax::{Expressions, Name, RuleBody, Span, Symbol, Term, TermId, TermKind, Tree, with_stack};
use crate::values::{Budget, Scalar, Scope};

pub(crate) struct Builder<'p> {
    pub(super) program: &'p Program<'p>,
    pub(super) tree: &'p Tree<'p>,
    controls: Controls<'p>,
    pub(super) wiring: Wiring<'p>,
    pub budget: Budget,
    pub(super) bigraph: Bigraph,
    /// The parents of the sites that no composition has filled so far, from the left.
    pub(super) sites: Vec<Place>,
    /// By their offsets.
    warnings: BTreeMap<u32, Problem>,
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
            warnings: BTreeMap::new(),
        }
    }

    /// Hands over the warnings.
    pub fn finish(self, report: &mut Report) {
        self.controls
            .clashes
            .into_iter()
            .chain(self.warnings.into_values())
            .for_each(|found| report.warn(found));
    }

    /// `formals` are the arguments of the `fun` that the term is part of.
    pub fn bigraph(&mut self, term: TermId, formals: &[Scalar]) -> Checked<Bigraph> {
        self.wiring.reset();
        self.sites.clear();
        self.bigraph = Bigraph::new();
        self.term(term, &self.program.scope().with_formals(formals), &mut Regions::Roots)?;
        for &parent in &self.sites {
            self.bigraph.add_site(parent);
        }
        for (symbol, wire) in self.wiring.take_inner_face(0)? {
            let link = self.wiring.link(wire, &mut self.bigraph);
            self.bigraph.add_inner_name(&self.tree[symbol], link);
            self.wiring.copied_bytes += self.tree[symbol].len();
        }
        self.budget.steps(std::mem::take(&mut self.wiring.copied_bytes) / 4, self.tree[term].at)?;
        Ok(std::mem::take(&mut self.bigraph))
    }

    pub fn pattern(&mut self, term: TermId, formals: &[Scalar]) -> Checked<Bigraph> {
        self.bigraph(term, formals)?
            .to_pattern()
            .map_err(|error| Problem::new(self.tree[term].at, error.to_string()))
    }

    /// The pattern of a predicate, which may have no nodes. `name` is where the system lists it.
    pub fn predicate(&mut self, name: Name, term: TermId, formals: &[Scalar]) -> Checked<Bigraph> {
        let pattern = self.bigraph(term, formals)?;
        if pattern.nodes().len() == 0 {
            let (label, name) = (applied(name, formals, self.tree), name.at);
            self.warn(
                name,
                format!("predicate `{label}` has no nodes, so it matches everywhere and always holds"),
            );
        }
        pattern.to_pattern_or_empty().map_err(|error| Problem::new(self.tree[term].at, error.to_string()))
    }

    /// Warns once of each place, however many instances it has.
    fn warn(&mut self, at: u32, message: String) {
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
        let state = self.bigraph(term, formals)?;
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

    pub fn rule(&mut self, body: &RuleBody, formals: &[Scalar]) -> Checked<Rule> {
        let (redex, reactum) = (self.bigraph(body.redex, formals)?, self.bigraph(body.reactum, formals)?);
        let conditions = body.conditions.iter().map(|condition| {
            let pattern = self.bigraph(condition.pattern, formals)?;
            if pattern.nodes().len() == 0 {
                let text = quoted(&self.program.text[condition.text.range()], "this pattern");
                let outcome = if condition.negated { "the rule never fires" } else { "it always holds" };
                let message = format!("{text} has no nodes, so it matches everywhere and {outcome}");
                self.warn(condition.text.start, message);
            }
            Ok(dbam_bigraph::Condition { pattern, area: condition.area, negated: condition.negated })
        });
        let conditions = conditions.collect::<Checked<_>>()?;
        self.budget.steps(body.instantiation.as_ref().map_or(0, Vec::len), body.arrow_at)?;
        Rule::new(redex, reactum, body.instantiation.clone(), conditions).map_err(|error| {
            let at = match error {
                RuleError::NotSolid(_) => self.tree[body.redex].at,
                RuleError::Condition { position, .. } => self.tree[body.conditions[position].pattern].at,
                _ => body.arrow_at,
            };
            Problem::new(at, error.to_string())
        })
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
        let arguments = scope.evaluate(arguments, &mut self.budget)?;
        let id = self.controls.id(control, &arguments, &mut self.budget)?;
        let mut ports = SmallVec::<[LinkId; 8]>::new();
        for &name in self.tree.names(links) {
            let wire = self.wiring.wire(name, &mut self.bigraph)?;
            ports.push(self.wiring.link(wire, &mut self.bigraph));
        }
        let parent = self.region(regions, control.at)?;
        Ok(Place::Node(self.bigraph.add_node(id, parent, &ports)))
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
        let arguments = scope.evaluate(arguments, &mut self.budget)?;
        self.term(self.tree.definitions[definition].body, &scope.with_formals(&arguments), regions)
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
