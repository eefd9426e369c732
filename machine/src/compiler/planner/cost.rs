//! Estimates what a view costs, from the degrees of the state.
//!
//! A view whose inputs all have the same variables does a fixed amount of work for each row that changes. If one
//! input lacks a variable, each of its rows meets as many others as the state has ways to supply that variable:
//! its *fan-out*. The estimate follows the guest's own nodes from what the row knows to what it lacks. A step up to a
//! parent, or from a node to its link or value, is free. A step the other way multiplies by the degree there.

use std::cell::Cell;
use std::collections::BTreeSet;

use dbam_bigraph::{NodeId, Place};

use super::factor::{Items, Variable};
use super::{Context, Pattern};
use crate::compiler::degrees::{Holder, UNKNOWN};

/// How often a node that no rule changes is taken to change all the same, by an edit, for each time that another does.
const STATIC_CHURN: f64 = 1.0 / 64.0;
/// A larger guest gets the plain plan, since estimates take time in the cube of its size.
pub(super) const LARGEST_ESTIMATED: usize = 64;
/// The steps that the estimates for one guest may look at. A count, not a time, since every worker must find one plan.
const MOST_WORK: usize = 10_000_000;

#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    /// Rows for each node of the state.
    pub size: f64,
    /// Rows that a reaction changes.
    pub churn: f64,
}

impl Estimate {
    /// A table that may outgrow the state weighs most, since that ends a run where slowness only delays it.
    pub fn cost(self) -> f64 {
        self.churn + self.size * if self.size < UNKNOWN { 2.0 } else { UNKNOWN }
    }

    pub fn max(self, other: Self) -> Self {
        Self { size: self.size.max(other.size), churn: self.churn.max(other.churn) }
    }
}

/// An input of a view, or the node at its pivot.
pub(super) struct Source<'a> {
    pub key: &'a [Variable],
    pub covered: &'a Items,
    pub estimate: Estimate,
}

pub(super) struct Estimator<'a> {
    /// For each node, its steps: from one variable to another, at this fan-out.
    steps: Vec<Vec<(Variable, Variable, f64)>>,
    pattern: &'a Pattern<'a>,
    context: &'a Context<'a>,
    work: Cell<usize>,
}

impl<'a> Estimator<'a> {
    pub fn new(pattern: &'a Pattern<'a>, own: &[Vec<Variable>], context: &'a Context<'a>) -> Self {
        let (guest, nesting, degrees) = (pattern.shape.bigraph, context.nesting, &context.degrees);
        let steps = |node: NodeId| {
            let (control, itself) = (guest.control(node), Variable::Place(Place::Node(node)));
            let degree = |variable: Variable| match variable {
                Variable::Value(_) => degrees.members(Holder::Value, control),
                Variable::Link(link) if pattern.shape.closed(link).is_some() => 1.0,
                Variable::Link(_) => degrees.members(Holder::Link, control),
                Variable::Place(Place::Node(parent)) if pattern.shape.site(parent).is_none() => 1.0,
                Variable::Place(Place::Node(parent)) => {
                    degrees.members(Holder::Place(nesting.family(guest.control(parent))), control)
                }
                Variable::Place(root) => (nesting.around(guest, root).ones())
                    .map(|holder| degrees.members(Holder::Place(holder), control))
                    .fold(1.0, f64::max),
            };
            let others = own[node.index()].iter().filter(|&&variable| variable != itself);
            others.flat_map(|&other| [(itself, other, 1.0), (other, itself, degree(other))]).collect()
        };
        let is_estimated = guest.nodes().len() <= LARGEST_ESTIMATED;
        let steps = guest.nodes().filter(|_| is_estimated).map(steps).collect();
        Self { steps, pattern, context, work: Cell::new(0) }
    }

    /// Whether there is work left for another plan.
    pub fn can_go_on(&self) -> bool {
        self.work.get() < MOST_WORK
    }

