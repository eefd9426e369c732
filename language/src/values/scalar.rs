//! Values and their arithmetic. No result is ever NaN, and none silently wraps or overflows.

use std::hash::{Hash, Hasher};

use dbam_bigraph::Value;
use smallvec::SmallVec;

use crate::syntax::{Operator, Symbol, Tree, Type};

/// A [`Value`] that is cheap to copy and to compare.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Scalar {
    Int(i64),
    Float(f64),
    Text(Symbol),
}

pub(crate) type Scalars = SmallVec<[Scalar; 4]>;

impl Eq for Scalar {}

impl Hash for Scalar {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match *self {
            Self::Int(value) => value.hash(state),
            // Adding zero turns -0.0 into 0.0, which it equals.
            Self::Float(value) => (value + 0.0).to_bits().hash(state),
            Self::Text(symbol) => symbol.hash(state),
        }
    }
}

const OVERFLOW: &str = "the result overflows";
const DIVISION_BY_ZERO: &str = "division by zero";
const NOT_A_NUMBER: &str = "arithmetic needs numbers, but this is given a string";

impl Scalar {
    pub fn to_value(self, tree: &Tree) -> Value {
        match self {
            Self::Int(value) => Value::Int(value),
            Self::Float(value) => Value::Float(value),
            Self::Text(symbol) => Value::Text(tree[symbol].to_owned()),
        }
    }

    pub fn of_type(self) -> Type {
        match self {
            Self::Int(_) => Type::Int,
            Self::Float(_) => Type::Float,
            Self::Text(_) => Type::Text,
        }
    }

    pub fn to_float(self) -> Option<f64> {
        match self {
            Self::Int(value) => Some(value as f64),
            Self::Float(value) => Some(value),
            Self::Text(_) => None,
        }
    }

    /// An int may stand for a float. Nothing else converts.
    pub fn convert(self, wanted: Type) -> Option<Self> {
        match wanted {
            Type::Float => self.to_float().map(Self::Float),
            _ => (self.of_type() == wanted).then_some(self),
        }
    }

    pub fn unary(
        self,
        on_int: fn(i64) -> Option<i64>,
        on_float: fn(f64) -> f64,
    ) -> Result<Self, &'static str> {
        match self {
            Self::Int(value) => on_int(value).map(Self::Int).ok_or(OVERFLOW),
            Self::Float(value) => Ok(Self::Float(on_float(value))),
            Self::Text(_) => Err(NOT_A_NUMBER),
        }
    }

    pub fn binary(self, operator: Operator, right: Self) -> Result<Self, &'static str> {
        if let (Self::Int(left), Self::Int(right)) = (self, right) {
            return on_ints(left, operator, right).map(Self::Int);
        }
        let (left, right) = self.to_float().zip(right.to_float()).ok_or(NOT_A_NUMBER)?;
        on_floats(left, operator, right).map(Self::Float)
    }
}

fn on_ints(left: i64, operator: Operator, right: i64) -> Result<i64, &'static str> {
    match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Divide if right == 0 => return Err(DIVISION_BY_ZERO),
        Operator::Divide => left.checked_div(right),
        Operator::Power if right < 0 => {
            return Err("an int has no negative powers; write the base as a float");
        }
        // Past 64 only the exponent's parity matters: any base but -1, 0 and 1 overflows.
        Operator::Power => left.checked_pow(right.min(64 + right % 2) as u32),
    }
    .ok_or(OVERFLOW)
}

fn on_floats(left: f64, operator: Operator, right: f64) -> Result<f64, &'static str> {
    let result = match operator {
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide if right == 0.0 => return Err(DIVISION_BY_ZERO),
        Operator::Divide => left / right,
        Operator::Power => left.powf(right),
    };
    match result {
        _ if result.is_nan() => Err("the result is not a number (NaN)"),
        _ if result.is_infinite() && left.is_finite() && right.is_finite() => Err(OVERFLOW),
        _ => Ok(result),
    }
}
