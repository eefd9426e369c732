//! Variables, guards and values that the model never mentions, on a cluster.

use dbam_cluster::{Access, Client};
use dbam_schemas::record::Definition;
use serde_json::{Value, json};

use super::Cluster;
use super::site::{Site, until};
use crate::draw::words;
use crate::support::{Workdir, ended};
use crate::values::{DEPOT_END, FAULTY, KINDS, counts, depot, leaves, warned};

fn loaded(model: &str) -> Cluster {
    let cluster = Cluster::start(Workdir::with("model.big", model), 1);
    cluster.json("load model.big -m m --partitions 3 --strategy hash");
    cluster
}

/// As [`Workdir::ends`], with a last argument that has spaces.
#[track_caller]
fn ends_with_term(workdir: &Workdir, code: i32, line: &str, term: &str) -> (String, String) {
    ended(code, &format!("{line} {term}"), workdir.command(line).arg(term).output().unwrap())
}

#[track_caller]
fn json_with_term(workdir: &Workdir, line: &str, term: &str) -> Value {
    serde_json::from_str(&ends_with_term(workdir, 0, &format!("--json {line}"), term).0).unwrap()
}

fn definition(cluster: &Cluster) -> Definition {
    let program = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let client = Client::connect(&Access::to(&cluster.server)).await.unwrap();
        client.program(&"m".parse().unwrap()).await.unwrap()
    });
    program.definition().clone()
}

/// The leaves of the machine's state, on which both kinds of dump and a verified replay must agree.
fn stored_leaves(workdir: &Workdir, name: &str) -> Vec<String> {
    workdir.json(&format!("dump -m {name} --out dump.big"));
    workdir.json(&format!("dump -m {name} --out dump.json"));
    assert_eq!(workdir.json(&format!("replay -m {name} --verify --out replay.big"))["verified"], true);
    let [dump, json, replay] = ["dump.big", "dump.json", "replay.big"].map(|file| leaves(workdir, file));
    assert_eq!([&json, &replay], [&dump; 2]);
    dump
}

#[test]
fn every_kind_of_system_runs_through_a_repartition_and_from_its_dump() {
    let cluster = Cluster::start(Workdir::new(), 2);
    let strategies = ["hash", "locality", "subject:Van", "hash", "locality"];
    let policies = ["random", "first", "fair", "cost"];
    for ((kind, strategies), policy) in KINDS.into_iter().zip(strategies.windows(2)).zip(policies) {
        cluster.write("model.big", depot(kind));
        cluster.json(&format!("load model.big -m {kind} --partitions 3 --strategy {}", strategies[0]));
        assert_eq!(counts(&cluster.json(&format!("matches -m {kind}"))), json!([[2, 2], [2, 2], [1, 1]]));
        assert_eq!(cluster.json(&format!("run -m {kind} --steps 3"))["reactions"], 3);
        cluster.json(&format!("repartition -m {kind} --partitions 4 --strategy {}", strategies[1]));
        stored_leaves(&cluster, kind);
        cluster.json(&format!("load dump.big -m {kind}-big"));
        cluster.json(&format!("load model.big --init dump.json -m {kind}-json"));
        for name in [kind.to_owned(), format!("{kind}-big"), format!("{kind}-json")] {
            assert_eq!(cluster.json(&format!("run -m {name} --policy {policy}"))["reactions"], 3, "{name}");
            assert_eq!(stored_leaves(&cluster, &name), DEPOT_END, "{name}");
        }
        assert_eq!(cluster.json(&format!("query -m {kind} low"))["count"], 1);
        assert!(words(&cluster.text(&format!("draw -m {kind}"))).contains(&"Battery(0)".to_owned()));
    }
}

