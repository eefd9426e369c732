//! The workloads, at 100,000 nodes in an optimised build and at 10,000 otherwise.

use dbam_analysis::workloads::{RuleWorkload, Workload};
use serde_json::json;

use crate::support::Workdir;

const NODES: u64 = if cfg!(debug_assertions) { 10_000 } else { 100_000 };

fn run_to_their_totals(strategy: &str) {
    for workload in Workload::ALL {
        let workdir = Workdir::with_workload(workload, NODES);
        let mut controls = workdir.json("check model.big")["controls"].clone();
        let total = workload.reactions(NODES);
        let bound = if total.is_none() { format!("--steps {NODES}") } else { String::new() };
        let run = workdir.json(&format!("run model.big --partitions 8 --strategy {strategy} {bound}"));

        let (used_up, made): (&[_], _) = match workload {
            Workload::Epidemic => (&["Well"], Some("Ill")),
            Workload::Pairs => (&["Job", "Idle"], Some("Busy")),
            Workload::Hub => (&["Waiting"], Some("Served")),
            Workload::Rooms | Workload::Streets | Workload::Boxes => (&[], None),
        };
        for &control in used_up {
            assert_eq!(controls[control].take(), json!(total));
            controls[control] = json!(0);
        }
        if let Some(made) = made {
            controls[made] = json!(controls[made].as_u64().unwrap() + total.unwrap());
        }
        let stop = if total.is_some() { "finished" } else { "steps" };
        assert_eq!(
            [&run["reactions"], &run["stop"], &run["controls"]],
            [&json!(total.unwrap_or(NODES)), &json!(stop), &controls],
            "{}",
            workload.name()
        );
    }
}

#[test]
fn run_to_their_totals_under_locality() {
    run_to_their_totals("locality");
}

#[test]
fn run_to_their_totals_under_hash() {
    run_to_their_totals("hash");
}

#[test]
fn their_histories_verify() {
    for workload in Workload::ALL {
        let workdir = Workdir::with_workload(workload, 300);
        let run = workdir
            .json("run model.big --partitions 8 --strategy hash --steps 600 --journal j --out run.big");
        assert_eq!(workdir.json("replay j --verify --out replay.big")["reactions"], run["reactions"]);
        assert_eq!(workdir.state("run.big"), workdir.state("replay.big"), "{}", workload.name());
    }
}

#[test]
fn each_kind_of_rule_goes_on_and_its_history_verifies() {
    for workload in RuleWorkload::ALL {
        let workdir = Workdir::with("model.big", &workload.model(300));
        let nodes = workdir.json("check model.big")["nodes"].clone();
        assert!((200..=320).contains(&nodes.as_u64().unwrap()), "{} has {nodes} nodes", workload.name());
        for layout in ["", "--partitions 4 --strategy hash"] {
            let run = workdir.json(&format!("run model.big {layout} --steps 300 --journal j --out run.big"));
            assert_eq!([&run["reactions"], &run["nodes"]], [&json!(300), &nodes], "{}", workload.name());
            workdir.json("replay j --verify --out replay.big");
            assert_eq!(workdir.state("run.big"), workdir.state("replay.big"), "{}", workload.name());
        }
    }
}

#[test]
fn a_product_is_counted_without_being_listed() {
    let workdir = Workdir::with_workload(Workload::Pairs, 200_000);
    let found = workdir.json("matches model.big --partitions 8 --list --limit 5");
    assert_eq!(found["rules"]["assign"]["embeddings"], 2_500_000_000_u64);
    assert_eq!(found["rules"]["assign"]["matches"].as_array().unwrap().len(), 5);
    workdir.refuses(1, "matches model.big --list --limit 1000000000", "at most 1000000 matches");
}

#[test]
fn check_names_the_rules_that_stop_every_partition() {
    for local in [RuleWorkload::Doors, RuleWorkload::Lights, RuleWorkload::Parking] {
        let checked = Workdir::with("model.big", &local.model(100)).json("check model.big");
        assert_eq!(checked["global_rules"], json!([]), "{}", local.name());
    }
    let model = "atomic ctrl A = 0; atomic ctrl B = 0; atomic ctrl C = 0; ctrl Room = 0;
        react meet = A || B --> C || C; react wake = C --> A;
        big start = Room.C | Room.B; begin brs init start; rules = [ {meet}, {wake} ]; end";
    let workdir = Workdir::with("model.big", model);
    let reason = "can enable the earlier rule meet, whose parts share no node, link or value";
    assert_eq!(
        workdir.json("check model.big")["global_rules"],
        json!([{ "rule": "wake", "reason": reason }])
    );
    let line = format!("On several partitions, rule wake stops them all: it {reason}.\n");
    assert!(workdir.ends(0, "check model.big").0.ends_with(&line));
}
