//! A keyword is a name wherever it cannot be taken for the keyword.

use dbam_bigraph::Ports;
use dbam_language::{Limits, Options};

use crate::support::*;

const KEYWORDS: &str = "action atomic begin big brs by ctrl ctx end float fun id if in init int merge nbrs par param \
    pbrs ppar preds react rules sbrs share split string inf abs abrs actions sreact endbrs endsbrs \
    where and or not site";
const TERM_KEYWORDS: [&str; 6] = ["id", "merge", "par", "ppar", "share", "split"];

/// With any keyword but `except` for `WORD`, the model must mean what it does with an ordinary name.
#[track_caller]
fn assert_names(template: &str, except: &[&str]) {
    let ordinary = load(&template.replace("WORD", "zebra"));
    for word in KEYWORDS.split(' ').filter(|word| !except.contains(word)) {
        let model = load(&template.replace("WORD", word));
        let renamed = |text: String| text.replace("zebra", word);
        assert_eq!(spelled_system(&model), renamed(spelled_system(&ordinary)), "{word}");
        assert_eq!(format!("{:?}", model.state), renamed(format!("{:?}", ordinary.state)), "{word}");
        let again = load(&as_big(&model));
        assert!(same_state(&again, &model, Ports::Ordered), "{word}");
        assert_eq!(spelled_system(&again), spelled_system(&model), "{word}");
    }
}

#[test]
fn every_keyword_names_a_link_in_every_construct() {
    let state = "M{WORD, WORD}.1 | /WORD Q{WORD} | /a /WORD M{a, WORD}.1 | /{a, WORD} M{a, WORD}.1 \
        | WORD/{a, b} M{a, b}.1 | a/{WORD} Q{WORD} | A.WORD/{a} Q{a} | (A || id{WORD}) * Q{WORD} \
        | id(1, {WORD}) * Q{WORD} | {WORD}";
    assert_names(&with_state(state), &[]);
    assert_names(&with_state("P || {WORD}"), &[]);
    assert_names(&with_rule("Q{WORD} --> 1 | {WORD} if !/WORD Q{WORD} in ctx, WORD/{a} Q{a} in param"), &[]);
}

#[test]
fn every_keyword_names_a_rule_an_action_a_constant_and_a_parameter() {
    let system = "abrs init s; rules = [{WORD}]; actions = [WORD[2] = {WORD}];";
    assert_names(&text("react WORD = P -[1]-> P; big s = 1;", system), &["inf"]);
    let block = "action WORD react r = P -[1]-> P; end big s = 1;";
    assert_names(&text(block, "nbrs init s; rules = [{r}];"), &["inf"]);
    let declarations =
        "int WORD = 2; fun react r(WORD) = K(WORD) -[WORD]-> K(WORD + 1); big s = par(WORD, K(-WORD));";
    assert_names(&text(declarations, "sbrs init s; rules = [{r(WORD)}];"), &["inf"]);
    let given = load_with(&with_state("par(end, P)"), &constants("end=3"));
    assert_eq!(load(&as_big(&given)).state.nodes().len(), 3);
}

#[test]
fn every_keyword_that_begins_no_term_names_a_bigraph() {
    let declarations = "big WORD = P; react r = WORD --> WORD | A.WORD if WORD in ctx;";
    let template = text(declarations, "brs init WORD; rules = [{r}]; preds = {WORD};");
    assert_names(&template, &[&TERM_KEYWORDS[..], &["inf"]].concat());
    for word in TERM_KEYWORDS {
        let error = refusal(&template.replace("WORD", word), &Options::default());
        assert!(error.diagnostics()[0].message().contains("cannot name a bigraph"), "{error}");
    }
}

#[test]
fn a_keyword_is_a_name_in_json_in_a_bare_term_and_in_a_pattern() {
    let (model, expected) = (load(&with_state("1")), load(&with_state("Q{action}")));
    for (name, content) in [("state.json", as_json(&expected)), ("term.big", "action/{a} Q{a}".into())] {
        let written = as_big(&replaced(&model, name, content).unwrap());
        assert!(same_state(&load(&written), &expected, Ports::Ordered), "{name}");
    }
    let mut signature = model.system.signature.clone();
    let pattern = model.outline.parse_pattern("Q{end}", &mut signature, &Limits::default()).unwrap();
    assert_eq!(pattern.outer_names().next().unwrap().0, "end");
}

#[test]
fn a_keyword_that_begins_the_next_statement_is_not_taken_for_a_missing_operand() {
    for (declarations, cause) in [
        ("big s = P |\nbig t = P;", "expected a bigraph, found the keyword `big`"),
        ("int n =\natomic ctrl C = 0; big s = P;", "found the keyword `atomic`"),
        ("big s = | /action Q{action};", "expected a bigraph, found `|`"),
    ] {
        let error = refusal(&text(declarations, "brs init s; rules = [];"), &Options::default());
        assert!(matches!(error.diagnostics(), [one] if one.message().contains(cause)), "{error}");
    }
}
