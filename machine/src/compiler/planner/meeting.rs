//! The joins that an elimination could make next: what each would cover, what it would cost, and making it.

use std::collections::BTreeMap;

use dbam_bigraph::{NodeId, Place};

use super::cost::{self, Estimate};
use super::elimination::{Elimination, source, union};
use super::factor::{Constraint, Factor, Items, Join, Source, Variable};

/// A view that could be made next.
pub(super) struct Meeting {
    pub pivot: Option<Variable>,
    reads: Option<NodeId>,
    /// Positions among the factors, and among the constraints.
    pub inputs: Vec<usize>,
    constraints: Vec<usize>,
    pub visible: Vec<Variable>,
    pub covered: Items,
}

fn take(factors: &mut Vec<Factor>, positions: &[usize]) -> Vec<Factor> {
    let mut position = 0..;
    factors.extract_if(.., |_| position.next().is_some_and(|next| positions.contains(&next))).collect()
}

impl Elimination<'_> {
    /// For each variable, the join of all the factors that have it.
    pub fn meetings(&self, factors: &[Factor]) -> Vec<Meeting> {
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
    pub fn meeting(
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
        let mut covered = self.covered_by(&constraints);
        inputs.iter().for_each(|&input| covered.union_with(&factors[input].covered));
        let reads = match pivot {
            Some(Variable::Place(Place::Node(node))) if is_read => Some(node),
            _ => None,
        };
        Meeting { pivot, reads, inputs, constraints, visible, covered }
    }

    /// A few factors that have all of a constraint's variables, but for the node `within` and its values.
    pub fn covering(
        &self,
        factors: &[Factor],
        constraint: usize,
        within: Option<NodeId>,
    ) -> Option<Vec<usize>> {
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
    pub fn approach(&self, factors: &[Factor], constraint: usize, within: Option<NodeId>) -> Option<Meeting> {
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

    pub fn estimate(&self, factors: &[Factor], meeting: &Meeting) -> Estimate {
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
            // What its values are compared with is what they are worked out from, so a row meets few of those.
            let excepted = &self.pattern.filters[*position].except_below;
            let is_known =
                |variable: &Variable| excepted.iter().all(|&(node, _)| *variable != Variable::node(node));
            let key = &variables.iter().copied().filter(is_known).collect::<Vec<_>>();
            let table =
                cost::Source { key, covered: &self.items([]), estimate: Estimate { size: 1.0, churn: 1.0 } };
            estimate.churn =
                estimate.churn.max(self.estimator.of_join(&[table], &meeting.visible, &covered).0.churn);
        }
        estimate
    }

    pub fn join(&mut self, factors: &mut Vec<Factor>, meeting: Meeting) {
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
