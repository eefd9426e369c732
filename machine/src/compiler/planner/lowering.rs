//! Turns factors into shared views, and notes for one guest which of its parts each view stands for.

use dbam_bigraph::{LinkId, Place, System};
use dbam_schemas::TableId;

use super::Pattern;
use super::factor::{Constraint, Factor, Join, Source, Tree, Variable};
use crate::compiler::direct::{Direct, Origin};
use crate::compiler::guest::{Part, Step, StepId};
use crate::compiler::polynomial::{MAX_TERMS, Terms};
use crate::compiler::values::{Calculation, Local};
use crate::compiler::view::{
    Atom, Catalogue, Input, Member, PARENT, PIVOT, PortPattern, Route, Slot, Sorting, Use, View,
};

/// Of a draw, along the tallest chain of steps.
const MOST_NESTED_CALLS: usize = 24;

pub(crate) struct Lowering<'a> {
    pub(super) pattern: &'a Pattern<'a>,
    pub(super) system: &'a System,
    /// What each node settles by itself, and the calculations that are left.
    pub(super) locals: Vec<Local>,
    pub(super) spanning: Vec<usize>,
}

/// Where the results go.
pub(crate) struct Output<'a> {
    pub catalogue: &'a mut Catalogue,
    pub steps: Vec<Step>,
}

/// Numbers variables in order of appearance, so that guests of one shape give equal views.
#[derive(Clone)]
pub(super) struct Slots(Vec<Option<Variable>>);

impl Slots {
    pub fn new(pivot: Option<Variable>, parent: Option<Variable>) -> Self {
        Self(vec![pivot, parent])
    }

    pub fn has(&self, variable: Variable) -> bool {
        self.0.contains(&Some(variable))
    }

    pub fn of(&mut self, variable: Variable) -> Slot {
        self.0.iter().position(|&known| known == Some(variable)).unwrap_or_else(|| {
            self.0.push(Some(variable));
            self.0.len() - 1
        })
    }

    fn of_all(&mut self, variables: &[Variable]) -> Vec<Slot> {
        variables.iter().map(|&variable| self.of(variable)).collect()
    }

    pub fn calculation(&mut self, calculation: &Calculation) -> Calculation {
        calculation.renumbered(|variable| self.of(Variable::Value(variable)))
    }
}

/// Gathers the members of a view that counts by a polynomial.
struct Members {
    view: View,
    parts: Vec<Part>,
}

impl Members {
    fn new(sorting: Option<Sorting>) -> Self {
        let one = View::of_one(Member::default(), Vec::new(), Route::Owner);
        Self { view: View { members: Vec::new(), copies: Vec::new(), sorting, ..one }, parts: Vec::new() }
    }

    /// Equal members become copies of one, unless their order counts.
    fn add(&mut self, member: Member, part: Part) {
        let View { members, copies, sorting, .. } = &mut self.view;
        let member =
            members.iter().position(|known| sorting.is_none() && *known == member).unwrap_or_else(|| {
                members.push(member);
                copies.push(0);
                members.len() - 1
            });
        copies[member] += 1;
        self.parts.push(Part { member, ..part });
    }

    fn finish(mut self) -> (View, Vec<Part>) {
        self.parts.sort_by_key(|part| part.member);
        (self.view, self.parts)
    }
}

impl Output<'_> {
    fn add(&mut self, view: View, mut parts: Vec<Part>) -> StepId {
        let view = self.catalogue.intern(view);
        for part in &mut parts {
            part.direct =
                Direct::compile((view, self.catalogue.get(view)), (part.member as u8, 0), Origin::Result);
        }
        let below = parts.iter().flat_map(|part| &part.inputs).flatten();
        let height = below.map(|&step| self.steps[step as usize].height + 1).max().unwrap_or(0);
        self.steps.push(Step { view, parts, height, is_shallow: (height + 1) % MOST_NESTED_CALLS > 0 });
        self.steps.len() as StepId - 1
    }

    pub fn table(&self, step: StepId) -> TableId {
        self.steps[step as usize].view.output()
    }

    /// A step that sends the totals of `own`, which stay in their process, up the tree of processes.
    pub fn subtotal(&mut self, own: StepId, columns: usize) -> StepId {
        let key: Vec<_> = (PARENT + 1..).take(columns).collect();
        let inputs = vec![Input { table: self.table(own), key: key.clone(), used_for: Use::Count }];
        let member = Member { inputs, slots: PARENT + 1 + columns, ..Member::default() };
        let view = View { has_pivot: false, ..View::of_one(member, key, Route::Tree) };
        self.add(view, vec![Part::joining(vec![Some(own)])])
    }

    /// A step that counts nothing, and listens to nothing.
    pub fn nothing(&mut self) -> StepId {
        let view = View::of_one(Member { slots: PARENT + 1, ..Member::default() }, Vec::new(), Route::Tree);
        self.add(view, vec![Part::joining(Vec::new())])
    }
}

