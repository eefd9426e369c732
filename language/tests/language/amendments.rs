//! Adding a rule to an outline, and taking one out.

use dbam_bigraph::Priority;
use dbam_language::{Limits, Outline};

use crate::support::*;

const MODEL: &str = "
    atomic fun ctrl K(n) = 0;
    fun react up(n) = K(n) --> K(n + 1);
    react upset = K(0) --> 1;
    big start = K(0);
    begin brs int n = [0:1:2]; init start; rules = [ {up(n), upset} ]; end";

fn added(head: &str, body: &str) -> Result<Outline, String> {
    let priority = Priority::NewClass { position: 0, instantaneous: true };
    let addition = load(MODEL).outline.with_rule_at(head, body, priority, &Limits::default());
    addition.map(|addition| addition.outline).map_err(|error| error.to_string())
}

#[test]
fn a_rule_is_added_and_removed_by_its_whole_name() {
    let outline = added("down(n)", "K(n + 5) --> K(n) # back again").unwrap();
    assert!(outline.as_str().contains("[ (down(n)), {up(n), upset} ]"));
    let fewer = outline.without_rule("up", &Limits::default()).unwrap();
    let rules: Vec<_> = load(fewer.as_str()).system.rules.iter().map(ToString::to_string).collect();
    assert_eq!(rules, ["down(0)", "down(1)", "down(2)", "upset"]);
    assert!(fewer.without_rule("down", &Limits::default()).unwrap().as_str().contains("[ {upset} ]"));
}

#[test]
fn nothing_but_one_new_rule_gets_in() {
    for (head, body, cause) in [
        ("up", "K(0) --> 1", "already"),
        ("a = K(0) --> 1; react b", "K(0) --> 1", "cannot name a rule"),
        ("a", "K(0) --> 1; ctrl L = 0", "the end of the text"),
        ("a", "L --> 1", "`L`"),
    ] {
        let refusal = added(head, body).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
#[allow(deprecated)]
fn a_rank_still_places_a_rule() {
    let outline = load(MODEL).outline;
    let add = |class, new_class| {
        outline.with_rule("r", "K(1) --> 1", dbam_language::Rank { class, new_class }, &Limits::default())
    };
    assert!(add(0, None).unwrap().outline.as_str().contains("[ {up(n), upset, r} ]"));
    assert!(add(1, Some(true)).unwrap().outline.as_str().contains("[ {up(n), upset}, (r) ]"));
    assert!(add(1, None).unwrap_err().to_string().contains("there is no class 1"));
}
