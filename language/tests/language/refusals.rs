//! A wrong model is refused with the place and the cause.

use dbam_language::{Model, Options};

use crate::support::*;

#[test]
fn an_error_shows_the_file_the_place_the_line_and_the_cause() {
    let error = refusal(&with_state("K(\"é\") | Rom.1"), &Options::default());
    let expected = [
        "model.big:2:18: unknown control `Rom`; did you mean `Room`?",
        " 2 | big s = K(\"é\") | Rom.1;",
        "   |                  ^",
    ];
    assert_eq!(error.to_string(), expected.join("\n"));
}

#[test]
fn several_errors_are_reported_at_once() {
    for declarations in ["big a = (P;\nbig b = P;\nbig s = |;", "big a = X;\nbig b = P;\nbig s = Q;"] {
        let error = refusal(&text(declarations, "brs init s; rules = [];"), &Options::default());
        assert!(error.diagnostics().iter().map(|found| found.line().unwrap()).eq([2, 4]), "{error}");
    }
}

#[test]
fn unknown_names_come_with_the_nearest() {
    let declarations = "int size = 1; react walk = P --> P; big house = P;";
    assert_refused(&text(declarations, "brs init ^huose; rules = [];"), "did you mean `house`?");
    assert_refused(&text(declarations, "brs init house; rules = [{^wlak}];"), "did you mean `walk`?");
    assert_refused(&text(declarations, "brs int n = ^sise; init house; rules = [];"), "did you mean `size`?");
    assert_refused(&text(declarations, "brs init ^walk; rules = [];"), "is a rule, but a bigraph is needed");
    assert_refused(&with_state("^room"), "did you mean `Room`?");
}

#[test]
fn wrong_arities() {
    assert_refused(&with_state("^M{x}.1"), "has arity 2, but is given 1 link");
    assert_refused(&with_state("^K(1, 2)"), "has 1 parameter, but is given 2 arguments");
}

#[test]
fn nesting_in_an_atomic_control() {
    assert_refused(&with_state("A.^P.1"), "`P` is atomic");
}

#[test]
fn nesting_in_what_is_not_a_control() {
    for (term, suggestion) in [
        ("shed^.cat", "shed * cat"),
        ("shed^.shed.(cat | cat)", "shed * shed * (cat | cat)"),
        ("Room.shed^.P", "(shed * P)"),
        ("/x sheds(2)^.Q{x}", "(sheds(2) * Q{x})"),
        ("(A | P)^.cat", "(A | P) * cat"),
        ("id^.cat", "id * cat"),
        ("shed^.", "shed * …"),
        ("shed^.(cat |\n cat)", "OUTER * INNER"),
    ] {
        let hint =
            format!("only a control takes `.`; to fill the sites of any other bigraph, write `{suggestion}`");
        assert_refused(&with_state(term), &hint);
    }
}

#[test]
fn a_redex_that_is_not_solid() {
    for (redex, cause) in [
        ("1", "it has no nodes"),
        ("P || 1", "region 1 is empty"),
        ("P | {x}", "no node uses the name `x`"),
        ("A.(id | id)", "sites 0 and 1 lie in the same node"),
        ("P | id", "site 0 lies directly in a region"),
    ] {
        assert_refused(&with_rule(&format!("^{redex} --> {redex}")), &format!("not solid: {cause}"));
    }
}

#[test]
fn unequal_interfaces() {
    assert_refused(&with_rule("P ^--> P || P"), "the redex has 1 region but the reactum has 2");
    assert_refused(&with_rule("Q{x} ^--> P"), "only the redex has `x`");
    assert_refused(&with_rule("P ^--> Q{y}"), "only the reactum has `y`");
    assert_refused(&with_state("(A | A) * ^P"), "has 2 sites, but its right has 1 region");
    assert_refused(&with_state("A * Q{^x}"), "add `id{x}`");
    assert_refused(&with_state("Q{x} + Q{^x}"), "both sides of a `+` have the name `x`");
    assert_refused(&with_state("A.(P || ^P)"), "a node holds one region");
}

#[test]
fn a_bad_instantiation_map() {
    assert_refused(&with_rule("A ^--> A | A"), "needs an instantiation map");
    assert_refused(&with_rule("A ^--> A | A @ [0]"), "fills 1 site but the reactum has 2");
    assert_refused(&with_rule("A ^--> A @ [1]"), "names site 1 but the redex has 1 site");
}

#[test]
fn a_missing_or_negative_rate() {
    let model = |kind, arrow| {
        text(&format!("react r = P {arrow} P; big s = 1;"), &format!("{kind} init s; rules = [{{r}}];"))
    };
    assert_refused(&model("sbrs", "^-->"), "the rate is missing");
    assert_refused(&model("pbrs", "^-->"), "the weight is missing");
    assert_refused(&model("sbrs", "-[^-1]->"), "a rate must be a number, 0 or more");
}

#[test]
fn a_missing_constant() {
    assert_refused(&with_state("par(^n, P)"), "give it with `-c n=VALUE`");
}

#[test]
fn an_initial_state_that_is_not_ground() {
    assert_refused(&text("big s = Room;", "brs init ^s; rules = [];"), "an empty `Room` is written `Room.1`");
    assert_refused(&text("big s = id{x};", "brs init ^s; rules = [];"), "has the inner name `x`");
}

#[test]
fn sharing() {
    assert_refused(&with_state("^share P by ([{0}], 1) in A"), "sharing is not supported: `share");
    assert_refused(&with_state("^split(2) * P"), "sharing is not supported: `split`");
    assert_refused(&with_state("([^{0, 1}], 2) * P"), "this placing gives a site 2 parents");
}

#[test]
fn arithmetic_without_a_result() {
    assert_refused(&with_state("K(1 ^/ 0)"), "division by zero");
    assert_refused(&with_state("K(9223372036854775807 ^+ 1)"), "overflows");
    assert_refused(&with_state("K(^9223372036854775808)"), "too large");
    assert_refused(&with_state("K(\"a\" ^+ 1)"), "needs numbers");
    assert_refused(&with_state("par(^-1, P)"), "0 or more");
    assert_refused(&text("big s = 1;", "brs int n = ^[0:0:1]; init s; rules = [];"), "never ends");
}

#[test]
fn an_error_names_the_instance() {
    let declarations = "fun react r(n) = P --> K(1 ^/ n); big s = 1;";
    assert_refused(
        &text(declarations, "brs int n = {1, 0}; init s; rules = [{r(n)}];"),
        "in `r(0)`: division",
    );
}

#[test]
fn a_circle_of_definitions() {
    assert_refused(&text("big s = A.t; big t = A.^s;", "brs init s; rules = [];"), "in terms of itself");
}

#[test]
fn slips_of_syntax() {
    assert_refused(&text("big s = P^\nbig t = P;", "brs init s; rules = [];"), "expected `;`");
    assert_refused(&with_state("K(^\"open)"), "no closing quote");
    assert_refused(&with_state("K(^“a”)"), "straight quotes");
    assert_refused(&text("ctrl C^(n) = 0;", "brs"), "needs the keyword `fun`");
}

#[test]
fn a_file_that_is_missing_or_is_not_a_model() {
    let error =
        in_file("other.big", "", |path| Model::read(path.with_file_name("lost.big"), &Options::default()));
    assert!(error.unwrap_err().to_string().contains("lost.big: cannot be read"));
    assert!(refusal("", &Options::default()).to_string().contains("expected a system"));
    assert!(refusal("{\"nodes\": []}", &Options::default()).to_string().contains("--init"));
}
