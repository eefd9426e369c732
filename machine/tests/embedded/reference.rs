//! Random models with values, explored by the engine and by the reference semantics.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::ControlFlow;

use dbam_bigraph::{Bigraph, System, canonical_form};
use dbam_machine::{Program, Snapshot, Stepper};
use dbam_schemas::Settings;
use dbam_tests::random::{
    mislead_planner, random_model, random_model_with_instances, random_model_with_values,
};
use dbam_tests::reference;

const MOST_STATES: usize = 12;
const MOST_NODES: usize = 28;

/// Returns how many transitions it has compared.
fn compare(seed: u64, (mut system, start): (System, Bigraph)) -> usize {
    // What an instantaneous class ends on may depend on the order, which the language leaves open.
    system.classes.iter_mut().for_each(|class| class.instantaneous = false);
    let mut definition = Snapshot::new(start.clone()).define(system.clone(), String::new()).unwrap();
    mislead_planner(&mut definition.containment, seed);
    let program = Program::new(definition, Settings { predicates: true, ..Settings::default() }).unwrap();
    let (mut stepper, mut waiting) =
        (Stepper::new(program), VecDeque::from([reference::conventional(&system, &start)]));
    let (mut seen, mut compared) = (BTreeSet::new(), 0);
    while let Some(state) = waiting.pop_front() {
        stepper.load(&state).unwrap();
        let counts =
            (0..system.predicates.len()).map(|one| reference::predicate_count(&system, one, &state) as u128);
        assert_eq!(stepper.predicates().unwrap(), counts.collect::<Vec<_>>(), "seed {seed}");

        let (mut found, mut rules) = (BTreeMap::<_, f64>::new(), BTreeSet::new());
        let visited = stepper.successors(|next| {
            let (instance, form) =
                (&system.rules[next.rule.index()], canonical_form(&next.state, system.ports));
            *found.entry((instance.action, form.clone())).or_default() += next.occurrences * instance.weight;
            rules.insert((next.rule.index(), form));
            ControlFlow::Continue(())
        });
        visited.unwrap();
        let expected = reference::successors(&system, &state, 0).unwrap();
        assert_eq!(found.len(), expected.len(), "seed {seed}");
        for next in expected {
            let weight =
                found.get(&(next.action, next.form.clone())).unwrap_or_else(|| panic!("seed {seed}"));
            assert!(
                *weight == next.weight || (weight / next.weight - 1.0).abs() < 1e-9,
                "seed {seed}: {weight}, not {}",
                next.weight
            );
            assert!(next.rules.iter().all(|&rule| rules.contains(&(rule, next.form.clone()))), "seed {seed}");
            compared += 1;
            if seen.len() < MOST_STATES && next.state.nodes().len() <= MOST_NODES && seen.insert(next.form) {
                waiting.push_back(next.state);
            }
        }
    }
    compared
}

fn compare_all(model: fn(u64) -> (System, Bigraph)) {
    let seeds = std::env::var("DBAM_MODELS").map_or(300, |count| count.parse().unwrap());
    let compared: usize = (0..seeds).map(|seed| compare(seed, model(seed))).sum();
    assert!(compared > 5 * seeds as usize, "only {compared} transitions");
}

#[test]
fn plain_rules_have_the_reference_s_transitions() {
    compare_all(random_model);
}

#[test]
fn rules_with_variables_have_the_transitions_of_their_families() {
    compare_all(random_model_with_values);
}

#[test]
fn folded_instances_have_the_transitions_that_they_have_apart() {
    compare_all(random_model_with_instances);
}
