//! A healthy cluster does what the embedded machine does.

use std::ops::ControlFlow;
use std::path::PathBuf;

use dbam_cluster::local::{LocalCluster, LocalOptions};
use dbam_cluster::{Access, Client, ReplayOptions, fresh_request};
use dbam_language::{Model, Options};
use dbam_schemas::command::{Refusal, RunPlan, Stop};
use dbam_schemas::json::{Event, Request, Watch};
use futures_util::StreamExt;

use crate::support::models::{compile, embedded_matches, epidemic, hash, locality, rooms, streets};
use crate::support::{Rig, WORKER, detached, done, refusal, server_program, steps};

#[tokio::test]
async fn an_epidemic_of_100_000_nodes_ends_on_its_exact_total() {
    let (rig, model) = (Rig::start(3).await, epidemic(130, locality(12)));
    let machine = rig.load("epidemic", &model).await;
    let report = rig.run(&machine, RunPlan::default()).await;
    assert_eq!(report.tally.reactions, 130 * 130 - 1);
    assert!(report.tally.cross_partition > 0);

    let status = rig.status_when(&machine, "stability", |status| status.is_stable()).await;
    let controls = status.controls(&model.program);
    assert_eq!((status.reactions(), controls["Ill"], controls["Well"]), (130 * 130 - 1, 130 * 130, 0));
    assert!(status.nodes() > 100_000);
    assert_eq!(rig.verified(&machine).await.snapshot.controls(&model.program.system().signature), controls);
}

#[tokio::test]
async fn a_run_takes_exactly_its_steps_or_stops_when_told() {
    let (rig, model) = (Rig::start(2).await, streets(8, hash(5)));
    let machine = rig.load("streets", &model).await;
    for count in [0, 1, 333] {
        assert_eq!(rig.run(&machine, steps(count)).await.tally.reactions, count);
    }
    let stopped = done(rig.client.run(&machine, RunPlan::default(), |_| ControlFlow::Break(()))).await;
    assert_eq!(stopped.stop, Stop::Paused);
    assert_eq!(rig.audit(&machine, &model).await, 334 + stopped.tally.reactions);
}

#[tokio::test]
async fn a_repeated_react_fires_once_even_at_another_worker() {
    let (mut rig, model) = (Rig::start(1).await, streets(4, hash(4)));
    let machine = rig.load("streets", &model).await;
    let chosen = done(rig.client.matches(&machine, 3)).await.remove(0).listed.remove(2);
    let (client, request) = (rig.client.clone(), fresh_request());
    let react = || done(client.react(&machine, request, "drive", Some(chosen.matched.clone())));
    assert_eq!(tokio::join!(react(), react()), (Ok(chosen.clone()), Ok(chosen.clone())));

    rig.stop_worker("w1").await;
    rig.add_worker("w2", &[]).await;
    assert_eq!(react().await, Ok(chosen.clone()));
    assert_eq!(done(client.react(&machine, fresh_request(), "fly", None)).await, Err(Refusal::UnknownRule));
    assert_eq!(rig.audit(&machine, &model).await, 1);
}

#[tokio::test]
async fn a_dump_of_a_running_machine_is_a_point_of_its_history() {
    let (mut rig, model) = (Rig::start(0).await, streets(8, hash(6)));
    rig.add_workers(2, &["--checkpoint-seconds", "0.1"]).await;
    let machine = rig.load("streets", &model).await;
    done(rig.client.start(&machine, detached())).await;
    let mut dumps = Vec::new();
    for _ in 0..3 {
        let reported = rig.progress(&machine, 100).await;
        dumps.push(done(rig.client.dump(&machine)).await.snapshot);
        assert!(dumps.last().unwrap().tally().reactions >= reported);
    }
    done(rig.client.pause(&machine)).await;
    for dump in dumps {
        let options = ReplayOptions { to: Some(dump.tally().reactions), verify: true };
        assert!(done(rig.client.replay(&machine, options)).await.snapshot.bigraph() == dump.bigraph());
    }
}

#[tokio::test]
async fn values_larger_than_a_message_are_cut_to_fit() {
    let mut rig = Rig::with_servers(1, "jetstream {}, max_payload: 2048").await;
    rig.add_workers(2, &["--checkpoint-seconds", "0.1"]).await;
    let model = streets(30, hash(3));
    let machine = rig.load("streets", &model).await;
    assert_eq!(done(rig.client.matches(&machine, 300)).await[0].listed.len(), 300);
    rig.run(&machine, steps(2000)).await;
    rig.stop_worker("w1").await;
    assert_eq!(rig.audit(&machine, &model).await, 2000);
}

