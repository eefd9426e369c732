//! The reference semantics of variables, and the random models that have values.

use std::collections::{BTreeMap, BTreeSet};

use dbam_bigraph::{Area, Bigraph, Expression, Operator, RuleInstance, System, Value, canonical_form};
use dbam_language::{Model, Options};
use dbam_tests::random::{random_model_with_instances, random_model_with_values};
use dbam_tests::reference;

const MODELS: usize = 1000;

fn model(kind: &str, declarations: &str, state: &str, rest: &str) -> Model {
    let text = format!(
        "atomic fun ctrl K(v) = 0; ctrl Box = 0; atomic ctrl P = 0;
         {declarations} big start = {state}; begin {kind} init start; {rest} end"
    );
    Model::parse("test.big", &text, &Options::default()).unwrap_or_else(|error| panic!("{error}"))
}

fn census(system: &System, state: &Bigraph) -> String {
    let mut labels: Vec<_> =
        state.nodes().map(|node| state.label(&system.signature, node).to_string()).collect();
    labels.sort_unstable();
    labels.join(" ")
}

#[test]
fn embeddings_and_occurrences_are_the_familys() {
    let boxes = "Box.K(1) | Box.(K(1) | K(2)) | Box.1";
    for (rule, state, counts) in [
        ("K(?x) | K(?y) -[1]-> P", "K(1) | K(1) | K(2)", (6, 5)),
        ("K(_) | K(_) -[1]-> P", "K(1) | K(1) | K(2)", (6, 5)),
        ("K(?x) | K(?x) -[1]-> P", "K(1) | K(1) | K(1.0)", (2, 1)),
        ("K(?x) | K(?y) -[1]-> P where ?x == ?y", "K(1) | K(1.0) | K(\"1\")", (2, 2)),
        ("K(?x) -[1]-> K(6 / ?x)", "K(0) | K(2) | K(\"a\")", (1, 1)),
        ("K(?x) -[?x]-> P", "K(-1) | K(0) | K(2) | K(\"a\")", (2, 2)),
        ("K(?x) -[1]-> P if !K(1 / ?x) in ctx", "K(0) | K(1) | K(1) | K(2)", (3, 0)),
        ("K(?x) -[1]-> P if !above(?x) in ctx", "K(1) | K(3) | K(3) | K(\"a\")", (4, 3)),
        ("Box | Box -[1]-> Box | Box if K(?own) in site 0", boxes, (6, 4)),
        ("Box | Box -[1]-> Box | Box if K(?a) in site 0, K(?b) in site 1", boxes, (6, 1)),
        ("Box.(K(?x) | id) -[1]-> Box if !K(?x + 1) in param", boxes, (3, 2)),
    ] {
        let declarations = format!("fun big above(n) = K(?m) where ?m > n; react r = {rule};");
        let Model { system, state, .. } = model("sbrs", &declarations, state, "rules = [{r}];");
        let found =
            (reference::embedding_count(&system, 0, &state), reference::occurrence_count(&system, 0, &state));
        assert_eq!(found, counts, "{rule}");
    }
}

#[test]
fn a_new_value_is_a_constant_until_it_is_one_that_the_signature_has() {
    let declarations = "react r = K(?x) -[?x]-> K(3 - ?x); big low = K(?x) where ?x < 2;";
    let Model { system, state, .. } =
        model("pbrs", declarations, "K(0) | K(1) | K(3)", "rules = [{r}]; preds = {low};");
    let mut next = reference::successors(&system, &state, 10).unwrap();
    next.sort_by(|a, b| a.weight.total_cmp(&b.weight));
    let describe = |next: &reference::Successor| {
        let (low, constants) =
            (reference::predicate_count(&system, 0, &next.state), next.state.nodes_with_arguments().len());
        (census(&system, &next.state), next.probability, low, constants)
    };
    let expected = [("K(0) K(2) K(3)".to_owned(), 0.25, 1, 1), ("K(0) K(0) K(1)".to_owned(), 0.75, 3, 0)];
    assert_eq!(next.iter().map(describe).collect::<Vec<_>>(), expected);
    let back = reference::successors(&system, &next[0].state, 10).unwrap();
    assert!(back.iter().any(|back| back.form == canonical_form(&state, system.ports)));
}

#[test]
fn a_rate_of_zero_holds_back_a_lower_class_and_a_negative_one_does_not() {
    let rules = "react high = K(?x) -[?x]-> P; react low = K(_) -[1]-> P;";
    for (state, class, rules_that_fire) in [("K(0)", 0, vec![]), ("K(-1)", 1, vec![1])] {
        let Model { system, state, .. } = model("sbrs", rules, state, "rules = [{high}, {low}];");
        assert_eq!(
            reference::turn(&system, &state, None),
            Some(reference::Turn { class, rules: rules_that_fire })
        );
    }
}

