//! Values while a model is read. Their arithmetic is that of [`Operator`], as it is while the model runs.

use std::hash::{Hash, Hasher};

use dbam_bigraph::{NoValue, Operator, UnaryOperator, Value};
use smallvec::SmallVec;

use crate::syntax::{Symbol, Tree, Type};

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

    pub fn text_bytes(self, tree: &Tree) -> usize {
        if let Self::Text(symbol) = self { tree[symbol].len() } else { 0 }
    }

    pub fn unary(self, operator: UnaryOperator) -> Result<Self, NoValue> {
        Self::of_number(operator.apply(&self.to_number()?)?)
    }

    /// `operator` is arithmetic.
    pub fn binary(self, operator: Operator, right: Self) -> Result<Self, NoValue> {
        Self::of_number(operator.apply(&self.to_number()?, &right.to_number()?)?)
    }

    fn to_number(self) -> Result<Value, NoValue> {
        match self {
            Self::Int(value) => Ok(Value::Int(value)),
            Self::Float(value) => Ok(Value::Float(value)),
            Self::Text(_) => Err(NoValue::StringInArithmetic),
        }
    }

    fn of_number(number: Value) -> Result<Self, NoValue> {
        match number {
            Value::Int(value) => Ok(Self::Int(value)),
            Value::Float(value) => Ok(Self::Float(value)),
            Value::Text(_) => Err(NoValue::StringInArithmetic),
        }
    }
}
