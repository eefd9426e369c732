//! Variables, guards and `in site N`.

use dbam_bigraph::{Area, Bigraph, Expression, NodeId, Ports, Priority, Rule, Signature, Value};
use dbam_language::{Limits, Model, write_json};

use crate::support::*;

fn guarded(bigraph: &Bigraph, signature: &Signature) -> String {
    let guard = bigraph.guard().map(|guard| format!(" where {}", guard.display(bigraph.variables())));
    labels(bigraph, signature) + &guard.unwrap_or_default()
}

/// The rule's labels and expressions, without its structure.
fn summary(rule: &Rule, signature: &Signature) -> String {
    let rate = rule.rate().map(|rate| format!("[{}]", rate.display(rule.redex().variables())));
    let (redex, reactum) = (guarded(rule.redex(), signature), labels(rule.reactum(), signature));
    let conditions = rule.conditions().iter().map(|condition| {
        let site = condition.site().map(|site| format!(" in site {}", site.0));
        format!("; if {}{}", guarded(&condition.pattern, signature), site.unwrap_or_default())
    });
    format!("{redex} -{}-> {reactum}{}", rate.unwrap_or_default(), conditions.collect::<String>())
}

#[track_caller]
fn summaries(model: &Model) -> Vec<String> {
    assert_eq!(model.system.check(), Ok(()));
    model.system.rules.iter().map(|instance| summary(&instance.rule, &model.system.signature)).collect()
}

/// A model that lists the rule `r`, which is among `declarations`.
fn listing_r(declarations: &str) -> String {
    text(&format!("atomic fun ctrl L(a, b) = 0; {declarations} big s = 1;"), "brs init s; rules = [{r}];")
}

#[track_caller]
fn assert_reads(declarations: &str, expected: &str) {
    assert_eq!(summaries(&load(&listing_r(declarations))), [expected]);
}

#[test]
fn a_rule_has_its_variables_guard_rate_and_site() {
    let rule = "react r = A.(K(?b) | K(_) | id) -[0.1 * ?b]-> A.(K(?b - (3 - 2)) | id) \
                if !K(?b + 1) in site 0, K(?own) | K(?own) in ctx where ?b > 0;";
    let model = load(&text(&format!("{rule} big s = K(7);"), "sbrs init s; rules = [{r}];"));
    let expected =
        "A K(?b) K(_) where ?b > 0 -[0.1 * ?b]-> A K(?b - 1); if K(?b + 1) in site 0; if K(?own) K(?own)";
    assert_eq!(summaries(&model), [expected]);
    let instance = &model.system.rules[0];
    assert_eq!((instance.weight, instance.rule.conditions()[0].area), (1.0, Area::Parameters));
    assert_eq!(instance.rule.conditions()[1].pattern.variables(), ["b", "_", "own"].map(Box::from));
    assert_eq!(summaries(&load(&as_big(&model))), [expected]);
}

#[test]
fn a_node_with_variables_has_the_first_control_of_its_name() {
    for (state, control, count) in [("1", "K", 1), ("K(7) | K(8)", "K(7)", 2)] {
        let model =
            load(&text(&format!("react r = K(?x) --> P; big s = {state};"), "brs init s; rules = [{r}];"));
        let (signature, redex) = (&model.system.signature, model.system.rules[0].rule.redex());
        assert_eq!(signature[redex.control(NodeId(0))].to_string(), control);
        assert_eq!(signature.controls().iter().filter(|control| control.name == "K").count(), count);
    }
}

#[test]
fn a_guard_is_written_back_with_the_parentheses_that_it_needs() {
    for guard in [
        "?x < 20 and not ?x == \"a\"\"b\" or ?x >= -1.5",
        "?x != 0 and (?x <= 2 or not (?x > 1 and 9 / ?x > 1))",
        "(?x + 1) * 2 - (3 - ?x) == -?x ^ 2 ^ ?x",
        "(-2) ^ ?x < abs(?x - 1) / (2 * ?x)",
        "?x - (-9223372036854775807 - 1) > -inf",
    ] {
        assert_reads(&format!("react r = K(?x) --> P where {guard};"), &format!("K(?x) where {guard} --> P"));
    }
    assert_reads("react r = K(?x) --> P where ((?x)<-1);", "K(?x) where ?x < -1 --> P");
}

#[test]
fn a_plain_definition_shares_its_variables_and_brings_its_guard() {
    let low = "big low = L(?v, ?b) where ?b < 20; big full = L(?v, 100);";
    let rule = "react r = low | K(?v) --> full | K(?b) where ?v != 0;";
    assert_reads(&format!("{low} {rule}"), "L(?v, ?b) K(?v) where ?b < 20 and ?v != 0 --> L(?v, 100) K(?b)");
    let model = load(&listing_r("big any = K(_); react r = any | par(2, any) --> P;"));
    assert_eq!(model.system.rules[0].rule.redex().variables().len(), 3);
}