#[test]
fn requests_take_variables_and_guards() {
    let cluster = loaded(&depot("sbrs"));
    let count = |pattern| json_with_term(&cluster, "query -m m", pattern)["count"].clone();
    assert_eq!(
        [count("Battery(_)"), count("Battery(?b) where ?b > 1.5"), count("Rider(?x) | Rider(?x)")],
        [2, 1, 2]
    );
    ends_with_term(
        &cluster,
        0,
        "watch -m m empty --every-state --count 0 --pattern",
        "Battery(?b) where ?b < 1",
    );

    // The spare van's battery is the one that a single reaction empties.
    let spare = json_with_term(&cluster, "query -m m", "Battery(1)")["matches"][0]["match"].clone();
    let listed = &cluster.json("matches -m m --list")["rules"]["drain"]["matches"];
    assert!(listed.as_array().unwrap().contains(&json!({ "id": spare, "instance": "drain" })), "{listed}");
    assert_eq!(
        cluster.json(&format!("react -m m drain --match {}", spare.as_str().unwrap()))["match"],
        spare
    );
    let event = cluster.json("watch -m m empty --from 0 --count 1");
    assert_eq!([&event["event"], &event["reactions"]], [&json!("appeared"), &json!(1)]);
    let emptied = format!("react -m m drain --match {}", event["match"].as_str().unwrap());
    cluster.refuses(1, &emptied, "no occurrence");
    assert_eq!(cluster.json("watch -m m --from 0 --count 1")["rule"], "drain");

    json_with_term(&cluster, "apply -m m", "Battery(?b) --> Battery(?b + 40) where ?b == 0");
    let refused = ends_with_term(&cluster, 1, "apply -m m", "Battery(?b) --> Battery(?c)").1;
    assert!(refused.contains("`?c`"), "{refused}");
    let divert = "Rider(?to) -[?to]-> Rider(?to - 1) if !Bus(?to) in ctx where ?to > 0";
    json_with_term(&cluster, "rule add -m m divert", divert);
    assert_eq!(cluster.json("run -m m")["reactions"], 42 + 1 + 1 + 3);
    let mut end = DEPOT_END;
    end[2] = end[0];
    assert_eq!(stored_leaves(&cluster, "m"), end);
    assert_eq!(cluster.json("check dump.big")["rules"], 4);
}

