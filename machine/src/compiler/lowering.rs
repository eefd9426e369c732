//! Turns factors into shared views, and notes for one guest which of its parts each view stands for.

use dbam_bigraph::{LinkId, NodeId, Place, Ports, Signature};
use dbam_schemas::TableId;

use super::elimination::{Factor, Source, Tree, Variable};
use super::guest::{Part, Step, StepId};
use super::polynomial::{MAX_TERMS, Terms};
use super::shape::Shape;
use super::view::{Atom, Catalogue, Filter, Input, Member, PARENT, PIVOT, PortPattern, Route, Slot, View};

pub(crate) struct Lowering<'a> {
    pub shape: &'a Shape<'a>,
    pub signature: &'a Signature,
    pub ports: Ports,
    /// Names among which order does not count.
    pub interchangeable: &'a [Vec<LinkId>],
    pub filters: &'a [(NodeId, Filter)],
}

/// Where the results go.
pub(crate) struct Output<'a> {
    pub catalogue: &'a mut Catalogue,
    pub steps: Vec<Step>,
}

/// Numbers variables in order of appearance, so that guests of one shape give equal views.
#[derive(Clone)]
struct Slots(Vec<Option<Variable>>);

impl Slots {
    fn new(pivot: Option<Variable>, parent: Option<Variable>) -> Self {
        Self(vec![pivot, parent])
    }

    fn of(&mut self, variable: Variable) -> Slot {
        self.0.iter().position(|&known| known == Some(variable)).unwrap_or_else(|| {
            self.0.push(Some(variable));
            self.0.len() - 1
        })
    }

    fn of_all(&mut self, variables: &[Variable]) -> Vec<Slot> {
        variables.iter().map(|&variable| self.of(variable)).collect()
    }
}

fn plain_view(member: Member, key: Vec<Slot>, route: Route, points: Option<u32>) -> View {
    View { members: vec![member], copies: vec![1], key, route, points, climb: None }
}

impl Output<'_> {
    fn add(&mut self, view: View, parts: Vec<Part>) -> StepId {
        self.steps.push(Step { view: self.catalogue.intern(view), parts });
        self.steps.len() as StepId - 1
    }

    fn table(&self, step: StepId) -> TableId {
        self.steps[step as usize].view.output()
    }

    /// A step that sends the total of `own`, which stays in its process, up the tree of processes.
    pub fn subtotal(&mut self, own: StepId) -> StepId {
        let inputs = vec![Input { table: self.table(own), key: Vec::new(), test: false }];
        let member = Member { atom: None, inputs, slots: 2, shared_region: None };
        self.add(plain_view(member, Vec::new(), Route::Tree, None), vec![Part::joining(vec![Some(own)])])
    }
}

