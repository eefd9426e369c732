//! Evaluates expressions, once or for each choice from the sets that they mention.

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::Budget;
use super::scalar::{Scalar, Scalars};
use crate::diagnostic::{Checked, Problem, counted};
use crate::resolve::{Resolution, Variable};
use crate::syntax::{Expressions, OperationKind, Symbol, Tree};

/// All that an expression can see.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'s> {
    pub tree: &'s Tree<'s>,
    resolution: &'s Resolution,
    constants: &'s [Rc<[Scalar]>],
    /// The arguments of the enclosing `fun`.
    formals: &'s [Scalar],
    /// For some sets, the position of the member that they stand for.
    chosen: &'s [(usize, usize)],
}

impl<'s> Scope<'s> {
    pub fn new(tree: &'s Tree, resolution: &'s Resolution, constants: &'s [Rc<[Scalar]>]) -> Self {
        Self { tree, resolution, constants, formals: &[], chosen: &[] }
    }

    pub fn with_formals<'t>(self, formals: &'t [Scalar]) -> Scope<'t>
    where
        's: 't,
    {
        Scope { formals, chosen: &[], ..self }
    }

    pub fn evaluate(&self, expressions: Expressions, budget: &mut Budget) -> Checked<Scalars> {
        let mut stack = Scalars::new();
        for operation in &self.tree.operations[expressions.operations.range()] {
            budget.steps(1, operation.at)?;
            let mut pop = || stack.pop().expect("the parser puts operands before their operator");
            let result = match operation.kind {
                OperationKind::Int(value) => Ok(Scalar::Int(value)),
                OperationKind::Float(value) => Ok(Scalar::Float(value)),
                OperationKind::Text(symbol) => Ok(Scalar::Text(symbol)),
                OperationKind::Variable(symbol) => Ok(self.variable(symbol, operation.at)?),
                OperationKind::Negate => pop().unary(i64::checked_neg, |value| -value),
                OperationKind::Absolute => pop().unary(i64::checked_abs, f64::abs),
                OperationKind::Binary(operator) => {
                    let right = pop();
                    pop().binary(operator, right)
                }
            };
            stack.push(result.map_err(|message| Problem::new(operation.at, message))?);
        }
        Ok(stack)
    }

    fn variable(&self, symbol: Symbol, at: u32) -> Checked<Scalar> {
        let position = match self.resolution.variables[&at] {
            Variable::Formal(position) => return Ok(self.formals[position]),
            Variable::Constant(position) => position,
        };
        match (&*self.constants[position], self.chosen.iter().find(|&&(set, _)| set == position)) {
            ([value], _) => Ok(*value),
            (values, Some(&(_, member))) => Ok(values[member]),
            (values, None) => {
                let (name, count) = (&self.tree[symbol], counted(values.len(), "value"));
                let hint = "only the arguments in `rules` and `preds` range over a set";
                Err(Problem::new(at, format!("`{name}` has {count}, but one is needed here; {hint}")))
            }
        }
    }

    /// The sets that `expressions` range over, in the order of first mention.
    fn sets_in(&self, expressions: Expressions) -> IndexSet<usize, FxBuildHasher> {
        let operations = self.tree.operations[expressions.operations.range()].iter();
        operations
            .filter_map(|operation| match self.resolution.variables.get(&operation.at)? {
                Variable::Constant(set) if self.constants[*set].len() != 1 => Some(*set),
                _ => None,
            })
            .collect()
    }

    /// How many times [`Self::for_each_choice`] would call back.
    pub fn choices(&self, expressions: Expressions) -> u64 {
        let sizes = self.sets_in(expressions).into_iter().map(|set| self.constants[set].len() as u64);
        sizes.fold(1, u64::saturating_mul)
    }

    /// Calls back for each way of choosing one member of every set in `expressions`. The first set varies
    /// slowest.
    pub fn for_each_choice(
        &self,
        expressions: Expressions,
        mut visit: impl FnMut(Scope<'_>) -> Checked<()>,
    ) -> Checked<()> {
        let mut chosen: Vec<_> = self.sets_in(expressions).into_iter().map(|set| (set, 0)).collect();
        for _ in 0..self.choices(expressions) {
            visit(Scope { chosen: &chosen, ..*self })?;
            for (set, member) in chosen.iter_mut().rev() {
                *member = (*member + 1) % self.constants[*set].len();
                if *member != 0 {
                    break;
                }
            }
        }
        Ok(())
    }
}
