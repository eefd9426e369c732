//! Bigraphs with variables, arguments and guards.

use dbam_bigraph::Operator::*;
use dbam_bigraph::Value::{Float, Int, Text};
use dbam_bigraph::*;
use serde_json::json;

use crate::expressions::{int, join, var};

const K: ControlId = ControlId(0);
const PORTS: Ports = Ports::Unordered;

/// Its one control, `K`, has no parameters.
fn signature() -> Signature {
    vec![Control::new("K", 0)].into()
}

/// `K(a).id | K(b).id | …`
fn row(variables: &[&str], arguments: &[Expression]) -> Bigraph {
    let mut row = ground(arguments);
    variables.iter().for_each(|name| _ = row.add_variable(name));
    row.nodes().for_each(|node| _ = row.add_site(Place::Node(node)));
    row
}

/// `K(a).1 | K(b).1 | …`
fn ground(arguments: &[Expression]) -> Bigraph {
    let mut row = Bigraph::merge(0);
    arguments.iter().for_each(|_| _ = row.add_node(K, Place::Root(RootId(0)), &[]));
    row.nodes()
        .zip(arguments)
        .rev()
        .for_each(|(node, argument)| row.set_arguments(node, vec![argument.clone()]));
    row
}

fn guarded(mut bigraph: Bigraph, guard: Expression) -> Bigraph {
    bigraph.set_guard(guard);
    bigraph
}

fn labels(bigraph: &Bigraph, signature: &Signature) -> String {
    let labels: Vec<_> = bigraph.nodes().map(|node| bigraph.label(signature, node).to_string()).collect();
    let guard = bigraph.guard().map(|guard| format!(" where {}", guard.display(bigraph.variables())));
    labels.join(" ") + &guard.unwrap_or_default()
}

/// `K(?x) -[?x]-> K(6 / ?x) if !(K(?y) | K(?x + 1) where ?y > ?x) in site 0 where ?x < 5`
fn rule() -> Rule {
    let redex = guarded(row(&["x"], &[var(0)]), join(var(0), Less, int(5)));
    let pattern =
        guarded(row(&["x", "y"], &[var(1), join(var(0), Add, int(1))]), join(var(1), Greater, var(0)));
    let conditions = vec![Condition::in_site(pattern, SiteId(0), true)];
    Rule::new(redex, row(&["x"], &[join(int(6), Divide, var(0))]), None, conditions)
        .unwrap()
        .with_rate(var(0))
        .unwrap()
}

fn system(rule: Rule) -> System {
    let rules =
        vec![RuleInstance { name: "r".into(), arguments: Vec::new(), rule, weight: 1.0, action: None }];
    let (classes, kind) = (vec![PriorityClass { rules: 0..1, instantaneous: false }], SystemKind::Stochastic);
    System {
        kind,
        ports: PORTS,
        signature: signature(),
        rules,
        classes,
        actions: Vec::new(),
        predicates: Vec::new(),
    }
}

#[test]
fn a_rule_loses_nothing_when_it_is_encoded_or_rebuilt() {
    let rule = rule();
    assert_eq!(serde_json::from_value::<Rule>(json!(rule)).unwrap(), rule);
    let same = |bigraph: &Bigraph| bigraph.translated(Some).unwrap();
    let conditions = rule.conditions().iter().map(|one| Condition { pattern: same(&one.pattern), ..*one });
    assert_eq!(
        Rule::new(same(rule.redex()), same(rule.reactum()), None, conditions.collect()).unwrap(),
        rule
    );
    for part in rule.bigraphs() {
        let form = canonical_form(part, PORTS);
        assert_eq!(
            (form.to_bigraph().guard(), canonical_form(&form.to_bigraph(), PORTS)),
            (part.guard(), form)
        );
    }
}

#[test]
fn a_bigraph_that_loses_its_arguments_is_plain_again() {
    let mut bigraph = ground(&[int(1)]);
    bigraph.set_arguments(NodeId(0), Vec::new());
    let nodes = json!([{"control": 0, "parent": {"Root": 0}, "ports_end": 0}]);
    assert_eq!(
        json!(bigraph),
        json!({"roots": 1, "nodes": nodes, "ports": [], "links": [], "sites": [], "inner_names": []})
    );
}

