//! Repartitions that fail, and watchers that live through one.

use dbam_schemas::json::Step;
use dbam_schemas::stored::{Piece, Stage};
use dbam_schemas::{LayoutId, codec};

use crate::support::models::{hash, locality, rooms};
use crate::support::{Rig, assert_says, done, refusal, steps, until};

#[tokio::test]
async fn a_repartition_that_finds_no_room_leaves_the_old_layout_running() {
    let (rig, model) = (Rig::start(2).await, rooms(400, locality(4)));
    let machine = rig.load("rooms", &model).await;
    let loaded = done(rig.client.status(&machine)).await;
    done(rig.client.set_limit(&machine, Some(2 * loaded.journal_bytes + 8192))).await;
    while done(rig.client.status(&machine)).await.journal_bytes < loaded.journal_bytes * 5 / 4 {
        rig.run(&machine, steps(100)).await;
    }
    let before = rig.audit(&machine, &model).await;

    for _ in 0..2 {
        assert_says(&refusal(rig.client.repartition(&machine, hash(8), drop)).await, "full");
        let manifest = done(rig.client.manifest(&machine)).await;
        assert_eq!((manifest.stage, manifest.layout.id), (Stage::Ready, loaded.manifest.layout.id));
        rig.run(&machine, steps(10)).await;
    }
    assert_eq!(rig.audit(&machine, &model).await, before + 20);

    done(rig.client.set_limit(&machine, None)).await;
    done(rig.client.repartition(&machine, hash(8), drop)).await;
    rig.run(&machine, steps(10)).await;
    assert_eq!(rig.audit(&machine, &model).await, before + 30);
}

#[tokio::test]
async fn a_repartition_clears_away_what_a_killed_one_wrote() {
    let rig = Rig::start(0).await;
    let (machine, raw, killed) =
        (rig.load("rooms", &rooms(2, locality(2))).await, rig.raw().await, LayoutId(7));
    let piece = codec::encode(&Piece { writer: 1, previous: 0, index: 0, count: 2, bytes: vec![0] });
    raw.store(&machine.definition_subject(killed), &piece).await;
    done(rig.client.repartition(&machine, hash(3), drop)).await;
    assert!(raw.messages(&machine.journal_stream(), &machine.layout_subjects(killed)).await.is_empty());
    rig.verified(&machine).await;
}

#[tokio::test]
async fn the_journal_is_followed_through_repartitions() {
    let rig = Rig::start(1).await;
    let machine = rig.load("rooms", &rooms(10, locality(2))).await;
    let positions = async |steps: &mut dbam_cluster::Steps, count: usize| {
        let mut heard = Vec::new();
        until("the steps", async || {
            heard.extend(steps.next().await.unwrap().into_iter().map(|step| match step {
                Step::Reacted { position, .. } | Step::Edited { position } => position,
            }));
            (heard.len() >= count).then_some(())
        })
        .await;
        heard
    };
    let (mut live, mut heard) = (done(rig.client.steps(&machine, None)).await, Vec::new());
    for layout in [hash(3), locality(1), hash(5)] {
        rig.run(&machine, steps(10)).await;
        heard.extend(positions(&mut live, 10).await);
        done(rig.client.repartition(&machine, layout, drop)).await;
    }
    rig.run(&machine, steps(10)).await;
    heard.extend(positions(&mut live, 10).await);
    assert_eq!(heard.len(), 40);

    for after in [0, heard[9], heard[19], heard[29]] {
        let expected: Vec<_> = heard.iter().copied().filter(|&position| position > after).collect();
        let mut resumed = done(rig.client.steps(&machine, Some(after))).await;
        assert_eq!(positions(&mut resumed, expected.len()).await, expected, "after {after}");
    }
}