impl<'a> Lowering<'a> {
    pub fn new(pattern: &'a Pattern<'a>, system: &'a System) -> Self {
        let (locals, spanning) = pattern.constraints.localise();
        Self { pattern, system, locals, spanning }
    }

    /// Whether these trees can share one polynomial.
    pub(super) fn fits(&self, trees: &[Tree], climbing: bool) -> bool {
        if trees.len() <= MAX_TERMS.ilog2() as usize || trees.len() >= MAX_TERMS {
            return trees.len() < MAX_TERMS;
        }
        let mut scratch = Output { catalogue: &mut Catalogue::default(), steps: Vec::new() };
        Terms::count(&self.trees(trees, &trees[0].exported, climbing, &mut scratch).0.copies) <= MAX_TERMS
    }

    /// Lowers `factor`, with its key in the order that its reader wants.
    pub fn factor(&self, factor: &Factor, key: &[Variable], route: Route, output: &mut Output) -> StepId {
        let (view, parts) = match &factor.source {
            Source::Trees(trees, climb) => {
                let (view, parts) = self.trees(trees, key, climb.is_some(), output);
                (View { climb: climb.clone(), ..view }, parts)
            }
            Source::Join(join) => self.join(join, key, output),
            Source::Compared(sides, sorting) => self.compared(sides, *sorting, key, output),
        };
        let reads = |&position: &usize| {
            let calculation = &self.pattern.constraints.calculations[position];
            calculation.role().is_some()
                && calculation.inputs.iter().any(|&input| key.contains(&Variable::Value(input)))
        };
        let keeps_texts = self.pattern.constraints.is_key_sorted || self.spanning.iter().any(reads);
        output.add(View { route, keeps_texts, ..view }, parts)
    }

    fn join(&self, join: &Join, key: &[Variable], output: &mut Output) -> (View, Vec<Part>) {
        let Join { pivot, reads, inputs: factors, constraints } = join;
        let mut slots = Slots::new(*pivot, None);
        let key = slots.of_all(key);
        let points =
            if let Some(Variable::Link(link)) = pivot { self.pattern.shape.closed(*link) } else { None };
        let is_filter = |constraint: &Constraint| matches!(constraint, Constraint::Filter(_));
        let needs_owner = points.is_some() || reads.is_some() || constraints.iter().any(is_filter);
        let is_shared_component = |variable: &Variable| {
            !variable.is_value() && factors.iter().all(|factor| factor.key.contains(variable))
        };
        let (route, second) = match (pivot, &factors[..]) {
            (None, _) => (Route::Top, None),
            _ if needs_owner => (Route::Owner, None),
            (_, [only]) if only.is_additive() => (Route::Stay, None),
            (Some(Variable::Value(_)), [first, ..]) => {
                let shared = first.key.iter().copied().rfind(is_shared_component);
                (if shared.is_some() { Route::SecondOwner } else { Route::Owner }, shared)
            }
            _ => (Route::Owner, None),
        };
        let (inputs, mut steps) = self.inputs(factors, [*pivot, second], route, &mut slots, output);
        let mut member = Member { inputs, ..Member::default() };
        for &constraint in constraints {
            self.constrain(&mut member, constraint, &mut slots);
        }
        steps.resize(member.inputs.len(), None);
        member.atom = reads.map(|node| self.valued_atom(node, PortPattern::Ordered(Vec::new()), &mut slots));
        let view = View::of_one(Member { slots: slots.0.len(), ..member }, key, Route::Owner);
        (View { points, has_pivot: pivot.is_some(), ..view }, vec![Part::joining(steps)])
    }

    fn compared(
        &self,
        sides: &[(Variable, Factor)],
        sorting: Option<Sorting>,
        key: &[Variable],
        output: &mut Output,
    ) -> (View, Vec<Part>) {
        let (route, second) = match (sorting, key.first()) {
            (None, _) => (Route::Owner, None),
            (Some(_), None) => (Route::Top, None),
            (Some(_), Some(&first)) => (Route::SecondOwner, Some(first)),
        };
        let mut members = Members::new(sorting);
        for (variable, factor) in sides {
            let (mut slots, factors) = (Slots::new(Some(*variable), None), std::slice::from_ref(factor));
            members.view.key = slots.of_all(key);
            let (inputs, steps) = self.inputs(factors, [Some(*variable), second], route, &mut slots, output);
            members.add(Member { inputs, slots: slots.0.len(), ..Member::default() }, Part::joining(steps));
        }
        members.finish()
    }

