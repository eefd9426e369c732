//! Replay always works from what retention has kept.

use dbam_cluster::ReplayOptions;
use dbam_schemas::json::{Edit, Operation, Request};
use dbam_schemas::stored::Storage;

use crate::support::models::{locality, rooms};
use crate::support::{Rig, detached, done};

fn retaining(bytes: u64) -> Storage {
    Storage { retain_bytes: Some(bytes), ..Storage::default() }
}

#[tokio::test]
async fn however_unevenly_the_partitions_write() {
    let mut rig = Rig::start(0).await;
    rig.add_workers(1, &["--checkpoint-seconds", "0.1"]).await;
    let machine = rig.load_with("rooms", &rooms(100, locality(12)), retaining(256 << 10)).await;
    for round in 1..=6 {
        let term = "Building.par(1500, Room.Person)".into();
        let operations = vec![Operation::Insert { parent: "r0".into(), term, links: Default::default() }];
        done(rig.client.request(&machine, Request::Edit(Edit { id: None, operations }))).await;
        rig.checkpointed(&machine).await;
        assert_eq!(rig.verified(&machine).await.snapshot.tally().reactions, round);
    }
    assert_ne!(done(rig.client.replay(&machine, ReplayOptions::default())).await.from, 0);
}

#[tokio::test]
async fn while_the_machine_runs_and_drops_more() {
    let (rig, model) = (Rig::start(1).await, rooms(100, locality(4)));
    let machine = rig.load_with("rooms", &model, retaining(8 << 20)).await;
    done(rig.client.start(&machine, detached())).await;
    for _ in 0..2 {
        let reported = rig.progress(&machine, 200_000).await;
        let replayed = done(rig.client.replay(&machine, ReplayOptions { to: None, verify: true })).await;
        assert!(replayed.snapshot.tally().reactions >= reported);
    }
    rig.audit(&machine, &model).await;
}
