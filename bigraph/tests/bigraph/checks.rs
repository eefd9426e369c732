//! What is decoded is checked as strictly as what is built.

use dbam_bigraph::{Bigraph, Control, ControlId, Rule, Signature, Value};
use serde_json::json;

use crate::random::seeds;

#[test]
fn bigraphs_and_rules_survive_encoding() {
    for (seed, mut dice) in seeds(100) {
        let original = (dice.open(0..=8), dice.rule());
        let decoded: (Bigraph, Rule) = serde_json::from_value(json!(original)).unwrap();
        assert_eq!(decoded, original, "seed {seed}");
    }
}

#[test]
fn a_signature_keeps_its_ids_through_encoding() {
    let control = |value| Control { parameters: vec![Value::Int(value)], ..Control::new("K", 0) };
    let mut signature = Signature::default();
    let ids: Vec<_> = (0..100).map(|value| signature.intern(control(value))).collect();
    let mut decoded: Signature = serde_json::from_value(json!(signature)).unwrap();
    assert!((0..100).map(|value| decoded.intern(control(value))).eq(ids));
    assert_eq!(decoded, signature);
    assert_eq!(decoded.intern(control(100)), ControlId(100));
}

#[test]
fn a_damaged_rule_is_refused() {
    let ion = Bigraph::ion(ControlId(2), &["x", "y"]);
    let rule = Rule::new(ion.clone(), ion, None, Vec::new()).unwrap();
    for (pointer, value, cause) in [
        ("/redex/roots", json!(0), "parent does not exist"),
        ("/redex/roots", json!(u32::MAX), "too many empty regions"),
        ("/redex/nodes/0/parent", json!({"Node": 0}), "does not come after its parent"),
        ("/redex/nodes/0/ports_end", json!(3), "not those of the nodes"),
        ("/redex/ports/0", json!(2), "link does not exist"),
        ("/redex/links/1", json!({"Name": "x"}), "`x` is there twice"),
        ("/redex/sites/0", json!({"Node": 1}), "site's parent does not exist"),
        ("/redex/sites/0", json!({"Root": 0}), "not solid"),
        ("/reactum/links/1", json!("Edge"), "only the redex has `y`"),
        ("/instantiation/0", json!(1), "names site 1"),
    ] {
        let mut encoded = json!(rule);
        *encoded.pointer_mut(pointer).unwrap() = value;
        let error = serde_json::from_value::<Rule>(encoded).unwrap_err().to_string();
        assert!(error.contains(cause), "expected {cause:?} in {error}");
    }
}
