//! A fault in a declaration that the system does not use is a warning, and becomes an error with its first use.

use dbam_bigraph::Signature;
use dbam_language::{Limits, Options};

use crate::support::*;

const FAULTS: [(&str, &str); 7] = [
    ("Bulb | Lamp", "unknown control `Bulb`"),
    ("lost", "unknown bigraph `lost`"),
    ("K(size)", "constant `size` has no value"),
    ("Q", "has arity 1"),
    ("K(1, 2)", "is given 2 arguments"),
    ("P.P", "is atomic"),
    ("s(1)", "is given 1 argument"),
];

#[test]
fn a_fault_in_a_rule_is_an_error_only_if_a_class_lists_it() {
    for (term, cause) in FAULTS {
        for (declarations, listed, reason) in [
            (format!("fun react r(n) = {term} --> P;"), "r(1)", "no class lists it"),
            (format!("react r = P --> P if {term} in ctx;"), "r", "no class lists it"),
            (
                format!("fun big f(n) = {term}; fun big g(n) = f(n); react r = g(1) --> P;"),
                "r",
                "nothing uses it",
            ),
        ] {
            let model = |rules| {
                text(&format!("big s = P; {declarations}"), &format!("brs init s; rules = [{rules}];"))
            };
            let unlisted = load(&model(String::new()));
            for read in [&unlisted, &load(&as_big(&unlisted))] {
                let [warning] = &read.warnings[..] else { panic!("{declarations}: {:?}", read.warnings) };
                assert!(warning.message().contains(cause) && warning.message().contains(reason), "{warning}");
            }
            let error = refusal(&model(format!("{{{listed}}}")), &Options::default());
            assert!(error.diagnostics()[0].message().contains(cause), "{error}");
        }
    }
}

#[test]
fn an_unlisted_rule_that_cannot_be_built_is_a_warning() {
    let model = load(&text("big s = P; react r = Q{x} --> P;", "brs init s; rules = [];"));
    assert!(matches!(&model.warnings[..], [one] if one.message().contains("only the redex has `x`")));
}

#[test]
fn every_use_of_a_faulty_definition_is_an_error() {
    let declarations = "fun big f(n) = Bulb; big s = P;";
    for model in [
        text(declarations, "brs init f(1); rules = [];"),
        text(declarations, "brs init s; rules = []; preds = {f(1)};"),
        text(&format!("{declarations} big spare = f(1);"), "brs init s; rules = [];"),
    ] {
        assert!(refusal(&model, &Options::default()).to_string().contains("unknown control `Bulb`"));
    }
    let outline = load(&text(declarations, "brs init s; rules = [];")).outline;
    let pattern = |text| outline.parse_pattern(text, &mut Signature::default(), &Limits::default());
    assert!(pattern("f(1)").unwrap_err().to_string().contains("unknown control `Bulb`"));
    assert_eq!(pattern("P").unwrap().nodes().len(), 1);
}
