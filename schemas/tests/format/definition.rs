//! A small model that uses every part of a definition.

use dbam_bigraph::*;
use dbam_schemas::live::{AdHocGuest, Query};
use dbam_schemas::record::{Definition, Face};

pub fn definition() -> Definition {
    let mut signature = Signature::default();
    let parameters = vec![Value::Int(-1), Value::Float(0.5), Value::Text("t".into())];
    let room = signature.intern(Control { parameters: parameters.clone(), ..Control::new("Room", 1) });
    let mut pattern = Bigraph::new();
    let (root, link) = (pattern.add_root(), pattern.add_link(Link::Edge));
    let node = pattern.add_node(room, Place::Root(root), &[link]);
    pattern.add_site(Place::Node(node));

    let condition = |area| Condition { pattern: pattern.clone(), area, negated: true };
    let conditions = vec![condition(Area::Parameters), condition(Area::Context)];
    let rule = Rule::new(pattern.clone(), pattern.clone(), None, conditions).unwrap();
    let system = System {
        kind: SystemKind::Actions,
        ports: Ports::Ordered,
        signature,
        rules: vec![RuleInstance {
            name: "stay".into(),
            arguments: parameters,
            rule,
            weight: 2.0,
            action: Some(0),
        }],
        classes: vec![PriorityClass { rules: 0..1, instantaneous: false }],
        actions: vec![Action { name: "wait".into(), reward: 3.0 }],
        predicates: vec![Predicate { name: "there".into(), arguments: Vec::new(), pattern, reward: 4.0 }],
    };
    let queries =
        vec![Query { name: "query".into(), instances: system.predicates.clone(), every_state: true }];
    let visitors = vec![
        AdHocGuest::Rule(Box::new(system.rules[0].rule.clone())),
        AdHocGuest::Pattern(system.predicates.clone()),
    ];
    Definition {
        revision: 5,
        queries,
        visitors,
        system,
        face: Face { roots: 2, names: vec!["x".into()] },
        containment: vec![(None, "Room".into()), (Some("Room".into()), "Room".into())],
        outline: "ctrl".into(),
    }
}