    /// These variables, and all that can be reached from them without meeting a crowd.
    pub fn near(&self, start: impl Iterator<Item = Variable>) -> BTreeSet<Variable> {
        let mut near: BTreeSet<_> = start.collect();
        let steps = || self.steps.iter().flatten().filter(|step| step.2 <= UNKNOWN);
        while steps().fold(false, |grew, (from, to, _)| (near.contains(from) && near.insert(*to)) | grew) {}
        near
    }

    pub fn of_node(&self, node: NodeId) -> Estimate {
        let is_changed = self.context.degrees.is_changed(self.pattern.shape.bigraph.control(node))
            || self.pattern.filters.iter().any(|filter| filter.node == Some(node));
        Estimate { size: 1.0, churn: if is_changed { 1.0 } else { STATIC_CHURN } }
    }

    /// The join of `sources`, and the largest fan-out among those of them that rules change.
    pub fn of_join(&self, sources: &[Source], visible: &[Variable], covered: &Items) -> (Estimate, f64) {
        let (mut estimate, mut busiest) = (Estimate { size: f64::INFINITY, churn: 0.0 }, 1.0_f64);
        for source in sources {
            let fan_out = self.fan_out(source, visible, covered);
            estimate.size = estimate.size.min(source.estimate.size * fan_out);
            estimate.churn = estimate.churn.max(source.estimate.churn * fan_out);
            if source.estimate.churn >= 1.0 {
                busiest = busiest.max(fan_out);
            }
        }
        (estimate, busiest)
    }

    fn fan_out(&self, source: &Source, visible: &[Variable], covered: &Items) -> f64 {
        let mut missing: Vec<_> = visible.iter().filter(|variable| !source.key.contains(variable)).collect();
        if missing.is_empty() || self.steps.is_empty() {
            return 1.0;
        }
        let others = covered.ones().filter(|&item| !source.covered.contains(item)).collect::<Vec<_>>();
        let others = others.iter().filter_map(|&node| Some((NodeId(node as u32), self.steps.get(node)?)));
        let steps: Vec<_> = others.clone().flat_map(|(_, steps)| steps).collect();
        // Each variable with its distance, and the one that it is reached from.
        let mut reached: Vec<(_, f64, _)> =
            source.key.iter().map(|&variable| (variable, 1.0, None)).collect();
        // Any node can also be found among all that have its control.
        for (node, _) in others.filter(|&(node, _)| !source.key.contains(&Variable::node(node))) {
            let control = self.pattern.shape.bigraph.control(node);
            reached.push((Variable::node(node), self.context.degrees.members(Holder::State, control), None));
        }
        let (mut fan_out, mut open) = (1.0, (0..reached.len()).collect::<Vec<_>>());
        // Dijkstra's search. Once a variable is bound, so is all on the way to it, and the way on starts afresh.
        while !missing.is_empty() {
            let nearest = (0..open.len()).min_by(|&a, &b| reached[open[a]].1.total_cmp(&reached[open[b]].1));
            let Some(current) = nearest.map(|nearest| open.swap_remove(nearest)) else { break };
            let here = reached[current].0;
            self.work.set(self.work.get() + steps.len() + reached.len());
            if let Some(position) = missing.iter().position(|&&variable| variable == here) {
                missing.swap_remove(position);
                fan_out *= std::mem::replace(&mut reached[current].1, 1.0);
                let mut way = reached[current].2;
                while let Some(earlier) = way.filter(|&earlier: &usize| reached[earlier].1 > 1.0) {
                    (reached[earlier].1, way) = (1.0, reached[earlier].2);
                    open.push(earlier);
                }
            }
            for &&(_, next, degree) in steps.iter().filter(|step| step.0 == here) {
                let further = (next, reached[current].1 * degree, Some(current));
                let position = reached.iter().position(|known| known.0 == next).unwrap_or_else(|| {
                    reached.push((next, f64::INFINITY, None));
                    reached.len() - 1
                });
                if further.1 < reached[position].1 {
                    reached[position] = further;
                    open.extend((!open.contains(&position)).then_some(position));
                }
            }
        }
        fan_out
    }
}