#[test]
fn edits_bring_new_values_without_changing_the_definition() {
    let cluster = loaded(&depot("brs"));
    cluster.text("watch -m m low --count 0");
    let find = |pattern| json_with_term(&cluster, "query -m m", pattern)["matches"][0]["nodes"][0].clone();
    let (zone, stop, rider, spare) = (find("Zone"), find("Stop"), find("Rider(2)"), find(r#"Van("spare")"#));
    let (before, far) = (definition(&cluster), r#""a stop that is far, far away: ""Zürich""""#);
    let operations = json!([
        { "op": "insert", "parent": zone, "term": r#"Van("v9").Battery(1.5)"# },
        { "op": "insert", "parent": zone, "term": r#"Van("another long-named van").Battery(-9000000000)"# },
        { "op": "insert", "parent": stop, "term": format!("Bus({far}).1 | Rider(1.0)") },
        { "op": "relabel", "node": rider, "control": format!("Rider({far})") },
        { "op": "relabel", "node": spare, "control": r#"Van("")"# },
    ]);
    cluster.write("edit.json", json!({ "operations": operations }).to_string());
    cluster.json("apply -m m --edit edit.json");
    assert_eq!(cluster.json("watch -m m low --from 0 --count 1")["event"], "appeared");
    assert_eq!(counts(&cluster.json("matches -m m")), json!([[3, 3], [3, 3], [4, 4]]));
    assert_eq!(cluster.json("run -m m")["reactions"], 5 + 3 + 4);
    assert!(definition(&cluster) == before);

    let end = stored_leaves(&cluster, "m");
    let of_vans = |van: &str, level| {
        [format!("Zone.Van({van:?}).Alert"), format!("Zone.Van({van:?}).Battery({level})")]
    };
    let vans =
        [("", "0"), ("another long-named van", "-9000000000"), ("the long-named van", "0"), ("v9", "-0.5")];
    assert_eq!(end[4..], vans.map(|(van, level)| of_vans(van, level)).concat());
    assert_eq!(end[1..4], [DEPOT_END[0], DEPOT_END[1], "Stop.Rider(1.0)"]);
    assert!(end[0].starts_with("Stop.Bus(") && end[0].matches("Zürich").count() == 2, "{}", end[0]);

    cluster.json("repartition -m m --partitions 2");
    assert_eq!(stored_leaves(&cluster, "m"), end);
    assert!(definition(&cluster).system == before.system);
    let controls = json!({ "Alert": 4, "Battery": 4, "Bus": 2, "Rider": 4, "Stop": 1, "Van": 4, "Zone": 1 });
    assert_eq!(cluster.json("status -m m")["controls"], controls);
    let picture = words(&cluster.text("draw -m m"));
    assert!(
        ["Battery(-0.5)", r#"Van("v9")"#].iter().all(|label| picture.contains(&(*label).to_owned())),
        "{picture:?}"
    );
    for pattern in
        [&format!("Bus({far}).Rider({far})"), "Battery(-0.5)", r#"Van(?v) where ?v > "an" and ?v < "b""#]
    {
        assert_eq!(json_with_term(&cluster, "query -m m", pattern)["count"], 1, "{pattern}");
    }
}

#[test]
fn each_command_shows_each_warning_once() {
    let cluster = loaded(FAULTY);
    assert_eq!(warned(&cluster.ends(0, "matches -m m").1), ["halve"]);
    for (code, line) in [
        (0, "run -m m"),
        (0, "run -m m --trace t.csv"),
        (0, "run -m m --runs 3"),
        (0, "matches -m m"),
        (0, "status -m m"),
        (0, "query -m m never"),
        (0, "apply -m m --insert K(4)"),
        (0, "react -m m halve"),
        (1, "react -m m halve"),
    ] {
        assert_eq!(warned(&cluster.ends(code, line).1), ["halve", "share"], "{line}");
    }
    let (found, complaints) = ends_with_term(&cluster, 0, "query -m m", "L(?n) where 1 / ?n >= 0");
    assert!(found.starts_with("1 match.") && warned(&complaints).contains(&"pattern"), "{found}{complaints}");
    let complaints = ends_with_term(&cluster, 0, "query -m m", "L(?n) where 2 / ?n >= 0").1;
    assert!(complaints.contains("`2 / ?n >= 0`") && !complaints.contains("`1 / ?n"), "{complaints}");
    let complaints = ends_with_term(&cluster, 1, "apply -m m", "Out(?n) --> Out(?n / 0)").1;
    assert!(warned(&complaints).contains(&"applied") && complaints.contains("no occurrence"), "{complaints}");
}

#[test]
fn a_killed_worker_loses_no_value_and_repeats_no_reaction() {
    let mut site = Site::with_server("jetstream {}");
    site.write(
        "model.big",
        r#"atomic fun ctrl Ball(name, hits) = 0; fun ctrl Side(n) = 0;
        react hit = Side(?a).(Ball(?name, ?hits) | id) | Side(?b).id
          -[1 + ?b]-> Side(?a).id | Side(?b).(Ball(?name, ?hits + 1) | id);
        big start = Side(0).Ball("red", 0) | Side(1).1 | Side(2).1 | Side(3).1;
        begin sbrs init start; rules = [ {hit} ]; end"#,
    );
    for name in ["first", "second"] {
        site.add_worker(&format!("--name {name} --lease-seconds 1 --checkpoint-seconds 0.1"));
    }
    site.json("load model.big -m m --partitions 4 --strategy hash");
    json_with_term(&site, "apply -m m --into n0 --insert", r#"Ball("one that only an edit names", 0)"#);
    site.json("assign -m m 0 first");
    site.json("run -m m --detach");
    site.json("assign -m m --auto");
    let reactions = || site.json("status -m m")["reactions"].as_u64().unwrap();
    until("some reactions", || reactions() > 100);
    site.kill_worker(0);
    let before = site.json("dump -m m --out dump.big")["reactions"].as_u64().unwrap();
    until("more reactions", || site.json("status -m m")["reactions"].as_u64().unwrap() > before + 100);
    site.json("pause -m m");

    let end = stored_leaves(&site, "m");
    let hits =
        |leaf: &String| leaf.trim_end_matches(')').rsplit([' ', ',']).next().unwrap().parse::<u64>().unwrap();
    let balls: Vec<_> = end.iter().filter(|leaf| leaf.contains("Ball")).collect();
    assert!(
        balls.len() == 2 && balls.iter().any(|ball| ball.contains("one that only an edit names")),
        "{end:?}"
    );
    assert_eq!(site.json("status -m m")["reactions"], 1 + balls.into_iter().map(hits).sum::<u64>());
}