/// The reference tries only the bindings that the structure suggests. This tries them all.
#[test]
fn no_binding_is_overlooked() {
    let mut compared = 0;
    for (seed, (system, state)) in (0..300).map(|seed| (seed, random_model_with_values(seed))) {
        let mut signature = system.signature.clone();
        let plain = state.interned(&mut signature);
        let mut held = Vec::new();
        for value in plain.nodes().flat_map(|node| &signature[plain.control(node)].parameters) {
            held.extend((!held.contains(value)).then(|| value.clone()));
        }
        for (position, RuleInstance { rule, .. }) in system.rules.iter().enumerate() {
            if rule.redex().variables().len() > 3
                || rule.conditions().iter().any(|one| one.pattern.variables() != rule.redex().variables())
            {
                continue;
            }
            let longer = |short: Vec<Value>| {
                held.iter().map(move |last| [&short[..], std::slice::from_ref(last)].concat())
            };
            let bindings = rule
                .redex()
                .variables()
                .iter()
                .fold(vec![Vec::new()], |all, _| all.into_iter().flat_map(longer).collect());
            let members = bindings.iter().filter_map(|values| rule.instantiate(values, &mut signature).ok());
            let expected: usize =
                members.map(|member| member.occurrences(&plain, system.ports).count()).sum();
            assert_eq!(reference::occurrence_count(&system, position, &state), expected, "seed {seed}");
            compared += usize::from(expected > 0 && rule.has_variables());
        }
    }
    assert!(compared > 200, "{compared}");
}

#[test]
fn models_are_valid_follow_from_their_seed_and_mostly_run() {
    for generate in [random_model_with_values, random_model_with_instances] {
        let (mut can_step, mut endless) = (0, 0);
        for seed in 0..MODELS as u64 {
            let (system, state) = generate(seed);
            assert_eq!((system.check(), system.check_state(&state)), (Ok(()), Ok(())), "seed {seed}");
            assert_eq!(reference::conventional(&system, &state), state, "seed {seed}");
            let Ok(start) = reference::normalise(&system, &state, 60) else {
                endless += 1;
                continue;
            };
            let turn = reference::turn(&system, &start, None).filter(|turn| !turn.rules.is_empty());
            if let Some(reaction) =
                turn.and_then(|turn| reference::reactions(&system, turn.rules[0], &start).next())
            {
                assert_eq!(system.check_state(&reaction.result), Ok(()), "seed {seed}");
                can_step += 1;
            }
            assert_eq!(generate(seed), (system, state));
        }
        assert!(
            can_step > MODELS * 6 / 10 && endless < MODELS / 20,
            "{can_step} can step, {endless} never settle"
        );
    }
}

type Features = Vec<(String, bool)>;

fn assert_common(generate: fn(u64) -> (System, Bigraph), features: fn(&System, &Bigraph) -> Features) {
    let mut counts = BTreeMap::new();
    for (system, state) in (0..MODELS as u64).map(generate) {
        for (feature, occurs) in BTreeSet::from_iter(features(&system, &state)) {
            *counts.entry(feature).or_insert(0) += usize::from(occurs);
        }
    }
    let rare: Vec<_> = counts.iter().filter(|&(_, &count)| count < MODELS / 200).collect();
    assert!(rare.is_empty(), "too rare: {rare:?} among {counts:#?}");
}

fn arguments(bigraph: &Bigraph) -> impl Iterator<Item = &Expression> {
    bigraph.nodes_with_arguments().flat_map(|(_, arguments)| arguments)
}