    fn constrain(&self, member: &mut Member, constraint: Constraint, slots: &mut Slots) {
        match constraint {
            Constraint::Calculation(position) => {
                member.calculations.push(slots.calculation(&self.pattern.constraints.calculations[position]))
            }
            Constraint::Distinct(pair) => {
                member.distinct.push(pair.map(|place| slots.of(Variable::Place(place))).into())
            }
            Constraint::Filter(position) => {
                let filter = &self.pattern.filters[position];
                let values = filter.values.iter().copied().map(Variable::Value);
                for &(node, table) in &filter.except_below {
                    let key =
                        values.clone().chain([Variable::node(node)]).map(|column| slots.of(column)).collect();
                    member.inputs.push(Input { table, key, used_for: Use::Exception });
                }
                for equalities in &filter.except_if {
                    let slots = equalities
                        .iter()
                        .map(|pair| pair.map(|variable| slots.of(Variable::Value(variable))));
                    member.exceptions.push((member.inputs.len(), slots.collect()));
                }
                let key =
                    filter.node.map(Variable::node).into_iter().chain(values).map(|column| slots.of(column));
                let (key, used_for) = (key.collect(), Use::Filter(filter.threshold));
                member.inputs.push(Input { table: filter.table, key, used_for });
            }
        }
    }

    /// Each one's key begins with `leading`.
    fn inputs(
        &self,
        factors: &[Factor],
        leading: [Option<Variable>; 2],
        route: Route,
        slots: &mut Slots,
        output: &mut Output,
    ) -> (Vec<Input>, Vec<Option<StepId>>) {
        let lower = |factor: &Factor| {
            let mut key = factor.key.clone();
            key.sort_by_key(|&variable| leading.map(|leading| leading != Some(variable)));
            let step = self.factor(factor, &key, route, output);
            (Input { table: output.table(step), key: slots.of_all(&key), used_for: Use::Count }, Some(step))
        };
        factors.iter().map(lower).unzip()
    }

    fn trees(
        &self,
        trees: &[Tree],
        key: &[Variable],
        climbing: bool,
        output: &mut Output,
    ) -> (View, Vec<Part>) {
        let shape = self.pattern.shape;
        let mut members = Members::new(None);
        for tree in trees {
            let parent = shape.bigraph.parent(tree.top);
            let mut slots = Slots::new(Some(Variable::node(tree.top)), Some(Variable::Place(parent)));
            members.view.key = slots.of_all(key);
            let (mut member, part) = self.tree(tree, slots, output);
            if climbing && shape.children(parent).len() > 1 {
                member.shared_region = Some(shape.region(tree.top).0);
            }
            members.add(member, part);
        }
        members.finish()
    }

    fn tree(&self, tree: &Tree, mut slots: Slots, output: &mut Output) -> (Member, Part) {
        let (node, Pattern { shape, constraints, filters, .. }) = (tree.top, self.pattern);
        let watched = |link: LinkId| shape.points(link) > 1 || shape.closed(link).is_some();
        let (ports, mut part) = self.ports(node, watched, &self.pattern.interchangeable, &mut slots);
        let leading = [Some(Variable::node(node)), None];
        let (mut inputs, steps) = self.inputs(&tree.inputs, leading, Route::Owner, &mut slots, output);
        part.inputs = steps;
        for &(slot, link) in
            part.bound.iter().filter(|(_, link)| !tree.exported.contains(&Variable::Link(*link)))
        {
            if let Some(points) = shape.closed(link) {
                let table = self.closed_test(node, link, points, output);
                inputs.push(Input { table, key: vec![PIVOT, slot], used_for: Use::Existence });
                part.inputs.push(None);
            }
        }
        let binders =
            (0..constraints.bound).filter_map(|variable| Some((variable, constraints.binder(variable)?)));
        part.values = binders.filter(|(_, at)| at.0 == node).map(|(variable, at)| (at.1, variable)).collect();
        part.region = if let Place::Root(root) = shape.bigraph.parent(node) { Some(root) } else { None };
        part.reads_facts =
            part.region.is_some() || !part.values.is_empty() || !shape.bigraph.ports(node).is_empty();
        let scales = self.calculations(node).filter(|calculation| calculation.is_scale());
        let calculations = scales.map(|scale| slots.calculation(scale)).collect();
        let filters = filters.iter().filter(|filter| filter.node == Some(node) && filter.values.is_empty());
        let atom = Atom {
            children: self.exact_children(node),
            filters: filters.map(|filter| (filter.table, filter.threshold)).collect(),
            ..self.valued_atom(node, ports, &mut slots)
        };
        (Member { atom: Some(atom), inputs, calculations, slots: slots.0.len(), ..Member::default() }, part)
    }
}
