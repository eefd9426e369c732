//! What cannot be done is refused with advice, and leaves nothing behind.

use dbam_cluster::local::LocalServer;
use dbam_cluster::{Access, Client, ReplayOptions};
use dbam_schemas::stored::Storage;
use dbam_schemas::{MachineName, PartitionId};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::support::models::{hash, locality, rooms, streets};
use crate::support::{Rig, assert_says, done, go_on, name, refusal, server_program, steps};

#[tokio::test]
async fn a_server_that_is_silent_or_absent() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let access = Access::to(silent.local_addr().unwrap().to_string());
    assert_says(&refusal(Client::connect(&access)).await, "cannot reach a NATS server");
    drop(silent);
    assert_says(&refusal(Client::connect(&access)).await, "dbam up");
}

#[tokio::test]
async fn a_server_that_is_too_old() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let access = Access::to(listener.local_addr().unwrap().to_string());
    tokio::spawn(async move {
        let (input, mut output) = listener.accept().await?.0.into_split();
        output
            .write_all(b"INFO {\"version\":\"2.9.10\",\"jetstream\":true,\"max_payload\":1048576}\r\n")
            .await?;
        let mut lines = BufReader::new(input).lines();
        while let Some(line) = lines.next_line().await? {
            if line == "PING" {
                output.write_all(b"PONG\r\n").await?;
            }
        }
        std::io::Result::Ok(())
    });
    assert_says(&refusal(Client::connect(&access)).await, "2.9.10 is too old");
}

#[tokio::test]
async fn a_server_or_an_account_without_jetstream() {
    for config in ["", "jetstream {}, accounts { plain { users = [{ user: ann }] } }, no_auth_user: ann"] {
        let folder = tempfile::tempdir().unwrap();
        let server = done(LocalServer::start(server_program(), folder.path(), None, config)).await;
        let list = async { Client::connect(&Access::to(server.url())).await?.machines().await };
        assert_says(&refusal(list).await, "JetStream is off");
    }
}

#[tokio::test]
async fn an_unknown_machine() {
    let (rig, ghost) = (Rig::start(0).await, name("ghost"));
    let client = &rig.client;
    assert!(done(client.machines()).await.is_empty());
    for message in [
        refusal(client.status(&ghost)).await,
        refusal(client.matches(&ghost, 0)).await,
        refusal(client.run(&ghost, steps(1), go_on)).await,
        refusal(client.dump(&ghost)).await,
        refusal(client.replay(&ghost, ReplayOptions::default())).await,
        refusal(client.repartition(&ghost, hash(2), drop)).await,
        refusal(client.assign(&ghost, PartitionId(0), None)).await,
        refusal(client.delete(&ghost)).await,
    ] {
        assert_says(&message, "no machine named ghost");
    }
}

#[tokio::test]
async fn no_worker() {
    let mut rig = Rig::start(1).await;
    let machine = rig.load("streets", &streets(3, hash(2))).await;
    rig.kill_worker("w1").await;
    let client = &rig.client;
    let messages = tokio::join!(
        refusal(client.matches(&machine, 0)),
        refusal(client.run(&machine, steps(1), go_on)),
        refusal(client.pause(&machine)),
        refusal(client.assign(&machine, PartitionId(0), "w1".parse().ok())),
    );
    for message in <[String; 4]>::from(messages) {
        assert_says(&message, "start `dbam-worker`");
    }
    assert!(!done(client.status(&machine)).await.is_complete());
}

#[test]
fn a_name_cannot_reach_into_a_subject() {
    for text in ["", "a.b", "*", ">", "a b", "a\r\n", "_report", "é", &"x".repeat(65)] {
        assert!(text.parse::<MachineName>().is_err(), "{text:?}");
    }
}

#[tokio::test]
async fn an_interrupted_load_leaves_no_machine_and_a_finished_one_keeps_its_name() {
    let (rig, machine, large) = (Rig::start(1).await, name("model"), rooms(200, locality(64)));
    let interrupt = tokio::sync::Notify::new();
    let progress = |so_far: dbam_cluster::Progress| {
        if so_far.done > 0 {
            interrupt.notify_one();
        }
    };
    tokio::select! {
        biased;
        () = interrupt.notified() => {}
        _ = rig.client.load(&machine, &large.program, &large.snapshot, Storage::default(), progress) => panic!("it should be cut off"),
    }
    assert!(done(rig.client.machines()).await.is_empty());
    assert_says(&refusal(rig.client.replay(&machine, ReplayOptions::default())).await, "no machine named");

    let small = streets(3, hash(2));
    rig.load("model", &small).await;
    let again = rig.client.load(&machine, &large.program, &large.snapshot, Storage::default(), drop);
    assert_says(&refusal(again).await, "exists already");
    rig.run(&machine, steps(10)).await;
    assert_eq!(rig.audit(&machine, &small).await, 10);

    done(rig.client.delete(&machine)).await;
    assert_eq!(rig.raw().await.streams().await, ["KV_dbam-machines", "KV_dbam-workers"]);
}

#[tokio::test]
async fn a_load_that_the_store_cannot_take_leaves_nothing() {
    let (rig, machine, model) = (Rig::start(0).await, name("model"), rooms(200, locality(2)));
    for (storage, reason) in [
        (Storage { limit_bytes: Some(5000), ..Storage::default() }, "the store is full"),
        (Storage { replicas: Some(3), ..Storage::default() }, "replicas"),
    ] {
        assert_says(
            &refusal(rig.client.load(&machine, &model.program, &model.snapshot, storage, drop)).await,
            reason,
        );
        assert_eq!(rig.raw().await.streams().await, ["KV_dbam-machines", "KV_dbam-workers"]);
    }
}