#[tokio::test]
async fn a_plain_subscriber_hears_a_burst_of_events_in_order() {
    let rig = Rig::start(1).await;
    let (machine, raw) = (rig.load("rooms", &rooms(500, locality(1))).await, rig.raw().await);
    let events = done(raw.0.subscribe(machine.event_subject())).await;
    raw.streams().await;
    let watch = Watch { name: "people".into(), pattern: Some("Person".into()), every_state: None };
    done(rig.client.request(&machine, Request::Watch(watch))).await;
    let positions = events.map(|event| serde_json::from_slice::<Event>(&event.payload).unwrap().position);
    assert_eq!(positions.take(1500).collect::<Vec<_>>().await, Vec::from_iter(1..=1500));
}

#[tokio::test]
async fn a_machine_may_have_1024_partitions() {
    let (rig, model) = (Rig::start(2).await, rooms(2048, locality(1024)));
    let machine = rig.load("rooms", &model).await;
    rig.run(&machine, steps(5000)).await;
    assert_eq!(rig.audit(&machine, &model).await, 5000);
}

fn corpus() -> Option<PathBuf> {
    let folder = std::env::var_os("DBAM_CORPUS").map(PathBuf::from);
    if folder.is_none() {
        eprintln!("the corpus is skipped, because DBAM_CORPUS is not set");
    }
    folder
}

#[tokio::test]
async fn the_examples_match_as_they_do_embedded() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples")).unwrap();
    let mut paths: Vec<_> = examples.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "big"));
    assert!(paths.len() >= 5);
    let rig = Rig::start(3).await;
    for (index, path) in paths.iter().enumerate() {
        let model = Model::read(path, &Options::default()).unwrap();
        let model = compile(model, if index % 2 == 0 { hash(12) } else { locality(12) });
        let machine = rig.load("model", &model).await;
        let found = done(rig.client.matches(&machine, 0)).await;
        assert_eq!(found, embedded_matches(&model.program, &model.snapshot), "{}", path.display());
        done(rig.client.delete(&machine)).await;
    }
}

#[tokio::test]
async fn a_real_county_runs() {
    let Some(corpus) = corpus() else { return };
    let model = Model::read(corpus.join("cities/east-cambridgeshire.big"), &Options::default()).unwrap();
    let (rig, model) = (Rig::start(3).await, compile(model, locality(12)));
    let machine = rig.load("county", &model).await;
    rig.run(&machine, steps(2000)).await;
    assert_eq!(rig.verified(&machine).await.snapshot.tally().reactions, 2000);
}

#[tokio::test]
async fn a_local_cluster_starts_and_stops() {
    let cluster = done(LocalCluster::start(LocalOptions {
        workers: 2,
        server_program: Some(server_program().into()),
        worker_program: Some(WORKER.into()),
        ..LocalOptions::default()
    }))
    .await;
    let access = Access::to(cluster.url());
    assert_eq!(done(done(Client::connect(&access)).await.workers()).await.len(), 2);
    cluster.stop().await;
    assert!(refusal(Client::connect(&access)).await.contains("cannot reach"));
}

#[tokio::test]
async fn many_serial_steps_in_one_partition_share_an_append() {
    const STEPS: u64 = 5000;
    let (rig, controls) = (Rig::start(1).await, "atomic ctrl A = 0; atomic ctrl B = 0; big s = par(50, A);");
    let (there, back) = ("react there = A -[1.0]-> B;", "react back = B -[2.0]-> A;");
    for (number, (rules, kind, classes)) in [
        (format!("{there} {back}"), "sbrs", "{there, back}"),
        (format!("{there} {back}"), "pbrs", "{there, back}"),
        (format!("{there} react back = B -[inf]-> A;"), "sbrs", "(back), {there}"),
        (format!("action go {there} end action turn {back} end"), "abrs", "{there, back}"),
    ]
    .into_iter()
    .enumerate()
    {
        let text = format!("{controls} {rules} begin {kind} init s; rules = [ {classes} ]; end");
        let model = compile(Model::parse("serial.big", &text, &Options::default()).unwrap(), locality(1));
        let machine = rig.load(&format!("m{number}"), &model).await;
        assert_eq!(rig.run(&machine, steps(STEPS)).await.tally.reactions, STEPS);
        let appends =
            rig.raw().await.info(&machine.journal_stream()).await["state"]["messages"].as_u64().unwrap();
        eprintln!("{kind} {classes}: {appends}");
        assert!(appends < STEPS / 10, "{kind} {classes}: {appends} appends");
    }
}