#[test]
fn each_call_of_a_fun_has_variables_of_its_own() {
    let low = "fun big low(v) = L(v, ?b) where ?b < 20; fun big above(n) = K(?c) where ?c > n;";
    assert_reads(
        &format!("{low} react r = low(?x) | low(1) --> K(?x) if !above(?x + 1) in ctx;"),
        "L(?x, ?b) L(1, ?b'2) where ?b < 20 and ?b'2 < 20 --> K(?x); if K(?c) where ?c > ?x + 1",
    );
    let twice = "fun big twin(v) = L(v, v) where v > 0; react r = twin(_) | twin(_) --> P;";
    assert_eq!(load(&listing_r(twice)).system.rules[0].rule.redex().variables().len(), 2);
}

#[test]
fn parameters_are_worked_out_and_an_instance_whose_guard_fails_is_left_out() {
    let model = |rule| {
        load(&text(
            &format!("fun react r(n) = {rule}; big s = 1;"),
            "brs int n = {3, 0, 1}; init s; rules = [{r(n)}];",
        ))
    };
    assert_eq!(summaries(&model("K(n) --> K(6 / n) where n != 0")), ["K(3) --> K(2)", "K(1) --> K(6)"]);
    assert_eq!(
        summaries(&model("K(?x) --> K(?x + 6 / n) where ?x > n + 1 and n != 0")),
        ["K(?x) where ?x > 4 --> K(?x + 2)", "K(?x) where ?x > 2 --> K(?x + 6)"]
    );
    assert_eq!(
        summaries(&model("K(n) --> P where 6 / n < 3 or n == 0")),
        ["K(3) --> P", "K(0) where 6 / 0 < 3 or 0 == 0 --> P"]
    );
    let none = model("K(n) --> P where n > 3");
    assert_eq!((none.system.rules.len(), none.rule_names().len()), (0, 1));
}

#[test]
fn the_words_of_guards_stay_names() {
    let constants =
        "int where = 1; int and = 2; int or = 3; int not = 4; int end = 5; big site = P; big where = P;";
    assert_reads(
        &format!(
            "{constants} react r = K(?where) | A --> where | A if site in site 0 \
             where not > ?where and not and > ?where or ?where < end and or + where == ?where;"
        ),
        "K(?where) A where 4 > ?where and not 2 > ?where or ?where < 5 and 4 == ?where --> P A; if P in site 0",
    );
    assert_reads("big end = P; react r = K(?x) --> end where ?x > 0;", "K(?x) where ?x > 0 --> P");
    assert_reads("react r = K(?x) | Q{y} --> P | y/{} where ?x > 0;", "K(?x) Q where ?x > 0 --> P");
}

#[test]
fn an_error_points_at_the_variable() {
    for (declarations, cause) in [
        (
            "react r = K(?level) --> K(1 + ^?levle);",
            "`?levle` is not bound: no node of the redex has it as an argument; did you mean `?level`?",
        ),
        ("react r = K(?x) --> P where ^?y > 0;", "`?y` is not bound"),
        ("react r = K(?x) -[^?y]-> P;", "`?y` is not bound"),
        ("react r = K(?x) --> K(^_);", "`_` matches any value, but gives none"),
        ("react r = K(_) --> P where ^_ > 0;", "`_` matches any value, but gives none"),
        ("react r = K(?x) | K(1 + ^?x) --> P;", "`?x` is inside an expression"),
        ("fun big f(a) = K(a + 1); react r = f(^?x) --> P;", "`?x` is inside an expression"),
        ("react r = K(?x) --> P if L(?y, ?x + ^?y) in ctx;", "`?y` is inside an expression"),
        ("react r = K(?x) --> P if K(?x + ^?y) in ctx;", "`?y` is not bound"),
        ("react r = K(?x) --> P if K(?y) in ctx where ^?y > ?x;", "a condition keeps its own variables"),
        ("react r = P --> K(^?y) if K(?y) in ctx;", "a condition keeps its own variables"),
        ("fun big f(a) = L(a, ?b); react r = f(1) --> K(^?b);", "the variables in a `fun big` are its own"),
        ("react r = K(?n) --> par(^?n, P);", "the number of copies cannot depend on a variable"),
        ("int n = ^?x; react r = P --> P;", "`?x` has no value here"),
        ("react r = A --> A if P in site ^1;", "there is no site 1: the redex has 1 site"),
        ("react r = K(^? x) --> P;", "a variable is `?` and a name"),
        ("react r = K(?x) --> P where ^?x + 1;", "a test is needed"),
        ("react r = K(?x) --> P where ?x > 0 and ^?x;", "a test is needed"),
        ("react r = K(?x) --> P where 0 < ?x ^< 9;", "join tests with `and`"),
        ("react r = K(?x) --> P where ?x ^= 9;", "compares with `==`"),
        ("react r = K(?x) --> P where ?x > 9 ^if P in ctx;", "`where` comes last"),
        ("react r = K(?x) --> P where ?x > 1 ^/ 0;", "division by zero"),
    ] {
        assert_refused(&listing_r(declarations), cause);
    }
    assert_refused(&with_state("K(1 + ^?x)"), "a state cannot have variables");
    assert_refused(&with_state("K(^_)"), "a state cannot have variables");
    assert_refused(&with_state("P where ^1 > 2"), "cannot have a guard");
    let predicate = |body, listed| {
        text(
            &format!("fun big p(a) = {body}; big s = 1;"),
            &format!("brs init s; rules = []; preds = {{{listed}}};"),
        )
    };
    assert_refused(&predicate("K(a) where ^?x > a", "p(1)"), "no node of the pattern has it");
    assert_refused(&predicate("K(a)", "p(^?x)"), "`?x` has no value here");
}

