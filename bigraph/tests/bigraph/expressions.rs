//! Expressions: what they come to, and which can be made at all.

use dbam_bigraph::Operator::{self, *};
use dbam_bigraph::Value::{self, Float, Int};
use dbam_bigraph::{Expression, NoValue, UnaryOperator, VariableId};
use serde_json::json;

pub fn var(id: u32) -> Expression {
    Expression::variable(VariableId(id))
}

pub fn int(value: i64) -> Expression {
    Expression::constant(Int(value))
}

pub fn join(left: Expression, operator: Operator, right: Expression) -> Expression {
    left.binary(operator, right).unwrap()
}

fn text(text: &str) -> Value {
    Value::Text(text.into())
}

#[test]
fn arithmetic_has_a_value_or_says_why_not() {
    for (left, operator, right, expected) in [
        (Int(-7), Divide, Int(2), Ok(Int(-3))),
        (Int(7), Divide, Float(2.0), Ok(Float(3.5))),
        (Int(-1), Power, Int(i64::MAX), Ok(Int(-1))),
        (Float(f64::INFINITY), Add, Int(1), Ok(Float(f64::INFINITY))),
        (Float(1.0), Divide, Float(-0.0), Err(NoValue::DivisionByZero)),
        (Int(i64::MIN), Divide, Int(-1), Err(NoValue::Overflow)),
        (Float(f64::MAX), Multiply, Int(2), Err(NoValue::Overflow)),
        (Float(-1.0), Power, Float(0.5), Err(NoValue::NotANumber)),
        (Int(2), Power, Int(-1), Err(NoValue::NegativePower)),
        (text("a"), Add, text("b"), Err(NoValue::StringInArithmetic)),
    ] {
        let of = |id: VariableId| [&left, &right][id.index()].clone();
        let short = join(var(0), operator, var(1));
        assert_eq!(short.value(of), expected);
        assert_eq!(join(short, Multiply, int(1)).value(of), expected);
    }
    assert_eq!(
        int(i64::MIN).unary(UnaryOperator::Absolute).unwrap().value(|_| Int(0)),
        Err(NoValue::Overflow)
    );
}

#[test]
fn numbers_compare_exactly_and_never_with_strings() {
    let holding = |left: &Value, right: &Value| {
        let holds = |operator| join(var(0), operator, var(1)).holds(|id| [left, right][id.index()].clone());
        [Less, LessOrEqual, Equal, NotEqual, GreaterOrEqual, Greater].map(|operator| holds(operator).unwrap())
    };
    for (less, more) in [
        (Float((1u64 << 53) as f64), Int((1 << 53) + 1)),
        (Int(i64::MAX), Float(i64::MAX as f64)),
        (Float(f64::NEG_INFINITY), Int(i64::MIN)),
        (Float(-0.5), Int(0)),
        (text("\u{ffff}"), text("\u{10000}")),
    ] {
        assert_eq!(holding(&less, &more), [true, true, false, true, false, false], "{less} {more}");
        assert_eq!(holding(&more, &less), [false, false, false, true, true, true], "{less} {more}");
    }
    assert_eq!(holding(&Int(i64::MIN), &Float(i64::MIN as f64)), [false, true, true, false, true, false]);
    assert_eq!(holding(&Int(1), &text("1")), [false, false, false, true, false, false]);
}

#[test]
fn only_the_left_test_can_spare_the_other() {
    let (is_zero, divides) =
        (join(var(0), Equal, int(0)), join(join(int(9), Divide, var(0)), Greater, int(1)));
    let is_not_zero = is_zero.clone().unary(UnaryOperator::Not).unwrap();
    let at_zero = |left: &Expression, operator, right: &Expression| {
        join(left.clone(), operator, right.clone()).holds(|_| Int(0))
    };
    assert_eq!(at_zero(&is_not_zero, And, &divides), Ok(false));
    assert_eq!(at_zero(&is_zero, Or, &divides), Ok(true));
    assert_eq!(at_zero(&is_zero, And, &divides), Err(NoValue::DivisionByZero));
    assert_eq!(at_zero(&divides, Or, &is_zero), Err(NoValue::DivisionByZero));
}

#[test]
fn tests_and_values_are_kept_apart_when_built_and_when_read() {
    let test = join(var(0), Less, int(1));
    assert_eq!(test.clone().binary(Add, int(1)).or(int(1).binary(And, test.clone())), None);
    assert_eq!(test.clone().unary(UnaryOperator::Negate).or(int(1).unary(UnaryOperator::Not)), None);
    assert_eq!(
        (test.value(|_| Int(0)), join(var(0), Add, int(1)).holds(|_| Int(0))),
        (Err(NoValue::WrongKind), Err(NoValue::WrongKind))
    );
    assert_eq!(serde_json::from_value::<Expression>(json!(test)).unwrap(), test);
    let x = json!({"Variable": 0});
    for steps in [json!([]), json!([x, x]), json!([x, {"Binary": "Add"}]), json!([x, x, {"Binary": "Or"}])] {
        assert!(serde_json::from_value::<Expression>(steps).is_err());
    }
}

#[test]
fn an_expression_comes_apart_at_its_outermost_operator() {
    let (left, right) =
        (join(var(0), Add, int(1)), join(int(2), Power, var(1)).unary(UnaryOperator::Negate).unwrap());
    let whole = join(left.clone(), Less, right.clone());
    assert_eq!(whole.as_binary(), Some((left.clone(), Less, right)));
    assert!(whole.operators().eq([Add, Power, Less]));
    let names = ["x".into()];
    assert_eq!(whole.substituted(|_| left.clone()).display(&names).to_string(), "?x + 1 + 1 < -2 ^ (?x + 1)");
}

#[test]
fn depth_needs_no_stack() {
    let deep = (0..500_000).fold(var(0), |inner, _| inner.unary(UnaryOperator::Absolute).unwrap());
    assert_eq!(deep.value(|_| Int(-3)), Ok(Int(3)));
    assert_eq!(deep.display(&["x".into()]).to_string().len(), 2 + 500_000 * "abs()".len());
}
