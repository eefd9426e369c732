//! Edits in and events out, as a NATS client in any language sees them.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use async_nats::Subscriber;
use dbam_analysis::workloads::Workload;
use dbam_schemas::{MachineName, Strategy};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::measure::{Compiled, Repeats, latency, layout, row, table};
use crate::rig::Rig;
use crate::speed::NODES;

const IN_FLIGHT: usize = 64;
const TIMED_ALONE: usize = 300;
const TIMED_TOGETHER: usize = 2000;
const RULES_APPLIED: usize = 50;

/// Puts desks into the buildings of `rooms`, where each makes one match of a standing query appear.
struct EditClient {
    nats: async_nats::Client,
    name: MachineName,
    buildings: Vec<Value>,
    events: Subscriber,
    /// The position of the latest event.
    heard: u64,
}

impl EditClient {
    async fn start(rig: &Rig, model: &Compiled) -> Result<Self> {
        let (name, nats) = (rig.load(model).await?, rig.connect().await?);
        let events = nats.subscribe(name.event_subject()).await?;
        let mut client = Self { nats, name, buildings: Vec::new(), events, heard: 0 };
        client.ask("watch", json!({ "name": "desks", "pattern": "Building.(Desk | id)" })).await?;
        let found = client.ask("query", json!({ "pattern": "Building.id", "limit": NODES })).await?;
        let matches = found["matches"].as_array().context("the query listed nothing")?;
        client.buildings = matches.iter().map(|found| found["nodes"][0].clone()).collect();
        Ok(client)
    }

    async fn request(&self, subject: String, body: Value) -> Result<Value> {
        let answer = self.nats.request(subject, body.to_string().into()).await?;
        let answer: Value = serde_json::from_slice(&answer.payload)?;
        ensure!(answer["reason"].is_null() && answer["error"].is_null(), "{answer}");
        Ok(answer)
    }

    async fn ask(&self, verb: &'static str, body: Value) -> Result<Value> {
        self.request(self.name.api_subject(verb), body).await
    }

    /// The stride spreads successive edits over the partitions.
    fn edit(&self, number: usize) -> Value {
        let parent = &self.buildings[number * 7919 % self.buildings.len()];
        json!({ "operations": [{ "op": "insert", "parent": parent, "term": "Desk" }] })
    }

    /// The seconds from the first request until the event of the last has been heard.
    async fn time(&mut self, subject: &str, bodies: Vec<Value>) -> Result<f64> {
        let (began, count) = (Instant::now(), bodies.len() as u64);
        let requests = stream::iter(bodies).map(|body| self.request(subject.to_owned(), body));
        requests.buffer_unordered(IN_FLIGHT).try_for_each(async |_| Ok(())).await?;
        let last = self.heard + count;
        while self.heard < last {
            let event: Value =
                serde_json::from_slice(&self.events.next().await.context("no event")?.payload)?;
            ensure!(event["event"] == "appeared", "{event}");
            self.heard = self.heard.max(event["position"].as_u64().context("no position")?);
        }
        Ok(began.elapsed().as_secs_f64())
    }

    async fn one_by_one(&mut self, subject: &str, bodies: Vec<Value>) -> Result<[f64; 2]> {
        let mut seconds = Vec::new();
        for body in bodies {
            seconds.push(self.time(subject, vec![body]).await?);
        }
        Ok(latency(seconds))
    }
}

async fn measure(servers: usize, model: &Compiled) -> Result<[f64; 9]> {
    let rig = Rig::start(servers, 2).await?;
    let mut client = EditClient::start(&rig, model).await?;
    let (name, mut figures) = (client.name.clone(), Vec::new());
    let edits = |count| (0..count).map(|number| client.edit(number)).collect::<Vec<_>>();
    let (few, many) = (edits(TIMED_ALONE), edits(TIMED_TOGETHER));
    let rules = vec![json!({ "rule": "Building.id --> Building.(Desk | id)" }); RULES_APPLIED];
    for (subject, few, many) in [
        (name.api_subject("edit"), &few, &many),
        (name.edit_subject("edit"), &few, &many),
        (name.api_subject("apply"), &rules, &rules),
    ] {
        figures.extend(client.one_by_one(&subject, few.clone()).await?);
        figures.push(many.len() as f64 / client.time(&subject, many.clone()).await?);
    }
    Ok(figures[..].try_into()?)
}

pub fn report(repeats: Repeats) -> Result<()> {
    let runtime = Runtime::new()?;
    let model = Compiled::workload(Workload::Rooms, NODES, layout(4, Strategy::Locality))?;
    table(
        "From an edit to its event: `rooms` at 100,000 nodes, 2 workers and 4 partitions",
        &["Way in", "Median milliseconds", "99th percentile", "Edits a second"],
    );
    for (servers, label) in [(1, "one server"), (3, "three servers that sync")] {
        let figures = repeats.medians(|| runtime.block_on(measure(servers, &model)))?;
        for (way, figures) in
            ["`edit` request", "`edit` in the stream", "`apply` request"].iter().zip(figures.chunks(3))
        {
            row(&format!("{way}, {label}"), figures);
        }
    }
    Ok(())
}