#[test]
fn fragments_and_added_rules_have_variables() {
    let model = load(&listing_r("big low = K(?b) where ?b < 20; react r = P --> P;"));
    let (mut signature, limits) = (model.system.signature.clone(), Limits::default());
    let pattern =
        model.outline.parse_pattern("low | L(?b, _) where ?b > 2", &mut signature, &limits).unwrap();
    assert_eq!(guarded(&pattern, &signature), "K(?b) L(?b, _) where ?b < 20 and ?b > 2");
    let rule = model.outline.parse_rule("low --> K(?b + 1) where ?b != 3;", &mut signature, &limits).unwrap();
    assert_eq!(summary(&rule, &signature), "K(?b) where ?b < 20 and ?b != 3 --> K(?b + 1)");
    assert!(model.outline.parse_ground("low", &mut signature, &limits).is_err());
    let added = model
        .outline
        .with_rule_at("up", "K(?x) --> K(-?x) where ?x < 0", Priority::Within(0), &limits)
        .unwrap();
    assert_eq!(summary(&added.instances[0].rule, &added.signature), "K(?x) where ?x < 0 --> K(-?x)");
}

#[test]
fn the_lints_see_variables() {
    let lints = |declarations| {
        let model = load(&listing_r(declarations));
        model.warnings.iter().chain(&model.lints()).map(|lint| lint.message()).collect::<String>()
    };
    assert!(
        lints("big low = K(?b) where ?b < 20; react r = K(?b) --> P if low in ctx;").contains("shares `?b`")
    );
    assert_eq!(lints("fun big low(b) = K(b) where b < 20; react r = K(?b) --> P if low(?b) in ctx;"), "");
    assert!(lints("react r = L(?x, 1) --> L(?x, 1.0);").contains("never match"));
    assert!(lints("react r = K(?x) --> K(\"e\u{301}\") where ?x == \"é\";").contains("look alike"));
    assert!(lints("react r = M{a, b}.K(?x) --> B{a}.K(?x) | {b};").contains("order of ports"));
}

#[test]
fn a_state_with_constants_is_written_so_that_it_loads_again() {
    let mut model = load(&with_state("K(0)"));
    let ints = [i64::MIN, -1, i64::MAX].map(Value::Int);
    let floats = [1.0, -5e-324, 1e21, 0.1 + 0.2, f64::MAX, f64::INFINITY, -f64::INFINITY].map(Value::Float);
    let texts = ["", "\"", "\"a\"", "# ?x _", "\0\t\u{2028}街\\"].map(|text| Value::Text(text.into()));
    let (control, root) = (model.state.control(NodeId(0)), model.state.parent(NodeId(0)));
    for value in ints.into_iter().chain(floats).chain(texts) {
        let node = model.state.add_node(control, root, &[]);
        model.state.set_arguments(node, vec![Expression::constant(value)]);
    }
    let mut plain = model.clone();
    plain.state = model.state.interned(&mut plain.system.signature);
    assert!(same_state(&load(&as_big(&model)), &plain, Ports::Ordered));
    assert!(same_state(&replaced(&model, "state.json", as_json(&model)).unwrap(), &plain, Ports::Ordered));

    let variable = model.state.add_variable("x");
    model.state.set_arguments(NodeId(0), vec![Expression::variable(variable)]);
    let signature = &model.system.signature;
    assert!(write_json(signature, &model.state, &mut Vec::new()).is_err());
    assert!(model.outline.write_big(signature, &model.state, &mut Vec::new()).is_err());
}

#[test]
fn expressions_are_within_the_limits() {
    let doubling: String = (0..80).map(|n| format!("fun big f{}(a) = f{n}(a + a);", n + 1)).collect();
    let deep = "not ".repeat(200_000);
    for declarations in [
        format!("fun big f0(a) = K(a); {doubling} react r = K(?x) --> f80(?x);"),
        format!("react r = K(?x) --> P where {deep} ?x > 0;"),
    ] {
        assert!(
            refusal(&listing_r(&declarations), &Default::default()).to_string().contains("raise the limit")
        );
    }
    let long = format!("?x{} > 0", " + 1".repeat(200_000));
    assert_reads(&format!("react r = K(?x) --> P where {long};"), &format!("K(?x) where {long} --> P"));
}
