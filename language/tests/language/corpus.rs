//! Other people's models, from the folder that `DBAM_CORPUS` names.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::PathBuf;

use dbam_bigraph::Ports;
use dbam_language::{Model, Options};
use serde::Deserialize;

use crate::support::*;

#[derive(Deserialize)]
struct Expected {
    #[serde(default)]
    sharing: bool,
    #[serde(default)]
    embeddings: BTreeMap<String, usize>,
}

fn folder() -> Option<PathBuf> {
    let folder = std::env::var_os("DBAM_CORPUS").map(PathBuf::from);
    if folder.is_none() {
        // Unlike `eprintln!`, this is not captured.
        std::io::stderr().write_all(b"skipped: DBAM_CORPUS is not set\n").unwrap();
    }
    folder
}

fn entries(sharing: bool) -> Vec<(PathBuf, Expected)> {
    let Some(folder) = folder() else { return Vec::new() };
    let text = std::fs::read_to_string(folder.join("expected.json")).unwrap();
    let all: BTreeMap<String, Expected> = serde_json::from_str(&text).unwrap();
    let chosen = all.into_iter().filter(|(_, expected)| expected.sharing == sharing);
    let entries: Vec<_> = chosen.map(|(name, expected)| (folder.join(name), expected)).collect();
    assert!(!entries.is_empty());
    entries
}

fn read(path: &PathBuf) -> Model {
    Model::read(path, &Options::default()).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn models_load_with_the_expected_rules() {
    for (path, expected) in entries(false) {
        let model = read(&path);
        assert_eq!(model.system.check(), Ok(()), "{path:?}");
        assert_eq!(model.system.check_state(&model.state), Ok(()), "{path:?}");
        let rules: BTreeSet<_> = model.rule_names().collect();
        assert!(rules.into_iter().eq(expected.embeddings.keys()), "{path:?}");
    }
}

#[test]
fn models_survive_being_written_and_read() {
    for (path, _) in entries(false) {
        let model = read(&path);
        let again = load(&as_big(&model));
        assert!(same_state(&model, &again, Ports::Ordered), "{path:?}");
        assert!(spelled_system(&model) == spelled_system(&again), "{path:?}");
        let from_json = replaced(&model, "state.json", as_json(&model)).unwrap();
        assert!(same_state(&model, &from_json, Ports::Unordered), "{path:?}");
    }
}

#[test]
fn sharing_is_refused_by_construct_and_line() {
    for (path, _) in entries(true) {
        let error = Model::read(&path, &Options::default()).unwrap_err();
        let text = std::fs::read_to_string(&path).unwrap();
        for diagnostic in error.diagnostics() {
            let line = text.lines().nth(diagnostic.line().unwrap() - 1).unwrap();
            let construct = if diagnostic.message().contains("placing") { "([" } else { "share" };
            assert!(diagnostic.message().starts_with("sharing is not supported"), "{diagnostic}");
            assert!(line.contains(construct), "{diagnostic}");
        }
    }
}

#[test]
fn a_state_that_bigrapher_exported_is_a_successor_of_the_initial_one() {
    let Some(folder) = folder() else { return };
    let initial = read(&folder.join("bigrapher/actors.big"));
    let mut exported = initial.clone();
    exported.replace_state(folder.join("bigrapher/actors-state-1.json"), &Options::default()).unwrap();
    let rule = &initial.system.rules[0].rule;
    assert!(rule.occurrences(&initial.state, Ports::Unordered).any(|occurrence| {
        let mut next = initial.clone();
        next.state = rule.apply(&initial.state, &occurrence);
        same_state(&next, &exported, Ports::Unordered)
    }));
}