impl Lowering<'_> {
    /// Whether these trees can share one polynomial.
    pub fn fits(&self, trees: &[Tree], climbing: bool) -> bool {
        if trees.len() <= MAX_TERMS.ilog2() as usize || trees.len() >= MAX_TERMS {
            return trees.len() < MAX_TERMS;
        }
        let key: Vec<_> = trees[0].exported.iter().copied().map(Variable::Link).collect();
        let mut scratch = Output { catalogue: &mut Catalogue::default(), steps: Vec::new() };
        Terms::count(&self.trees(trees, &key, Route::Owner, climbing, &mut scratch).0.copies) <= MAX_TERMS
    }

    /// Lowers `factor`, with its key in the order that its reader wants.
    pub fn factor(&self, factor: &Factor, key: &[Variable], route: Route, output: &mut Output) -> StepId {
        match &factor.source {
            Source::Trees(trees, climb) => {
                let (view, parts) = self.trees(trees, key, route, climb.is_some(), output);
                output.add(View { climb: climb.clone(), ..view }, parts)
            }
            Source::Join(pivot, factors) => {
                let mut slots = Slots::new(Some(*pivot), None);
                let key = slots.of_all(key);
                let points = match pivot {
                    Variable::Link(link) => self.shape.closed(*link),
                    Variable::Place(_) => None,
                };
                let only_adds = points.is_none() && factors.len() == 1 && factors[0].is_additive();
                let input_route = if only_adds { Route::Stay } else { Route::Owner };
                let (inputs, steps) = self.inputs(factors, *pivot, input_route, &mut slots, output);
                let member = Member { atom: None, inputs, slots: slots.0.len(), shared_region: None };
                output.add(plain_view(member, key, route, points), vec![Part::joining(steps)])
            }
        }
    }

    fn inputs(
        &self,
        factors: &[Factor],
        pivot: Variable,
        route: Route,
        slots: &mut Slots,
        output: &mut Output,
    ) -> (Vec<Input>, Vec<Option<StepId>>) {
        let lower = |factor: &Factor| {
            let mut key = factor.key.clone();
            key.sort_by_key(|&variable| variable != pivot);
            let step = self.factor(factor, &key, route, output);
            (Input { table: output.table(step), key: slots.of_all(&key), test: false }, Some(step))
        };
        factors.iter().map(lower).unzip()
    }

    fn trees(
        &self,
        trees: &[Tree],
        key: &[Variable],
        route: Route,
        climbing: bool,
        output: &mut Output,
    ) -> (View, Vec<Part>) {
        let guest = self.shape.bigraph;
        let mut view = View {
            members: Vec::new(),
            copies: Vec::new(),
            key: Vec::new(),
            route,
            points: None,
            climb: None,
        };
        let mut parts = Vec::new();
        for tree in trees {
            let parent = guest.parent(tree.top);
            let mut slots =
                Slots::new(Some(Variable::Place(Place::Node(tree.top))), Some(Variable::Place(parent)));
            view.key = slots.of_all(key);
            let (mut member, mut part) = self.tree(tree, slots, output);
            if climbing && self.shape.children(parent).len() > 1 {
                member.shared_region = Some(self.shape.region(tree.top).0);
            }
            part.member = view.members.iter().position(|known| *known == member).unwrap_or_else(|| {
                view.members.push(member);
                view.copies.push(0);
                view.members.len() - 1
            });
            view.copies[part.member] += 1;
            parts.push(part);
        }
        parts.sort_by_key(|part| part.member);
        (view, parts)
    }

    fn tree(&self, tree: &Tree, mut slots: Slots, output: &mut Output) -> (Member, Part) {
        let node = tree.top;
        let watched = |link: LinkId| self.shape.points(link) > 1 || self.shape.closed(link).is_some();
        let (ports, mut part) = self.ports(node, watched, &mut slots);
        let pivot = Variable::Place(Place::Node(node));
        let (mut inputs, steps) = self.inputs(&tree.inputs, pivot, Route::Owner, &mut slots, output);
        part.inputs = steps;
        for &(slot, link) in part.bound.iter().filter(|(_, link)| !tree.exported.contains(link)) {
            if let Some(points) = self.shape.closed(link) {
                inputs.push(Input {
                    table: self.closed_test(node, link, points, output),
                    key: vec![PIVOT, slot],
                    test: true,
                });
                part.inputs.push(None);
            }
        }
        let filters =
            self.filters.iter().filter(|(top, _)| *top == node).map(|(_, filter)| filter.clone()).collect();
        let atom = Atom { filters, ..self.atom(node, ports) };
        (Member { atom: Some(atom), inputs, slots: slots.0.len(), shared_region: None }, part)
    }

    fn atom(&self, node: NodeId, ports: PortPattern) -> Atom {
        let control = self.shape.bigraph.control(node);
        Atom { control, children: self.exact_children(node), ports, filters: Vec::new() }
    }

    /// How many children the image of `node` must have, where that needs checking.
    pub fn exact_children(&self, node: NodeId) -> Option<u32> {
        let open = self.shape.site(node).is_some() || self.signature[self.shape.bigraph.control(node)].atomic;
        (!open).then(|| self.shape.children(Place::Node(node)).len() as u32)
    }

    /// Gives a slot to each link of `node` that is `watched`. The others are only counted.
    fn ports(
        &self,
        node: NodeId,
        watched: impl Fn(LinkId) -> bool,
        slots: &mut Slots,
    ) -> (PortPattern, Part) {
        let links = self.shape.bigraph.ports(node);
        let mut part = Part { node: Some(node), ..Part::joining(Vec::new()) };
        let mut free = Vec::new();
        for &link in links {
            if watched(link) {
                let slot = slots.of(Variable::Link(link));
                if !part.bound.contains(&(slot, link)) {
                    part.bound.push((slot, link));
                }
            } else if !part.free.contains(&link) {
                let class = self.interchangeable.iter().find(|class| class.contains(&link));
                let class = class.map_or(std::slice::from_ref(&link), Vec::as_slice);
                part.free.extend(class);
                free.push(class.len() as u32);
            }
        }
        // With one port there is only one order.
        let pattern = match if links.len() > 1 { self.ports } else { Ports::Ordered } {
            Ports::Ordered => PortPattern::Ordered(
                links.iter().map(|&link| watched(link).then(|| slots.of(Variable::Link(link)))).collect(),
            ),
            Ports::Unordered => {
                let ports_on = |link: LinkId| links.iter().filter(|&&port| port == link).count() as u32;
                PortPattern::Unordered {
                    bound: part.bound.iter().map(|&(slot, link)| (slot, ports_on(link))).collect(),
                    free,
                }
            }
        };
        (pattern, part)
    }

    /// Only an edge's owner knows how many points it has, so a node asks it and gets a row back.
    fn closed_test(&self, node: NodeId, edge: LinkId, points: u32, output: &mut Output) -> TableId {
        const OTHER: Slot = PARENT + 1;
        let unordered = Lowering { interchangeable: &[], ..*self };
        let (ports, _) = unordered.ports(node, |link| link == edge, &mut Slots::new(None, None));
        let asks =
            Member { atom: Some(self.atom(node, ports)), inputs: Vec::new(), slots: 3, shared_region: None };
        let question =
            output.catalogue.intern(plain_view(asks, vec![OTHER, PIVOT], Route::Owner, None)).output();
        let inputs = vec![Input { table: question, key: vec![PIVOT, OTHER], test: true }];
        let answers = Member { atom: None, inputs, slots: 3, shared_region: None };
        output.catalogue.intern(plain_view(answers, vec![OTHER, PIVOT], Route::Owner, Some(points))).output()
    }
}
