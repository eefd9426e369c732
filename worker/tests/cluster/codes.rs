//! Each refusal has its own code beside its reason, in responses and in events.

use dbam_language::{Model, Options};
use dbam_schemas::MachineName;
use dbam_schemas::command::RefusalCode;
use dbam_schemas::json::{Named, News, Outcome, Request};
use serde_json::{Value, json};

use crate::support::models::{compile, hash};
use crate::support::{Raw, Rig, done, until};

const HOUSE: &str = "ctrl Room = 0; atomic ctrl Door = 1; atomic ctrl Lamp = 0; atomic ctrl Smoke = 0;
    atomic ctrl Fuse = 0;
    react air = Smoke --> Lamp;
    react spin = Fuse --> Fuse;
    big lit = Lamp;
    big start = Room.(Lamp | Door{hall});
    begin brs init start; rules = [ (spin), {air} ]; preds = {lit}; end";

struct House {
    rig: Rig,
    raw: Raw,
    name: MachineName,
}

impl House {
    async fn start() -> Self {
        let rig = Rig::start(1).await;
        let model = compile(Model::parse("house.big", HOUSE, &Options::default()).unwrap(), hash(2));
        let name = rig.load("house", &model).await;
        Self { raw: rig.raw().await, rig, name }
    }

    /// Asks until partition 0 listens.
    async fn ask(&self, verb: &'static str, body: &Value) -> Value {
        let send = || async_nats::Request::new().timeout(None).payload(body.to_string().into());
        let subject = self.name.api_subject(verb);
        let ask = async || self.raw.0.send_request(subject.clone(), send()).await.ok();
        serde_json::from_slice(&until("an answer", ask).await.payload).unwrap()
    }

    async fn node(&self, pattern: &str) -> Value {
        self.ask("query", &json!({ "pattern": pattern })).await["matches"][0]["nodes"][0].take()
    }

    async fn set_aside(&self) -> Vec<Value> {
        let stored = self.raw.messages(&self.name.event_stream(), &self.name.event_subject()).await;
        let events = stored.iter().map(|message| serde_json::from_slice::<Value>(&message.bytes).unwrap());
        events.filter(|event| event["event"] == "set_aside").collect()
    }
}

fn edit(operation: Value) -> (&'static str, Value) {
    ("edit", json!({ "operations": [operation] }))
}

fn insert(parent: &Value, term: &str) -> (&'static str, Value) {
    edit(json!({ "op": "insert", "parent": parent, "term": term }))
}

fn apply(rule: &str) -> (&'static str, Value) {
    ("apply", json!({ "rule": rule }))
}

fn add_rule(name: &str, rule: &str, class: u32) -> (&'static str, Value) {
    ("add-rule", json!({ "name": name, "rule": rule, "class": class }))
}

#[tokio::test]
async fn a_refusal_keeps_its_code_in_its_event_and_when_it_is_repeated() {
    let mut house = House::start().await;
    let (room, lamp, root) = (house.node("Room.id").await, house.node("Lamp").await, json!("r0"));
    let unlinkable =
        json!({ "op": "insert", "parent": root, "term": "Lamp", "links": { "x": { "new": "x" } } });
    let mut refusals = [
        ("unreadable", apply("Lamp -->")),
        ("unreadable", apply("Lump --> Lamp")),
        ("unreadable", insert(&json!("attic"), "Lamp")),
        ("unreadable", add_rule("no name", "Lamp --> Smoke", 1)),
        ("unreadable", add_rule("burn", "Lamp -->", 1)),
        ("unknown_rule", ("remove-rule", json!({ "name": "burn" }))),
        ("no_occurrence", apply("Smoke --> Lamp")),
        ("unknown_component", edit(json!({ "op": "remove", "node": "n99" }))),
        ("atomic_parent", insert(&lamp, "Smoke")),
        ("move_into_itself", edit(json!({ "op": "move", "node": room, "parent": room }))),
        ("wrong_arity", edit(json!({ "op": "relabel", "node": lamp, "control": "Door{x}" }))),
        ("invalid_term", insert(&root, "Room.id")),
        ("invalid_term", insert(&root, "Lamp || Lamp")),
        ("invalid_term", edit(unlinkable)),
        ("invalid_term", edit(json!({ "op": "relabel", "node": lamp, "control": "Lamp | Lamp" }))),
        ("invalid_term", edit(json!({ "op": "relabel", "node": lamp, "control": "Lamp where 1 > 2" }))),
        ("invalid_rule", apply("Lamp --> Lamp || Lamp")),
        ("invalid_rule", add_rule("burn", "Lamp --> Lamp || Lamp", 1)),
        ("rule_exists", add_rule("air", "Lamp --> Smoke", 1)),
        ("unknown_priority", add_rule("burn", "Lamp --> Smoke", 7)),
        ("unknown_query", ("unwatch", json!({ "name": "dark" }))),
        ("limit", insert(&root, "par(2000000, Lamp)")),
        ("limit", insert(&root, "Fuse")),
    ];
    let mut expected = Vec::new();
    for (position, (code, (verb, body))) in refusals.iter_mut().enumerate() {
        body["id"] = position.to_string().into();
        let response = house.ask(verb, body).await;
        assert_eq!([&response["outcome"], &response["code"]], ["refused", *code], "{body}: {response}");
        assert!(!response["reason"].as_str().unwrap().contains(&format!("[{code}]")), "{response}");
        expected.push(response);
    }
    let causes = |all: &[Value]| Vec::from_iter(all.iter().map(|one| json!([one["code"], one["reason"]])));
    assert_eq!(causes(&house.set_aside().await), causes(&expected));

    house.rig.stop_worker("w1").await;
    house.rig.add_worker("w2", &[]).await;
    for ((_, (verb, body)), mut first) in refusals.iter().zip(expected) {
        first["repeated"] = true.into();
        assert_eq!(house.ask(verb, body).await, first);
    }
}