#[test]
fn a_damaged_annex_is_refused() {
    for (pointer, value, cause) in [
        ("/redex/links/0/Annex/variables", json!([]), "variable 0 does not exist"),
        ("/redex/links/0/Annex/arguments/0/0", json!(1), "does not exist"),
        ("/redex/links/0/Annex/arguments/0/1", json!([]), "is empty"),
        ("/redex/links/0/Annex/guard", json!(var(0)), "not a test"),
        ("/redex/links/0/Annex/rate", json!(var(0)), "out of place"),
        ("/redex/links", json!([json!(rule().redex())["links"][0], "Edge"]), "after the annex"),
        ("/reactum/links/0/Annex/rate", json!(rule().redex().guard()), "is a test"),
        ("/conditions/0/pattern/links/0/Annex/arguments/1/0", json!(0), "order of the nodes"),
        ("/conditions/0/pattern/links/0/Annex/site", json!(1), "site 1"),
        ("/conditions/0/pattern/links", json!([]), "the variables of the redex"),
        ("/conditions/0/area", json!("Context"), "out of place"),
    ] {
        let mut encoded = json!(rule());
        *encoded.pointer_mut(pointer).unwrap() = value;
        let error = serde_json::from_value::<Rule>(encoded).unwrap_err().to_string();
        assert!(error.contains(cause), "expected {cause:?} in {error}");
    }
}

#[test]
fn variables_must_be_bound_where_they_stand() {
    let (x, next) = (|| row(&["x"], &[var(0)]), |id| join(var(id), Add, int(1)));
    for (redex, reactum, pattern, cause) in [
        (row(&["x"], &[next(0)]), x(), x(), "`?x + 1` cannot be matched"),
        (row(&["x"], &[int(1)]), x(), x(), "`?x` is not the whole argument"),
        (x(), row(&["y"], &[var(0)]), x(), "the variables of the redex"),
        (x(), guarded(x(), join(var(0), Less, int(1))), x(), "a guard on a reactum"),
        (x(), row(&["x"], &[Expression::constant(Float(f64::NAN))]), x(), "NaN"),
        (x(), x(), row(&["y"], &[var(0)]), "the variables of the redex"),
        (x(), x(), row(&["x", "y"], &[var(1), next(1)]), "`?y + 1` cannot be matched"),
    ] {
        let conditions = vec![Condition { pattern, area: Area::Context, negated: false }];
        let error = Rule::new(redex, reactum, None, conditions).unwrap_err().to_string();
        assert!(error.contains(cause), "expected {cause:?} in {error}");
    }
}

#[test]
fn a_system_checks_the_number_of_arguments_and_that_a_state_has_only_constants() {
    let mut system = system(rule());
    assert_eq!((system.check(), system.check_state(&ground(&[int(9)]))), (Ok(()), Ok(())));
    assert_eq!(system.check_state(&ground(&[join(int(1), Add, int(1))])), Err(VariableError::InState.into()));
    for arguments in [Vec::new(), vec![int(1), int(2)]] {
        let mut state = ground(&[int(9)]);
        state.set_arguments(NodeId(0), arguments);
        assert!(matches!(system.check_state(&state), Err(BigraphError::ArgumentCount { expected: 1, .. })));
    }
    system.signature.intern(Control { parameters: vec![Int(1), Int(2)], ..Control::new("K", 0) });
    assert!(matches!(
        system.check(),
        Err(SystemError::Bigraph(_, BigraphError::ArgumentCount { expected: 2, .. }))
    ));
    system.rules[0].weight = 2.0;
    assert_eq!(system.check(), Err(SystemError::WeightAndRate("r".into())));
}

#[test]
fn a_binding_gives_a_plain_rule_or_the_reason_against_one() {
    let mut signature = signature();
    for (value, reason) in [
        (Int(5), NoInstance::Guard),
        (Int(0), NoValue::DivisionByZero.into()),
        (Int(-1), NoValue::NegativeRate.into()),
    ] {
        assert_eq!(rule().instantiate(&[value], &mut signature), Err(reason));
    }
    assert_eq!(
        (rule().instantiate(&[], &mut signature), signature.controls().len()),
        (Err(NoInstance::ValueCount), 1)
    );
    let plain = rule().instantiate(&[Int(2)], &mut signature).unwrap();
    assert!(plain.bigraphs().map(|part| labels(part, &signature)).eq([
        "K(2)",
        "K(3)",
        "K(?y) K(3) where ?y > 2"
    ]));
    assert_eq!((plain.rate(), plain.conditions()[0].site()), (None, Some(SiteId(0))));
    assert_eq!(plain.redex().arguments(NodeId(0)), None);
}

