//! Replay, branches, repartitions and retention.

use std::pin::pin;

use dbam_cluster::ReplayOptions;
use dbam_schemas::command::RunPlan;
use dbam_schemas::message::Row;
use dbam_schemas::record::Record;
use dbam_schemas::stored::{Entry, Piece, Stage, Storage};
use dbam_schemas::{PartitionId, codec};
use serde_json::{Value, json};

use crate::support::models::{epidemic, hash, locality, rooms, streets};
use crate::support::{Rig, assert_says, detached, done, name, refusal, steps, until};

fn to(reactions: u64) -> ReplayOptions {
    ReplayOptions { to: Some(reactions), verify: true }
}

#[tokio::test]
async fn the_journal_alone_gives_the_state_at_any_reaction() {
    let (mut rig, model) = (Rig::start(1).await, epidemic(10, hash(4)));
    let machine = rig.load("epidemic", &model).await;
    rig.run(&machine, RunPlan::default()).await;
    rig.stop_worker("w1").await;
    let raw = rig.raw().await;
    for stream in raw.streams().await.into_iter().filter(|stream| *stream != machine.journal_stream()) {
        raw.api(&format!("STREAM.DELETE.{stream}"), Value::Null).await;
    }
    for reactions in [0, 1, 42, 99] {
        let past = done(rig.client.replay(&machine, to(reactions))).await;
        assert_eq!(past.snapshot.controls(&past.program.system().signature)["Ill"], reactions + 1);
    }
    assert_says(&refusal(rig.client.replay(&machine, to(100))).await, "the last is 99");
}

#[tokio::test]
async fn a_new_machine_starts_from_any_point_of_an_old_one() {
    let rig = Rig::start(1).await;
    let (machine, copy) = (rig.load("epidemic", &epidemic(10, hash(4))).await, name("copy"));
    rig.run(&machine, RunPlan::default()).await;
    let past = done(rig.client.replay(&machine, to(30))).await;
    let start = past.snapshot.without_history();
    done(rig.client.load(&copy, &past.program, &start, Storage::default(), drop)).await;
    assert_eq!(rig.run(&copy, RunPlan::default()).await.tally.reactions, 69);
    assert_eq!(rig.verified(&copy).await.snapshot.tally().reactions, 69);
}

#[tokio::test]
async fn repartitioning_keeps_the_state_and_the_history() {
    let (rig, model) = (Rig::start(2).await, streets(8, locality(3)));
    let machine = rig.load("streets", &model).await;
    rig.run(&machine, steps(200)).await;
    let early = done(rig.client.dump(&machine)).await.snapshot;

    done(rig.client.start(&machine, detached())).await;
    let reported = rig.progress(&machine, 100).await;
    done(rig.client.repartition(&machine, hash(7), drop)).await;
    let moved = rig.audit(&machine, &model).await;
    assert!(moved >= reported);
    assert_eq!(rig.settled(&machine).await.partitions.len(), 7);

    rig.run(&machine, steps(100)).await;
    done(rig.client.repartition(&machine, locality(1), drop)).await;
    rig.run(&machine, steps(100)).await;
    assert_eq!(rig.audit(&machine, &model).await, moved + 200);
    assert!(done(rig.client.replay(&machine, to(200))).await.snapshot.bigraph() == early.bigraph());
    assert_eq!(done(rig.client.replay(&machine, to(moved + 150))).await.from, 0);
}

#[tokio::test]
async fn an_interrupted_repartition_is_finished_by_repeating_it() {
    let (rig, model) = (Rig::start(1).await, streets(6, hash(3)));
    let machine = rig.load("streets", &model).await;
    rig.run(&machine, steps(50)).await;
    let interrupt = tokio::sync::Notify::new();
    tokio::select! {
        biased;
        () = interrupt.notified() => {}
        _ = rig.client.repartition(&machine, hash(64), |_| interrupt.notify_one()) => panic!("it should be cut off"),
    }
    assert_eq!(done(rig.client.manifest(&machine)).await.stage, Stage::Sealed);
    assert_says(&refusal(rig.client.pause(&machine)).await, "dbam repartition");
    assert_eq!(rig.verified(&machine).await.snapshot.tally().reactions, 50);
    done(rig.client.repartition(&machine, hash(2), drop)).await;
    rig.run(&machine, steps(50)).await;
    assert_eq!(rig.audit(&machine, &model).await, 100);
}

#[tokio::test]
async fn an_edge_shows_what_was_suggested_and_retracted() {
    let rig = Rig::start(1).await;
    let machine = rig.load("epidemic", &epidemic(6, hash(2))).await;
    rig.run(&machine, RunPlan::default()).await;
    let messages = until("a retraction", async || {
        let messages = done(rig.client.edge(&machine, PartitionId(1), PartitionId(0))).await;
        messages.iter().any(|message| message.is_retraction()).then_some(messages)
    })
    .await;
    assert_says(&messages[0].to_string(), "suggest table");
    for (at, retraction) in messages.iter().enumerate().filter(|(_, message)| message.is_retraction()) {
        let same = |row: &Row| (row.table, &row.key) == (retraction.row.table, &retraction.row.key);
        assert!(
            messages[..at].iter().any(|earlier| same(&earlier.row)),
            "{retraction} follows no suggestion"
        );
    }
    assert_says(&refusal(rig.client.edge(&machine, PartitionId(0), PartitionId(2))).await, "no partition 2");
}

