//! Factors a guest: decides where its parts meet, and in which order its nodes, links and values are summed away.
//!
//! The number of a guest's embeddings is a sum, over every way to give each of its variables an image, of a
//! product of checks: one for each node, and one for each [`Constraint`]. As in variable elimination for graphical
//! models, a sum can be moved inwards past every factor that does not mention its variable. *Eliminating* a variable
//! gathers the factors that mention it, and replaces them with one that has summed over it. Each such step becomes
//! one view, with that variable as its pivot.
//!
//! **Invariant.** Each check is *covered* by one factor at most, and a factor counts the ways to satisfy the checks
//! that it covers, for each choice of its key. A variable leaves a key only once the factor covers every check that
//! mentions it. So when all checks are covered, the product of the factors is the count.
//!
//! It holds because each step only applies the distributive law. What it leaves out is that two guest nodes need
//! *different* images. `collisions.rs` sees to that.
//!
//! For example, `Hub.(On | Port{x} | id) || Device{x}` starts with on(h), port(h, x) and device(x). A node is usually
//! *placed*, and so eliminated, as soon as its children are. That leaves a(x), which changes for every x when `On`
//! goes. If the hub is *deferred* instead, x is eliminated first and leaves b(h), and `On` changes one row.

use std::collections::BTreeMap;

use dbam_bigraph::{NodeId, Place};

use super::collisions::Collisions;
use super::cost::{self, Estimate, Estimator};
use super::factor::{Constraint, Factor, Items, Source, Tree, Variable};
use super::meeting::Meeting;
use super::{Choices, Pattern};
use crate::compiler::nesting::Families;
use crate::compiler::view::Climb;

pub(super) struct Elimination<'a> {
    pub pattern: &'a Pattern<'a>,
    /// The variables of each node.
    pub own: &'a [Vec<Variable>],
    pub estimator: &'a Estimator<'a>,
    pub collisions: Collisions<'a>,
    pub choices: &'a Choices,
    unplaced: Vec<NodeId>,
    pub constraints: Vec<(Constraint, Vec<Variable>)>,
    /// Positions among those.
    pub pending: Vec<usize>,
    /// Those that are not pending until every tree has been made.
    withheld: Vec<usize>,
    /// The checks that mention each variable. One by which the total is keyed has none that could be covered.
    mentions: BTreeMap<Variable, Option<Items>>,
    /// Of the views so far: the sums of their costs and of their sizes, and the worst of their estimates.
    pub cost: f64,
    pub size: f64,
    pub worst: Estimate,
    /// For each node whose view multiplies rows: its cost, and the fan-out of what rules change.
    pub multiplying: Vec<(NodeId, f64, f64)>,
}

pub(super) fn union(lists: impl IntoIterator<Item = Variable>) -> Vec<Variable> {
    let mut all: Vec<_> = lists.into_iter().collect();
    all.sort_unstable();
    all.dedup();
    all
}

