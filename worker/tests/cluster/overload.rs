//! A machine that cannot keep up holds a bounded number of requests, and tells the other senders so.

use async_nats::Subscriber;
use dbam_schemas::call::Call;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::stored::Piece;
use dbam_schemas::{MachineName, RequestId, codec};
use futures_util::StreamExt;
use serde_json::{Value, json};

use crate::support::models::{locality, rooms};
use crate::support::{Raw, Rig, assert_says, done, steps};

const INBOX: &str = "_INBOX.overload";
const TOO_MANY: u64 = 300;

/// A machine whose journal is full, so that no change is answered until the test makes room.
struct Stalled {
    rig: Rig,
    raw: Raw,
    machine: MachineName,
    answers: Subscriber,
}

impl Stalled {
    async fn start() -> Self {
        let rig = Rig::start(1).await;
        let (machine, raw) = (rig.load("m", &rooms(2, locality(1))).await, rig.raw().await);
        rig.run(&machine, steps(0)).await;
        let mut info = raw.info(&machine.journal_stream()).await;
        info["config"]["max_bytes"] = info["state"]["bytes"].clone();
        raw.api(&format!("STREAM.UPDATE.{}", machine.journal_stream()), info["config"].take()).await;
        let answers = done(raw.0.subscribe(INBOX)).await;
        Self { rig, raw, machine, answers }
    }

    async fn answer(&mut self) -> Vec<u8> {
        done(async { self.answers.next().await.ok_or(()) }).await.payload.into()
    }

    async fn edit(&self, id: u64, padding: usize) {
        let edit = json!({ "id": id.to_string(), "operations": [{ "op": "insert", "parent": "r0", "term": "Desk" }] });
        let body = edit.to_string() + &" ".repeat(padding);
        done(self.raw.0.publish_with_reply(self.machine.api_subject("edit"), INBOX, body.into())).await;
    }

    async fn response(&mut self) -> Value {
        serde_json::from_slice(&self.answer().await).unwrap()
    }

    async fn call(&self, id: u64, command: Command, inbox: String) {
        let call = codec::encode(&Call { request: RequestId(id.into()), command });
        done(self.raw.0.publish_with_reply(self.machine.command_subject(), inbox, call.into())).await;
    }

    async fn reply(&mut self) -> Reply {
        codec::decode(&codec::decode::<Piece>(&self.answer().await).unwrap().bytes).unwrap()
    }

    async fn failure(&mut self) -> String {
        match self.reply().await {
            Reply::Failed(reason) => reason,
            other => panic!("{other:?}"),
        }
    }

    async fn make_room(&self) {
        done(self.rig.client.set_limit(&self.machine, None)).await;
    }

    async fn reactions(&self) -> u64 {
        self.rig.verified(&self.machine).await.snapshot.tally().reactions
    }
}

async fn edits_beyond_a_bound_are_turned_away(bound: u64, too_many: u64, padding: usize) {
    let mut stalled = Stalled::start().await;
    for id in 0..bound + too_many {
        stalled.edit(id, padding).await;
    }
    for _ in 0..too_many {
        let response = stalled.response().await;
        assert_eq!([&response["outcome"], &response["code"]], ["failed", "unavailable"]);
        assert_says(response["reason"].as_str().unwrap(), "overloaded");
    }
    stalled.make_room().await;
    for _ in 0..bound {
        assert_eq!(stalled.response().await["outcome"], "edited");
    }
    // One that was turned away has not used its id up.
    stalled.edit(bound, padding).await;
    let response = stalled.response().await;
    assert_eq!([&response["outcome"], &response["repeated"]], [&json!("edited"), &json!(false)]);
    assert_eq!(stalled.reactions().await, bound + 1);
    assert_says(&stalled.rig.log("w1"), "too many wait");
}

#[tokio::test]
async fn at_most_4096_requests_wait() {
    edits_beyond_a_bound_are_turned_away(4096, TOO_MANY, 0).await;
}

#[tokio::test]
async fn at_most_64_mib_of_requests_wait() {
    edits_beyond_a_bound_are_turned_away(67, 3, 1_000_000).await;
}

#[tokio::test]
async fn at_most_1024_commands_wait_but_a_pause_still_gets_in() {
    let mut stalled = Stalled::start().await;
    for id in 1..=1024 + TOO_MANY {
        stalled.call(id, Command::React("walk".into(), None), INBOX.into()).await;
    }
    stalled.call(u64::MAX, Command::Pause, INBOX.into()).await;
    for _ in 0..TOO_MANY {
        assert_says(&stalled.failure().await, "overloaded");
    }
    stalled.make_room().await;
    let (mut fired, mut paused) = (0, 0);
    while fired + paused < 1025 {
        match stalled.reply().await {
            Reply::Reacted(Ok(_)) => fired += 1,
            Reply::Status(_) => paused += 1,
            other => panic!("{other:?}"),
        }
    }
    assert_eq!((paused, stalled.reactions().await), (1, 1024));
}

#[tokio::test]
async fn a_command_that_many_repeat_is_answered_to_the_latest_and_the_first_is_told() {
    let mut stalled = Stalled::start().await;
    let react = || Command::React("walk".into(), None);
    let others = (0..16).map(|number| format!("{INBOX}.{number}"));
    for inbox in [INBOX.to_owned()].into_iter().chain(others).chain([INBOX.to_owned()]) {
        stalled.call(1, react(), inbox).await;
    }
    assert_says(&stalled.failure().await, "still waits");
    stalled.make_room().await;
    assert!(matches!(stalled.reply().await, Reply::Reacted(Ok(_))));
    assert_eq!(stalled.reactions().await, 1);
}
