//! Expressions that cannot be worked out while the model is read, since they have variables.

use dbam_bigraph::{Expression, NoValue, Operator, UnaryOperator, Value, VariableId};
use smallvec::SmallVec;

use super::{Budget, Scalar};
use crate::diagnostic::Checked;
use crate::syntax::{Symbol, Tree};

/// What a formula costs, in steps. It takes far more memory than a node.
const FORMULA_STEPS: usize = 16;

/// An expression, worked out as far as it can be.
#[derive(Clone, Copy)]
pub(crate) enum Operand {
    Known(Scalar),
    Truth(bool),
    /// A position among the [`Formulas`].
    Open(u32),
}

impl Operand {
    pub fn text_bytes(self, tree: &Tree) -> usize {
        if let Self::Known(value) = self { value.text_bytes(tree) } else { 0 }
    }
}

pub(crate) type Operands = SmallVec<[Operand; 4]>;

/// Which variable a mention means.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Variable {
    /// `None` for `_`.
    pub name: Option<Symbol>,
    /// 0 for the rule or the pattern itself. Each call of a `fun big` has a number of its own, and so has each `_`.
    pub owner: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Mention {
    pub variable: Variable,
    pub at: u32,
}

impl Mention {
    /// `?x` or `_`.
    pub fn written(self, tree: &Tree) -> String {
        self.variable.name.map_or("_".to_owned(), |name| format!("?{}", &tree[name]))
    }
}

#[derive(Clone, Copy)]
enum Formula {
    Variable(Mention),
    Unary(UnaryOperator, Operand),
    Binary(Operand, Operator, Operand),
}

/// The formulas of one rule or pattern. They share their parts, since a `fun big` may use a parameter many times.
#[derive(Default)]
pub(crate) struct Formulas {
    /// Each with its leftmost variable. It has none only if it has no value.
    all: Vec<(Formula, Option<Mention>)>,
    owners: u32,
}

impl Formulas {
    pub fn clear(&mut self) {
        self.all.clear();
        self.owners = 0;
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn new_owner(&mut self) -> u32 {
        self.owners += 1;
        self.owners
    }

    pub fn variable(&mut self, mention: Mention) -> Operand {
        self.add(Formula::Variable(mention), Some(mention))
    }

    /// `operator operand`, worked out if that is known.
    pub fn unary(&mut self, operator: UnaryOperator, operand: Operand) -> Result<Operand, NoValue> {
        match operand {
            Operand::Known(value) => value.unary(operator).map(Operand::Known),
            Operand::Truth(holds) => Ok(Operand::Truth(!holds)),
            Operand::Open(_) => Ok(self.put_off_unary(operator, operand)),
        }
    }

    /// `left operator right`, worked out as far as that keeps its meaning.
    pub fn binary(
        &mut self,
        left: Operand,
        operator: Operator,
        right: Operand,
        tree: &Tree,
    ) -> Result<Operand, NoValue> {
        let decisive = operator == Operator::Or;
        match (left, right) {
            (Operand::Known(left), Operand::Known(right)) if operator.is_arithmetic() => {
                left.binary(operator, right).map(Operand::Known)
            }
            (Operand::Known(left), Operand::Known(right)) => {
                operator.compare(&left.to_value(tree), &right.to_value(tree)).map(Operand::Truth)
            }
            (Operand::Truth(holds), _) => Ok(if holds == decisive { left } else { right }),
            (_, Operand::Truth(holds)) if holds != decisive => Ok(left),
            _ => Ok(self.put_off_binary(left, operator, right)),
        }
    }

    pub fn put_off_unary(&mut self, operator: UnaryOperator, operand: Operand) -> Operand {
        self.add(Formula::Unary(operator, operand), self.first_variable(operand))
    }

    pub fn put_off_binary(&mut self, left: Operand, operator: Operator, right: Operand) -> Operand {
        self.add(
            Formula::Binary(left, operator, right),
            self.first_variable(left).or(self.first_variable(right)),
        )
    }

    fn add(&mut self, formula: Formula, first_variable: Option<Mention>) -> Operand {
        self.all.push((formula, first_variable));
        Operand::Open(self.all.len() as u32 - 1)
    }

    /// What the operation that gave `operand` costs.
    pub fn steps_for(operand: Operand) -> usize {
        if let Operand::Open(_) = operand { FORMULA_STEPS } else { 1 }
    }

    fn get(&self, operand: Operand) -> Option<(Formula, Option<Mention>)> {
        if let Operand::Open(position) = operand { Some(self.all[position as usize]) } else { None }
    }

    pub fn first_variable(&self, operand: Operand) -> Option<Mention> {
        self.get(operand)?.1
    }

    /// The variable, if `operand` is nothing else.
    pub fn bare_variable(&self, operand: Operand) -> Option<Mention> {
        if let (Formula::Variable(mention), _) = self.get(operand)? { Some(mention) } else { None }
    }

    /// Whether `test`, or one of the tests that it joins with `and`, is known to fail.
    pub fn never_holds(&self, test: Operand) -> bool {
        let mut pending = SmallVec::<[Operand; 4]>::from_slice(&[test]);
        while let Some(test) = pending.pop() {
            match (test, self.get(test)) {
                (Operand::Truth(false), _) => return true,
                (_, Some((Formula::Binary(left, Operator::And, right), _))) => pending.extend([left, right]),
                _ => {}
            }
        }
        false
    }

    /// Writes `operand` out, given the id of each variable. `at` is where it is needed.
    pub fn expression(
        &self,
        operand: Operand,
        (tree, at): (&Tree, u32),
        budget: &mut Budget,
        mut id_of: impl FnMut(Mention) -> Checked<VariableId>,
    ) -> Checked<Expression> {
        const PARSED: &str =
            "the parser puts operands before their operator, and keeps tests and values apart";
        // An operator is visited a second time when its operands are done.
        let (mut pending, mut done) = (vec![(operand, false)], Vec::<Expression>::new());
        while let Some((operand, is_ready)) = pending.pop() {
            budget.steps(4, at)?;
            let expression = match operand {
                Operand::Known(value) => {
                    budget.steps(value.text_bytes(tree) / 4, at)?;
                    Some(Expression::constant(value.to_value(tree)))
                }
                Operand::Truth(holds) => {
                    let zero = || Expression::constant(Value::Int(0));
                    zero().binary(if holds { Operator::Equal } else { Operator::NotEqual }, zero())
                }
                Operand::Open(position) => match self.all[position as usize].0 {
                    Formula::Variable(mention) => Some(Expression::variable(id_of(mention)?)),
                    Formula::Unary(operator, _) if is_ready => done.pop().expect(PARSED).unary(operator),
                    Formula::Binary(_, operator, _) if is_ready => {
                        let right = done.pop().expect(PARSED);
                        budget.steps(right.size(), at)?;
                        done.pop().expect(PARSED).binary(operator, right)
                    }
                    Formula::Unary(_, inner) => {
                        pending.extend([(operand, true), (inner, false)]);
                        continue;
                    }
                    Formula::Binary(left, _, right) => {
                        pending.extend([(operand, true), (right, false), (left, false)]);
                        continue;
                    }
                },
            };
            done.push(expression.expect(PARSED));
        }
        Ok(done.pop().expect(PARSED))
    }
}