impl<'a> Elimination<'a> {
    pub fn new(
        pattern: &'a Pattern<'a>,
        own: &'a [Vec<Variable>],
        (spanning, choices): (&[usize], &'a Choices),
        estimator: &'a Estimator<'a>,
        collisions: Collisions<'a>,
    ) -> Self {
        let values = |variables: &[usize]| variables.iter().copied().map(Variable::Value).collect::<Vec<_>>();
        let calculations = spanning.iter().map(|&position| {
            (Constraint::Calculation(position), values(&pattern.constraints.calculations[position].inputs))
        });
        let filters = pattern.filters.iter().enumerate().filter(|(_, filter)| !filter.values.is_empty());
        let filters = filters.map(|(position, filter)| {
            let variables = filter.node.map(Variable::node).into_iter().chain(values(&filter.values));
            let variables =
                variables.chain(filter.except_below.iter().map(|&(node, _)| Variable::node(node)));
            let compared = filter.except_if.iter().flatten().flatten().copied().map(Variable::Value);
            (Constraint::Filter(position), variables.chain(compared).collect())
        });
        let distinct = choices.distinct.iter();
        let distinct = distinct.map(|&pair| (Constraint::Distinct(pair), pair.map(Variable::Place).into()));
        let constraints: Vec<_> = calculations.chain(filters).chain(distinct).collect();

        let (items, mut mentions) = (own.len() + constraints.len(), BTreeMap::new());
        for (item, variables) in
            own.iter().chain(constraints.iter().map(|(_, variables)| variables)).enumerate()
        {
            for &variable in variables {
                let checks = mentions.entry(variable).or_insert_with(|| Some(Items::with_capacity(items)));
                checks.iter_mut().for_each(|checks| checks.insert(item));
            }
        }
        mentions.extend(values(&pattern.constraints.keyed_by).into_iter().map(|variable| (variable, None)));
        let is_withheld = |&position: &usize| {
            let (constraint, variables) = &constraints[position];
            choices.filters_last && matches!(constraint, Constraint::Filter(_)) && variables[0].is_value()
        };
        let (withheld, pending) = (0..constraints.len()).partition(is_withheld);
        Self {
            pattern,
            own,
            estimator,
            collisions,
            choices,
            unplaced: Vec::new(),
            pending,
            withheld,
            constraints,
            mentions,
            cost: 0.0,
            size: 0.0,
            worst: Estimate { size: 0.0, churn: 0.0 },
            multiplying: Vec::new(),
        }
    }

    /// Factors whose product counts the guest. Their keys are empty, unless the total is keyed: then there is one.
    pub fn whole(&mut self) -> Vec<Factor> {
        let (mut factors, roots) = (Vec::new(), self.pattern.shape.bigraph.roots());
        let mut regions: Vec<_> = roots.map(|root| self.children(Place::Root(root), &mut factors)).collect();
        for group in self.collisions.group_regions(&regions, &self.choices.distinct) {
            let trees: Vec<_> =
                group.iter().flat_map(|root| std::mem::take(&mut regions[root.index()])).collect();
            if group.len() > 1 && self.collisions.fits(&trees, true) {
                let climb = self.collisions.climb(&trees);
                factors.push(self.together(trees, None, climb));
                continue;
            }
            trees
                .into_iter()
                .for_each(|tree| regions[self.pattern.shape.region(tree.top).index()].push(tree));
            for root in group {
                factors.extend(self.siblings(std::mem::take(&mut regions[root.index()]), Place::Root(root)));
            }
        }
        self.pending.append(&mut self.withheld);
        let is_keyed = !self.pattern.constraints.keyed_by.is_empty();
        loop {
            factors = self.reduce(factors, None);
            if self.pending.is_empty() && (!is_keyed || factors.len() == 1) {
                debug_assert!(is_keyed || factors.iter().all(|factor| factor.key.is_empty()));
                return factors;
            }
            // No variable can be eliminated yet, so some factors must be joined as they are.
            let shared = self.meetings(&factors).into_iter().filter(|meeting| meeting.inputs.len() > 1);
            let meeting = shared.min_by_key(|meeting| meeting.visible.len()).unwrap_or_else(|| {
                let covering = self.pending.first().and_then(|&first| self.covering(&factors, first, None));
                self.meeting(&factors, None, covering.unwrap_or_else(|| (0..factors.len()).collect()), &[])
            });
            self.join(&mut factors, meeting);
        }
    }

    /// One factor that counts the guest below each of `climbers`' parents, if its top nodes share only its key.
    pub fn descendant_count(&mut self, climbers: Families) -> Option<Factor> {
        let trees: Vec<_> = self.pattern.shape.tops().map(|top| self.tree(top)).collect();
        let key = union(self.pattern.constraints.keyed_by.iter().copied().map(Variable::Value));
        let is_possible = self.pending.is_empty()
            && trees.iter().all(|tree| tree.exported == key)
            && self.collisions.fits(&trees, true);
        is_possible.then(|| self.together(trees, None, Some(Climb { climbers, is_descendant_count: true })))
    }

    /// The trees in a place. The factors below its deferred nodes go to `loose`.
    fn children(&mut self, parent: Place, loose: &mut Vec<Factor>) -> Vec<Tree> {
        let mut trees = Vec::new();
        for &child in self.pattern.shape.children(parent) {
            if self.choices.deferred.contains(child.index()) {
                let below = self.children(Place::Node(child), loose);
                loose.extend(self.siblings(below, Place::Node(child)));
                self.unplaced.push(child);
            } else {
                trees.push(self.tree(child));
            }
        }
        trees
    }

    fn tree(&mut self, top: NodeId) -> Tree {
        let children = self.children(Place::Node(top), &mut Vec::new());
        let inputs = self.siblings(children, Place::Node(top));
        self.place(top, inputs)
    }

    /// Joins a node to all the factors that mention it.
    fn place(&mut self, top: NodeId, inputs: Vec<Factor>) -> Tree {
        let inputs = self.reduce(inputs, Some(top));
        let (estimate, busiest, visible, covered) = self.placing(top, inputs.iter());
        if busiest > 1.0 || estimate.size > 1.0 {
            self.multiplying.push((top, estimate.cost(), busiest));
        }
        self.account(estimate);
        let parent = Variable::Place(self.pattern.shape.bigraph.parent(top));
        let is_exported = |&variable: &Variable| variable != parent && !self.is_closed(variable, &covered);
        Tree { top, exported: visible.into_iter().filter(is_exported).collect(), inputs, covered, estimate }
    }

    fn placing<'f>(
        &self,
        node: NodeId,
        inputs: impl Iterator<Item = &'f Factor> + Clone,
    ) -> (Estimate, f64, Vec<Variable>, Items) {
        let own = &self.own[node.index()];
        let visible = union(inputs.clone().flat_map(|input| &input.key).chain(own).copied());
        let itself = self.items([node.index()]);
        let mut covered = itself.clone();
        inputs.clone().for_each(|input| covered.union_with(&input.covered));
        let atom = cost::Source { key: own, covered: &itself, estimate: self.estimator.of_node(node) };
        let sources: Vec<_> = inputs.map(|input| source(input)).chain([atom]).collect();
        let (estimate, busiest) = self.estimator.of_join(&sources, &visible, &covered);
        (estimate, busiest, visible, covered)
    }

