//! Evaluates expressions, once or for each choice from the sets that they mention.

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::Budget;
use super::formula::{Formulas, Mention, Operand, Operands, Variable};
use super::scalar::{Scalar, Scalars};
use crate::diagnostic::{Checked, Problem, counted};
use crate::resolve::{Referent, Resolution};
use crate::syntax::{Expressions, Operation, OperationKind, Symbol, Tree};

/// All that an expression can see.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'s> {
    pub tree: &'s Tree<'s>,
    resolution: &'s Resolution,
    constants: &'s [Rc<[Scalar]>],
    /// The arguments of the enclosing `fun`.
    formals: &'s [Operand],
    /// Whose variables these are: see [`Variable::owner`].
    owner: u32,
    /// For some sets, the position of the member that they stand for.
    chosen: &'s [(usize, usize)],
}

impl<'s> Scope<'s> {
    pub fn new(tree: &'s Tree, resolution: &'s Resolution, constants: &'s [Rc<[Scalar]>]) -> Self {
        Self { tree, resolution, constants, formals: &[], owner: 0, chosen: &[] }
    }

    /// The scope of a rule or a definition whose parameters have these values.
    pub fn with_formals<'t>(self, formals: &'t [Operand]) -> Scope<'t>
    where
        's: 't,
    {
        Scope { formals, chosen: &[], ..self }
    }

    /// The same, with variables of its own.
    pub fn owned_by(self, owner: u32) -> Self {
        Self { owner, ..self }
    }

    /// The values of expressions that may have no variables. Nor may the parameters have any.
    pub fn evaluate(&self, expressions: Expressions, budget: &mut Budget) -> Checked<Scalars> {
        let mut formulas = Formulas::default();
        let (operands, mut values) = (self.operands(expressions, &mut formulas, budget)?, Scalars::new());
        for &operand in &operands {
            let why = "a variable can only stand in the arguments of a term, in a weight or in a guard";
            values.push(self.known(operand, &formulas, why)?);
        }
        Ok(values)
    }

    /// The value of `operand`. `why` says why it may not have variables.
    pub fn known(&self, operand: Operand, formulas: &Formulas, why: &str) -> Checked<Scalar> {
        if let Operand::Known(value) = operand {
            return Ok(value);
        }
        let mention =
            formulas.first_variable(operand).expect("outside a guard, only a variable puts work off");
        Err(Problem::new(mention.at, format!("`{}` has no value here: {why}", mention.written(self.tree))))
    }

    /// Works `expressions` out as far as their variables allow.
    pub fn operands(
        &self,
        expressions: Expressions,
        formulas: &mut Formulas,
        budget: &mut Budget,
    ) -> Checked<Operands> {
        self.work_out(expressions, false, formulas, budget)
    }

    /// As [`Self::operands`], for a guard. Behind an `and` or an `or`, a part without a value may never be reached.
    pub fn test(&self, guard: Expressions, formulas: &mut Formulas, budget: &mut Budget) -> Checked<Operand> {
        let is_logical = |kind| matches!(kind, OperationKind::Binary(operator) if operator.is_logical());
        let may_skip = self.tree.operations_of(guard).iter().any(|operation| is_logical(operation.kind));
        Ok(self.work_out(guard, may_skip, formulas, budget)?[0])
    }

    fn work_out(
        &self,
        expressions: Expressions,
        may_lack_values: bool,
        formulas: &mut Formulas,
        budget: &mut Budget,
    ) -> Checked<Operands> {
        let mut stack = Operands::new();
        for &Operation { at, kind } in self.tree.operations_of(expressions) {
            let mut pop = || stack.pop().expect("the parser puts operands before their operator");
            let result = match kind {
                OperationKind::Int(value) => Ok(Operand::Known(Scalar::Int(value))),
                OperationKind::Float(value) => Ok(Operand::Known(Scalar::Float(value))),
                OperationKind::Text(symbol) => Ok(Operand::Known(Scalar::Text(symbol))),
                OperationKind::Name(symbol) => Ok(self.named(symbol, at)?),
                OperationKind::Variable(name) => {
                    let owner = if name.is_some() { self.owner } else { formulas.new_owner() };
                    Ok(formulas.variable(Mention { variable: Variable { name, owner }, at }))
                }
                OperationKind::Unary(operator) => {
                    let operand = pop();
                    match formulas.unary(operator, operand) {
                        Err(_) if may_lack_values => Ok(formulas.put_off_unary(operator, operand)),
                        result => result,
                    }
                }
                OperationKind::Binary(operator) => {
                    let (right, left) = (pop(), pop());
                    budget.steps((left.text_bytes(self.tree) + right.text_bytes(self.tree)) / 64, at)?;
                    match formulas.binary(left, operator, right, self.tree) {
                        Err(_) if may_lack_values => Ok(formulas.put_off_binary(left, operator, right)),
                        result => result,
                    }
                }
            };
            let operand = result.map_err(|cause| Problem::new(at, cause.to_string()))?;
            budget.steps(Formulas::steps_for(operand), at)?;
            stack.push(operand);
        }
        Ok(stack)
    }

    /// Whether `expressions` mention a parameter of the enclosing `fun`.
    pub fn uses_formals(&self, expressions: Expressions) -> bool {
        let referent = |operation: &Operation| self.resolution.referents.get(&operation.at);
        self.tree
            .operations_of(expressions)
            .iter()
            .any(|operation| matches!(referent(operation), Some(Referent::Formal(_))))
    }

    fn named(&self, symbol: Symbol, at: u32) -> Checked<Operand> {
        let position = match self.resolution.referents[&at] {
            Referent::Formal(position) => return Ok(self.formals[position]),
            Referent::Constant(position) => position,
        };
        match (&*self.constants[position], self.chosen.iter().find(|&&(set, _)| set == position)) {
            ([value], _) => Ok(Operand::Known(*value)),
            (values, Some(&(_, member))) => Ok(Operand::Known(values[member])),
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
            .filter_map(|operation| match self.resolution.referents.get(&operation.at)? {
                Referent::Constant(set) if self.constants[*set].len() != 1 => Some(*set),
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
