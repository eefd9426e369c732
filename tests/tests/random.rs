//! The generator's models are valid, match often, and between them use every feature.

use std::collections::{BTreeMap, BTreeSet};

use dbam_bigraph::{Area, Bigraph, Link, NodeId, Place, Ports, Rule, System, SystemKind, embeddings};
use dbam_tests::random::random_model;
use dbam_tests::reference;

const MODELS: usize = 1000;

fn models() -> impl Iterator<Item = (System, Bigraph)> {
    (0..MODELS as u64).map(random_model)
}

#[test]
fn models_are_valid_and_follow_from_their_seed() {
    for (seed, (system, state)) in (0..).zip(models()) {
        assert_eq!(system.check(), Ok(()), "seed {seed}");
        assert_eq!(system.check_state(&state), Ok(()), "seed {seed}");
        assert!((3..=25).contains(&state.nodes().len()), "seed {seed}");
        assert_eq!(random_model(seed), (system, state));
    }
}

#[test]
fn about_half_are_plain() {
    let is_plain = |system: &System| {
        matches!(&system.classes[..], [class] if !class.instantaneous)
            && system.rules.iter().all(|instance| instance.rule.conditions().is_empty())
    };
    let plain = models().filter(|(system, _)| is_plain(system)).count();
    assert!((MODELS * 4 / 10..MODELS * 6 / 10).contains(&plain), "{plain} are plain");
}

#[test]
fn most_can_run_and_few_never_settle() {
    let (mut can_step, mut endless) = (0, 0);
    for (system, state) in models() {
        match reference::normalise(&system, &state, 30) {
            Ok(start) => {
                let turn = reference::turn(&system, &start, None);
                can_step += usize::from(turn.is_some_and(|turn| !turn.rules.is_empty()));
            }
            Err(_) => endless += 1,
        }
    }
    assert!(can_step > MODELS * 7 / 10, "{can_step} can take a step");
    assert!((1..MODELS / 20).contains(&endless), "{endless} never settle");
}

#[test]
fn every_feature_occurs() {
    let mut counts = BTreeMap::new();
    for (system, state) in models() {
        let mut features = model_features(&system, &state);
        for instance in &system.rules {
            features.extend(rule_features(&instance.rule, &state, system.ports));
        }
        for (feature, occurs) in BTreeSet::from_iter(features) {
            *counts.entry(feature).or_insert(0) += usize::from(occurs);
        }
    }
    let rare: Vec<_> = counts.iter().filter(|&(_, &count)| count < MODELS / 100).collect();
    assert!(rare.is_empty(), "too rare: {rare:?}");
}

fn model_features(system: &System, state: &Bigraph) -> Vec<(&'static str, bool)> {
    let controls = system.signature.controls();
    let holding = reference::predicates(system, state).len();
    vec![
        ("brs", system.kind == SystemKind::Plain),
        ("pbrs", system.kind == SystemKind::Probabilistic),
        ("sbrs", system.kind == SystemKind::Stochastic),
        ("abrs with several actions", system.kind == SystemKind::Actions && system.actions.len() > 1),
        ("ordered ports", system.ports == Ports::Ordered),
        ("unordered ports", system.ports == Ports::Unordered),
        ("weight 0", system.rules.iter().any(|instance| instance.weight == 0.0)),
        ("three classes", system.classes.len() == 3),
        ("an instantaneous class", system.classes.iter().any(|class| class.instantaneous)),
        (
            "a lower class has the turn",
            reference::turn(system, state, None).is_some_and(|turn| turn.class > 0),
        ),
        ("a predicate holds", holding > 0),
        ("a predicate fails", holding < system.predicates.len()),
        ("arity 3", controls.iter().any(|control| control.arity == 3)),
        ("an atomic control", controls.iter().any(|control| control.atomic)),
        ("controls with one name", controls.windows(2).any(|pair| pair[0].name == pair[1].name)),
        ("several roots in the state", state.roots().len() > 1),
        ("outer names in the state", state.outer_names().count() > 0),
    ]
}

/// A rule's features count only if its redex matches.
fn rule_features(rule: &Rule, state: &Bigraph, ports: Ports) -> Vec<(&'static str, bool)> {
    let (redex, reactum, map) = (rule.redex(), rule.reactum(), rule.instantiation());
    let found: Vec<_> = embeddings(redex, state, ports).collect();
    let holding = found.iter().filter(|embedding| rule.conditions_hold(state, embedding, ports)).count();
    let edges = |side: &Bigraph| side.links().filter(|&link| *side.link(link) == Link::Edge).count();
    let has_condition = |area, negated| {
        holding > 0
            && rule
                .conditions()
                .iter()
                .any(|condition| (condition.area, condition.negated) == (area, negated))
    };
    let patterns = || rule.conditions().iter().map(|condition| &condition.pattern);
    let are_alike =
        |a: NodeId, b| a < b && (redex.control(a), redex.parent(a)) == (redex.control(b), redex.parent(b));
    let nests =
        |roots: &[Place]| roots.iter().any(|&inner| roots.iter().any(|&outer| is_below(state, inner, outer)));
    let features = [
        ("three regions", redex.roots().len() == 3),
        ("regions in one place", found.iter().any(|embedding| has_repeats(embedding.roots()))),
        ("nested regions", found.iter().any(|embedding| nests(embedding.roots()))),
        ("names on one link", found.iter().any(|embedding| has_repeats(embedding.links()))),
        ("like siblings", redex.nodes().any(|a| redex.nodes().any(|b| are_alike(a, b)))),
        ("a nested redex", redex.nodes().any(|node| matches!(redex.parent(node), Place::Node(_)))),
        ("a repeated name", redex.nodes().any(|node| has_repeats(redex.ports(node)))),
        ("a closed edge", edges(redex) > 0),
        ("a new edge", edges(reactum) > edges(redex)),
        ("a created node", reactum.nodes().len() > redex.nodes().len()),
        ("a deleted node", reactum.nodes().len() < redex.nodes().len()),
        ("swapped parameters", !map.is_sorted()),
        ("a dropped parameter", redex.sites().any(|site| !map.contains(&site))),
        ("a copied parameter", has_repeats(map)),
        ("a symmetry", rule.occurrences(state, ports).count() < holding),
        ("port order matters", rule.depends_on_port_order()),
        ("in param", has_condition(Area::Parameters, false)),
        ("not in param", has_condition(Area::Parameters, true)),
        ("in ctx", has_condition(Area::Context, false)),
        ("not in ctx", has_condition(Area::Context, true)),
        ("a condition that tells embeddings apart", 0 < holding && holding < found.len()),
        ("a condition of several nodes", patterns().any(|pattern| pattern.nodes().len() > 1)),
        ("a condition of several regions", patterns().any(|pattern| pattern.roots().len() > 1)),
    ];
    features.into_iter().map(|(feature, occurs)| (feature, occurs && !found.is_empty())).collect()
}

fn has_repeats<T: Ord>(items: &[T]) -> bool {
    items.iter().collect::<BTreeSet<_>>().len() < items.len()
}

fn is_below(state: &Bigraph, inner: Place, outer: Place) -> bool {
    matches!(inner, Place::Node(node) if state.parent(node) == outer || is_below(state, state.parent(node), outer))
}
