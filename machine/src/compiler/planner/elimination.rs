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
use super::factor::{Constraint, Factor, Items, Join, Source, Tree, Variable};
use super::{Choices, Pattern};
use crate::compiler::nesting::Families;
use crate::compiler::view::Climb;

/// A view that could be made next.
struct Meeting {
    pivot: Option<Variable>,
    reads: Option<NodeId>,
    /// Positions among the factors, and among the constraints.
    inputs: Vec<usize>,
    constraints: Vec<usize>,
    visible: Vec<Variable>,
    covered: Items,
}

pub(super) struct Elimination<'a> {
    pattern: &'a Pattern<'a>,
    /// The variables of each node.
    own: &'a [Vec<Variable>],
    estimator: &'a Estimator<'a>,
    pub collisions: Collisions<'a>,
    deferred: &'a Items,
    unplaced: Vec<NodeId>,
    constraints: Vec<(Constraint, Vec<Variable>)>,
    /// Positions among those.
    pending: Vec<usize>,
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

fn union(lists: impl IntoIterator<Item = Variable>) -> Vec<Variable> {
    let mut all: Vec<_> = lists.into_iter().collect();
    all.sort_unstable();
    all.dedup();
    all
}

fn take(factors: &mut Vec<Factor>, positions: &[usize]) -> Vec<Factor> {
    let mut position = 0..;
    factors.extract_if(.., |_| position.next().is_some_and(|next| positions.contains(&next))).collect()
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
            (Constraint::Filter(position), variables.collect())
        });
        let distinct = choices.distinct.iter();
        let distinct =
            distinct.map(|&(a, b)| (Constraint::Distinct(a, b), [a, b].map(Variable::node).into()));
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
            deferred: &choices.deferred,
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
        for group in self.collisions.group_regions(&regions) {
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
            if self.deferred.contains(child.index()) {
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

    fn items(&self, items: impl IntoIterator<Item = usize>) -> Items {
        let mut set = Items::with_capacity(self.own.len() + self.constraints.len());
        set.extend(items);
        set
    }

    fn is_closed(&self, variable: Variable, covered: &Items) -> bool {
        self.mentions[&variable].as_ref().is_some_and(|checks| checks.is_subset(covered))
    }

    fn account(&mut self, estimate: Estimate) {
        (self.cost, self.worst) = (self.cost + estimate.cost(), self.worst.max(estimate));
        self.size += estimate.size;
    }

    /// Eliminates what can be, cheapest first, and applies each constraint whose variables are at hand. The factors
    /// are those in `within`, or else all.
    fn reduce(&mut self, mut factors: Vec<Factor>, within: Option<NodeId>) -> Vec<Factor> {
        loop {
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

    /// For each variable, the join of all the factors that have it.
    fn meetings(&self, factors: &[Factor]) -> Vec<Meeting> {
        let mut holders = BTreeMap::<Variable, Vec<usize>>::new();
        for (position, factor) in factors.iter().enumerate() {
            factor.key.iter().for_each(|&variable| holders.entry(variable).or_default().push(position));
        }
        holders.into_iter().map(|(pivot, inputs)| self.meeting(factors, Some(pivot), inputs, &[])).collect()
    }

    /// Where a constraint must be applied: a filter's rows are at the owner of their first column.
    fn home(&self, constraint: usize) -> Option<Variable> {
        let (constraint, variables) = &self.constraints[constraint];
        matches!(constraint, Constraint::Filter(_)).then(|| variables[0])
    }

    /// The join also sees `wanted`. What its inputs lack of that is read from the pivot.
    fn meeting(
        &self,
        factors: &[Factor],
        pivot: Option<Variable>,
        inputs: Vec<usize>,
        wanted: &[Variable],
    ) -> Meeting {
        let keys = inputs.iter().flat_map(|&input| &factors[input].key);
        let is_read = wanted.iter().any(|variable| keys.clone().all(|known| known != variable));
        let visible = union(keys.chain(wanted).copied().chain(pivot));
        let applies = |&constraint: &usize| {
            self.home(constraint).is_none_or(|home| Some(home) == pivot)
                && self.constraints[constraint].1.iter().all(|variable| visible.contains(variable))
        };
        let constraints: Vec<_> = self.pending.iter().copied().filter(applies).collect();
        let mut covered = self.items(constraints.iter().map(|constraint| self.own.len() + constraint));
        inputs.iter().for_each(|&input| covered.union_with(&factors[input].covered));
        let reads = match pivot {
            Some(Variable::Place(Place::Node(node))) if is_read => Some(node),
            _ => None,
        };
        Meeting { pivot, reads, inputs, constraints, visible, covered }
    }

    /// A few factors that have all of a constraint's variables, but for the node `within` and its values.
    fn covering(&self, factors: &[Factor], constraint: usize, within: Option<NodeId>) -> Option<Vec<usize>> {
        let variables = &self.constraints[constraint].1;
        if let Some(one) =
            factors.iter().position(|factor| variables.iter().all(|wanted| factor.key.contains(wanted)))
        {
            return Some(vec![one]);
        }
        let is_own = |variable: Variable| {
            within.is_some_and(|node| {
                variable == Variable::node(node)
                    || variable.is_value() && self.own[node.index()].contains(&variable)
            })
        };
        let mut covering = Vec::<usize>::new();
        for variable in variables.iter().filter(|&&variable| !is_own(variable)) {
            if covering.iter().all(|&chosen| !factors[chosen].key.contains(variable)) {
                covering.push(factors.iter().position(|factor| factor.key.contains(variable))?);
            }
        }
        covering.sort_unstable();
        Some(covering)
    }

    /// A join that applies a constraint, or else brings its variables into one factor.
    fn approach(&self, factors: &[Factor], constraint: usize, within: Option<NodeId>) -> Option<Meeting> {
        let (variables, inputs) =
            (&self.constraints[constraint].1, self.covering(factors, constraint, within)?);
        let is_common =
            |variable: &Variable| inputs.iter().all(|&input| factors[input].key.contains(variable));
        let (home, node) = (self.home(constraint), within.map(Variable::node));
        let pivot = match inputs[..] {
            [_] if variables.iter().all(is_common) => home.unwrap_or(variables[0]),
            // It is cheaper once the node is placed.
            [] if home != node => return None,
            _ => node.or_else(|| factors[inputs[0]].key.iter().copied().find(is_common))?,
        };
        Some(self.meeting(factors, Some(pivot), inputs, variables))
    }

    fn estimate(&self, factors: &[Factor], meeting: &Meeting) -> Estimate {
        let (mut covered, itself) = (meeting.covered.clone(), self.items(meeting.reads.map(NodeId::index)));
        covered.union_with(&itself);
        let atom = meeting.reads.map(|node| cost::Source {
            key: &self.own[node.index()],
            covered: &itself,
            estimate: self.estimator.of_node(node),
        });
        let sources: Vec<_> =
            meeting.inputs.iter().map(|&input| source(&factors[input])).chain(atom).collect();
        let mut estimate = self.estimator.of_join(&sources, &meeting.visible, &covered).0;
        // A filter's table changes too, though it makes no rows.
        for &constraint in &meeting.constraints {
            let (Constraint::Filter(position), variables) = &self.constraints[constraint] else { continue };
            let key = &variables[..variables.len() - self.pattern.filters[*position].except_below.len()];
            let table =
                cost::Source { key, covered: &self.items([]), estimate: Estimate { size: 1.0, churn: 1.0 } };
            estimate.churn =
                estimate.churn.max(self.estimator.of_join(&[table], &meeting.visible, &covered).0.churn);
        }
        estimate
    }

    fn join(&mut self, factors: &mut Vec<Factor>, meeting: Meeting) {
        let estimate = self.estimate(factors, &meeting);
        self.account(estimate);
        let Meeting { pivot, reads, inputs, constraints, visible: mut key, covered } = meeting;
        key.retain(|&variable| Some(variable) != pivot || !self.is_closed(variable, &covered));
        self.pending.retain(|pending| !constraints.contains(pending));
        let constraints = constraints.iter().map(|&constraint| self.constraints[constraint].0).collect();
        let join = Join { pivot, reads, inputs: take(factors, &inputs), constraints };
        factors.push(Factor { key, source: Source::Join(join), covered, estimate });
    }
}

fn source(factor: &Factor) -> cost::Source<'_> {
    cost::Source { key: &factor.key, covered: &factor.covered, estimate: factor.estimate }
}
