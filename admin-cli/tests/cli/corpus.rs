//! Other people's models, from the folder that `DBAM_CORPUS` names.

use serde_json::json;

use crate::support::{Workdir, corpus, embeddings, expectations};

fn embeddings_are_as_expected(strategy: &str) {
    let workdir = Workdir::new();
    for (model, known) in expectations().iter().filter(|(_, known)| known["embeddings"].is_object()) {
        workdir.copy(model);
        for partitions in [1, 2, 7, 64] {
            let found = workdir
                .json(&format!("matches model.big --partitions {partitions} --strategy {strategy} --seed 1"));
            assert_eq!(embeddings(&found), known["embeddings"], "{} on {partitions}", model.display());
        }
    }
}

#[test]
fn embeddings_are_as_expected_under_locality() {
    embeddings_are_as_expected("locality");
}

#[test]
fn embeddings_are_as_expected_under_hash() {
    embeddings_are_as_expected("hash");
}

#[test]
fn state_spaces_are_as_expected() {
    let workdir = Workdir::new();
    for (model, known) in expectations().iter().filter(|(_, known)| known["states"].is_number()) {
        workdir.copy(model);
        let found = workdir.json("explore model.big");
        assert_eq!(
            [&found["states"], &found["transitions"], &found["complete"]],
            [&known["states"], &known["transitions"], &json!(true)],
            "{}",
            model.display()
        );
    }
}

#[test]
fn sharing_is_refused_by_name() {
    let workdir = Workdir::new();
    for (model, _) in expectations().iter().filter(|(_, known)| known["sharing"] == true) {
        workdir.copy(model);
        workdir.refuses(1, "check model.big", "shar");
    }
}

#[test]
fn occurrences_count_each_symmetry_once() {
    let Some(corpus) = corpus() else { return };
    let workdir = Workdir::new();
    workdir.copy(&corpus.join("bigrapher/stoch_occ.big"));
    let expected = json!({
        "remove": {"embeddings": 4, "occurrences": 4},
        "remove_pair": {"embeddings": 12, "occurrences": 6},
    });
    assert_eq!(workdir.json("matches model.big --partitions 3 --strategy hash")["rules"], expected);
}

#[test]
fn a_city_runs_on_sixteen_partitions_and_keeps_its_nodes() {
    let Some(corpus) = corpus() else { return };
    let workdir = Workdir::new();
    workdir.copy(&corpus.join("cities/east-cambridgeshire.big"));
    let run = workdir.json("run model.big --partitions 16 --steps 100000");
    assert_eq!(
        [&run["reactions"], &run["stop"], &run["nodes"]],
        [&json!(100_000), &json!("steps"), &json!(20_215)]
    );
}

#[test]
fn a_state_that_bigrapher_exported_is_a_start() {
    let Some(corpus) = corpus() else { return };
    let workdir = Workdir::new();
    workdir.copy(&corpus.join("bigrapher/actors.big"));
    workdir.write("one.json", std::fs::read(corpus.join("bigrapher/actors-state-1.json")).unwrap());
    // In actors.tra, state 1 reaches 3, 5, 7, 8 and 9.
    assert_eq!(workdir.json("explore model.big --init one.json")["states"], 6);
}
