//! What terms and expressions mean.

use dbam_bigraph::{Place, Ports, Value};

use crate::support::*;

fn are_equal(left: &str, right: &str, ports: Ports) -> bool {
    same_state(&load(&with_state(left)), &load(&with_state(right)), ports)
}

#[test]
fn each_term_equals_its_plain_spelling() {
    for (term, plain) in [
        ("P || P | P", "P | P | P"),
        ("P | P || P", "(P | P) || P"),
        ("/x Q{x} | Q{x}", "(/y Q{y}) | Q{x}"),
        ("/x A.Q{x} | Q{x}", "(/y A.Q{y}) | Q{x}"),
        ("/x /y (Q{x} | Q{x})", "/z (Q{z} | Q{z})"),
        ("/{x, y} (Q{x} | Q{y})", "/z (Q{z} | Q{z})"),
        ("z/{x, y} M{x, y}.1", "M{z, z}.1"),
        ("x/{y} y/{x} Q{x}", "Q{x}"),
        ("(/x + id) * Q{x}", "/x Q{x}"),
        ("(z/{x} + id) * Q{x}", "Q{z}"),
        ("A * P", "A.P"),
        ("(A)(P)", "A.P"),
        ("A * Room * P", "A.Room.P"),
        ("(A | Room) * (P || 1)", "A.P | Room.1"),
        ("(A || id{x}) * Q{x}", "A.Q{x}"),
        ("id(2, {x}) * (Q{x} || P)", "Q{x} || P"),
        ("merge * (P + A.1)", "P | A.1"),
        ("merge(3) * ppar(3, P)", "par(3, P)"),
        ("([{1}, {0}], 2) * (P || A.1)", "A.1 || P"),
        ("P + Q{x}", "P || Q{x}"),
        ("P + 0", "P"),
        ("P | 1", "P"),
        ("par(0, P)", "1"),
        ("ppar(0, P)", "0"),
        ("par(2, /x Q{x})", "/x /y (Q{x} | Q{y})"),
        ("Q{x} | {x}", "Q{x}"),
    ] {
        assert!(are_equal(term, plain, Ports::Ordered), "{term} should equal {plain}");
    }
}

#[test]
fn terms_that_look_alike_differ() {
    for (left, right) in [
        ("P | P", "P || P"),
        ("P || A.1", "A.1 || P"),
        ("/x (Q{x} | Q{x})", "/x Q{x} | /x Q{x}"),
        ("P | {x}", "P"),
        ("K(1)", "K(1.0)"),
        ("K(1)", "K(\"1\")"),
    ] {
        assert!(!are_equal(left, right, Ports::Unordered), "{left} should differ from {right}");
    }
}

#[test]
fn ports_keep_the_order_in_which_they_are_written() {
    assert!(are_equal("M{a, b}.1", "M{b, a}.1", Ports::Unordered));
    assert!(!are_equal("M{a, b}.1", "M{b, a}.1", Ports::Ordered));
}

#[test]
fn sites_are_numbered_from_the_left_and_a_bare_ion_holds_one() {
    let model = load(&with_rule("Room.(A | id) | B{x} | P --> Room.(A | id) | B{x}"));
    let redex = model.system.rules[0].rule.redex();
    let parents = redex.sites().map(|site| match redex.site_parent(site) {
        Place::Node(node) => model.system.signature[redex.control(node)].name.as_str(),
        Place::Root(_) => "a region",
    });
    assert!(parents.eq(["A", "Room", "B"]));
}

#[test]
fn expressions_have_the_usual_values() {
    for (expression, value) in [
        ("1 + 2 * 3", Value::Int(7)),
        ("10 - 3 - 2", Value::Int(5)),
        ("7 / 2", Value::Int(3)),
        ("7 / 2.", Value::Float(3.5)),
        ("one / 2", Value::Float(0.5)),
        ("2 ^ 3 ^ 2", Value::Int(512)),
        ("-2 ^ 2", Value::Int(-4)),
        ("12 / -2 * 3", Value::Int(-18)),
        ("abs(2 - 5)", Value::Int(3)),
        ("1_000", Value::Int(1000)),
        ("2.5e-1", Value::Float(0.25)),
        ("inf", Value::Float(f64::INFINITY)),
        (r#""Café # ""№ 5""""#, Value::Text("Café # \"№ 5\"".into())),
    ] {
        let model =
            load(&text(&format!("float one = 1; big s = K({expression});"), "brs init s; rules = [];"));
        let node = model.state.nodes().next().unwrap();
        assert_eq!(model.system.signature[model.state.control(node)].parameters, [value], "{expression}");
    }
}

#[test]
fn a_closure_reaches_into_a_definition() {
    let declarations = "fun big row(n) = par(n, Q{x}); big s = /x (row(2) | A.row(1));";
    let model = load(&text(declarations, "brs init s; rules = [];"));
    assert!(same_state(&model, &load(&with_state("/y (Q{y} | Q{y} | A.Q{y})")), Ports::Ordered));
}
