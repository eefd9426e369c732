//! `run`, `matches` and `replay` on the embedded machine.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::thread;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use serde_json::{Value, json};

use crate::support::{JOBS, RING, Workdir, ended, interrupt};

#[test]
fn a_run_reports_every_key_of_the_interface() {
    let workdir = Workdir::with("model.big", JOBS);
    let run = workdir.json("run model.big --policy random");
    assert_eq!(
        [&run["reactions"], &run["nodes"], &run["cross_partition"], &run["aborted"], &run["messages"]],
        [3, 3, 0, 0, 0]
    );
    assert_eq!([&run["stop"], &run["controls"]], [&json!("finished"), &json!({"Done": 3, "Job": 0})]);
    assert!(run["seconds"].is_f64() && run["load_seconds"].is_f64());

    let (summary, complaint) = workdir.ends(0, "run model.big");
    assert!(summary.starts_with("3 reactions in ") && summary.contains("3 nodes: 3 Done"), "{summary}");
    assert_eq!(complaint, "", "progress is for terminals");
}

#[test]
fn steps_are_exact_in_every_mode() {
    let workdir = Workdir::with("model.big", RING);
    for order in ["serial", "concurrent"] {
        for gc in ["eager", "async", "lazy"] {
            for strategy in ["locality", "hash", "subject:Room"] {
                let flags = format!("--order {order} --gc {gc} --strategy {strategy}");
                let run = workdir.json(&format!(
                    "run model.big --partitions 4 --threads 2 --steps 101 --journal j {flags}"
                ));
                assert_eq!([&run["reactions"], &run["stop"]], [&json!(101), &json!("steps")], "{flags}");
                assert!(strategy != "hash" || run["cross_partition"] != 0 && run["messages"] != 0, "{flags}");
                let replay = workdir.json("replay j --verify");
                assert_eq!(
                    [&replay["reactions"], &replay["verified"]],
                    [&json!(101), &json!(true)],
                    "{flags}"
                );
                assert_eq!(
                    [&replay["nodes"], &replay["controls"]],
                    [&run["nodes"], &run["controls"]],
                    "{flags}"
                );
            }
        }
    }
    assert_eq!(workdir.json("run model.big --steps 0")["reactions"], 0);
    assert_eq!(workdir.json("run model.big --partitions 1024 --strategy hash --steps 20")["reactions"], 20);
}

#[test]
fn seconds_end_a_run_that_would_not_end() {
    assert_eq!(
        Workdir::with("model.big", RING).json("run model.big --partitions 2 --seconds 0.05")["stop"],
        "seconds"
    );
}

#[test]
fn one_thread_repeats_exactly_from_its_seed() {
    let workdir = Workdir::with_example("city.big");
    let history = |seed: u32| {
        workdir.text(&format!(
            "run model.big --partitions 4 --threads 1 --steps 200 --seed {seed} --journal j --out s.big"
        ));
        (fs::read(workdir.path("j")).unwrap(), workdir.read("s.big"))
    };
    assert!(history(5) == history(5));
    assert!(history(5) != history(6));
}

#[test]
fn a_saved_state_carries_on() {
    let workdir = Workdir::with("model.big", JOBS);
    workdir.text("run model.big -c jobs=10 --steps 4 --out later.big");
    assert_eq!(
        workdir.json("run later.big --steps 1 --out later.json")["controls"],
        json!({"Done": 5, "Job": 5})
    );
    assert_eq!(workdir.json("run model.big --init later.json")["reactions"], 5);
    assert_eq!(workdir.json("run model.big --init later.big")["reactions"], 6);
    workdir.text("run later.big --steps 2 --out later.big");
    assert_eq!(workdir.json("check later.big")["controls"]["Job"], 4);
}

#[test]
fn a_replay_stops_at_any_reaction() {
    let workdir = Workdir::with("model.big", JOBS);
    workdir.text("run model.big --partitions 2 --strategy hash --journal j");
    for to in 0..=3 {
        let expected = json!({"reactions": to, "from": 0, "nodes": 3, "controls": {"Done": to, "Job": 3 - to}, "verified": false});
        assert_eq!(workdir.json(&format!("replay j --to {to}")), expected);
    }
    workdir.refuses(1, "replay j --to 4", "only 3 reactions");
}

#[test]
fn a_damaged_journal_is_refused() {
    let workdir = Workdir::with("model.big", RING);
    workdir.text("run model.big --steps 200 --journal j");
    let mut bytes = fs::read(workdir.path("j")).unwrap();
    workdir.write("short", &bytes[..bytes.len() - 7]);
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    workdir.write("flipped", bytes);
    workdir.write("empty", "");
    for file in ["short", "flipped", "empty", "model.big", "absent"] {
        workdir.refuses(1, &format!("replay {file} --verify"), file);
    }
}

#[test]
fn ctrl_c_stops_a_run_and_its_results_are_written() {
    let workdir = Workdir::with("model.big", RING);
    mkfifo(&workdir.path("pipe"), Mode::S_IRWXU).unwrap();
    let line = "run model.big --partitions 3 --journal pipe --out last.big --json";
    let child = workdir.command(line).spawn().unwrap();
    // This much journal shows that the run has begun.
    let (mut pipe, mut journal) = (File::open(workdir.path("pipe")).unwrap(), vec![0; 200_000]);
    pipe.read_exact(&mut journal).unwrap();
    interrupt(&child);
    let rest = thread::spawn(move || io::copy(&mut pipe, &mut journal).map(|_| journal));

    let run: Value = serde_json::from_str(&ended(0, line, child.wait_with_output().unwrap()).0).unwrap();
    assert_eq!(run["stop"], "interrupted");
    workdir.write("j", rest.join().unwrap().unwrap());
    assert_eq!(workdir.json("replay j --verify --out replayed.big")["reactions"], run["reactions"]);
    assert_eq!(workdir.state("last.big"), workdir.state("replayed.big"));
}

#[test]
fn matches_fires_nothing_and_lists_distinct_ids() {
    let workdir = Workdir::with("model.big", &JOBS.replace("[ {work} ]", "[ (work) ]"));
    let found = workdir.json("matches model.big --partitions 2 --strategy hash --list");
    let work = &found["rules"]["work"];
    assert_eq!([&work["embeddings"], &work["occurrences"]], [3, 3]);
    let ids: BTreeSet<_> =
        work["matches"].as_array().unwrap().iter().map(|found| found["id"].as_str().unwrap()).collect();
    assert_eq!(ids.len(), 3);
    assert!(workdir.text("matches model.big --list --limit 1").contains("and 2 more"));

    let run = workdir.json("run model.big");
    assert_eq!([&run["reactions"], &run["instantaneous"], &run["controls"]["Done"]], [0, 3, 3]);
}

#[test]
fn a_run_that_meets_a_limit_fails_and_says_how_far_it_came() {
    let workdir = Workdir::with("model.big", &JOBS.replace("--> Done", "--> Job | Done"));
    let (result, complaint) = workdir.ends(1, "run model.big --max-nodes 500 --json");
    let run: Value = serde_json::from_str(&result).unwrap();
    assert!(
        run["stop"] == "failed" && run["reactions"] != 0 && complaint.contains("limit of 500"),
        "{run}{complaint}"
    );

    workdir.write("model.big", JOBS.replace("--> Done", "--> Job").replace("[ {work} ]", "[ (work) ]"));
    for command in ["run", "explore"] {
        let (_, complaint) = workdir.ends(1, &format!("{command} model.big --max-instantaneous 10"));
        assert!(complaint.contains("work"), "{complaint}");
    }
}
