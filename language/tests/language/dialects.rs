//! What older versions of BigraphER, and other tools, write.

use dbam_bigraph::Ports;
use dbam_language::Options;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn the_old_system_block_means_what_the_new_one_does() {
    let declarations = "fun react r(n) = K(n) -[0.5]-> P; react q = P -[2]-> P; big s = K(1);";
    let statements = "int n = [1:1:3]; init s; rules = [{r(n)}, (q)]; preds = {s};";
    for kind in ["brs", "pbrs", "sbrs", "nbrs", "abrs"] {
        let new = load(&text(declarations, &format!("{kind} {statements}")));
        let old =
            format!("{CONTROLS} {}\n{kind} {statements} end{kind}", declarations.replace("react", "sreact"));
        for model in [load(&old), load(&as_big(&load(&old)))] {
            assert_eq!((&model.system, &model.state), (&new.system, &new.state), "{kind}");
        }
    }
}

#[test]
fn errors_in_the_old_dialect_are_reported_once_each() {
    for (model, cause) in [
        ("big s = P; brs init s; rules = []; endsbrs", "expected the `end` of the `brs`, found `endsbrs`"),
        ("big s = P; sbrs init s; rules = [];", "expected the `end` of the `sbrs`"),
        ("big s = P\nbrs init s; rules = []; endbrs", "expected `;`"),
        ("big s = P; brs init s; rules = [] endbrs", "expected `;`"),
    ] {
        let error = refusal(&format!("{CONTROLS} {model}"), &Options::default());
        assert!(matches!(error.diagnostics(), [one] if one.message().contains(cause)), "{error}");
    }
}

#[test]
fn a_model_for_bigmc_gets_one_error_that_says_so() {
    for (model, line) in [
        ("# Eggs\n%active egg : 0;\n%passive hen : 1;\negg;\negg -> hen[x];\n%check", 2),
        ("a.b | c;\na.$0 -> $0;\n%check;", 3),
        ("%name x;\n%active ctrl : 1;\nctrl[x];", 1),
    ] {
        let as_state = replaced(&load(&with_state("1")), "state.bgm", model).unwrap_err();
        for error in [refusal(model, &Options::default()), as_state] {
            let says_so =
                |one: &dbam_language::Diagnostic| one.message().contains("BigMC") && one.line() == Some(line);
            assert!(matches!(error.diagnostics(), [one] if says_so(one)), "{error}");
        }
    }
    for ours in [with_state("P %check"), format!("# %active\nstring s = \"%check\"; {}", with_state("|"))] {
        assert!(!refusal(&ours, &Options::default()).to_string().contains("BigMC"));
    }
}

/// `/e (Room.(Q{e} | K(2)) || A.B{e}.(K(2.0) | T(-1, 0.5){x}))`, with the nodes listed backwards.
fn old_state() -> Value {
    let controls = [("Room", 0), ("Q", 1), ("K(2)", 0), ("A", 0), ("B", 1), ("K(2.)", 0), ("T(-1,0.5)", 1)];
    let nodes = controls.iter().enumerate().rev().map(
        |(id, (name, arity))| json!({"node_id": id, "control": {"control_id": name, "control_arity": arity}}),
    );
    let dag = [(0, 0), (1, 3), (2, 1), (2, 2), (5, 4), (6, 5), (6, 6)];
    let port = |node| json!({"node_id": node, "port_arity": 1});
    json!({
        "nodes": nodes.collect::<Vec<_>>(),
        "place_graph": {"regions": 2, "nodes": 7, "sites": 0,
            "dag": dag.map(|(source, target)| json!({"source": source, "target": target}))},
        "link_graph": [
            {"inner": [], "outer": [], "ports": [port(1), port(4)]},
            {"inner": [], "outer": [{"name": "x"}], "ports": [port(6)]},
        ],
    })
}

fn with_pairs(state: &str) -> dbam_language::Model {
    load(&text(&format!("atomic fun ctrl T(a, b) = 1; big s = {state};"), "brs init s; rules = [];"))
}

#[test]
fn an_old_json_state_keeps_its_places_links_and_parameters() {
    let expected = with_pairs("/e (Room.(Q{e} | K(2)) || A.B{e}.(K(2.0) | T(-1, 0.5){x}))");
    let model = replaced(&with_pairs("1"), "old.json", old_state().to_string()).unwrap();
    assert!(same_state(&model, &expected, Ports::Unordered));
}

#[test]
fn a_fault_in_an_old_json_state_is_named() {
    for (pointer, value, cause) in [
        ("/place_graph/sites", json!(1), "must be ground"),
        ("/place_graph/dag/6/target", json!(7), "does not exist"),
        ("/place_graph/dag/6/target", json!(5), "sharing is not supported"),
        ("/place_graph/regions", json!("two"), "invalid type: string \"two\""),
        ("/nodes/1/control/control_id", json!("K(1,2)"), "has 2 parameters here, but 1 in the model"),
        ("/nodes/1/control/control_id", json!("K(1"), "does not declare the control `K(1`"),
    ] {
        let mut state = old_state();
        *state.pointer_mut(pointer).unwrap() = value;
        let error = replaced(&with_pairs("1"), "old.json", state.to_string()).unwrap_err().to_string();
        assert!(error.contains(cause), "expected {cause:?} in {error}");
    }
}