#[tokio::test]
async fn retention_bounds_the_journal_and_keeps_what_recovery_needs() {
    const RETAINED: u64 = 200_000;
    let (mut rig, model) = (Rig::start(1).await, rooms(40, locality(2)));
    let storage = Storage { retain_bytes: Some(RETAINED), ..Storage::default() };
    let machine = rig.load_with("rooms", &model, storage).await;
    rig.run(&machine, steps(100)).await;
    done(rig.client.repartition(&machine, locality(4), drop)).await;
    for _ in 0..100 {
        rig.run(&machine, steps(1000)).await;
    }
    rig.status_when(&machine, "a small journal", |status| status.journal_bytes < 2 * RETAINED).await;

    rig.stop_worker("w1").await;
    let raw = rig.raw().await;
    raw.api(&format!("STREAM.PURGE.KV_{}", machine.share_bucket()), Value::Null).await;
    let earlier = done(rig.client.manifest(&machine)).await.earlier[0].id;
    assert!(raw.messages(&machine.journal_stream(), &machine.layout_subjects(earlier)).await.is_empty());
    let oldest = done(rig.client.replay(&machine, ReplayOptions::default())).await.from;
    assert!(oldest > 50_000, "{oldest}");
    assert_says(&refusal(rig.client.replay(&machine, to(oldest - 1))).await, "no longer kept");
    rig.add_worker("w2", &[]).await;
    assert_eq!(rig.audit(&machine, &model).await, 100_100);
}

#[tokio::test]
async fn retention_keeps_a_journal_under_its_limit_across_a_repartition() {
    let (rig, model) = (Rig::start(1).await, streets(4, hash(2)));
    let storage = Storage { retain_bytes: Some(100_000), limit_bytes: Some(200_000), ..Storage::default() };
    let machine = rig.load_with("streets", &model, storage).await;
    rig.run(&machine, steps(1500)).await;
    done(rig.client.repartition(&machine, hash(3), drop)).await;
    rig.run(&machine, steps(1500)).await;
    assert_eq!(rig.audit(&machine, &model).await, 3000);
}

#[tokio::test]
async fn following_from_a_position_says_when_retention_has_dropped_steps() {
    let (rig, model) = (Rig::start(1).await, rooms(40, locality(2)));
    let machine =
        rig.load_with("rooms", &model, Storage { retain_bytes: Some(1 << 30), ..Storage::default() }).await;
    rig.run(&machine, steps(100)).await;
    let (raw, layout) = (rig.raw().await, done(rig.client.manifest(&machine)).await.layout);
    let purge = json!({ "filter": machine.entry_subject(layout.id, PartitionId(1)), "keep": 1 });
    raw.api(&format!("STREAM.PURGE.{}", machine.journal_stream()), purge).await;
    let mut steps = done(rig.client.steps(&machine, Some(layout.first_sequence))).await;
    let error = until("the gap", async || steps.next().await.err()).await;
    assert_says(&error.to_string(), "no longer all kept");
}

#[tokio::test]
async fn a_superseded_repartition_leaves_nothing_in_the_journal() {
    let (rig, model) = (Rig::start(1).await, streets(6, hash(3)));
    let machine = rig.load("streets", &model).await;
    let began = tokio::sync::Notify::new();
    let mut loser = pin!(rig.client.repartition(&machine, hash(64), |_| began.notify_one()));
    tokio::select! {
        biased;
        () = began.notified() => {}
        _ = &mut loser => panic!("it should be held up"),
    }
    done(rig.client.repartition(&machine, hash(2), drop)).await;
    rig.run(&machine, steps(50)).await;
    assert_says(&refusal(loser).await, "at the same time");

    let raw = rig.raw().await;
    assert_eq!(raw.messages(&machine.journal_stream(), "dbam.streets.journal.*.definition.*").await.len(), 2);
    raw.api("STREAM.PURGE.KV_dbam-machines", Value::Null).await;
    assert_eq!(done(rig.client.replay(&machine, to(50))).await.program.settings().partitions, 2);
}

#[tokio::test]
async fn a_new_limit_leaves_the_rest_of_the_stream_as_it_is() {
    let rig = Rig::start(0).await;
    let (machine, raw) = (rig.load("streets", &streets(4, hash(2))).await, rig.raw().await);
    let mut config = raw.info(&machine.journal_stream()).await["config"].take();
    config["description"] = "an operator's note".into();
    raw.api(&format!("STREAM.UPDATE.{}", machine.journal_stream()), config.clone()).await;
    done(rig.client.set_limit(&machine, Some(1 << 20))).await;
    config["max_bytes"] = (1 << 20).into();
    assert_eq!(raw.info(&machine.journal_stream()).await["config"], config);
}

#[tokio::test]
async fn verifying_names_the_first_bad_reaction() {
    let mut rig = Rig::start(1).await;
    let machine = rig.load("epidemic", &epidemic(4, locality(1))).await;
    rig.run(&machine, steps(5)).await;
    rig.stop_worker("w1").await;
    let (raw, layout) = (rig.raw().await, done(rig.client.manifest(&machine)).await.layout.id);
    let subject = machine.entry_subject(layout, PartitionId(0));
    let messages = raw.messages(&machine.journal_stream(), &subject).await;
    let mut records = messages.iter().flat_map(|message| {
        let piece: Piece = codec::decode(&message.bytes).unwrap();
        if let Entry::Records(records) = codec::decode(&piece.bytes).unwrap() { records } else { Vec::new() }
    });
    let infected_twice = records.find(|record| matches!(record, Record::Reacted(_))).unwrap();
    let bytes = codec::encode(&Entry::Records(vec![infected_twice]));
    let piece = Piece { writer: 0, previous: messages.last().unwrap().sequence, index: 0, count: 1, bytes };
    raw.store(&subject, &codec::encode(&piece)).await;

    assert_eq!(done(rig.client.replay(&machine, to(5))).await.snapshot.tally().reactions, 5);
    assert_says(
        &refusal(rig.client.replay(&machine, ReplayOptions { to: None, verify: true })).await,
        "reaction 6",
    );
}
