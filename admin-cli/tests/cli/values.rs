//! Variables and guards in model files.

use dbam_language::{Model, Options};
use serde_json::{Value, json};

use crate::draw::words;
use crate::support::Workdir;

pub const KINDS: [&str; 4] = ["brs", "pbrs", "sbrs", "abrs"];

/// Three rules that do not touch one another, with 3 × 2, 3 and 2 states. Every run has 6 reactions.
pub fn depot(kind: &str) -> String {
    let [by_charge, arrow] = if kind == "brs" { ["-->"; 2] } else { ["-[0.1 * ?b]->", "-[1]->"] };
    let actions = if kind == "abrs" { "actions = [ wait = {drain}, act = {board, alert} ];" } else { "" };
    format!(
        r#"ctrl Zone = 0; ctrl Stop = 0; fun ctrl Van(name) = 0; fun ctrl Bus(to) = 0;
        atomic fun ctrl Rider(to) = 0; atomic fun ctrl Battery(level) = 0; atomic ctrl Alert = 0;
        react drain = Battery(?b) {by_charge} Battery(?b - 1) where ?b > 0;
        react board = Stop.(Rider(?to) | Bus(?to).id | id) {arrow} Stop.(Bus(?to).(Rider(?to) | id) | id);
        react alert = Zone.(Van(?v).id | id) {arrow} Zone.(Van(?v).(Alert | id) | id)
          if !Alert in site 0 where ?v != "spare";
        big low = Van(?v).(Battery(?b) | id) where ?b < 2 and not ?v == "spare";
        big charged = Van(_).(Battery(2) | id);
        big start = Zone.(Van("the long-named van").Battery(2) | Van("spare").Battery(1))
          | Stop.(Rider(1) | Rider(1) | Rider(2) | Bus(1).1);
        begin {kind} init start; rules = [ {{drain, board, alert}} ]; {actions} preds = {{ low, charged }}; end"#
    )
}

/// The [`leaves`] of the state in which [`depot`] ends.
pub const DEPOT_END: [&str; 6] = [
    "Stop.Bus(1).Rider(1)",
    "Stop.Bus(1).Rider(1)",
    "Stop.Rider(2)",
    r#"Zone.Van("spare").Battery(0)"#,
    r#"Zone.Van("the long-named van").Alert"#,
    r#"Zone.Van("the long-named van").Battery(0)"#,
];

/// `halve` has no value for three bindings from the start, and `share` for one that only a reaction brings.
pub const FAULTY: &str = r#"atomic fun ctrl K(n) = 0; atomic fun ctrl L(n) = 0; atomic fun ctrl Out(n) = 0;
    react halve = K(?n) --> L(?n / 2);
    react share = L(?n) --> Out(12 / ?n);
    big start = K("a") | K("b") | K("c") | K(1) | K(8); big never = Out(99);
    begin brs init start; rules = [ {halve, share} ]; preds = { never }; end"#;

/// The path to each node without children in a file's state, sorted.
pub fn leaves(workdir: &Workdir, file: &str) -> Vec<String> {
    let mut model = Model::read(workdir.path("model.big"), &Options::default()).unwrap();
    model.replace_state(workdir.path(file), &Options::default()).unwrap();
    let (state, mut paths) = (&model.state, Vec::<(String, bool)>::new());
    for node in state.nodes() {
        let mut path = state.label(&model.system.signature, node).to_string();
        if let dbam_bigraph::Place::Node(parent) = state.parent(node) {
            paths[parent.index()].1 = false;
            path = format!("{}.{path}", paths[parent.index()].0);
        }
        paths.push((path, true));
    }
    let mut leaves: Vec<_> =
        paths.into_iter().filter_map(|(path, is_leaf)| is_leaf.then_some(path)).collect();
    leaves.sort();
    leaves
}

/// Each rule's embeddings and occurrences, from the result of `matches`.
pub fn counts(matches: &Value) -> Value {
    let rules = matches["rules"].as_object().unwrap().values();
    rules.map(|rule| json!([rule["embeddings"], rule["occurrences"]])).collect()
}