#[tokio::test]
async fn a_failure_has_a_code_and_a_success_has_none() {
    let house = House::start().await;
    let watched = house.ask("watch", &json!({ "name": "smoky", "pattern": "Smoke" })).await;
    assert_eq!((&watched["outcome"], watched.get("code")), (&json!("found"), None));
    for (outcome, code, verb, body) in [
        ("refused", "query_exists", "watch", json!({ "name": "smoky", "pattern": "Lamp" })),
        ("failed", "query_exists", "watch", json!({ "name": "lit", "pattern": "Smoke" })),
        ("failed", "unknown_query", "watch", json!({ "name": "dark" })),
        ("failed", "unreadable", "query", json!({ "pattern": "(" })),
        ("failed", "unreadable", "apply", json!({ "law": "Lamp --> Smoke" })),
        ("failed", "unreadable", "dance", json!({})),
        ("failed", "limit", "query", json!({ "pattern": "par(30000000, Lamp)" })),
        ("failed", "invalid", "watch", json!({ "name": "", "pattern": "Lamp" })),
        ("failed", "invalid", "apply", json!({ "id": "", "rule": "Lamp --> Smoke" })),
    ] {
        let response = house.ask(verb, &body).await;
        assert_eq!([&response["outcome"], &response["code"]], [outcome, code], "{body}: {response}");
    }
    house.raw.api(&format!("STREAM.DELETE.{}", house.name.event_stream()), Value::Null).await;
    let response = house.ask("watch", &json!({ "name": "lit" })).await;
    assert_eq!([&response["outcome"], &response["code"]], ["failed", "unavailable"], "{response}");
}

#[tokio::test]
async fn the_text_of_a_request_cannot_choose_its_code() {
    let house = House::start().await;
    // A reason is cut to 500 characters, so with one of these lengths it ends in the client's own text.
    let mut is_at_end = false;
    for length in 470..490 {
        let (verb, body) = add_rule(&format!("{} [limit]", "x".repeat(length)), "Lamp --> Smoke", 1);
        let response = house.ask(verb, &body).await;
        assert_eq!(response["code"], "unreadable", "{response}");
        is_at_end |= response["reason"].as_str().unwrap().ends_with(" [limit]");
    }
    assert!(is_at_end);
}

#[tokio::test]
async fn a_rust_client_gets_the_codes_of_responses_and_of_edits_from_the_stream() {
    let House { rig, raw, name } = House::start().await;
    raw.store(&name.edit_subject("apply"), b"{").await;
    raw.store(&name.edit_subject("apply"), br#"{"rule": "Smoke --> Lamp"}"#).await;
    let mut events = done(rig.client.events(&name, Some(0))).await;
    for code in [RefusalCode::Unreadable, RefusalCode::NoOccurrence] {
        let event = done(events.next_with_code()).await;
        assert!(matches!(event.message.news, News::SetAside { edit: Some(_), .. }));
        assert_eq!(event.code, Some(code));
    }
    let request = Request::RemoveRule(Named { id: None, name: "burn".into() });
    let response = done(rig.client.request_with_code(&name, request)).await;
    assert!(matches!(response.message.outcome, Outcome::Refused { .. }));
    assert_eq!(response.code, Some(RefusalCode::UnknownRule));
}
