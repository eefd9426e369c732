//! Each of an operator's commands.

use std::io::Read;
use std::net::TcpStream;

use serde_json::{Value, json};

use super::Cluster;
use crate::support::{JOBS, RING, Workdir, ended};

#[test]
fn a_machine_is_loaded_stepped_run_and_deleted() {
    let cluster = Cluster::start(Workdir::with("model.big", JOBS), 2);
    assert_eq!(cluster.json("load model.big -m jobs -c jobs=9 --partitions 4 --strategy hash")["nodes"], 9);
    cluster.refuses(1, "load model.big -m jobs", "exists already");
    let overview = cluster.json("status");
    assert_eq!(overview["machines"], json!([{"name": "jobs", "partitions": 4, "strategy": "hash"}]));
    assert_eq!(overview["workers"].as_array().unwrap().len(), 2);

    let work = cluster.json("matches -m jobs --list")["rules"]["work"].take();
    assert_eq!(work["embeddings"], 9);
    let react = format!("react -m jobs work --match {}", work["matches"][4]["id"].as_str().unwrap());
    assert_eq!(cluster.json(&react)["match"], work["matches"][4]["id"]);
    cluster.refuses(1, &react, "no occurrence");
    cluster.refuses(1, "react -m jobs rest", "its rules are [work]");
    assert!(cluster.text("react -m jobs work").starts_with("Fired work at n"));

    let run = cluster.json("run -m jobs --steps 3 --out five.json");
    assert_eq!([&run["reactions"], &run["stop"]], [&json!(3), &json!("steps")]);
    assert_eq!(cluster.json("check model.big --init five.json")["controls"], json!({"Done": 5, "Job": 4}));
    let status = cluster.json("status -m jobs");
    assert_eq!(
        [&status["reactions"], &status["state"], &status["controls"]],
        [&json!(5), &json!("paused"), &run["controls"]]
    );
    let partitions = status["partitions"].as_array().unwrap();
    assert_eq!(
        partitions.iter().map(|partition| partition["id"].clone()).collect::<Value>(),
        json!([0, 1, 2, 3])
    );
    assert_eq!(partitions.iter().map(|partition| partition["nodes"].as_u64().unwrap()).sum::<u64>(), 9);
    assert!(
        status["stable"].is_boolean() && partitions.iter().all(|partition| partition["worker"].is_string())
    );
    assert_eq!(cluster.json("run -m jobs")["stop"], "finished");
    assert_eq!(cluster.dump_equals_replay("jobs")["reactions"], 9);

    cluster.text("delete -m jobs");
    cluster.refuses(1, "delete -m jobs --force", "no machine named jobs");
    assert_eq!(cluster.json("status")["machines"], json!([]));
}

#[test]
fn a_repartition_keeps_the_clock() {
    let model = "atomic ctrl A = 0; atomic ctrl B = 0; react decay = A -[1e-9]-> B; big start = A;
        begin sbrs init start; rules = [ {decay} ]; end";
    let cluster = Cluster::start(Workdir::with("model.big", model), 1);
    cluster.text("load model.big -m m --partitions 1 --seed 1");
    assert_eq!(cluster.json("run -m m --time 5")["time"], 5.0);
    cluster.text("repartition -m m --partitions 2");
    assert_eq!(cluster.json("run -m m --steps 0")["time"], 5.0);
}

#[test]
fn empty_variables_count_as_unset() {
    let cluster = Cluster::start(Workdir::new(), 0);
    let names = ["USER", "PASSWORD", "TOKEN", "CREDS", "NKEY", "CA", "CERT", "KEY"];
    let mut status = cluster.command("status");
    ended(0, "status", status.envs(names.map(|name| (format!("NATS_{name}"), ""))).output().unwrap());
}

#[test]
fn a_detached_machine_is_dumped_and_moved_while_it_runs() {
    let cluster = Cluster::start(Workdir::with("model.big", RING), 2);
    cluster.text("load model.big -m ring --partitions 3 --strategy hash");
    assert_eq!(cluster.json("run -m ring --detach")["stop"], "detached");
    for worker in ["worker-1", "worker-2"] {
        cluster.text(&format!("assign -m ring 0 {worker}"));
        let partition = cluster.json("status -m ring")["partitions"][0].take();
        assert_eq!([&partition["worker"], &partition["pin"]], [worker, worker]);
        assert_eq!(cluster.dump_equals_replay("ring")["nodes"], 10);
    }
    cluster.refuses(1, "assign -m ring 0 worker-9", "no worker named worker-9");
    cluster.refuses(1, "assign -m ring 3 worker-1", "no partition 3");
    assert_eq!(cluster.json("assign -m ring --auto")["partitions"], json!([0]));

    let paused = cluster.json("pause -m ring");
    assert_eq!(cluster.dump_equals_replay("ring")["reactions"], paused["reactions"]);
    assert_eq!(cluster.json("run -m ring --seconds 0.2")["stop"], "seconds");
    let status = cluster.json("status -m ring");
    assert!(status["state"] != "running" && status["partitions"][0]["pin"].is_null(), "{status}");
}

