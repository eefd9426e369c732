//! Compares one variable of each of several factors, without a row for each pair of their images.
//!
//! Take factors f(u, K) and g(v, K), where all that is left to check of u and v is that they differ. A join would hold
//! each pair of u and v. Instead, each image becomes a source of the polynomial 1 + f·x + g·y, in the row for K. The
//! coefficient of xy in their product is the sum of f·g over all u ≠ v, as `polynomial.rs` argues.
//!
//! If u and v are values and u must be less, the sources are multiplied in order (`matcher/gamma/sorted_tree.rs`).
//!
//! For example, in `Hub.(Port{a} | Port{b} | id) || Device{a}` the two ports export different links, and so cannot be
//! siblings in one view. Once `a` is eliminated, what is left of each is a port and its hub.

use dbam_bigraph::{Operator, Place};

use super::elimination::Elimination;
use super::factor::{Constraint, Factor, Source, Variable};
use crate::compiler::view::Sorting;

/// A polynomial has a term for each subset of them.
const MOST_SIDES: usize = 5;

impl Elimination<'_> {
    /// Applies some pending constraints in this way, if the factors allow it. Says whether it did.
    pub(super) fn compare(&mut self, factors: &mut Vec<Factor>) -> bool {
        self.pending.clone().into_iter().any(|constraint| self.compare_by(factors, constraint).is_some())
    }

    fn compare_by(&mut self, factors: &mut Vec<Factor>, constraint: usize) -> Option<()> {
        let (variables, constraints, sorting) = match self.constraints[constraint].0 {
            Constraint::Distinct(..) => {
                let (variables, constraints) = self.distinct_from(constraint);
                // Two regions may have one image.
                let regions =
                    variables.iter().filter(|variable| matches!(variable, Variable::Place(Place::Root(_))));
                (regions.count() <= 1).then_some((variables, constraints, None))?
            }
            Constraint::Calculation(position) if self.choices.sorts => {
                let (operator, sides) = self.pattern.constraints.comparison(position)?;
                let sorting = (operator != Operator::NotEqual)
                    .then_some(Sorting::Pairs { or_equal: operator == Operator::LessOrEqual });
                (sides.map(Variable::Value).into(), vec![constraint], sorting)
            }
            _ => return None,
        };
        let holder = |variable: &Variable| factors.iter().position(|factor| factor.key.contains(variable));
        let holders: Vec<_> = variables.iter().map(holder).collect::<Option<_>>()?;
        let rest = |side: usize| {
            let own = variables[side];
            factors[holders[side]].key.iter().copied().filter(move |&other| other != own)
        };
        let (key, mut covered) = (rest(0).collect::<Vec<_>>(), self.covered_by(&constraints));
        holders.iter().for_each(|&holder| covered.union_with(&factors[holder].covered));
        let is_ready =
            |side: usize| rest(side).eq(key.iter().copied()) && self.is_closed(variables[side], &covered);
        (variables.len() <= MOST_SIDES && (0..variables.len()).all(is_ready)).then_some(())?;

        let estimate = holders.iter().map(|&holder| factors[holder].estimate).reduce(|a, b| a.max(b))?;
        self.account(estimate);
        self.pending.retain(|pending| !constraints.contains(pending));
        let side = |variable: Variable| {
            Some((variable, factors.extract_if(.., |factor| factor.key.contains(&variable)).next()?))
        };
        let sides = variables.into_iter().filter_map(side).collect();
        factors.push(Factor { key, source: Source::Compared(sides, sorting), covered, estimate });
        Some(())
    }

    /// The places that pending constraints of its kind connect a [`Constraint::Distinct`] to, and those constraints.
    fn distinct_from(&self, first: usize) -> (Vec<Variable>, Vec<usize>) {
        let (mut nodes, mut constraints) = (self.constraints[first].1.clone(), vec![first]);
        while let Some(&next) = self.pending.iter().find(|&next| {
            let (constraint, pair) = &self.constraints[*next];
            matches!(constraint, Constraint::Distinct(..))
                && !constraints.contains(next)
                && pair.iter().any(|node| nodes.contains(node))
        }) {
            constraints.push(next);
            nodes.extend(self.constraints[next].1.iter().find(|node| !nodes.contains(node)));
        }
        (nodes, constraints)
    }
}
