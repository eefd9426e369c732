//! Works an expression out.
//!
//! An operand that has no value stays on the stack as its reason. `and` and `or` drop their right operand unseen
//! when the left one decides, which gives the result of short-circuiting without any jumps.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::operators::to_float;
use super::{Expression, NoValue, Operator, Step, UnaryOperator};
use crate::{Value, VariableId};

/// A test's outcome is the int 1 or 0. A well-formed expression never takes one for the other.
type Outcome<'a> = Result<Cow<'a, Value>, NoValue>;

impl Expression {
    /// Its value, given that `of` each variable.
    #[inline]
    pub fn value(&self, of: impl Fn(VariableId) -> Value) -> Result<Value, NoValue> {
        match &self.0[..] {
            [only] => Ok(leaf(only, &of).into_owned()),
            [left, right, Step::Binary(operator)] if operator.is_arithmetic() => {
                operator.apply(&leaf(left, &of), &leaf(right, &of))
            }
            _ if self.is_test() => Err(NoValue::WrongKind),
            _ => self.outcome(&of).map(Cow::into_owned),
        }
    }

    /// Whether the test holds, given the value `of` each variable.
    ///
    /// `and` and `or` short-circuit from the left, so `?b != 0 and 9 / ?b > 1` always has a value.
    #[inline]
    pub fn holds(&self, of: impl Fn(VariableId) -> Value) -> Result<bool, NoValue> {
        match &self.0[..] {
            [left, right, Step::Binary(operator)] => operator.compare(&leaf(left, &of), &leaf(right, &of)),
            _ if !self.is_test() => Err(NoValue::WrongKind),
            _ => self.outcome(&of).map(|outcome| is_true(&outcome)),
        }
    }

    /// Its value as a weight or rate: a number that is not negative.
    #[inline]
    pub fn weight(&self, of: impl Fn(VariableId) -> Value) -> Result<f64, NoValue> {
        match to_float(&self.value(of)?).ok_or(NoValue::StringAsRate)? {
            weight if weight.is_nan() => Err(NoValue::NotANumber),
            weight if weight < 0.0 => Err(NoValue::NegativeRate),
            // Adding zero turns -0.0 into 0.0.
            weight => Ok(weight + 0.0),
        }
    }

    fn outcome(&self, of: &impl Fn(VariableId) -> Value) -> Outcome<'_> {
        let mut stack = SmallVec::<[Outcome; 8]>::new();
        for step in &self.0 {
            let mut pop = || stack.pop().expect("an operator follows its operands");
            let outcome = match *step {
                Step::Unary(operator) => unary(operator, pop()),
                Step::Binary(operator) => {
                    let right = pop();
                    binary(pop(), operator, right)
                }
                _ => Ok(leaf(step, of)),
            };
            stack.push(outcome);
        }
        stack.pop().expect("an expression has one result")
    }
}

#[inline]
fn leaf<'a>(step: &'a Step, of: &impl Fn(VariableId) -> Value) -> Cow<'a, Value> {
    match step {
        Step::Constant(value) => Cow::Borrowed(value),
        Step::Variable(variable) => Cow::Owned(of(*variable)),
        _ => unreachable!("an operator follows its operands"),
    }
}

#[inline]
fn unary(operator: UnaryOperator, operand: Outcome<'_>) -> Outcome<'_> {
    let operand = operand?;
    match operator {
        UnaryOperator::Not => truth(!is_true(&operand)),
        _ => operator.apply(&operand).map(Cow::Owned),
    }
}

#[inline]
fn binary<'a>(left: Outcome<'a>, operator: Operator, right: Outcome<'a>) -> Outcome<'a> {
    let left = left?;
    match operator {
        Operator::And | Operator::Or if is_true(&left) == (operator == Operator::Or) => Ok(left),
        Operator::And | Operator::Or => right,
        _ if operator.is_arithmetic() => operator.apply(&left, &*right?).map(Cow::Owned),
        _ => truth(operator.compare(&left, &*right?)?),
    }
}

#[inline]
fn truth(holds: bool) -> Outcome<'static> {
    Ok(Cow::Owned(Value::Int(holds.into())))
}

#[inline]
fn is_true(outcome: &Value) -> bool {
    matches!(outcome, Value::Int(1))
}
