//! Stored data outlives the release that wrote it, and the folder that it was written in.

use std::fs;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use dbam_schemas::codec::FORMAT_VERSION;
use dbam_schemas::command::RunPlan;
use serde_json::{Value, json};

use crate::support::models::{epidemic, hash, locality, streets};
use crate::support::{Rig, done, name, steps};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// Each fixture is an epidemic on 25 hosts after 12 reactions and one repartition.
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
        assert_eq!(done(rig.client.workers()).await[0].malformed, 0);
    }
}

#[tokio::test]
#[ignore = "writes the fixture of a new format version"]
async fn write_the_fixture() {
    let mut rig = Rig::start(0).await;
    rig.add_workers(1, &["--checkpoint-seconds", "0.1"]).await;
    let machine = rig.load("fixture", &epidemic(5, locality(2))).await;
    rig.run(&machine, steps(4)).await;
    done(rig.client.repartition(&machine, hash(3), drop)).await;
    rig.run(&machine, steps(4)).await;
    rig.checkpointed(&machine).await;
    rig.stop_worker("w1").await;
    // These reactions come after the checkpoints.
    rig.add_worker("w2", &["--checkpoint-seconds", "600"]).await;
    rig.run(&machine, steps(4)).await;
    rig.stop_worker("w2").await;

    let (raw, mut lines) = (rig.raw().await, Vec::new());
    for stream in raw.streams().await {
        let config = &raw.info(&stream).await["config"];
        let kept = ["name", "subjects", "max_msgs_per_subject", "max_bytes", "discard", "no_ack"];
        lines.push(
            kept.into_iter().filter_map(|key| Some((key, config.get(key)?.clone()))).collect::<Value>(),
        );
        if stream != machine.edge_stream() {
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
