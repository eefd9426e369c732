//! Writes an expression in the model language, with no more parentheses than it needs.

use std::fmt;

use super::{Expression, Operator, Step, UnaryOperator};
use crate::Value;

/// How tightly something binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    /// `-x` and `x ^ y`.
    Factor,
    Operand,
}

impl Operator {
    /// How it is written, its own level, and the loosest that its left and right operands may have.
    fn syntax(self) -> (&'static str, [Level; 3]) {
        use Level::*;
        match self {
            Self::Add => (" + ", [Sum, Sum, Product]),
            Self::Subtract => (" - ", [Sum, Sum, Product]),
            Self::Multiply => (" * ", [Product, Product, Factor]),
            Self::Divide => (" / ", [Product, Product, Factor]),
            Self::Power => (" ^ ", [Factor, Operand, Factor]),
            Self::Equal => (" == ", [Comparison, Sum, Sum]),
            Self::NotEqual => (" != ", [Comparison, Sum, Sum]),
            Self::Less => (" < ", [Comparison, Sum, Sum]),
            Self::LessOrEqual => (" <= ", [Comparison, Sum, Sum]),
            Self::Greater => (" > ", [Comparison, Sum, Sum]),
            Self::GreaterOrEqual => (" >= ", [Comparison, Sum, Sum]),
            Self::And => (" and ", [And, And, Not]),
            Self::Or => (" or ", [Or, Or, And]),
        }
    }
}

fn level(step: &Step) -> Level {
    match *step {
        Step::Constant(Value::Int(i64::MIN)) => Level::Sum,
        Step::Constant(Value::Int(..0)) | Step::Unary(UnaryOperator::Negate) => Level::Factor,
        Step::Constant(Value::Float(value)) if value.is_sign_negative() => Level::Factor,
        Step::Unary(UnaryOperator::Not) => Level::Not,
        Step::Binary(operator) => operator.syntax().1[0],
        _ => Level::Operand,
    }
}

impl Expression {
    /// The expression in the model language, given the [names](crate::Bigraph::variables) of the variables.
    pub fn display<'a>(&'a self, names: &'a [Box<str>]) -> impl fmt::Display {
        Written { steps: &self.0, names }
    }
}

struct Written<'a> {
    steps: &'a [Step],
    names: &'a [Box<str>],
}

/// What is still to be written.
enum Pending {
    Text(&'static str),
    /// The operand that ends at this step, in parentheses if it is looser than this level.
    Operand(usize, Level),
}

impl fmt::Display for Written<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Where the operand that ends at each step starts.
        let mut starts: Vec<usize> = Vec::with_capacity(self.steps.len());
        for (end, step) in self.steps.iter().enumerate() {
            starts.push((0..step.operands()).fold(end, |start, _| starts[start - 1]));
        }
        let mut pending = vec![Pending::Operand(self.steps.len() - 1, Level::Or)];
        while let Some(next) = pending.pop() {
            let (end, loosest) = match next {
                Pending::Text(text) => {
                    f.write_str(text)?;
                    continue;
                }
                Pending::Operand(end, loosest) => (end, loosest),
            };
            if level(&self.steps[end]) < loosest {
                f.write_str("(")?;
                pending.push(Pending::Text(")"));
            }
            match &self.steps[end] {
                Step::Constant(value) => write_literal(f, value)?,
                Step::Variable(variable) => match self.names.get(variable.index()).map(|name| &**name) {
                    Some("_") => f.write_str("_")?,
                    Some(name) => write!(f, "?{name}")?,
                    None => write!(f, "?{}", variable.0)?,
                },
                Step::Unary(operator) => {
                    let (before, loosest, after) = match operator {
                        UnaryOperator::Negate => ("-", Level::Factor, ""),
                        UnaryOperator::Absolute => ("abs(", Level::Or, ")"),
                        UnaryOperator::Not => ("not ", Level::Not, ""),
                    };
                    f.write_str(before)?;
                    pending.extend([Pending::Text(after), Pending::Operand(end - 1, loosest)]);
                }
                Step::Binary(operator) => {
                    let (sign, [_, left, right]) = operator.syntax();
                    let left = Pending::Operand(starts[end - 1] - 1, left);
                    pending.extend([Pending::Operand(end - 1, right), Pending::Text(sign), left]);
                }
            }
        }
        Ok(())
    }
}

fn write_literal(f: &mut fmt::Formatter<'_>, value: &Value) -> fmt::Result {
    match value {
        // Its magnitude alone is not an int.
        Value::Int(i64::MIN) => write!(f, "{} - 1", i64::MIN + 1),
        Value::Text(text) => write!(f, "\"{}\"", text.replace('"', "\"\"")),
        number => write!(f, "{number}"),
    }
}
