//! Reply subjects, as any NATS client may choose them.

use async_nats::{HeaderMap, Subscriber};
use dbam_schemas::call::{Call, ReportRequest};
use dbam_schemas::command::Command;
use dbam_schemas::subjects::REPEAT_HEADER;
use dbam_schemas::{RequestId, codec};
use futures_util::StreamExt;
use serde_json::{Value, json};

use crate::support::models::{hash, rooms};
use crate::support::{Raw, Rig, assert_says, done, name, steps, until};

const INBOX: &str = "mine.answers";

fn insert(id: Option<&str>) -> Value {
    json!({ "id": id, "operations": [{ "op": "insert", "parent": "r0", "term": "Desk" }] })
}

async fn ready(config: &str) -> (Rig, Raw, Subscriber) {
    let mut rig = Rig::with_servers(1, config).await;
    rig.add_workers(1, &[]).await;
    let machine = rig.load("m", &rooms(2, hash(2))).await;
    rig.run(&machine, steps(0)).await;
    let raw = rig.raw().await;
    let answers = done(raw.0.subscribe(INBOX)).await;
    (rig, raw, answers)
}

async fn send(raw: &Raw, verb: &str, body: &Value) {
    done(raw.0.publish_with_reply(format!("dbam.m.api.{verb}"), INBOX, body.to_string().into())).await;
}

async fn receive(answers: &mut Subscriber) -> Value {
    serde_json::from_slice(&done(async { answers.next().await.ok_or(()) }).await.payload).unwrap()
}

async fn reactions(rig: &Rig) -> u64 {
    rig.verified(&name("m")).await.snapshot.tally().reactions
}

#[tokio::test]
async fn requests_in_flight_on_one_reply_subject_all_happen_and_are_all_answered() {
    let (rig, raw, mut answers) = ready("jetstream {}").await;
    for number in 0..50 {
        send(&raw, "edit", &insert(Some(&format!("edit-{number}")))).await;
        // These are alike, and have no id to say that they are one request.
        send(&raw, "edit", &insert(None)).await;
        send(&raw, "query", &json!({ "pattern": "Desk", "limit": 0 })).await;
    }
    let mut outcomes = Vec::new();
    for _ in 0..150 {
        outcomes.push(receive(&mut answers).await);
    }
    let count = |outcome: &str| outcomes.iter().filter(|answer| answer["outcome"] == outcome).count();
    assert_eq!((count("edited"), count("found"), reactions(&rig).await), (100, 50, 100));
    assert!(outcomes.iter().all(|answer| answer["repeated"] != true));
}

#[tokio::test]
async fn copies_of_a_request_that_waits_do_not_pile_up() {
    let (mut rig, raw, mut answers) = ready("jetstream {}").await;
    // While a partition's worker is frozen, every request that needs the whole machine waits.
    rig.add_worker("w2", &["--lease-seconds", "600"]).await;
    let machine = name("m");
    for (partition, worker) in [(0, "w1"), (1, "w2")] {
        done(rig.client.assign(&machine, dbam_schemas::PartitionId(partition), worker.parse().ok())).await;
    }
    rig.run(&machine, steps(0)).await;
    rig.workers["w2"].signal(nix::sys::signal::Signal::SIGSTOP);

    let apply = json!({ "id": "once", "rule": "Room.id --> Room.(Desk | id)" });
    let (query, mut marked) = (json!({ "pattern": "Desk", "limit": 0 }), HeaderMap::new());
    marked.insert(REPEAT_HEADER, "true");
    // Far more than a worker takes up at once, so the last request is read only if copies take no place.
    for _ in 0..600 {
        send(&raw, "apply", &apply).await;
        let body = query.to_string().into();
        done(raw.0.publish_with_reply_and_headers("dbam.m.api.query", INBOX, marked.clone(), body)).await;
    }
    send(&raw, "nonsense", &json!({})).await;
    assert_eq!(receive(&mut answers).await["outcome"], "failed");

    rig.workers["w2"].signal(nix::sys::signal::Signal::SIGCONT);
    let mut outcomes = [receive(&mut answers).await, receive(&mut answers).await]
        .map(|answer| answer["outcome"].to_string());
    outcomes.sort();
    assert_eq!(outcomes, [r#""fired""#, r#""found""#]);
    send(&raw, "nonsense", &json!({})).await;
    assert_eq!(receive(&mut answers).await["outcome"], "failed");
    assert_eq!(reactions(&rig).await, 1);
}

async fn refused(rig: &Rig, count: u64) {
    until("the refusals to be counted", async || {
        (done(rig.client.workers()).await.first()?.malformed == count).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_reply_subject_of_dbam_or_the_server_is_refused_logged_and_counted() {
    let (rig, raw, mut answers) = ready("jetstream {}").await;
    let call = Call { request: RequestId(1), command: Command::React("walk".into(), None) };
    let requests = [
        ("dbam.m.api.edit", insert(None).to_string().into_bytes()),
        ("dbam.m.command", codec::encode(&call)),
        ("dbam._report.w1", codec::encode(&ReportRequest { layout: None })),
    ];
    let replies = ["dbam.m.edits.edit", "$KV.dbam-workers.other", "$JS.API.STREAM.PURGE.dbam-journal-m"];
    for (subject, body) in requests {
        done(raw.0.publish(subject, body.clone().into())).await;
        for reply in replies {
            done(raw.0.publish_with_reply(subject, reply, body.clone().into())).await;
        }
    }
    refused(&rig, 12).await;
    let log = rig.log("w1");
    assert_eq!(log.matches("no reply subject").count(), 3, "{log}");
    assert!(replies.iter().all(|reply| log.matches(reply).count() == 3), "{log}");

    send(&raw, "edit", &insert(None)).await;
    assert_eq!(receive(&mut answers).await["outcome"], "edited");
    assert_eq!(reactions(&rig).await, 1);
    assert_eq!(raw.info("dbam-edits-m").await["state"]["last_seq"], 0);
    assert!(raw.messages("KV_dbam-workers", "$KV.dbam-workers.other").await.is_empty());
}

#[tokio::test]
async fn an_answer_that_the_server_does_not_let_through_is_logged_and_counted() {
    let users = r#"users = [{ user: all, permissions { publish { deny = ["mine.>"] } } }]"#;
    let (rig, raw, _answers) =
        ready(&format!("jetstream {{}}\nauthorization {{ {users} }}\nno_auth_user: all")).await;
    send(&raw, "query", &json!({ "pattern": "Desk" })).await;
    refused(&rig, 1).await;
    assert_says(&rig.log("w1"), "may not publish to the reply subject mine.answers");
}
