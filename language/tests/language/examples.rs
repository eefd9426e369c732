//! The example models load, and do what their comments say.

use std::collections::HashSet;

use dbam_bigraph::{
    Bigraph, NoInstance, Ports, PriorityClass, System, SystemKind, Value, canonical_form, embeddings,
};
use dbam_language::{Model, Options};

use crate::support::*;

fn example(name: &str) -> Model {
    Model::read(examples_folder().join(name), &Options::default()).unwrap()
}

fn outcomes(system: &System, class: &PriorityClass, state: &Bigraph) -> Vec<Bigraph> {
    let rules = class.rules.clone().map(|position| &system.rules[position as usize].rule);
    rules
        .flat_map(|rule| rule.occurrences(state, Ports::Unordered).map(|at| rule.apply(state, &at)))
        .collect()
}

/// Enough for models whose instantaneous classes come first.
fn settled(system: &System, mut state: Bigraph) -> Bigraph {
    for class in system.classes.iter().filter(|class| class.instantaneous) {
        while let Some(next) = outcomes(system, class, &state).into_iter().next() {
            state = next;
        }
    }
    state
}

/// Every reachable state, and whether it is a deadlock.
fn explore(Model { system, state, .. }: &Model) -> Vec<(Bigraph, bool)> {
    let (mut pending, mut seen, mut states) = (vec![state.clone()], HashSet::new(), Vec::new());
    while let Some(state) = pending.pop().map(|state| settled(system, state)) {
        if seen.insert(canonical_form(&state, Ports::Unordered)) {
            let mut classes = system.classes.iter().map(|class| outcomes(system, class, &state));
            let next = classes.find(|next| !next.is_empty());
            states.push((state, next.is_none()));
            pending.extend(next.into_iter().flatten());
        }
    }
    states
}

fn holds(model: &Model, name: &str, state: &Bigraph) -> bool {
    let predicate = model.system.predicates.iter().find(|predicate| predicate.name == name).unwrap();
    embeddings(&predicate.pattern, state, Ports::Unordered).next().is_some()
}

#[test]
fn every_example_loads_without_a_remark() {
    let texts = example_texts();
    assert!(texts.len() >= 5);
    for model in texts.iter().map(|text| load(text)) {
        assert_eq!((&model.warnings, &model.lints()), (&Vec::new(), &Vec::new()));
    }
}

#[test]
fn the_agent_gets_through_the_firewall_in_six_steps() {
    let model = example("ambients.big");
    let states = explore(&model);
    assert_eq!(states.len(), 7);
    assert!(states.iter().all(|(state, is_last)| holds(&model, "admitted", state) == *is_last));
}

#[test]
fn every_rule_of_the_city_can_fire() {
    let Model { system, mut state, .. } = example("city.big");
    assert_eq!(state.nodes().len(), 324);
    for name in ["go_out", "board", "drive", "leave", "go_in"] {
        let rule = &system.rules.iter().find(|instance| instance.name == name).unwrap().rule;
        let occurrence = rule.occurrences(&state, Ports::Unordered).next().expect(name);
        state = rule.apply(&state, &occurrence);
    }
    assert_eq!(state.nodes().len(), 324);
}

#[test]
fn each_predicate_of_the_epidemic_holds_sometimes() {
    let model = example("epidemic.big");
    assert_eq!(model.system.kind, SystemKind::Stochastic);
    let states = explore(&model);
    for name in ["someone_ill", "outbreak", "all_immune"] {
        let count = states.iter().filter(|(state, _)| holds(&model, name, state)).count();
        assert!((1..states.len()).contains(&count), "{name}");
    }
}

#[test]
fn the_parcel_ends_delivered_or_broken() {
    let model = example("courier.big");
    let states = explore(&model);
    assert_eq!((model.system.actions.len(), states.len()), (2, 7));
    for (state, is_last) in &states {
        assert_eq!(holds(&model, "delivered", state) || holds(&model, "broken", state), *is_last);
    }
}

#[test]
fn everyone_gets_over_the_crossing_without_a_crash() {
    let model = example("level-crossing.big");
    for (state, is_last) in &explore(&model) {
        assert!(!holds(&model, "crash", state));
        assert_eq!(holds(&model, "all_across", state), *is_last);
    }
}

#[test]
fn a_van_of_the_fleet_drives_until_its_battery_is_low() {
    let Model { system, state, .. } = example("fleet.big");
    let drive = &system.rules.iter().find(|instance| instance.name == "drive").unwrap().rule;
    let mut signature = system.signature.clone();
    let mut at = |level| drive.instantiate(&[Value::Text("red".into()), Value::Int(level)], &mut signature);
    assert_eq!(at(100).unwrap().occurrences(&state, Ports::Unordered).count(), 1);
    assert_eq!(at(10), Err(NoInstance::Guard));
}

#[test]
fn the_rules_with_variables_in_the_manual_load() {
    let manual = std::fs::read_to_string(examples_folder().join("../docs/language.md")).unwrap();
    let blocks: String = manual.split("```").skip(3).step_by(2).collect();
    let controls = "fun ctrl Van(v) = 0; atomic fun ctrl Battery(b) = 0; atomic ctrl Alert = 0; big s = 1;";
    let model = load(&text(
        &format!("{controls} {blocks}"),
        "sbrs init s; rules = [{drain, alert, lead}]; preds = {low};",
    ));
    assert_eq!((&model.warnings, &model.lints()), (&Vec::new(), &Vec::new()));
}

#[test]
fn the_model_in_the_manual_loads_and_can_react() {
    let manual = std::fs::read_to_string(examples_folder().join("../docs/language.md")).unwrap();
    let model = load(manual.split("```").nth(1).unwrap());
    assert_eq!((&model.warnings, &model.lints()), (&Vec::new(), &Vec::new()));
    assert_eq!(explore(&model).len(), 2);
}
