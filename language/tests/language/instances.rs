//! The later instances of a `fun react` are made from the first, and are as if each had been built alone.

use dbam_bigraph::{Control, Rule, Signature};

use crate::support::*;

const DEFINITIONS: &str = "fun big f(a, b) = K(a * b) | g(b + 1) | K(a) | g(7); fun big g(c) = A.K(c - 1); \
                           fun big small(a) = K(a) where a < 3;";

fn model(rule: &str, members: &str) -> String {
    let system = format!("sbrs int m = {{{members}}}; int n = {{2, 1}}; init s; rules = [{{r(m, n)}}];");
    text(&format!("{DEFINITIONS} fun react r(m, n) = {rule}; big s = 1;"), &system)
}

fn instances(text: &str, shared: &mut Signature) -> Vec<(String, Rule, f64)> {
    let system = load(text).system;
    let mut id = |control: &Control| shared.intern(control.clone());
    let instances = system.rules.iter().map(|instance| {
        let controls = instance.rule.bigraphs().flat_map(|part| part.nodes().map(|node| part.control(node)));
        let controls: Vec<_> = controls.map(|control| id(&system.signature[control])).collect();
        (instance.to_string(), instance.rule.with_controls(&controls).unwrap(), instance.weight)
    });
    instances.collect()
}

#[test]
fn an_instance_is_the_same_whether_or_not_it_is_the_first() {
    for rule in [
        "A.(K(m) | id) | B{x}.K(n) -[m + n]-> B{x}.(K(m + n) | K(1)) | id if !K(m * 2) in site 0, f(n, m) in ctx",
        "f(m, n) -[1]-> par(2, f(n + 1, m)) | K(\"a\")",
        "K(m) -[1]-> par(m, K(n))",
        "small(m) -[1]-> K(n)",
        "K(m) -[1]-> K(n) where m != n",
        "K(m) -[1]-> K(n) where m == 1 or 1 / (m - 2) > 0",
    ] {
        let mut shared = Signature::default();
        let together = instances(&model(rule, "1, 2, 3"), &mut shared);
        let alone =
            ["1", "2", "3"].into_iter().flat_map(|member| instances(&model(rule, member), &mut shared));
        assert_eq!(together, alone.collect::<Vec<_>>(), "{rule}");
        assert!(together.len() >= 4, "{rule}");
    }
}

#[test]
fn a_fault_in_a_later_instance_names_it() {
    assert_refused(&model("K(m) -[1]-> g(6 ^/ (m - 3))", "1, 2, 3"), "in `r(3, 2)`: division by zero");
}

#[test]
fn an_instance_that_is_listed_twice_in_a_class_is_there_once() {
    let system = "brs int n = {1, 2, 3}; init s; rules = [{r(n), r(2)}, {r(n / 2)}];";
    let model = load(&text("fun react r(n) = K(n) --> P; big s = 1;", system));
    let names: Vec<_> = model.system.rules.iter().map(ToString::to_string).collect();
    assert_eq!(names, ["r(1)", "r(2)", "r(3)", "r(0)", "r(1)"]);
}
