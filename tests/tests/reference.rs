//! The reference semantics, on the language's own examples and against the corpus.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use dbam_bigraph::{Bigraph, Ports, canonical_form, embeddings};
use dbam_language::{Model, Options};
use dbam_tests::random::random_model;
use dbam_tests::reference::{self, Endless, Successor, Turn};
use serde_json::Value;

const MAX_STEPS: usize = 1000;

/// A model over a few fixed controls, whose initial state is `state`.
fn model_with(ports: Ports, rules: &str, state: &str, kind: &str, body: &str) -> Model {
    let text = format!(
        "atomic ctrl P = 0; atomic ctrl Q = 0; atomic ctrl R = 0; atomic ctrl S = 0; ctrl Box = 0;
         atomic ctrl A = 1; atomic ctrl B = 1; atomic ctrl M = 2;
         {rules} big start = {state}; begin {kind} init start; {body} end"
    );
    let mut options = Options::default();
    options.ports = ports;
    Model::parse("test.big", &text, &options).unwrap_or_else(|error| panic!("{error}"))
}

fn model(rules: &str, state: &str, kind: &str, body: &str) -> Model {
    model_with(Ports::Unordered, rules, state, kind, body)
}

/// The names of a state's controls, sorted.
fn census(model: &Model, state: &Bigraph) -> String {
    let mut names: Vec<_> =
        state.nodes().map(|node| &*model.system.signature[state.control(node)].name).collect();
    names.sort_unstable();
    names.concat()
}

fn normalised(model: &Model) -> String {
    census(model, &reference::normalise(&model.system, &model.state, MAX_STEPS).unwrap())
}

/// The first successors, each as its census with something else about it, sorted.
fn steps<T: PartialOrd>(model: &Model, detail: impl Fn(&Successor) -> T) -> Vec<(String, T)> {
    let successors = reference::successors(&model.system, &model.state, MAX_STEPS).unwrap();
    let mut steps: Vec<_> =
        successors.iter().map(|next| (census(model, &next.state), detail(next))).collect();
    steps.sort_by(|a, b| a.partial_cmp(b).unwrap());
    steps
}

/// The numbers of states and of distinct source-target pairs.
fn explore(model: &Model) -> (usize, usize) {
    let start = reference::normalise(&model.system, &model.state, MAX_STEPS).unwrap();
    let mut seen = BTreeSet::from([canonical_form(&start, model.system.ports)]);
    let (mut pending, mut transitions) = (vec![start], 0);
    while let Some(state) = pending.pop() {
        let mut targets = BTreeSet::new();
        for next in reference::successors(&model.system, &state, MAX_STEPS).unwrap() {
            targets.insert(next.form.clone());
            if seen.insert(next.form) {
                pending.push(next.state);
            }
        }
        transitions += targets.len();
    }
    (seen.len(), transitions)
}

#[test]
fn a_symmetry_of_the_redex_alone_merges_nothing() {
    let model = model("react r = A{x} | A{y} --> B{x} | A{y};", "A{p} | A{q}", "brs", "rules = [{r}];");
    assert_eq!(explore(&model), (3, 2));
}

#[test]
fn every_order_of_unordered_ports_is_tried() {
    let with =
        |ports| model_with(ports, "react r = M{x,y} --> B{x} | {y};", "M{p,q}", "brs", "rules = [{r}];");
    assert_eq!(explore(&with(Ports::Unordered)), (3, 2));
    assert_eq!(explore(&with(Ports::Ordered)), (2, 1));
}

#[test]
fn rates_count_occurrences() {
    let rules = "react one = B{x} | A{x} -[1.0]-> B{x}; react two = B{x} | A{x} | A{x} -[4.0]-> B{x} | A{x};";
    let model = model(rules, "/x (B{x} | A{x} | A{x} | A{x} | A{x})", "sbrs", "rules = [{one, two}];");
    assert_eq!(steps(&model, |next| (next.rules.len(), next.weight)), [("AAAB".into(), (4 + 6, 28.0))]);
}

#[test]
fn weights_are_normalised_within_each_action() {
    let rules = "react a = P -[1.0]-> Q; react b = P -[3.0]-> R; react c = P -[5.0]-> Q;";
    let model = model(rules, "P", "abrs", "rules = [{a, b, c}]; actions = [go = {a, b}, stay = {c}];");
    assert_eq!(
        steps(&model, |next| (next.action, next.probability)),
        [("Q".into(), (Some(0), 0.25)), ("Q".into(), (Some(1), 1.0)), ("R".into(), (Some(0), 0.75))]
    );
}

#[test]
fn an_infinite_rate_outweighs_the_others() {
    let mut model =
        model("react a = P -[1.0]-> Q; react b = P -[3.0]-> R;", "P", "sbrs", "rules = [{a, b}];");
    model.system.rules[0].weight = f64::INFINITY;
    assert_eq!(steps(&model, |next| next.probability), [("Q".into(), 1.0), ("R".into(), 0.0)]);
}

#[test]
fn a_rule_of_weight_zero_never_fires_but_holds_back_lower_classes() {
    let model = model("react a = P -[0.0]-> Q; react b = P -[1.0]-> R;", "P", "pbrs", "rules = [{a}, {b}];");
    assert_eq!(reference::turn(&model.system, &model.state, None), Some(Turn { class: 0, rules: vec![] }));
    assert_eq!(explore(&model), (1, 0));
}

#[test]
fn only_the_first_enabled_class_fires() {
    let rules = "react a = S --> P; react b = P --> Q; react c = P --> R; react d = P --> S;";
    let model = model(rules, "P", "brs", "rules = [{a}, {b, c}, {d}];");
    assert_eq!(
        reference::turn(&model.system, &model.state, None),
        Some(Turn { class: 1, rules: vec![1, 2] })
    );
}