/// A rule's features count only if it has an occurrence.
fn value_features(system: &System, state: &Bigraph) -> Features {
    let mut features = vec![("constants in the state".to_owned(), arguments(state).count() > 0)];
    let holding = reference::predicates(system, state);
    features.push((
        "a guarded predicate".into(),
        holding.iter().any(|&at| system.predicates[at].pattern.guard().is_some()),
    ));
    for (position, RuleInstance { rule, .. }) in system.rules.iter().enumerate() {
        let found: Vec<_> = reference::reactions(system, position, state).collect();
        let mut add =
            |feature: &str, occurs| features.push((feature.to_owned(), occurs && !found.is_empty()));
        let (redex, mut signature) = (rule.redex(), system.signature.clone());
        let values = || found.iter().flat_map(|reaction| &reaction.values);
        let spread = |expression: Option<&Expression>| {
            expression.map_or(0, |it| BTreeSet::from_iter(it.variables()).len())
        };
        let mut order =
            |values| rule.instantiate(values, &mut signature).unwrap().symmetry(system.ports).node_order();
        let orders: BTreeSet<_> = found.iter().map(|reaction| order(&reaction.values)).collect();
        add("symmetric only for some values", orders.len() > 1);
        add("a long string", values().any(|value| matches!(value, Value::Text(text) if text.len() >= 12)));
        add(
            "1 and 1.0",
            [Value::Int(1), Value::Float(1.0)].iter().all(|one| values().any(|value| value == one)),
        );
        add("a wildcard", redex.variables().iter().any(|name| **name == *"_"));
        add(
            "a repeated variable",
            arguments(redex).flat_map(Expression::variables).count() > redex.variables().len(),
        );
        add(
            "a constant beside a variable",
            arguments(redex).any(|argument| argument.as_constant().is_some()),
        );
        add(
            "a new value",
            found.iter().any(|reaction| arguments(&reaction.result).count() > arguments(state).count()),
        );
        add("a rate of 0", rule.rate().is_some() && found.iter().any(|reaction| reaction.weight == 0.0));
        add(
            "a division in the reactum",
            arguments(rule.reactum()).flat_map(Expression::operators).any(|it| it == Operator::Divide),
        );
        for count in [1, 2] {
            add(&format!("a guard on {count}"), spread(redex.guard()) == count);
            add(&format!("a rate on {count}"), spread(rule.rate()) == count);
        }
        use Operator::*;
        for operator in [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual, And, Or, Add] {
            add(
                &format!("{operator:?}"),
                redex.guard().is_some_and(|guard| guard.operators().any(|it| it == operator)),
            );
        }
        for (area, in_site) in [(Area::Context, false), (Area::Parameters, false), (Area::Parameters, true)] {
            let conditions =
                rule.conditions().iter().filter(|one| (one.area, one.site().is_some()) == (area, in_site));
            let all: Vec<_> = conditions.flat_map(|one| arguments(&one.pattern)).collect();
            let is_shared = |shared| {
                all.iter()
                    .filter_map(|it| it.as_variable())
                    .any(|id| (id.index() < redex.variables().len()) == shared)
            };
            add(&format!("a shared variable in {area:?} {in_site}"), is_shared(true));
            add(&format!("its own variable in {area:?} {in_site}"), is_shared(false));
            add(&format!("an expression in {area:?} {in_site}"), all.iter().any(|it| it.size() > 1));
        }
    }
    features
}

#[test]
fn every_feature_of_values_occurs() {
    assert_common(random_model_with_values, value_features);
}

/// A family's features count only if it has an occurrence.
fn family_features(system: &System, state: &Bigraph) -> Features {
    let (mut features, mut start) = (Vec::new(), 0);
    for family in system.rules.chunk_by(|a, b| a.name == b.name) {
        let positions = start..start + family.len();
        start = positions.end;
        assert!(
            family
                .iter()
                .all(|one| !one.rule.has_variables() && one.rule.differs_only_in_controls(&family[0].rule))
        );
        if family.len() == 1 {
            continue;
        }
        assert!((8..=40).contains(&family.len()));
        let enabled = positions
            .clone()
            .filter(|&rule| reference::occurrences(system, rule, state).next().is_some())
            .count();
        let mut add = |feature: &str, occurs| features.push((feature.to_owned(), occurs && enabled > 0));
        // How many arguments of one part of the rule are always this parameter, plus `step`.
        let uses = |part: usize, parameter: usize, step: i64| {
            let hits = |one: &RuleInstance| -> Vec<bool> {
                let value = &one.arguments[parameter];
                let wanted =
                    if step == 0 { Ok(value.clone()) } else { Operator::Add.apply(value, &Value::Int(step)) };
                let parts = one.rule.bigraphs().nth(part).into_iter();
                let values = parts.flat_map(|part| {
                    part.nodes().flat_map(|node| &system.signature[part.control(node)].parameters)
                });
                values.map(|value| Ok(value) == wanted.as_ref()).collect()
            };
            let all: Vec<_> = family.iter().map(hits).collect();
            (0..all[0].len()).filter(|&slot| all.iter().all(|hits| hits[slot])).count()
        };
        let parameters = 0..family[0].arguments.len();
        for parameter in parameters.clone() {
            let [redex, reactum, condition] =
                [0, 1, 2].map(|part| uses(part, parameter, 0) + uses(part, parameter, 1));
            add("repeated", uses(0, parameter, 0) > 1);
            add("i with i + 1", uses(0, parameter, 0) > 0 && uses(0, parameter, 1) > 0);
            add("only in the reactum", redex == 0 && reactum > 0);
            add("only in a condition", redex + reactum == 0 && condition > 0);
            add(
                "only in the weight",
                redex + reactum + condition == 0 && family.iter().any(|one| one.weight != family[0].weight),
            );
        }
        let set = |parameter: usize| {
            BTreeSet::from_iter(family.iter().map(|one| one.arguments[parameter].to_string())).len()
        };
        let product: usize = parameters.clone().map(set).product();
        add("a product", parameters.len() > 1 && product == family.len());
        add("a relation", product > family.len());
        let is_instantaneous = system
            .classes
            .iter()
            .any(|class| class.instantaneous && class.rules.contains(&(positions.start as u32)));
        add("several enabled in an instantaneous class", is_instantaneous && enabled > 1);
    }
    features
}

#[test]
fn every_feature_of_families_occurs() {
    assert_common(random_model_with_instances, family_features);
}