/// The rules and patterns that standard error says have no value somewhere, sorted, with any repeats.
pub fn warned(complaints: &str) -> Vec<&str> {
    let warnings = complaints.lines().filter(|line| line.contains("has no value"));
    let mut names: Vec<_> = warnings
        .map(|line| line.strip_prefix("warning: `").expect(line).split(['`', '(']).next().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn every_kind_of_system_matches_runs_and_replays_under_every_strategy() {
    for kind in KINDS {
        let workdir = Workdir::with("model.big", &depot(kind));
        for layout in ["1", "3", "3 --strategy hash", "3 --strategy subject:Van"] {
            let layout = format!("--partitions {layout} --seed 1");
            let found = workdir.json(&format!("matches model.big {layout}"));
            assert_eq!(counts(&found), json!([[2, 2], [2, 2], [1, 1]]), "{kind} {layout}");
            let run = workdir.json(&format!("run model.big {layout} --journal j --out end.big"));
            assert_eq!([&run["reactions"], &run["stop"]], [&json!(6), &json!("finished")], "{kind} {layout}");
            assert_eq!(workdir.json("replay j --verify --out end.json")["verified"], true);
            assert_eq!(
                [leaves(&workdir, "end.big"), leaves(&workdir, "end.json")],
                [DEPOT_END; 2],
                "{kind} {layout}"
            );
        }
        for end in ["end.big", "model.big --init end.json"] {
            assert_eq!(
                counts(&workdir.json(&format!("matches {end}"))),
                json!([[0, 0], [0, 0], [1, 0]]),
                "{kind}"
            );
        }
    }
}

#[test]
fn every_kind_of_system_explores() {
    for kind in KINDS {
        let space = Workdir::with("model.big", &depot(kind)).json("explore model.big --path-to-deadlock");
        assert_eq!([&space["states"], &space["transitions"], &space["deadlocks"]], [36, 84, 1], "{kind}");
        assert_eq!(space["predicates"], json!({ "low": 24, "charged": 12 }), "{kind}");
        assert_eq!(space["path"].as_array().unwrap().len(), 6, "{kind}");
    }
}

#[test]
fn exported_rates_are_those_of_the_values() {
    let workdir = Workdir::with("model.big", &depot("sbrs"));
    workdir.text("explore model.big -p model.tra");
    let transitions = workdir.read("model.tra");
    let mut rates: Vec<_> =
        transitions.lines().filter_map(|line| line.strip_prefix("0 ")?.split(' ').nth(1)).collect();
    rates.sort();
    assert_eq!(rates, ["0.1", "0.2", "1", "2"]);
}

#[test]
fn every_policy_reaches_the_end_and_first_keeps_to_the_order() {
    for kind in KINDS {
        let workdir = Workdir::with("model.big", &depot(kind));
        for policy in ["first", "fair", "cost", "cost:Battery"] {
            workdir
                .json(&format!("run model.big --policy {policy} --partitions 2 --journal j --out end.big"));
            assert_eq!(leaves(&workdir, "end.big"), DEPOT_END, "{kind} {policy}");
            assert_eq!(workdir.json("replay j --verify")["reactions"], 6, "{kind} {policy}");
        }
        workdir.json("run model.big --policy first --steps 3 --out first.big");
        assert_eq!(counts(&workdir.json("matches first.big")), json!([[0, 0], [2, 2], [1, 1]]), "{kind}");
    }
}

#[test]
fn pictures_show_values_variables_and_guards() {
    let workdir = Workdir::with("model.big", &depot("sbrs"));
    workdir.json("run model.big --out end.big");
    assert!(words(&workdir.text("draw end.big --partitions 2")).contains(&"Battery(0)".to_owned()));
    let rule = words(&workdir.text("draw model.big --rule drain")).join("\n");
    assert!(
        ["Battery(?b)", "Battery(?b - 1)", "0.1 * ?b", "?b > 0"].iter().all(|part| rule.contains(part)),
        "{rule}"
    );
}

#[test]
fn a_trace_counts_predicates_with_guards() {
    let workdir = Workdir::with("model.big", &depot("brs"));
    workdir.json("run model.big --trace t.csv");
    let trace = workdir.read("t.csv");
    assert_eq!([trace.lines().nth(1), trace.lines().last()], [Some("0,0,1"), Some("6,1,0")]);
    assert_eq!(workdir.json("run model.big --runs 5")["predicates"]["low"]["reached"], 5);
}

#[test]
fn a_binding_without_a_value_is_no_occurrence_and_each_rule_warns_once() {
    let workdir = Workdir::with("model.big", FAULTY);
    for line in [
        "run model.big",
        "run model.big --partitions 4 --strategy hash --threads 2",
        "run model.big --trace t.csv",
        "run model.big --runs 20 --threads 2 --partitions 3 --strategy hash",
        "explore model.big --threads 1",
        "explore model.big --threads 4",
    ] {
        let complaints = workdir.ends(0, line).1;
        assert_eq!(warned(&complaints), ["halve", "share"], "{line}");
        assert!(
            complaints.contains("?n = 0, since `12 / ?n` has no value there: division by zero"),
            "{complaints}"
        );
    }
    assert_eq!(warned(&workdir.ends(0, "matches model.big --partitions 4 --strategy hash").1), ["halve"]);
    assert_eq!(counts(&workdir.json("matches model.big")), json!([[2, 2], [0, 0]]));
    assert_eq!(workdir.json("run model.big")["controls"], json!({ "K": 3, "L": 1, "Out": 1 }));
}

#[test]
fn the_instances_of_a_rule_share_one_warning() {
    let model = "atomic fun ctrl K(n) = 0; fun react divide(i) = K(?n) --> K(i / ?n); big start = K(0);
        begin brs int i = {1, 2, 3}; init start; rules = [ {divide(i)} ]; end";
    let workdir = Workdir::with("model.big", model);
    for command in ["run", "matches", "explore"] {
        assert_eq!(warned(&workdir.ends(0, &format!("{command} model.big")).1), ["divide"], "{command}");
    }
}

#[test]
fn a_traced_predicate_warns_once() {
    let model =
        "atomic fun ctrl K(n) = 0; react r = K(1) --> K(0); big start = K(1); big p = K(?n) where 1 / ?n > 0;
        begin brs init start; rules = [ {r} ]; preds = { p }; end";
    let workdir = Workdir::with("model.big", model);
    for line in ["run model.big --trace t.csv --journal j", "replay j --trace t.csv --verify"] {
        assert_eq!(warned(&workdir.ends(0, line).1), ["p"], "{line}");
    }
}

#[test]
fn check_points_at_each_costly_rule_and_predicate() {
    let crowd = (0..100).map(|n| format!("A({n}) | B({n})")).collect::<Vec<_>>().join(" | ");
    let model = format!(
        "atomic fun ctrl A(n) = 0; atomic fun ctrl B(n) = 0;
react equal = A(?x) | B(?x) --> A(?x + 1) | B(?x - 1);
react unequal = A(?x) | B(?y) --> A(?y) | B(?x) where ?x * ?y > ?x + ?y;
big apart = A(?x) | B(?y) where ?x * ?y < ?x + ?y;
big start = {crowd}; begin brs init start; rules = [ {{equal, unequal}} ]; preds = {{ apart }}; end"
    );
    let workdir = Workdir::with("model.big", &model);
    let checked = workdir.json("check model.big");
    let place = |warning: &Value| json!([warning["file"], warning["line"], warning["column"]]);
    let places: Value = checked["warnings"].as_array().unwrap().iter().map(place).collect();
    assert_eq!(places, json!([["model.big", 3, 7], ["model.big", 4, 5]]), "{checked}");
    let complaints = workdir.ends(0, "check model.big").1;
    assert!(
        complaints.starts_with("warning: model.big:3:7: `unequal` can be slow in a large state"),
        "{complaints}"
    );
    assert_eq!(Workdir::with("model.big", &depot("sbrs")).ends(0, "check model.big").1, "");
}

#[test]
fn a_vast_model_time_is_written_with_an_exponent() {
    let model = "atomic fun ctrl A(x) = 0; react wait = A(?x) -[?x]-> A(?x);
        big start = A(1e-100); begin sbrs init start; rules = [ {wait} ]; end";
    let output = Workdir::with("model.big", model).ends(0, "run model.big --steps 100 --seed 1").0;
    let time = output.split_once("At time ").and_then(|(_, rest)| rest.split(' ').next()).unwrap();
    assert!(time.len() < 12 && time.parse::<f64>().unwrap() > 1e100, "{output}");
}