    fn siblings(&mut self, trees: Vec<Tree>, parent: Place) -> Vec<Factor> {
        let groups = self.collisions.group_siblings(trees);
        groups.into_iter().map(|trees| self.together(trees, Some(parent), None)).collect()
    }

    /// The trees all export the same variables.
    fn together(&mut self, trees: Vec<Tree>, parent: Option<Place>, climb: Option<Climb>) -> Factor {
        self.collisions.note_together(&trees);
        // Nothing needs to know where a lone top node lies.
        let parent = parent.map(Variable::Place).filter(|&parent| !self.is_closed(parent, &trees[0].covered));
        let (key, mut covered) = (union(trees[0].exported.iter().copied().chain(parent)), self.items([]));
        trees.iter().for_each(|tree| covered.union_with(&tree.covered));
        let estimate = trees.iter().fold(trees[0].estimate, |worst, tree| worst.max(tree.estimate));
        Factor { key, source: Source::Trees(trees, climb), covered, estimate }
    }

    pub fn items(&self, items: impl IntoIterator<Item = usize>) -> Items {
        let mut set = Items::with_capacity(self.own.len() + self.constraints.len());
        set.extend(items);
        set
    }

    /// The items of these constraints.
    pub fn covered_by(&self, constraints: &[usize]) -> Items {
        self.items(constraints.iter().map(|constraint| self.own.len() + constraint))
    }

    pub fn is_closed(&self, variable: Variable, covered: &Items) -> bool {
        self.mentions[&variable].as_ref().is_some_and(|checks| checks.is_subset(covered))
    }

    pub fn account(&mut self, estimate: Estimate) {
        (self.cost, self.worst) = (self.cost + estimate.cost(), self.worst.max(estimate));
        self.size += estimate.size;
    }

    /// Eliminates what can be, cheapest first, and applies each constraint whose variables are at hand. The factors
    /// are those in `within`, or else all.
    fn reduce(&mut self, mut factors: Vec<Factor>, within: Option<NodeId>) -> Vec<Factor> {
        loop {
            if self.compare(&mut factors) {
                continue;
            }
            // Among equals, a join in which one input already has all the variables; and a link before a place,
            // since links spread the work.
            let rank = |meeting: Meeting| {
                let widest = meeting.inputs.iter().map(|&input| factors[input].key.len()).max().unwrap_or(0);
                let order = (meeting.visible.len() - widest, meeting.visible.len(), meeting.pivot);
                (self.estimate(&factors, &meeting).cost(), order, meeting)
            };
            let closes = |meeting: &Meeting| {
                meeting.pivot.is_some_and(|pivot| self.is_closed(pivot, &meeting.covered))
            };
            let best = (self.meetings(&factors).into_iter().filter(closes).map(rank))
                .min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            let ready = self.cheapest_unplaced(&factors).filter(|_| within.is_none());
            match (best, ready) {
                (Some((cost, _, meeting)), ready) if ready.is_none_or(|(other, _)| cost <= other) => {
                    self.join(&mut factors, meeting)
                }
                (_, Some((_, node))) => {
                    self.unplaced.retain(|&other| other != node);
                    let inputs = factors.extract_if(.., |factor| factor.key.contains(&Variable::node(node)));
                    let tree = self.place(node, inputs.collect());
                    factors.push(self.together(
                        vec![tree],
                        Some(self.pattern.shape.bigraph.parent(node)),
                        None,
                    ));
                }
                _ => {
                    match self.pending.iter().find_map(|&pending| self.approach(&factors, pending, within)) {
                        Some(meeting) => self.join(&mut factors, meeting),
                        None => return factors,
                    }
                }
            }
        }
    }

    /// Of the deferred nodes whose children are all placed.
    fn cheapest_unplaced(&self, factors: &[Factor]) -> Option<(f64, NodeId)> {
        let children = |node: NodeId| self.pattern.shape.children(Place::Node(node)).iter();
        let ready =
            self.unplaced.iter().filter(|&&node| children(node).all(|child| !self.unplaced.contains(child)));
        let cost = |&node: &NodeId| {
            let inputs = factors.iter().filter(|factor| factor.key.contains(&Variable::node(node)));
            (self.placing(node, inputs).0.cost(), node)
        };
        ready.map(cost).min_by(|a, b| a.0.total_cmp(&b.0))
    }
}

pub(super) fn source(factor: &Factor) -> cost::Source<'_> {
    cost::Source { key: &factor.key, covered: &factor.covered, estimate: factor.estimate }
}
