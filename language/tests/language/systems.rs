//! Rule instances, classes, actions, predicates and constants.

use dbam_bigraph::{Area, Ports, SiteId, SystemKind};
use dbam_language::{Limits, Model, parse_constants};

use crate::support::*;

fn instances(model: &Model) -> Vec<String> {
    model.system.rules.iter().map(ToString::to_string).collect()
}

#[test]
fn a_listed_rule_has_an_instance_for_each_choice_from_its_sets() {
    let declarations = "fun react r(a, b) = K(a) --> K(b); big s = 1;";
    for (sets, listed, expected) in [
        ("int n = [1:1:2]; string t = {\"x\"};", "r(n, t)", vec![r#"r(1, "x")"#, r#"r(2, "x")"#]),
        ("int n, m = {1, 2};", "r(n, m)", vec!["r(1, 1)", "r(1, 2)", "r(2, 1)", "r(2, 2)"]),
        ("int n = {1, 2};", "r(n, n + 1)", vec!["r(1, 2)", "r(2, 3)"]),
        ("int top = 3; int n = [top:-2:0];", "r(n, 0)", vec!["r(3, 0)", "r(1, 0)"]),
        ("float x = [0:0.5:1];", "r(x, 0)", vec!["r(0.0, 0)", "r(0.5, 0)", "r(1.0, 0)"]),
        ("int n = {1, 1};", "r(n, 0), r(1, 0)", vec!["r(1, 0)"]),
        ("int n = {2, 1};", "r(n, 0)", vec!["r(2, 0)", "r(1, 0)"]),
        ("int n = [3:1:1];", "r(n, 0)", vec![]),
    ] {
        let model = load(&text(declarations, &format!("brs {sets} init s; rules = [{{{listed}}}];")));
        assert_eq!(instances(&model), expected);
    }
}

#[test]
fn classes_keep_the_listed_order() {
    let declarations = "react a = P --> P; react b = P -> P; react c = P --> 1; big s = 1;";
    let model = load(&text(declarations, "brs init s; rules = [(c, a), {b}];"));
    assert_eq!(instances(&model), ["c", "a", "b"]);
    assert!(model.rule_names().eq(["c", "a", "b"]));
    let classes = model.system.classes.iter().map(|class| (class.rules.clone(), class.instantaneous));
    assert!(classes.eq([(0..2, true), (2..3, false)]));
}

#[test]
fn a_rule_has_its_map_and_conditions() {
    let model = load(&with_rule("A | Room --> A | A | A @ [1, 1, 0] if P in param, !Q{x} in ctx"));
    let rule = &model.system.rules[0].rule;
    assert_eq!(rule.instantiation(), [SiteId(1), SiteId(1), SiteId(0)]);
    let conditions = rule.conditions().iter().map(|condition| (condition.area, condition.negated));
    assert!(conditions.eq([(Area::Parameters, false), (Area::Context, true)]));
}

#[test]
fn both_ways_to_declare_actions_give_one_system() {
    let (a, b) = ("react a = P -[3]-> P;", "react b = P -[0.5]-> 1;");
    let rest = "init s; rules = [{a, b}]; preds = {s[4]};";
    let blocks = format!("action go[2] {a} end action stay {b} end big s = P;");
    let old = load(&text(&blocks, &format!("nbrs {rest}")));
    let new = load(&text(
        &format!("{a} {b} big s = P;"),
        &format!("abrs {rest} actions = [go[2] = {{a}}, stay = {{b}}];"),
    ));
    assert_eq!(old.system, new.system);
    let system = new.system;
    assert_eq!((system.kind, system.predicates[0].reward), (SystemKind::Actions, 4.0));
    assert!(system.rules.iter().map(|rule| (rule.weight, rule.action)).eq([(3.0, Some(0)), (0.5, Some(1))]));
    assert!(
        system.actions.iter().map(|action| (&*action.name, action.reward)).eq([("go", 2.0), ("stay", 0.0)])
    );
}

#[test]
fn given_constants_supply_and_override_and_are_saved() {
    let declarations = "int n = 1; float x = 1; int twice = 2 * n; big s = par(twice, P) | K(x) | K(town);";
    let options = constants(r#"n=2, x=3, town="Ely, Cambs""#);
    let model = load_with(&text(declarations, "brs init s; rules = [];"), &options);
    let expected = load(&with_state(r#"par(4, P) | K(3.0) | K("Ely, Cambs")"#));
    assert!(same_state(&model, &expected, Ports::Ordered));

    let model = load_with(&with_rule("K(town) --> P"), &options);
    assert_eq!(spelled_system(&load(&as_big(&model))), spelled_system(&model));
}

#[test]
fn malformed_constants_are_refused() {
    for (given, cause) in
        [("n", "NAME=VALUE"), ("n=", "NAME=VALUE"), ("N=1", "small letter"), ("t=\"a", "closing quote")]
    {
        assert!(parse_constants(given).unwrap_err().to_string().contains(cause), "{given}");
    }
    let error = refusal(&text("int n = 1; big s = 1;", "brs init s; rules = [];"), &constants("n=1.5"));
    assert!(error.to_string().contains("`n` is declared `int`, but -c gives it 1.5"), "{error}");
}

#[test]
fn an_outline_reads_rules_and_patterns_against_the_declarations() {
    let model = load(&text("int n = 2; big crowd = par(n, P); big s = 1;", "brs init s; rules = [];"));
    let (mut signature, limits) = (model.system.signature.clone(), Limits::default());
    let pattern = model.outline.parse_pattern("Room.(crowd | id)", &mut signature, &limits).unwrap();
    assert_eq!((pattern.nodes().len(), pattern.sites().len()), (3, 1));
    let rule = model.outline.parse_rule("P --> K(n + 1)", &mut signature, &limits).unwrap();
    let node = rule.reactum().nodes().next().unwrap();
    assert_eq!(signature[rule.reactum().control(node)].to_string(), "K(3)");
    let error = model.outline.parse_rule("P --> Rom", &mut signature, &limits).unwrap_err();
    assert!(
        error.to_string().starts_with("<rule>:1:7: unknown control `Rom`; did you mean `Room`?"),
        "{error}"
    );
}
