//! Real and large models on three workers and twelve partitions. An optimised build takes the full sizes.

use dbam_analysis::workloads::{RuleWorkload, Workload};
use serde_json::json;

use super::Cluster;
use crate::support::{Workdir, corpus, expectations};

const SHRINK: u64 = if cfg!(debug_assertions) { 20 } else { 1 };

#[test]
fn the_corpus_matches_as_it_does_embedded() {
    let cluster = Cluster::start(Workdir::new(), 3);
    let models = expectations().into_iter().filter(|(_, known)| known["embeddings"].is_object());
    for (number, (model, _)) in models.step_by(if cfg!(debug_assertions) { 5 } else { 1 }).enumerate() {
        cluster.copy(&model);
        let strategy = ["hash", "locality"][number % 2];
        cluster.text(&format!("load model.big -m m{number} --partitions 12 --strategy {strategy}"));
        assert_eq!(
            cluster.json(&format!("matches -m m{number}")),
            cluster.json("matches model.big"),
            "{}",
            model.display()
        );
        cluster.text(&format!("delete -m m{number} --force"));
    }
}

#[test]
fn an_epidemic_ends_on_its_exact_total() {
    let nodes = 100_000 / SHRINK;
    let cluster = Cluster::start(Workdir::with_workload(Workload::Epidemic, nodes), 3);
    cluster.text("load model.big -m epidemic --partitions 12");
    let run = cluster.json("run -m epidemic");
    assert_eq!(
        [&run["reactions"], &run["stop"]],
        [&json!(Workload::Epidemic.reactions(nodes)), &json!("finished")]
    );
    assert_eq!(cluster.dump_equals_replay("epidemic")["controls"]["Well"], 0);
}

#[test]
fn a_city_runs_and_keeps_its_nodes() {
    let Some(corpus) = corpus() else { return };
    let cluster = Cluster::start(Workdir::new(), 3);
    cluster.copy(&corpus.join("cities/east-cambridgeshire.big"));
    cluster.text("load model.big -m city --partitions 12");
    let steps = 100_000 / SHRINK;
    assert_eq!(cluster.json(&format!("run -m city --steps {steps}"))["reactions"], steps);
    assert_eq!(cluster.dump_equals_replay("city")["nodes"], 20_215);
}

#[test]
fn a_serial_machine_stays_in_one_partition_unless_told_otherwise() {
    let cluster = Cluster::start(Workdir::with("model.big", &RuleWorkload::Binding.model(3000)), 1);
    let said = cluster.text("load model.big -m said");
    assert!(said.contains("on 1 partition") && said.contains("one reaction at a time"), "{said}");
    for (number, (flags, partitions)) in
        [("", 1), ("--partitions 2", 2), ("--strategy hash", 3)].iter().enumerate()
    {
        let loaded = cluster.json(&format!("load model.big -m m{number} {flags}"));
        assert_eq!(
            [&loaded["partitions"], &loaded["kept_together"]],
            [&json!(partitions), &json!(flags.is_empty())]
        );
    }
    assert_eq!(cluster.json("run -m m0 --steps 5000")["reactions"], 5000);
    assert_eq!(cluster.dump_equals_replay("m0")["reactions"], 5000);
}

#[test]
fn a_large_model_loads_and_runs() {
    let cluster = Cluster::start(Workdir::with_workload(Workload::Streets, 1_000_000 / SHRINK), 3);
    let loaded = cluster.json("load model.big -m streets --partitions 12");
    let run = cluster.json("run -m streets --steps 10000");
    assert_eq!([&run["reactions"], &run["controls"]], [&json!(10_000), &loaded["controls"]]);
    assert_eq!(cluster.dump_equals_replay("streets")["reactions"], 10_000);
}