#[test]
fn a_rule_whose_condition_fails_is_not_enabled() {
    let rules = "react a = Box.id --> Q @ [] if !P in param, S in ctx; react b = Box.id --> R @ [];";
    let first = |state| steps(&model(rules, state, "brs", "rules = [{a}, {b}];"), |_| ()).remove(0).0;
    assert_eq!(first("Box.1 | P | S"), "PQS");
    assert_eq!(first("Box.P | S"), "RS");
    assert_eq!(first("Box.S"), "R");
}

#[test]
fn an_instantaneous_class_fires_its_first_listed_rule() {
    let rules = "react a = P --> Q; react b = P --> R;";
    assert_eq!(normalised(&model(rules, "P | P", "brs", "rules = [(a, b)];")), "QQ");
    assert_eq!(normalised(&model(rules, "P | P", "brs", "rules = [(b, a)];")), "RR");
}

#[test]
fn an_instantaneous_class_waits_for_higher_ones_but_once_begun_is_exhausted() {
    let rules = "react high = Q --> R; react low = P --> Q;";
    assert_eq!(normalised(&model(rules, "P | Q", "brs", "rules = [{high}, (low)];")), "PQ");
    assert_eq!(normalised(&model(rules, "P | P", "brs", "rules = [{high}, (low)];")), "QQ");
    assert_eq!(normalised(&model(rules, "P | P", "brs", "rules = [(high), (low)];")), "RR");
}

#[test]
fn instantaneous_steps_are_not_states() {
    let model = model("react a = Q --> R; react b = P --> Q;", "P", "brs", "rules = [(a), {b}];");
    assert_eq!(steps(&model, |next| next.rules.clone()), [("R".into(), vec![1])]);
}

#[test]
fn a_class_that_never_ends_is_named() {
    let model = model("react a = P --> Q; react b = Q --> P;", "P", "brs", "rules = [(a, b)];");
    let endless = Endless { rules: vec!["a".into(), "b".into()] };
    assert_eq!(reference::normalise(&model.system, &model.state, 10), Err(endless.clone()));
    assert_eq!(reference::normal_forms(&model.system, &model.state, 10, 10), Err(endless));
}

#[test]
fn normal_forms_cover_every_choice_of_occurrence() {
    let model = model("react a = P | A{x} --> B{x};", "P | A{p} | A{q}", "brs", "rules = [(a)];");
    let forms = reference::normal_forms(&model.system, &model.state, 1, 2).unwrap();
    let chosen = reference::normalise(&model.system, &model.state, 1).unwrap();
    assert_eq!(forms.len(), 2);
    assert!(forms.contains(&canonical_form(&chosen, Ports::Unordered)));
}

#[test]
fn random_models_step_to_valid_states() {
    let mut checked = 0;
    for seed in 0..300 {
        let (system, state) = random_model(seed);
        let start = reference::normalise(&system, &state, 30);
        for next in start.and_then(|start| reference::successors(&system, &start, 30)).into_iter().flatten() {
            assert_eq!(system.check_state(&next.state), Ok(()), "seed {seed}");
            assert_eq!(next.state.outer_face(), state.outer_face(), "seed {seed}");
            assert!(next.probability > 0.0 && next.probability <= 1.0, "seed {seed}");
            checked += 1;
        }
    }
    assert!(checked > 1000, "only {checked} successors");
}

/// The corpus's models that have a figure under `key`.
fn corpus(key: &str) -> Vec<(String, Model, Value)> {
    let Some(folder) = std::env::var_os("DBAM_CORPUS").map(PathBuf::from) else {
        // Unlike `eprintln!`, this is not captured.
        std::io::stderr().write_all(b"skipped: DBAM_CORPUS is not set\n").unwrap();
        return Vec::new();
    };
    let expected = std::fs::read(folder.join("expected.json")).expect("the corpus has an expected.json");
    let expected: serde_json::Map<_, _> = serde_json::from_slice(&expected).unwrap();
    let models: Vec<_> = (expected.into_iter())
        .filter(|(_, figures)| figures.get(key).is_some())
        .map(|(name, figures)| {
            let model = Model::read(folder.join(&name), &Options::default());
            let model = model.unwrap_or_else(|error| panic!("{name}: {error}"));
            (name, model, figures)
        })
        .collect();
    assert!(!models.is_empty(), "no model of the corpus has `{key}`");
    models
}

#[test]
fn corpus_embeddings() {
    for (name, Model { system, state, .. }, figures) in corpus("embeddings") {
        for (rule, expected) in figures["embeddings"].as_object().unwrap() {
            // An instance that is listed twice counts once.
            let mut seen = BTreeSet::new();
            let found: usize = (system.rules.iter())
                .filter(|instance| instance.name == *rule && seen.insert(instance.to_string()))
                .map(|instance| embeddings(instance.rule.redex(), &state, system.ports).count())
                .sum();
            assert_eq!(found, *expected, "{name}: {rule}");
        }
    }
}

/// The models of agents have thousands of rule instances, each of which the naive matcher tries in every state.
fn check_state_spaces(of_agents: bool) {
    for (name, model, figures) in corpus("states") {
        if name.starts_with("published/agents/") == of_agents {
            let (states, transitions) = explore(&model);
            assert_eq!(states, figures["states"], "{name}");
            assert_eq!(transitions, figures["transitions"], "{name}");
        }
    }
}

#[test]
fn corpus_state_spaces() {
    check_state_spaces(false);
}

#[test]
#[ignore = "takes about a minute"]
fn corpus_state_spaces_of_agents() {
    check_state_spaces(true);
}
