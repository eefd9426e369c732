//! Past a limit comes a refusal that names it, on however small a stack.

use dbam_language::{Model, Options};

use crate::support::*;

/// The outcome is dropped on that stack too.
fn nodes_on_a_small_stack(text: &str, options: &Options) -> Result<usize, String> {
    let load = || Model::parse("model.big", text, options).map(|model| model.state.nodes().len());
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(256 << 10).spawn_scoped(scope, load);
        thread.unwrap().join().unwrap().map_err(|error| error.to_string())
    })
}

#[track_caller]
fn assert_past(text: &str, flag: &str) {
    let error = nodes_on_a_small_stack(text, &Options::default()).unwrap_err();
    assert!(error.contains(&format!("raise the limit with {flag}")), "{error}");
    assert!(error.len() < 600, "one short error is enough, however long the line");
}

fn chain_of_definitions(length: usize, body: impl Fn(usize) -> String) -> String {
    let chain: String = (0..length).map(|link| format!("big b{} = {};", link + 1, body(link))).collect();
    text(&format!("big b0 = P; {chain}"), &format!("brs init b{length}; rules = [];"))
}

#[test]
fn a_short_text_cannot_expand_without_bound() {
    for term in [
        "par(1000000, par(1000000, A.1))",
        "par(1000000000, par(1000000000, 1))",
        "ppar(9223372036854775807, 1)",
        "id(4000000000)",
        "merge(9000000000000)",
        "([], 9000000000000)",
    ] {
        assert_past(&with_state(term), "--max-nodes");
    }
    assert_past(&with_rule("P --> par(1000000000000, P)"), "--max-nodes");
    assert_past(&chain_of_definitions(100, |link| format!("b{link} | b{link}")), "--max-nodes");
}

#[test]
fn every_kind_of_nesting_is_limited() {
    let nested =
        |open: &str, inside: &str, close: &str| open.repeat(200_000) + inside + &close.repeat(200_000);
    for (open, close) in [("A.", ""), ("A.(", ")"), ("(", ")"), ("par(1, ", ")"), ("x/{x} ", "")] {
        assert_past(&with_state(&nested(open, "1", close)), "--max-nesting");
    }
    for (open, close) in [("(", ")"), ("-", ""), ("1^", ""), ("abs(", ")")] {
        assert_past(&with_state(&format!("K({})", nested(open, "1", close))), "--max-nesting");
    }
    assert_past(&chain_of_definitions(60_000, |link| format!("A.b{link}")), "--max-nesting");
}

#[test]
fn long_chains_are_not_nesting() {
    for (term, nodes) in [
        ("P | ".repeat(200_000) + "1", 200_000),
        ("P || P | ".repeat(100_000) + "1", 200_000),
        ("A * ".repeat(200_000) + "1", 200_000),
        ("/x ".repeat(200_000) + "Q{x}", 1),
        (format!("K({}1)", "1 + ".repeat(200_000)), 1),
    ] {
        assert_eq!(nodes_on_a_small_stack(&with_state(&term), &Options::default()), Ok(nodes));
    }
}

#[test]
fn instances_are_counted_before_any_is_built() {
    let model = |sets| {
        text(
            "fun react r(a, b) = K(a) --> K(b); big s = 1;",
            &format!("brs {sets} init s; rules = [{{r(m, n)}}];"),
        )
    };
    assert_past(&model("int m, n = [1:1:100000];"), "--max-rule-instances");
    assert_past(&model("int m, n = [1:1:1000000000000];"), "--max-rule-instances");
}

#[test]
fn each_limit_is_exact_and_adjustable() {
    let mut options = Options::default();
    (options.limits.nodes, options.limits.nesting, options.limits.rule_instances) = (10, 200_000, 3);
    let rules = |last| {
        text(
            "fun react r(a) = K(a) --> P; big s = 1;",
            &format!("brs int n = [1:1:{last}]; init s; rules = [{{r(n)}}];"),
        )
    };
    assert_eq!(nodes_on_a_small_stack(&with_state("par(10, P)"), &options), Ok(10));
    assert!(refusal(&with_state("par(11, P)"), &options).to_string().contains("more than 10 nodes"));
    assert_eq!(load_with(&rules(3), &options).system.rules.len(), 3);
    assert!(refusal(&rules(4), &options).to_string().contains("more than 3 instances"));

    options.limits.nodes = 1_000_000;
    let deep = |levels| with_state(&("A.".repeat(levels) + "1"));
    assert_eq!(nodes_on_a_small_stack(&deep(200_000), &options), Ok(200_000));
    assert!(refusal(&deep(200_001), &options).to_string().contains("more than 200000 levels"));
}
