//! Malformed messages and damaged storage.

use dbam_cluster::{MachineStatus, ReplayOptions, fresh_request};
use dbam_schemas::call::Call;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::frame::{Body, Envelope, Frame, Segment};
use dbam_schemas::stored::Piece;
use dbam_schemas::subjects::{self, checkpoint_chunk};
use dbam_schemas::{Epoch, MachineName, PartitionId, codec};
use serde_json::json;

use crate::support::models::{Compiled, hash, streets};
use crate::support::{Rig, assert_says, done, refusal, steps};

const PARTITIONS: u32 = 3;
const ONE: PartitionId = PartitionId(1);

fn malformed(status: &MachineStatus) -> u64 {
    status.workers.iter().map(|worker| worker.malformed).sum()
}

/// A machine that has taken 100 steps and been checkpointed, with no worker.
async fn checkpointed() -> (Rig, MachineName, Compiled) {
    let (mut rig, model) = (Rig::start(0).await, streets(6, hash(PARTITIONS)));
    rig.add_workers(1, &["--checkpoint-seconds", "0.1"]).await;
    let machine = rig.load("streets", &model).await;
    rig.run(&machine, steps(100)).await;
    rig.checkpointed(&machine).await;
    rig.stop_worker("w1").await;
    (rig, machine, model)
}

async fn spoil_checkpoint(rig: &Rig, machine: &MachineName, bucket: &str) {
    let (raw, layout) = (rig.raw().await, done(rig.client.manifest(machine)).await.layout.id);
    for slot in 0..2 {
        raw.store(&format!("$KV.{bucket}.{}", checkpoint_chunk(layout, ONE, slot, 0)), b"\x01\x00 spoilt")
            .await;
    }
}

#[tokio::test]
async fn a_takeover_starts_from_the_stored_gamma_and_rebuilds_a_damaged_one() {
    let (mut rig, machine, model) = checkpointed().await;
    spoil_checkpoint(&rig, &machine, &machine.gamma_bucket()).await;
    rig.add_worker("w2", &[]).await;
    let status = rig.settled(&machine).await;
    let restored: Vec<_> = status
        .partitions
        .iter()
        .map(|partition| partition.report.as_ref().unwrap().restored_rows > 0)
        .collect();
    assert_eq!((restored, malformed(&status)), (vec![true, false, true], 1));
    assert_eq!(rig.audit(&machine, &model).await, 100);
}

#[tokio::test]
async fn a_damaged_share_is_rebuilt_from_the_journal() {
    let (mut rig, machine, model) = checkpointed().await;
    spoil_checkpoint(&rig, &machine, &machine.share_bucket()).await;
    rig.add_worker("w2", &[]).await;
    assert_eq!(malformed(&rig.settled(&machine).await), 1);
    assert_eq!(rig.audit(&machine, &model).await, 100);
}

#[tokio::test]
async fn a_damaged_record_stops_its_partition_and_is_named() {
    let (mut rig, machine, model) = checkpointed().await;
    let (raw, layout) = (rig.raw().await, done(rig.client.manifest(&machine)).await.layout.id);
    let sequence = raw.store(&machine.entry_subject(layout, ONE), b"\x09\x00 from the future").await;
    rig.add_worker("w2", &[]).await;
    for message in [
        refusal(rig.client.matches(&machine, 0)).await,
        refusal(rig.client.dump(&machine)).await,
        refusal(rig.client.replay(&machine, ReplayOptions::default())).await,
    ] {
        assert_says(&message, &format!("message {sequence} "));
        assert_says(&message, "format version 9");
    }

    raw.api(&format!("STREAM.MSG.DELETE.{}", machine.journal_stream()), json!({ "seq": sequence })).await;
    rig.settled(&machine).await;
    assert_eq!(rig.audit(&machine, &model).await, 100);
}

#[tokio::test]
async fn a_missing_record_is_never_skipped() {
    let (rig, machine, _) = checkpointed().await;
    let (raw, layout) = (rig.raw().await, done(rig.client.manifest(&machine)).await.layout.id);
    let sequence =
        raw.messages(&machine.journal_stream(), &machine.entry_subject(layout, ONE)).await[1].sequence;
    raw.api(&format!("STREAM.MSG.DELETE.{}", machine.journal_stream()), json!({ "seq": sequence })).await;
    let message = refusal(rig.client.replay(&machine, ReplayOptions::default())).await;
    assert_says(&message, &format!("message {sequence}, which is missing"));
}

#[tokio::test]
async fn malformed_messages_are_counted_and_change_nothing() {
    let (rig, model) = (Rig::start(1).await, streets(6, hash(PARTITIONS)));
    let machine = rig.load("streets", &model).await;
    rig.run(&machine, steps(50)).await;
    let (raw, layout) = (rig.raw().await, done(rig.client.manifest(&machine)).await.layout.id);
    let (from, worker) = (PartitionId(2), "w1".parse().unwrap());
    let targets = [
        machine.edge_subject(from, ONE),
        machine.peer_subject(from, ONE),
        machine.command_subject(),
        machine.query_subject(),
        subjects::report(&worker),
    ];
    let payloads =
        [Vec::new(), b"{}".to_vec(), b"\x02\x00 a later version".to_vec(), codec::encode(&[u64::MAX; 3])];
    for (subject, payload) in
        targets.iter().flat_map(|subject| payloads.iter().map(move |payload| (subject, payload)))
    {
        done(raw.0.publish_with_reply(subject.clone(), raw.0.new_inbox(), payload.clone().into())).await;
    }
    // Whole frames: one from no partition, and one whose packets are not packets. That one needs a channel, so it
    // claims a later epoch first, and then tries each that its receiver may have.
    let segment =
        Body::Segment(Segment { number: 0, index: 0, count: 1, overlay: false, bytes: vec![1, 0, 7] });
    let on_channels = (1..10).map(|receiver| (from, 1000 << 16 | receiver, segment.clone()));
    let frames = [(PartitionId(PARTITIONS), 1, segment.clone()), (from, 1000, Body::Hello(None))];
    for (from, epoch, body) in frames.into_iter().chain(on_channels) {
        let frame = Frame { from, to: ONE, epoch: Epoch(epoch), received: 0, body };
        done(
            raw.0.publish(machine.peer_subject(from, ONE), codec::encode(&Envelope { layout, frame }).into()),
        )
        .await;
    }
    raw.store(&format!("$KV.dbam-machines.{}", machine.placement_key()), b"nonsense").await;
    raw.store("$KV.dbam-machines.manifest.other", b"nonsense").await;
    raw.store("$KV.dbam-workers.other", b"nonsense").await;

    rig.status_when(&machine, "each to be counted", |status| malformed(status) == 25).await;
    rig.run(&machine, steps(50)).await;
    assert_eq!(rig.audit(&machine, &model).await, 100);
}

#[tokio::test]
async fn the_query_subject_fires_nothing() {
    let (rig, model) = (Rig::start(1).await, streets(4, hash(2)));
    let machine = rig.load("streets", &model).await;
    rig.settled(&machine).await;
    let call = Call { request: fresh_request(), command: Command::React("drive".into(), None) };
    let answer = done(rig.raw().await.0.request(machine.query_subject(), codec::encode(&call).into())).await;
    let piece: Piece = codec::decode(&answer.payload).unwrap();
    assert!(matches!(codec::decode(&piece.bytes), Ok(Reply::Failed(_))));
    assert_eq!(rig.audit(&machine, &model).await, 0);
}
