//! Builds the bigraph that a term stands for.
//!
//! It works from the top down, straight into one [`Bigraph`]: each term is told which places its regions
//! become, and the [`Wiring`] says what its names mean. Nothing is built apart and then merged, so the time
//! is linear in the size of the result.

use dbam_bigraph::{Bigraph, LinkId, Place, Rule, RuleError, Signature};
use smallvec::SmallVec;

use super::Budget;
use super::controls::Controls;
use super::scalar::Scalar;
use super::scope::Scope;
use super::wiring::Wiring;
use crate::diagnostic::{Checked, Problem, Report, counted};
use crate::program::Program;
use crate::syntax::{
    Expressions, Name, Product, RuleBody, Span, Symbol, Term, TermId, TermKind, Tree, with_stack,
};

/// Where a term's regions go.
enum Regions {
    /// Each is a new root.
    Roots,
    /// All are merged into one place.
    Merged(Place),
    /// The one region allowed is the inside of a node.
    Nested { node: Place, filled: bool },
    /// They fill, in order, the sites of the left operand of a composition.
    Sites { parents: Vec<Place>, filled: usize },
}

pub(crate) struct Builder<'p> {
    pub(super) program: &'p Program<'p>,
    tree: &'p Tree<'p>,
    controls: Controls<'p>,
    wiring: Wiring<'p>,
    pub budget: Budget,
    bigraph: Bigraph,
    /// The parents of the sites that no composition has filled so far, from the left.
    sites: Vec<Place>,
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
        }
    }

    /// Hands over the warnings.
    pub fn finish(self, report: &mut Report) {
        self.controls.clashes.into_iter().for_each(|clash| report.warn(clash));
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

    /// A bigraph that must be ground. `at` is where it is named as a state.
    pub fn state(&mut self, term: TermId, formals: &[Scalar], at: u32) -> Checked<Bigraph> {
        let state = self.bigraph(term, formals)?;
        if let Some((name, _)) = state.inner_names().next() {
            return Err(Problem::new(
                at,
                format!("the initial state must be ground, but has the inner name `{name}`"),
            ));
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
        Err(Problem::new(at, format!("the initial state must be ground, but has {sites}: {hint}")))
    }

    pub fn rule(&mut self, body: &RuleBody, formals: &[Scalar]) -> Checked<Rule> {
        let (redex, reactum) = (self.bigraph(body.redex, formals)?, self.bigraph(body.reactum, formals)?);
        let conditions = body.conditions.iter().map(|condition| {
            let pattern = self.bigraph(condition.pattern, formals)?;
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

    fn term(&mut self, term: TermId, scope: &Scope, regions: &mut Regions) -> Checked<()> {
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

    /// The place that the next region becomes.
    fn region(&mut self, regions: &mut Regions, at: u32) -> Checked<Place> {
        match regions {
            Regions::Roots => {
                self.budget.regions_or_sites(1, at)?;
                Ok(Place::Root(self.bigraph.add_root()))
            }
            Regions::Merged(place) => Ok(*place),
            Regions::Nested { filled: true, .. } => {
                Err(Problem::new(at, "a node holds one region, but this is a second; join them with `|`"))
            }
            Regions::Nested { node, filled } => {
                *filled = true;
                Ok(*node)
            }
            Regions::Sites { parents, filled } => {
                *filled += 1;
                parents.get(*filled - 1).copied().ok_or_else(|| {
                    let sites = counted(parents.len(), "site");
                    Problem::new(at, format!("the left of a `*` has {sites}, but its right has more regions"))
                })
            }
        }
    }

    fn add_sites(&mut self, parent: Place, count: u64, at: u32) -> Checked<()> {
        self.budget.regions_or_sites(count, at)?;
        self.sites.extend(std::iter::repeat_n(parent, count as usize));
        Ok(())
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
        let id = self.controls.id(control, arguments, &mut self.budget)?;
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
        self.budget.foresee_steps(self.program.expansions[definition].terms, at)?;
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

    fn chain(
        &mut self,
        product: Product,
        operands: Span,
        scope: &Scope,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        let operands = &self.tree.operands[operands.range()];
        match product {
            Product::Merge => {
                let mut merged = Regions::Merged(self.region(regions, at)?);
                operands.iter().try_for_each(|&operand| self.term(operand, scope, &mut merged))
            }
            Product::Parallel => operands.iter().try_for_each(|&operand| self.term(operand, scope, regions)),
            Product::Tensor => {
                self.wiring.begin_tensor();
                for &operand in operands {
                    self.term(operand, scope, regions)?;
                    self.wiring.end_tensor_operand();
                }
                self.wiring.end_tensor();
                Ok(())
            }
            Product::Composition => self.composition(operands, scope, regions),
        }
    }

    fn composition(&mut self, operands: &[TermId], scope: &Scope, regions: &mut Regions) -> Checked<()> {
        let (other_sites, other_names) = (self.sites.len(), self.wiring.inner_name_count());
        self.term(operands[0], scope, regions)?;
        for &operand in &operands[1..] {
            let at = self.tree[operand].at;
            let mut sites = Regions::Sites { parents: self.sites.split_off(other_sites), filled: 0 };
            let face = self.wiring.take_inner_face(other_names)?;
            self.wiring.enter_composition(&face);
            self.term(operand, scope, &mut sites)?;
            self.wiring.leave_composition(&face, at)?;
            if let Regions::Sites { parents, filled } = sites
                && filled < parents.len()
            {
                let (sites, regions) = (counted(parents.len(), "site"), counted(filled, "region"));
                return Err(Problem::new(
                    at,
                    format!("the left of a `*` has {sites}, but its right has {regions}"),
                ));
            }
        }
        Ok(())
    }

    fn repeat(
        &mut self,
        count: Expressions,
        body: TermId,
        scope: &Scope,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        let copies = match scope.evaluate(count, &mut self.budget)?[0] {
            Scalar::Int(copies @ 0..) => copies as u64,
            other => {
                let message = format!(
                    "the number of copies must be an int, 0 or more, but is {}",
                    other.to_value(self.tree)
                );
                return Err(Problem::new(self.tree.start_of(count), message));
            }
        };
        for done in 1..=copies {
            let before = self.budget.spent();
            self.term(body, scope, regions)?;
            // The first copy also pays for new controls. All the others cost what the second does.
            if done == 2 {
                self.budget.foresee_repeats(before, copies - done, at)?;
            }
        }
        Ok(())
    }

    fn identity(&mut self, sites: u64, names: Span, regions: &mut Regions, at: u32) -> Checked<()> {
        self.budget.regions_or_sites(sites, at)?;
        for _ in 0..sites {
            let parent = self.region(regions, at)?;
            self.sites.push(parent);
        }
        self.budget.steps(2 * names.len(), at)?;
        for &name in self.tree.names(names) {
            let wire = self.wiring.wire(name, &mut self.bigraph)?;
            self.wiring.add_inner_name(name, wire);
        }
        Ok(())
    }

    fn placing(&mut self, parents: Span, count: u64, regions: &mut Regions, at: u32) -> Checked<()> {
        self.budget.regions_or_sites(count.saturating_add(parents.len() as u64), at)?;
        let places = (0..count).map(|_| self.region(regions, at)).collect::<Checked<Vec<_>>>()?;
        self.sites
            .extend(self.tree.site_parents[parents.range()].iter().map(|&parent| places[parent as usize]));
        Ok(())
    }
}
