//! Arithmetic and comparison of values. No result is ever NaN, and none silently wraps or overflows.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::Value;

/// An operator with two operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Operator {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`, which on two ints drops the remainder.
    Divide,
    /// `^`
    Power,
    /// `==`. Ints and floats compare as numbers, so `1 == 1.0`.
    Equal,
    /// `!=`
    NotEqual,
    /// `<`. Strings compare by code point. Of a string and a number, neither is less.
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
    /// `and`. If the left test fails, the right one need not have a value.
    And,
    /// `or`. If the left test holds, the right one need not have a value.
    Or,
}

/// An operator with one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum UnaryOperator {
    /// `-`
    Negate,
    /// `abs(…)`
    Absolute,
    /// `not`
    Not,
}

/// Why an expression has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum NoValue {
    /// The divisor is `0` or `0.0`.
    #[error("division by zero")]
    DivisionByZero,
    /// The result does not fit an int, or is infinite although the operands are not.
    #[error("the result overflows")]
    Overflow,
    /// The result would be NaN.
    #[error("the result is not a number (NaN)")]
    NotANumber,
    /// An operand of arithmetic is a string.
    #[error("arithmetic needs numbers, but this is given a string")]
    StringInArithmetic,
    /// An int is raised to a negative int.
    #[error("an int has no negative powers; write the base as a float")]
    NegativePower,
    /// A weight or rate is below zero.
    #[error("a weight or rate cannot be negative")]
    NegativeRate,
    /// A weight or rate is a string.
    #[error("a weight or rate must be a number, but this is a string")]
    StringAsRate,
    /// A test was asked for its value, or a value whether it holds.
    #[error("a test is not a value, nor a value a test")]
    WrongKind,
}

impl Operator {
    /// Whether it makes a value of two values.
    pub fn is_arithmetic(self) -> bool {
        matches!(self, Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Power)
    }

    /// Whether it makes a test of two tests.
    pub fn is_logical(self) -> bool {
        matches!(self, Self::And | Self::Or)
    }

    /// The result of an arithmetic operator. It is an int if both operands are, and otherwise a float.
    #[inline]
    pub fn apply(self, left: &Value, right: &Value) -> Result<Value, NoValue> {
        if let (&Value::Int(left), &Value::Int(right)) = (left, right) {
            return self.on_ints(left, right).map(Value::Int);
        }
        let (left, right) = to_float(left).zip(to_float(right)).ok_or(NoValue::StringInArithmetic)?;
        self.on_floats(left, right).map(Value::Float)
    }

    /// Whether a comparison holds.
    #[inline]
    pub fn compare(self, left: &Value, right: &Value) -> Result<bool, NoValue> {
        let order = order(left, right);
        Ok(match self {
            Self::Equal => order.is_some_and(Ordering::is_eq),
            Self::NotEqual => order.is_none_or(Ordering::is_ne),
            Self::Less => order.is_some_and(Ordering::is_lt),
            Self::LessOrEqual => order.is_some_and(Ordering::is_le),
            Self::Greater => order.is_some_and(Ordering::is_gt),
            Self::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
            _ => return Err(NoValue::WrongKind),
        })
    }

    #[inline]
    fn on_ints(self, left: i64, right: i64) -> Result<i64, NoValue> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide if right == 0 => return Err(NoValue::DivisionByZero),
            Self::Divide => left.checked_div(right),
            Self::Power if right < 0 => return Err(NoValue::NegativePower),
            // Past 64 only the exponent's parity matters: any base but -1, 0 and 1 overflows.
            Self::Power => left.checked_pow(right.min(64 + right % 2) as u32),
            _ => return Err(NoValue::WrongKind),
        }
        .ok_or(NoValue::Overflow)
    }

    #[inline]
    fn on_floats(self, left: f64, right: f64) -> Result<f64, NoValue> {
        let result = match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide if right == 0.0 => return Err(NoValue::DivisionByZero),
            Self::Divide => left / right,
            Self::Power => left.powf(right),
            _ => return Err(NoValue::WrongKind),
        };
        match result {
            _ if result.is_nan() => Err(NoValue::NotANumber),
            _ if result.is_infinite() && left.is_finite() && right.is_finite() => Err(NoValue::Overflow),
            _ => Ok(result),
        }
    }
}

impl UnaryOperator {
    /// The result of `-` or `abs`.
    #[inline]
    pub fn apply(self, operand: &Value) -> Result<Value, NoValue> {
        match (self, operand) {
            (Self::Not, _) => Err(NoValue::WrongKind),
            (_, Value::Text(_)) => Err(NoValue::StringInArithmetic),
            (Self::Negate, Value::Int(value)) => value.checked_neg().map(Value::Int).ok_or(NoValue::Overflow),
            (Self::Absolute, Value::Int(value)) => {
                value.checked_abs().map(Value::Int).ok_or(NoValue::Overflow)
            }
            (Self::Negate, Value::Float(value)) => Ok(Value::Float(-value)),
            (Self::Absolute, Value::Float(value)) => Ok(Value::Float(value.abs())),
        }
    }
}

#[inline]
pub(super) fn to_float(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(value) => Some(value as f64),
        Value::Float(value) => Some(value),
        Value::Text(_) => None,
    }
}

#[inline]
fn order(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::Int(left), Value::Int(right)) => Some(left.cmp(right)),
        (Value::Float(left), Value::Float(right)) => left.partial_cmp(right),
        (&Value::Int(left), &Value::Float(right)) => order_exactly(left, right),
        (&Value::Float(left), &Value::Int(right)) => order_exactly(right, left).map(Ordering::reverse),
        // UTF-8 sorts as its code points do.
        (Value::Text(left), Value::Text(right)) => Some(left.cmp(right)),
        _ => None,
    }
}

/// Rounding the int keeps order, but may make a tie. Then the float is whole, and an `i128` holds both.
fn order_exactly(int: i64, float: f64) -> Option<Ordering> {
    Some((int as f64).partial_cmp(&float)?.then_with(|| i128::from(int).cmp(&(float as i128))))
}