#[test]
fn history_outlives_a_repartition_and_starts_new_machines() {
    let cluster = Cluster::start(Workdir::with("model.big", JOBS), 2);
    cluster.text("load model.big -m jobs -c jobs=30 --partitions 2 --strategy hash");
    cluster.text("run -m jobs --steps 10");
    assert_eq!(cluster.json("repartition -m jobs --partitions 5")["strategy"], "hash");
    cluster.text("run -m jobs --steps 10");
    assert_eq!(cluster.json("status -m jobs")["partitions"].as_array().unwrap().len(), 5);
    assert_eq!(cluster.dump_equals_replay("jobs")["reactions"], 20);

    assert_eq!(cluster.json("replay -m jobs --to 4 --into early")["controls"], json!({"Done": 4, "Job": 26}));
    assert_eq!(cluster.json("run -m early")["reactions"], 26);
    cluster.refuses(1, "replay -m jobs --to 21", "the last is 20");

    cluster.text("limit -m jobs 64MiB");
    assert_eq!(cluster.json("status -m jobs")["journal_limit_bytes"], 64 << 20);
    cluster.text("limit -m jobs --none");
    assert_eq!(cluster.json("status -m jobs")["journal_limit_bytes"], Value::Null);
}

#[test]
fn an_overlay_edge_shows_its_suggestions_and_retractions() {
    let cluster = Cluster::start(Workdir::with("model.big", RING), 2);
    cluster.text("load model.big -m ring --partitions 4 --strategy hash --seed 1");
    cluster.text("run -m ring --steps 60");
    let busiest = cluster.json("status -m ring")["edges"][0].take();
    let line = format!("replay -m ring --edge {}:{}", busiest["from"], busiest["to"]);
    let text = cluster.text(&line);
    assert!(text.contains(" suggest ") && text.contains(" retract "), "{text}");
    assert_eq!(cluster.json(&line)["messages"][0]["kind"], "suggest");
}

#[test]
fn a_machine_is_traced_plotted_and_estimated() {
    let cluster =
        Cluster::start(Workdir::with("model.big", &JOBS.replace("-->", "-[2]->").replace("brs", "sbrs")), 2);
    cluster.text("load model.big -m jobs --partitions 3 --strategy hash --seed 1");
    let done = cluster.json("run -m jobs --runs 2000 --time 0.1 --confidence 0.9999 --seed 1")["predicates"]
        ["done"]
        .take();
    // The first of three jobs is done at a rate of 6.
    let exact = 1.0 - f64::exp(-0.6);
    assert!(done["low"].as_f64().unwrap() < exact && exact < done["high"].as_f64().unwrap(), "{done}");

    assert_eq!(cluster.json("run -m jobs --time 1000 --trace t.csv --plot p.svg")["reactions"], 3);
    let rows = csv::Reader::from_path(cluster.path("t.csv")).unwrap().into_deserialize();
    let rows: Vec<(u64, f64, u64, u64)> = rows.map(Result::unwrap).collect();
    assert!(rows.iter().map(|&(step, _, waiting, done)| (step, waiting, done)).eq((0..=3).map(|step| (
        step,
        3 - step,
        step
    ))));
    assert!(rows.is_sorted_by(|earlier, later| earlier.1 < later.1));
    assert!(cluster.read("p.svg").contains(">waiting</text>"));
}

#[test]
fn up_takes_its_server_down_with_it() {
    let cluster = Cluster::start(Workdir::new(), 1);
    let mut connection = TcpStream::connect(cluster.server.trim_start_matches("nats://")).unwrap();
    drop(cluster);
    let mut heard = String::new();
    connection.read_to_string(&mut heard).unwrap();
    assert!(heard.starts_with("INFO") && !heard.contains("-ERR"), "{heard}");
}
