//! Random values, and random expressions over variables whose values in one match are known.

use dbam_bigraph::Operator::{self, *};
use dbam_bigraph::{Expression, UnaryOperator, Value, VariableId};

use super::dice::Dice;

/// A few values, so that they collide.
pub(super) fn pool(dice: &mut Dice) -> Vec<Value> {
    let (int, float, text) = (Value::Int, Value::Float, |text: &str| Value::Text(text.to_owned()));
    let long = |tail: &str| text(&format!("vehicle-000{tail}"));
    let mut pool = match dice.between(0..=11) {
        0..=4 => vec![int(0), int(1), int(2), int(3)],
        5 => vec![int(-1), int(0), int(1), int(2)],
        6 => vec![int(1), float(1.0), float(0.5), int(2), float(0.0)],
        7 => vec![text("a"), text("ab"), text(""), text("é")],
        8 => vec![long("1"), long("2"), long("10"), long(&"7".repeat(29)), long(&("7".repeat(28) + "8"))],
        9 => vec![int(1), float(1.0), text("1"), long("1"), int(0)],
        10 => vec![int(i64::MAX), int(i64::MIN), int(1), int(-1), float(1e100)],
        _ => vec![int(1 << 53), int((1 << 53) + 1), float((1u64 << 53) as f64), int(1)],
    };
    dice.shuffle(&mut pool);
    pool.truncate(dice.between(2..=4));
    pool
}

pub(super) fn variable(position: usize) -> Expression {
    Expression::variable(VariableId(position as u32))
}

pub(super) fn int(value: i64) -> Expression {
    Expression::constant(Value::Int(value))
}

pub(super) fn join(left: Expression, operator: Operator, right: Expression) -> Expression {
    left.binary(operator, right).expect("the operands suit the operator")
}

/// The variables that an expression may use, each with its value in some match.
pub(super) type Known = [(usize, Value)];

fn any(dice: &mut Dice, known: &Known) -> Expression {
    variable(dice.cloned(known).0)
}

/// Arithmetic on one or two variables, which sometimes has no value.
pub(super) fn arithmetic(dice: &mut Dice, known: &Known) -> Expression {
    let numbers: Vec<_> =
        known.iter().filter(|(_, value)| !matches!(value, Value::Text(_))).cloned().collect();
    let known = match (numbers.is_empty(), dice.percent(8)) {
        (_, true) => known,
        (false, _) => &numbers,
        (true, _) => return any(dice, known),
    };
    let (x, y) = (any(dice, known), any(dice, known));
    let unary = |operand: Expression, operator| operand.unary(operator).expect("the operand is a value");
    match dice.between(0..=12) {
        0..=2 => join(x, Add, int(1)),
        3 | 4 => join(x, Subtract, int(1)),
        5 => join(int(3), Subtract, x),
        6 => join(x, dice.one_of(&[Add, Subtract, Multiply]), y),
        7 => join(x, Divide, y),
        8 => join(int(2), Divide, x),
        9 => join(x, Multiply, Expression::constant(Value::Float(dice.one_of(&[0.5, 1.0])))),
        10 => join(int(2), Power, join(x, Subtract, int(1))),
        11 => unary(x, UnaryOperator::Negate),
        _ => unary(join(x, Subtract, y), UnaryOperator::Absolute),
    }
}

/// A rate on one variable or on several, which is sometimes 0, negative or a string.
pub(super) fn rate(dice: &mut Dice, known: &Known) -> Expression {
    let (x, y) = (any(dice, known), any(dice, known));
    match dice.between(0..=7) {
        0 | 1 => x,
        2 => join(Expression::constant(Value::Float(0.5)), Multiply, x),
        3 => join(x, Add, int(1)),
        4 => join(x, Multiply, y),
        5 => join(join(x, Add, y), Add, int(1)),
        6 => join(x, Subtract, y),
        _ => join(int(6), Divide, join(x, Add, y)),
    }
}

/// A test that mostly holds for the known values. `constants` are what to compare with.
pub(super) fn guard(dice: &mut Dice, known: &Known, constants: &[Value]) -> Expression {
    let of = |id: VariableId| {
        known.iter().find(|(position, _)| *position == id.index()).expect("it is known").1.clone()
    };
    loop {
        let depth = dice.one_of(&[0, 0, 0, 1, 1, 2]);
        let guard = test(dice, known, constants, depth);
        if guard.holds(of) == Ok(true) || dice.percent(12) {
            return guard;
        }
    }
}

fn test(dice: &mut Dice, known: &Known, constants: &[Value], depth: u32) -> Expression {
    if depth > 0 {
        let left = test(dice, known, constants, depth - 1);
        return match dice.one_of(&[Some(And), Some(And), Some(Or), Some(Or), None]) {
            Some(operator) => join(left, operator, test(dice, known, constants, depth - 1)),
            None => left.unary(UnaryOperator::Not).expect("the operand is a test"),
        };
    }
    let comparison = dice.one_of(&[Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual]);
    let (position, _) = dice.cloned(known);
    let other = dice.pick(known.iter().map(|(other, _)| *other).filter(|&other| other != position));
    let (x, constant) = (variable(position), Expression::constant(dice.cloned(constants)));
    match (dice.between(0..=9), other.map(variable)) {
        (0..=3, Some(y)) => join(x, comparison, y),
        (4, Some(y)) => join(x, Equal, join(y, Add, int(1))),
        (5, _) => join(arithmetic(dice, known), comparison, constant),
        (6, _) => {
            join(join(x.clone(), NotEqual, int(0)), And, join(join(int(2), Divide, x), comparison, int(1)))
        }
        (7, _) => join(constant, comparison, x),
        _ => join(x, comparison, constant),
    }
}
