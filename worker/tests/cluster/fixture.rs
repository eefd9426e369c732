//! Stored data outlives the release that wrote it, and the folder that it was written in.

use std::fs;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use dbam_language::{Model, Options};
use dbam_schemas::codec::FORMAT_VERSION;
use dbam_schemas::command::RunPlan;
use dbam_schemas::json::{Apply, Request};
use serde_json::{Value, json};

use crate::support::models::{compile, epidemic, hash, locality, streets};
use crate::support::{Rig, done, name, steps};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// Every count goes up to 9 or just past it, through values that the signature lacks.
const COUNTERS: &str = r#"atomic fun ctrl Count(name, n) = 0; ctrl Box = 0; atomic ctrl Frozen = 0;
    react up = Box.(Count(?name, ?n) | id) -[1 + ?n]-> Box.(Count(?name, ?n + 1) | id)
      if !Frozen in site 0 where ?n < 9;
    big start = Box.Count("short", 0) | Box.Count("a name of many bytes", 0.5) | Box.1;
    begin sbrs init start; rules = [ {up} ]; end"#;
const NEW_COUNTER: &str = r#"Box.1 --> Box.Count("a name that the model lacks", 2)"#;

/// Each fixture has an epidemic on 25 hosts after 12 reactions and one repartition. From format 2 on it also has
/// [`COUNTERS`], after [`NEW_COUNTER`] and the same history.
#[tokio::test]
async fn every_stored_format_opens_and_continues() {
    for version in 1..=FORMAT_VERSION {
        let mut rig = Rig::start(0).await;
        let raw = rig.raw().await;
        for line in fs::read_to_string(format!("{FOLDER}/format-{version}.jsonl")).unwrap().lines() {
            let line: Value = serde_json::from_str(line).unwrap();
            match line["subject"].as_str() {
                Some(subject) => drop(
                    raw.store(subject, &BASE64_STANDARD.decode(line["bytes"].as_str().unwrap()).unwrap())
                        .await,
                ),
                None => {
                    drop(raw.api(&format!("STREAM.CREATE.{}", line["name"].as_str().unwrap()), line).await)
                }
            }
        }
        let machine = name("fixture");
        assert_eq!(rig.verified(&machine).await.snapshot.tally().reactions, 12);
        rig.add_workers(1, &[]).await;
        assert_eq!(rig.run(&machine, RunPlan::default()).await.tally.reactions, 12);
        let end = rig.verified(&machine).await;
        assert_eq!(end.snapshot.controls(&end.program.system().signature)["Ill"], 25);
        if version >= 2 {
            counters_continue(&rig).await;
        }
        assert_eq!(done(rig.client.workers()).await[0].malformed, 0);
    }
}

async fn counters_continue(rig: &Rig) {
    let machine = name("counters");
    assert_eq!(rig.verified(&machine).await.snapshot.tally().reactions, 13);
    assert_eq!(rig.run(&machine, RunPlan::default()).await.tally.reactions, 9 + 9 + 7 - 12);
    let end = rig.verified(&machine).await;
    let (state, signature) = (end.snapshot.bigraph(), &end.program.system().signature);
    let mut labels: Vec<_> = state.nodes().map(|node| state.label(signature, node).to_string()).collect();
    labels.sort();
    let counts = [r#""a name of many bytes", 9.5"#, r#""a name that the model lacks", 9"#, r#""short", 9"#];
    assert_eq!(labels[3..], counts.map(|count| format!("Count({count})")));
    assert_eq!(signature.controls().iter().filter(|control| !control.parameters.is_empty()).count(), 2);
}

#[tokio::test]
#[ignore = "writes the fixture of a new format version"]
async fn write_the_fixture() {
    let mut rig = Rig::start(0).await;
    rig.add_workers(1, &["--checkpoint-seconds", "0.1"]).await;
    let counters = compile(Model::parse("counters.big", COUNTERS, &Options::default()).unwrap(), locality(2));
    let machines =
        [rig.load("fixture", &epidemic(5, locality(2))).await, rig.load("counters", &counters).await];
    done(rig.client.request(&machines[1], Request::Apply(Apply { id: None, rule: NEW_COUNTER.into() })))
        .await;
    for machine in &machines {
        rig.run(machine, steps(4)).await;
        done(rig.client.repartition(machine, hash(3), drop)).await;
        rig.run(machine, steps(4)).await;
        rig.checkpointed(machine).await;
    }
    rig.stop_worker("w1").await;
    // These reactions come after the checkpoints.
    rig.add_worker("w2", &["--checkpoint-seconds", "600"]).await;
    for machine in &machines {
        rig.run(machine, steps(4)).await;
    }
    rig.stop_worker("w2").await;

    let (raw, mut lines) = (rig.raw().await, Vec::new());
    for stream in raw.streams().await {
        let config = &raw.info(&stream).await["config"];
        let kept = ["name", "subjects", "max_msgs_per_subject", "max_bytes", "discard", "no_ack"];
        lines.push(
            kept.into_iter().filter_map(|key| Some((key, config.get(key)?.clone()))).collect::<Value>(),
        );
        if machines.iter().all(|machine| stream != machine.edge_stream()) {
            let messages = raw.messages(&stream, ">").await.into_iter();
            lines.extend(messages.map(|message| json!({ "subject": message.subject, "bytes": BASE64_STANDARD.encode(message.bytes) })));
        }
    }
    let path = format!("{FOLDER}/format-{FORMAT_VERSION}.jsonl");
    assert!(!fs::exists(&path).unwrap(), "a fixture is never replaced");
    fs::create_dir_all(FOLDER).unwrap();
    fs::write(path, lines.iter().map(|line| format!("{line}\n")).collect::<String>()).unwrap();
}

#[tokio::test]
async fn a_copy_of_the_servers_folder_is_a_backup() {
    let (mut rig, model) = (Rig::start(1).await, streets(4, hash(3)));
    let machine = rig.load("streets", &model).await;
    rig.run(&machine, steps(100)).await;
    rig.stop_worker("w1").await;
    done(rig.servers[0].process.terminate()).await;

    let mut other = Rig::start(0).await;
    other.kill_server(0).await;
    let (from, to) = (rig.folder.path().join("s0/jetstream"), other.folder.path().join("s0"));
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
    other.restart_server(0).await;
    other.add_workers(1, &[]).await;
    other.run(&machine, steps(100)).await;
    assert_eq!(other.audit(&machine, &model).await, 200);
}
