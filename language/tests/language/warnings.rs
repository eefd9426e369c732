//! What is allowed, but pointed out.

use dbam_language::Diagnostic;

use crate::support::*;

#[track_caller]
fn assert_only(found: &[Diagnostic], line: Option<usize>, message: &str) {
    assert!(matches!(found, [one] if one.line() == line && one.message().contains(message)), "{found:?}");
}

#[test]
fn a_rule_that_is_not_listed() {
    let model = load(&text("big s = 1;\nreact idle = P --> P;", "brs init s; rules = [];"));
    assert_only(&model.lints(), Some(3), "rule `idle` is declared, but `rules` does not list it");
    assert_eq!(model.warnings, []);
}

#[test]
fn a_rule_that_depends_on_port_order() {
    let model = with_rule("M{x, y} --> B{x} | {y}");
    assert_only(&load(&model).lints(), Some(2), "rule `r` depends on the order of ports");
    assert_eq!(load_with(&model, &ordered()).lints(), []);
    for rule in ["M{x, y} --> M{y, x} | P", "M{x, y} | Q{x} --> B{x} | {y}"] {
        assert_eq!(load(&with_rule(rule)).lints(), [], "{rule}");
    }
}

#[test]
fn port_order_is_pointed_out_once_if_any_instance_depends_on_it() {
    let rule = "fun react r(n) = M{x, y}.1 | par(n, Q{x}) --> Q{x} | {y}; big s = 1;";
    let model = load(&text(rule, "brs int n = {1, 0, 2}; init s; rules = [{r(n)}, {r(0)}];"));
    assert_only(&model.lints(), Some(2), "order of ports");
}

#[test]
fn weights_in_a_plain_system() {
    assert_only(&load(&with_rule("P -[2]-> P")).lints(), Some(2), "ignores weights");
}

#[test]
fn an_action_that_lists_unknown_rules() {
    let system = "abrs init s; rules = [{walk}]; actions = [go = {walk, wakl, old}];";
    let model = load(&text("react walk = P -[1]-> P; big s = 1;", system));
    assert_only(&model.warnings, Some(3), "unknown rule `wakl` and 1 more; did you mean `walk`?");
    assert_eq!(model.system.rules[0].action, Some(0));
}

#[test]
fn a_rule_in_no_action() {
    let model = load(&text("react r = P -[1]-> P; big s = 1;", "abrs init s; rules = [{r}];"));
    assert_only(&model.warnings, Some(3), "an action of its own");
}

#[test]
fn a_parameter_that_is_an_int_here_and_a_float_there() {
    assert_only(&load(&with_state("K(1) | K(1.0)")).warnings, Some(2), "these never match");
}

#[test]
fn a_given_constant_that_nothing_uses() {
    let model = load_with(&text("int size = 1; big s = 1;", "brs init s; rules = [];"), &constants("sise=2"));
    assert_only(&model.warnings, None, "did you mean `size`?");
}

#[test]
fn a_name_declared_twice() {
    let model = load(&text("big s = P;\nbig s = s | s;", "brs init s; rules = [];"));
    assert_only(&model.warnings, Some(3), "`s` is declared again");
    assert_eq!(model.state.nodes().len(), 2);
}

#[test]
fn a_condition_without_nodes() {
    let model = load(&with_rule("B{k} --> B{k} if !P in ctx, !{k} in param"));
    assert_only(
        &model.warnings,
        Some(2),
        "`{k}` has no nodes, so it matches everywhere and the rule never fires",
    );
    let rule = "fun react r(n) = K(n) --> P if 1 | id in ctx; big s = 1;";
    let model = load(&text(rule, "brs int n = {1, 2}; init s; rules = [{r(n)}];"));
    assert_only(
        &model.warnings,
        Some(2),
        "`1 | id` has no nodes, so it matches everywhere and it always holds",
    );
}

#[test]
fn a_predicate_without_nodes() {
    let system = "brs int n = {1, 0}; init s; rules = []; preds = {some(n)};";
    let model = load(&text("fun big some(n) = par(n, P); big s = 1;", system));
    assert_only(&model.warnings, Some(3), "predicate `some(0)` has no nodes");
}

#[test]
fn strings_that_differ_only_in_how_an_accent_is_encoded() {
    let (composed, decomposed) = ("K(\"caf\u{e9}\")", "K(\"cafe\u{301}\")");
    let message = r#""caf\u{e9}" and "cafe\u{301}" look alike, but never match"#;
    assert_only(&load(&with_state(&format!("{composed} | {decomposed}"))).warnings, None, message);
    let (model, state) = (load(&with_rule(&format!("{composed} --> P"))), load(&with_state(decomposed)));
    assert_eq!([&model.warnings[..], &state.warnings].concat(), []);
    assert_only(&replaced(&model, "state.json", as_json(&state)).unwrap().warnings, None, message);
}
