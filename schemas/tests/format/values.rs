//! Values of what variables and guards add to the format.

use dbam_bigraph::*;
use dbam_schemas::live::AdHocGuest;
use dbam_schemas::message::Candidate;
use dbam_schemas::record::{Containment, NodeFacts};
use dbam_schemas::values::{Words, pack_all};
use smallvec::smallvec;

use crate::samples::{edge, node};

/// A link, and behind it a value of each kind.
fn link_and_values() -> Words {
    let texts = ["short", "a text that fills three words"].map(|text| Value::Text(text.into()));
    let mut words = smallvec![edge()];
    pack_all(&[[Value::Int(-41), Value::Float(0.5)], texts].concat(), &mut words);
    words
}

pub fn packed() -> (NodeFacts, Candidate) {
    let facts = NodeFacts { control: ControlId(7), parent: node(8), links: link_and_values() };
    (facts, Candidate { nodes: smallvec![node(1)], links: link_and_values(), roots: smallvec![node(2)] })
}

pub fn measurements() -> Containment {
    let places = ["3 under Room", "1 in regions", "2 on links", "40 in all"];
    places.map(|place| (Some(place.into()), "Van".into())).into()
}

fn variable() -> Expression {
    Expression::variable(VariableId(0))
}

fn with_int(operator: Operator, right: i64) -> Expression {
    variable().binary(operator, Expression::constant(Value::Int(right))).unwrap()
}

/// One for each operator.
pub fn expressions() -> Vec<Expression> {
    use Operator::*;
    let on_values =
        [Add, Subtract, Multiply, Divide, Power, Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual];
    let on_tests = [And, Or].map(|operator| with_int(Less, 2).binary(operator, with_int(Greater, 3)));
    let unary = [
        variable().unary(UnaryOperator::Negate),
        variable().unary(UnaryOperator::Absolute),
        with_int(Less, 4).unary(UnaryOperator::Not),
    ];
    let others = on_tests.into_iter().chain(unary).map(Option::unwrap);
    on_values.map(|operator| with_int(operator, 1)).into_iter().chain(others).collect()
}

/// The rule has every part of an annex: `K(?b).id -[?b * 2]-> K(?b - 1).id if !K(?b + 3).id in site 0 where ?b > 0`.
pub fn guests() -> [AdHocGuest; 2] {
    let ion = |argument| {
        let mut ion = Bigraph::new();
        let root = ion.add_root();
        let node = ion.add_node(ControlId(5), Place::Root(root), &[]);
        ion.add_site(Place::Node(node));
        ion.add_variable("b");
        ion.set_arguments(node, vec![argument]);
        ion
    };
    let mut redex = ion(variable());
    redex.set_guard(with_int(Operator::Greater, 0));
    let condition = Condition::in_site(ion(with_int(Operator::Add, 3)), SiteId(0), true);
    let rule = Rule::new(redex, ion(with_int(Operator::Subtract, 1)), None, vec![condition]).unwrap();
    [
        AdHocGuest::Rule(Box::new(rule.with_rate(with_int(Operator::Multiply, 2)).unwrap())),
        AdHocGuest::Instances,
    ]
}
