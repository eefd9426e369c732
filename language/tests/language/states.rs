//! An initial state from another file.

use dbam_bigraph::Ports;
use dbam_language::Options;
use serde_json::{Value, json};

use crate::support::*;

/// The JSON of `/e A.(B{e}.1 | Q{x})`, whose nodes are 0, 1 and 2, after `edit`.
fn edited(edit: impl FnOnce(&mut Value)) -> String {
    let mut state = serde_json::from_str(&as_json(&load(&with_state("/e A.(B{e}.1 | Q{x})")))).unwrap();
    edit(&mut state);
    state.to_string()
}

#[test]
fn a_state_comes_from_a_model_a_term_or_json() {
    let model = load(&with_rule("K(1) --> P"));
    let term = "/e (Room.K(7) | Q{e}) || Q{x}";
    let expected = load(&with_state(term));
    for (name, content) in
        [("model.big", with_state(term)), ("term.big", term.into()), ("state.json", as_json(&expected))]
    {
        let changed = replaced(&model, name, content).unwrap();
        assert!(same_state(&changed, &expected, Ports::Ordered), "{name}");
        assert_eq!(changed.system.rules, model.system.rules, "{name}");
        assert_eq!(changed.system.check_state(&changed.state), Ok(()), "{name}");
    }
}

#[test]
fn a_state_must_fit_the_models_controls() {
    let original = load(&with_state("A.1"));
    for (declaration, term, cause) in [
        ("ctrl Rom = 0;", "Rom.1", "does not declare the control `Rom`; did you mean `Room`?"),
        ("ctrl A = 1;", "A{x}.1", "has arity 1 here, but 0 in the model"),
        ("ctrl K = 0;", "K.1", "has no parameters here, but 1 in the model"),
        ("ctrl P = 0; fun ctrl K(n) = 0;", "K(5).1 | P.P.1", "declares `P` atomic"),
        ("ctrl A = 0;", "A", "must be ground"),
    ] {
        let mut model = original.clone();
        let other = format!("{declaration} big s = {term}; begin brs init s; rules = []; end");
        let error = in_file("other.big", other, |path| model.replace_state(path, &Options::default()));
        assert!(error.unwrap_err().to_string().contains(cause), "{cause}");
        assert_eq!((&model.system, &model.state), (&original.system, &original.state));
    }
}

#[test]
fn json_that_is_not_a_state_is_refused() {
    let model = load(&with_state("1"));
    let pairs = |pairs: &[(u32, u32)]| {
        pairs.iter().map(|(source, target)| json!({"source": source, "target": target})).collect()
    };
    for (pointer, value, cause) in [
        ("/nodes/1/node_id", json!(0), "node 0 is listed twice"),
        ("/nodes/2/node_id", json!(9), "node 2 is missing"),
        ("/nodes/0/node_id", json!("0"), "not a state in BigraphER's JSON format"),
        ("/nodes/0/control/ctrl_name", json!("A\n\u{1b}"), "the control `A\\n\\u{1b}`"),
        ("/nodes/1/control/ctrl_arity", json!(100_000_000), "but 1 in the model"),
        ("/place_graph/num_nodes", json!(4), "`num_nodes` is 4"),
        ("/place_graph/num_regions", json!(4_000_000_000u32), "--max-nodes"),
        ("/place_graph/num_sites", json!(1), "must be ground"),
        ("/place_graph/nn", pairs(&[(0, 1)]), "node 2 has no parent"),
        ("/place_graph/nn", pairs(&[(0, 1), (7, 2)]), "does not exist"),
        ("/place_graph/nn", pairs(&[(2, 1), (1, 2)]), "cycle"),
        ("/place_graph/nn", pairs(&[(0, 1), (0, 2), (1, 2)]), "sharing is not supported"),
        ("/place_graph/nn", pairs(&[(2, 1), (0, 2)]), "declares `Q` atomic"),
        ("/link_graph/0/ports", json!([]), "gives it fewer"),
        ("/link_graph/0/ports/0/port_arity", json!(2), "gives it more"),
        ("/link_graph/0/outer", json!([{"name": "x"}]), "two links have the outer name `x`"),
        ("/link_graph/0/inner", json!([{"name": "y"}]), "inner name `y`"),
    ] {
        let state = edited(|state| *state.pointer_mut(pointer).unwrap() = value);
        let error = replaced(&model, "state.json", state).unwrap_err().to_string();
        assert!(error.contains(cause), "expected {cause:?} in {error}");
    }
    assert!(replaced(&model, "state.json", "[".repeat(200_000)).is_err());
}

#[test]
fn a_name_that_the_language_cannot_spell_is_written_as_a_fresh_one() {
    let state = edited(|state| state["link_graph"][1]["outer"][0]["name"] = json!("Main Street"));
    let model = replaced(&load(&with_state("1")), "state.json", state).unwrap();
    let again = load(&as_big(&model)).state;
    assert_eq!((again.outer_names().count(), again.links().len()), (1, 2));
}

#[test]
fn json_cannot_carry_the_order_of_ports_and_says_so() {
    let mut model = load_with(&with_state("M{x, y}.1"), &ordered());
    in_file("state.json", as_json(&model), |path| model.replace_state(path, &ordered())).unwrap();
    assert!(model.warnings[0].message().contains("order of ports"));
}
