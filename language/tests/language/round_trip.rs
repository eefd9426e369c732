//! What is written reads back as an isomorphic model.

use dbam_bigraph::{Bigraph, Control, ControlId, Link, LinkId, Place, Ports, RootId, Value};
use dbam_language::Model;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

/// Several look like the names that the writer makes up.
const NAMES: [&str; 7] = ["x", "y'", "e0", "e1_1", "e_2", "state", "abs"];

fn awkward_values() -> Vec<Value> {
    let ints = [0, -7, i64::MIN, i64::MAX].map(Value::Int);
    let floats =
        [1.0, -0.1 - 0.2, 5e-324, 1e21, f64::MAX, f64::INFINITY, f64::NEG_INFINITY].map(Value::Float);
    let texts = ["", "\"", "\"quoted\"", "a\\b # c", "Zoë\t街 🚗"].map(|text| Value::Text(text.into()));
    [&ints[..], &floats, &texts].concat()
}

/// A model with no state yet, and its controls: those that may hold nodes, then all.
fn blank() -> (Model, Vec<ControlId>, Vec<ControlId>) {
    let mut model = load(&with_rule("Q{x} | K(2.5) --> B{x}.1"));
    let signature = &mut model.system.signature;
    for value in awkward_values() {
        signature.intern(Control { parameters: vec![value], atomic: true, ..Control::new("K", 0) });
    }
    let all: Vec<_> = (0..signature.controls().len() as u32).map(ControlId).collect();
    let holders = all.iter().copied().filter(|&control| !signature[control].atomic).collect();
    (model, holders, all)
}

/// Each node lies in the last one that can hold it with probability `descent`, and otherwise anywhere.
fn random_model(rng: &mut impl Rng, nodes: usize, edges: usize, descent: f64) -> Model {
    let (mut model, holders, all) = blank();
    let mut state = Bigraph::new();
    let roots = rng.random_range(usize::from(nodes > 0)..4);
    let mut places: Vec<_> = (0..roots).map(|_| Place::Root(state.add_root())).collect();
    let names = NAMES.iter().filter(|_| rng.random_bool(0.3)).map(|&name| Link::Name(name.into()));
    let links: Vec<_> = names.chain(vec![Link::Edge; edges]).map(|link| state.add_link(link)).collect();
    let mut spine = Place::Root(RootId(0));
    for _ in 0..nodes {
        let descends = rng.random_bool(descent);
        let control = *if descends { &holders } else { &all }.choose(rng).unwrap();
        let Control { arity, atomic, .. } = model.system.signature[control];
        let parent = if descends { spine } else { *places.choose(rng).unwrap() };
        let mut ports: Vec<LinkId> = (0..arity).map(|_| *links.choose(rng).unwrap()).collect();
        if arity == 2 && rng.random_bool(0.3) {
            ports[1] = ports[0];
        }
        let node = state.add_node(control, parent, &ports);
        places.extend((!atomic).then_some(Place::Node(node)));
        spine = if descends { Place::Node(node) } else { spine };
    }
    model.state = state;
    model
}

#[track_caller]
fn assert_survives(model: &Model, seed: u64) {
    let again = load(&as_big(model));
    assert!(same_state(model, &again, Ports::Ordered), "seed {seed}");
    assert_eq!(spelled_system(&again), spelled_system(model), "seed {seed}");
    let from_json = replaced(model, "state.json", as_json(model)).unwrap();
    assert!(same_state(model, &from_json, Ports::Unordered), "seed {seed}");
}

#[test]
fn random_states_survive() {
    for seed in 0..500 {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (nodes, edges) = (rng.random_range(0..30), rng.random_range(1..8));
        assert_survives(&random_model(&mut rng, nodes, edges, 0.4), seed);
    }
}

#[test]
fn a_state_deeper_than_the_nesting_limit_survives() {
    let model = random_model(&mut Xoshiro256PlusPlus::seed_from_u64(1), 150_000, 20_000, 0.8);
    assert!(depth(&model.state) > 110_000);
    assert_survives(&model, 1);
}

#[test]
fn the_examples_survive_and_saving_again_changes_nothing() {
    for model in example_texts().iter().map(|text| load(text)) {
        assert_survives(&model, 0);
        let saved = as_big(&load(&as_big(&model)));
        assert_eq!(as_big(&load(&saved)), saved);
    }
}

#[test]
fn a_bigraph_with_sites_is_not_written_as_a_state() {
    let model = load(&with_rule("A --> A"));
    let redex = model.system.rules[0].rule.redex();
    let error = model.outline.write_big(&model.system.signature, redex, &mut Vec::new()).unwrap_err();
    assert!(error.to_string().contains("cannot have sites"));
}