#[test]
fn a_product_shares_named_variables_and_joins_the_guards() {
    let left = guarded(row(&["x", "_"], &[var(0), var(1)]), join(var(0), Less, int(1)));
    let right = guarded(row(&["_", "y", "x"], &[var(0), var(1), var(2)]), join(var(1), Less, var(2)));
    let product = left.merge_product(&right).unwrap().to_pattern().unwrap();
    assert_eq!(labels(&product, &signature()), "K(?x) K(_) K(_) K(?y) K(?x) where ?x < 1 and ?y < ?x");
    assert_eq!((product.variables().len(), product.check_pattern_variables()), (4, Ok(())));
}

#[test]
fn constants_count_in_canonical_forms_whatever_their_order() {
    let form = |values: &[Value]| {
        canonical_form(&ground(&values.iter().cloned().map(Expression::constant).collect::<Vec<_>>()), PORTS)
    };
    let mut values = vec![Int(1), Float(1.0), Text("1".into()), Int(i64::MIN), Int(-1), Int(1), Float(0.0)];
    let original = form(&values);
    for shift in 1..values.len() {
        values.rotate_left(1);
        assert_eq!(form(&values), original);
        let mut changed = values.clone();
        changed[0] = values[shift].clone();
        assert_eq!(form(&changed) == original, values[0] == values[shift]);
    }
    assert_eq!(form(&[Float(-0.0)]), form(&[Float(0.0)]));
    let (back, signature) = (original.to_bigraph(), signature());
    assert!(
        values
            .iter()
            .all(|value| back.nodes().any(|node| back.parameters(&signature, node).unwrap()[0] == *value))
    );
}

#[test]
fn a_reaction_keeps_the_constants_of_parameters_and_context() {
    let state =
        row(&[], &[int(1), int(2)]).compose(&ground(&[int(7)]).tensor(&ground(&[int(8)])).unwrap()).unwrap();
    let copy =
        Rule::new(row(&[], &[int(1)]), row(&[], &[int(3), int(4)]), Some(vec![SiteId(0); 2]), Vec::new())
            .unwrap();
    let results: Vec<_> =
        copy.occurrences(&state, PORTS).map(|at| labels(&copy.apply(&state, &at), &signature())).collect();
    assert_eq!(results, ["K(2) K(8) K(3) K(4) K(7) K(7)"]);
}

#[test]
fn a_symmetry_keeps_arguments_and_the_conditions_of_sites() {
    let pair = |variables: &[&str], second, sites: &[u32]| {
        let side = row(variables, &[var(0), var(second)]);
        let conditions = sites.iter().map(|&site| Condition::in_site(ground(&[int(1)]), SiteId(site), false));
        Rule::new(side.clone(), side, None, conditions.collect()).unwrap()
    };
    let orders = [&[][..], &[0], &[1, 0]].map(|sites| pair(&["x"], 0, sites).symmetry(PORTS).node_order());
    assert_eq!(orders, [2, 1, 2]);
    let distinct = pair(&["x", "y"], 1, &[]);
    assert_eq!(
        (distinct.symmetry(PORTS).node_order(), distinct.symmetry_with(PORTS, |_, _| 0).node_order()),
        (1, 2)
    );
}

#[test]
fn a_copy_that_shares_its_structure_can_be_changed_alone() {
    let (rule, other) = (rule(), ControlId(5));
    let copy = rule.with_controls(&[other; 4]).unwrap();
    assert!(copy.differs_only_in_controls(&rule) && copy != rule);
    assert_eq!(rule.with_controls(&[other; 3]).or(rule.with_controls(&[other; 5])), None);
    let mut grown = copy.redex().clone();
    grown.add_node(K, Place::Root(RootId(0)), &[]);
    assert_eq!([&grown, copy.redex(), rule.redex()].map(|side| side.nodes().len()), [2, 1, 1]);
}
