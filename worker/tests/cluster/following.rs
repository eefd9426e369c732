//! Whoever waits for an event, a step or a queued edit has it pushed, and misses none when that fails.

use dbam_cluster::Steps;
use dbam_cluster::store::Events;
use dbam_schemas::MachineName;
use dbam_schemas::json::{Apply, News, Request, Watch};
use futures_util::{FutureExt, StreamExt};
use serde_json::{Value, json};

use crate::support::models::{locality, rooms};
use crate::support::{Raw, Rig, done, refusal, until};

struct Followed {
    rig: Rig,
    raw: Raw,
    machine: MachineName,
    events: Events,
    steps: Steps,
}

impl Followed {
    async fn start() -> Self {
        let rig = Rig::start(1).await;
        let machine = rig.load("m", &rooms(2, locality(1))).await;
        let watch = Watch { name: "desks".into(), pattern: Some("Desk".into()), every_state: None };
        done(rig.client.request(&machine, Request::Watch(watch))).await;
        let (events, steps) =
            (done(rig.client.events(&machine, None)).await, done(rig.client.steps(&machine, None)).await);
        Self { raw: rig.raw().await, rig, machine, events, steps }
    }

    /// Queues an edit while both followers wait, and checks that each hears of just that one.
    async fn edit_and_hear(&mut self) {
        let (edit, before) = (
            json!({ "operations": [{ "op": "insert", "parent": "r0", "term": "Desk" }] }),
            self.events.position(),
        );
        let steps = until("a step", async || {
            Some(self.steps.next().await.unwrap()).filter(|steps| !steps.is_empty())
        });
        let queue =
            async { self.raw.store(&self.machine.edit_subject("edit"), edit.to_string().as_bytes()).await };
        let (event, steps, _) = tokio::join!(done(self.events.next()), steps, queue);
        assert_eq!((event.position, steps.len()), (before + 1, 1));
    }

    fn streams(&self) -> [String; 3] {
        [self.machine.event_stream(), self.machine.journal_stream(), self.machine.edit_stream()]
    }
}

#[tokio::test]
async fn followers_do_not_ask_for_each_message() {
    const EDITS: usize = 200;
    let mut followed = Followed::start().await;
    followed.edit_and_hear().await;
    let mut reads = done(followed.raw.0.subscribe("$JS.API.STREAM.MSG.GET.*")).await;
    let mut made = done(followed.raw.0.subscribe("$JS.API.CONSUMER.CREATE.*")).await;
    for _ in 0..EDITS {
        // A wait that is given up loses nothing, and keeps its consumer.
        assert!(followed.events.next().now_or_never().is_none());
        followed.edit_and_hear().await;
    }
    let mut subjects = Vec::new();
    for requests in [&mut reads, &mut made] {
        done(requests.drain()).await;
        subjects.extend(requests.map(|request| request.subject).collect::<Vec<_>>().await);
    }
    assert!(!subjects.is_empty(), "the worker reads its buckets this way");
    for stream in followed.streams() {
        let count = subjects.iter().filter(|subject| subject.ends_with(&stream)).count();
        assert!(count < EDITS / 4, "{count} requests to {stream}");
    }
}

#[tokio::test]
async fn followers_outlive_their_consumers_and_the_server_but_not_the_machine() {
    let mut followed = Followed::start().await;
    followed.edit_and_hear().await;
    for stream in followed.streams() {
        let names = followed.raw.api(&format!("CONSUMER.NAMES.{stream}"), Value::Null).await;
        let name = names["consumers"][0].as_str().expect("its follower has a consumer");
        followed.raw.api(&format!("CONSUMER.DELETE.{stream}.{name}"), Value::Null).await;
    }
    followed.edit_and_hear().await;
    followed.edit_and_hear().await;

    followed.rig.kill_server(0).await;
    followed.rig.restart_server(0).await;
    followed.raw = followed.rig.raw().await;
    followed.edit_and_hear().await;
    followed.edit_and_hear().await;

    done(followed.rig.client.delete(&followed.machine)).await;
    assert!(refusal(followed.events.next()).await.contains(&followed.machine.event_stream()));
}

#[tokio::test]
async fn followers_can_wait_in_tasks_of_their_own() {
    let Followed { rig, machine, mut events, mut steps, .. } = Followed::start().await;
    let event = tokio::spawn(async move { events.next().await.unwrap() });
    let step = tokio::spawn(async move { while steps.next().await.unwrap().is_empty() {} });
    let rule = "Room.id --> Room.(Desk | id)".into();
    done(rig.client.request(&machine, Request::Apply(Apply { id: None, rule }))).await;
    done(step).await;
    assert!(matches!(done(event).await.news, News::Appeared { .. }));
}
