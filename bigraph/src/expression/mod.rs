//! Expressions over variables: the arguments of nodes, guards and rates.

mod display;
mod evaluate;
mod operators;

use serde::{Deserialize, Serialize};

pub use self::operators::{NoValue, Operator, UnaryOperator};
use crate::{Value, VariableId};

/// One item of an expression in postfix order.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Step {
    Constant(Value),
    Variable(VariableId),
    Unary(UnaryOperator),
    Binary(Operator),
}

impl Step {
    fn operands(&self) -> usize {
        match self {
            Self::Constant(_) | Self::Variable(_) => 0,
            Self::Unary(_) => 1,
            Self::Binary(_) => 2,
        }
    }

    fn takes_tests(&self) -> bool {
        matches!(self, Self::Unary(UnaryOperator::Not) | Self::Binary(Operator::And | Operator::Or))
    }

    fn gives_test(&self) -> bool {
        self.takes_tests() || matches!(self, Self::Binary(operator) if !operator.is_arithmetic())
    }
}

/// Either a *value*, such as `?b - 1`, or a *test*, such as `?b > 0 and ?v != "spare"`.
///
/// It is a flat list, so no depth of nesting can exhaust the stack.
///
/// ```
/// use dbam_bigraph::{Expression, Operator, Value, VariableId};
///
/// let (b, one) = (Expression::variable(VariableId(0)), Expression::constant(Value::Int(1)));
/// let less = b.binary(Operator::Subtract, one).unwrap();
/// assert_eq!(less.display(&["b".into()]).to_string(), "?b - 1");
/// assert_eq!(less.value(|_| Value::Int(42)), Ok(Value::Int(41)));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "UncheckedExpression")]
pub struct Expression(Vec<Step>);

impl Expression {
    /// The expression that always has this value.
    pub fn constant(value: Value) -> Self {
        Self(vec![Step::Constant(value)])
    }

    /// The expression that has the value of `variable`.
    pub fn variable(variable: VariableId) -> Self {
        Self(vec![Step::Variable(variable)])
    }

    /// `operator self`, unless a test stands where a value must, or the reverse.
    pub fn unary(mut self, operator: UnaryOperator) -> Option<Self> {
        let step = Step::Unary(operator);
        (self.is_test() == step.takes_tests()).then(|| {
            self.0.push(step);
            self
        })
    }

    /// `self operator right`, unless a test stands where a value must, or the reverse.
    pub fn binary(mut self, operator: Operator, right: Self) -> Option<Self> {
        let step = Step::Binary(operator);
        (self.is_test() == step.takes_tests() && right.is_test() == step.takes_tests()).then(|| {
            self.0.extend(right.0);
            self.0.push(step);
            self
        })
    }

    /// Whether it is a test rather than a value.
    #[inline]
    pub fn is_test(&self) -> bool {
        self.0.last().is_some_and(Step::gives_test)
    }

    /// The value, if it is nothing but a constant.
    #[inline]
    pub fn as_constant(&self) -> Option<&Value> {
        if let [Step::Constant(value)] = &self.0[..] { Some(value) } else { None }
    }

    /// The variable, if it is nothing but a variable.
    #[inline]
    pub fn as_variable(&self) -> Option<VariableId> {
        if let [Step::Variable(variable)] = self.0[..] { Some(variable) } else { None }
    }

    /// The outermost operator with its operand, if it has just one.
    pub fn as_unary(&self) -> Option<(UnaryOperator, Self)> {
        let [operand @ .., Step::Unary(operator)] = &self.0[..] else { return None };
        Some((*operator, Self(operand.to_vec())))
    }

    /// The outermost operator between its operands, if it has two.
    pub fn as_binary(&self) -> Option<(Self, Operator, Self)> {
        let [operands @ .., Step::Binary(operator)] = &self.0[..] else { return None };
        let mut missing = 1;
        let start_of_right = operands.iter().rposition(|step| {
            missing = missing + step.operands() - 1;
            missing == 0
        })?;
        let (left, right) = operands.split_at(start_of_right);
        Some((Self(left.to_vec()), *operator, Self(right.to_vec())))
    }

    /// Its variables from the left, with repeats.
    pub fn variables(&self) -> impl Iterator<Item = VariableId> {
        self.0
            .iter()
            .filter_map(|step| if let Step::Variable(variable) = step { Some(*variable) } else { None })
    }

    /// Its constants from the left, with repeats.
    pub fn constants(&self) -> impl Iterator<Item = &Value> {
        self.0.iter().filter_map(|step| if let Step::Constant(value) = step { Some(value) } else { None })
    }

    /// Every binary operator in it, each after those in its operands.
    pub fn operators(&self) -> impl Iterator<Item = Operator> {
        self.0
            .iter()
            .filter_map(|step| if let Step::Binary(operator) = step { Some(*operator) } else { None })
    }

    /// How many constants, variables and operators it has.
    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// The same with an expression in the place of each variable. Nothing is worked out.
    ///
    /// # Panics
    /// If `with` gives a test.
    pub fn substituted(&self, with: impl Fn(VariableId) -> Expression) -> Self {
        let mut steps = Vec::with_capacity(self.0.len());
        for step in &self.0 {
            if let Step::Variable(variable) = *step {
                let replacement = with(variable);
                assert!(!replacement.is_test(), "a variable stands for a value");
                steps.extend(replacement.0);
            } else {
                steps.push(step.clone());
            }
        }
        Self(steps)
    }

    pub(crate) fn steps(&self) -> &[Step] {
        &self.0
    }

    pub(crate) fn from_steps(steps: Vec<Step>) -> Result<Self, &'static str> {
        let mut are_tests = Vec::new();
        for step in &steps {
            for _ in 0..step.operands() {
                if are_tests.pop().ok_or("an operator lacks an operand")? != step.takes_tests() {
                    return Err("a test stands for a value, or a value for a test");
                }
            }
            are_tests.push(step.gives_test());
        }
        if are_tests.len() == 1 { Ok(Self(steps)) } else { Err("it does not have exactly one result") }
    }
}

/// The serialised steps of an [`Expression`].
#[derive(Deserialize)]
#[serde(rename = "Expression")]
struct UncheckedExpression(Vec<Step>);

impl TryFrom<UncheckedExpression> for Expression {
    type Error = String;

    fn try_from(unchecked: UncheckedExpression) -> Result<Self, String> {
        Self::from_steps(unchecked.0).map_err(|cause| format!("damaged expression: {cause}"))
    }
}
