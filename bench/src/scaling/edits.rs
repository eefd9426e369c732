//! Edits as JSON requests with ids. Each puts a desk in a random room of `rooms`.

use std::future::ready;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_nats::Request;
use dbam_schemas::MachineName;
use dbam_schemas::command::RunPlan;
use futures_util::{StreamExt, TryStreamExt, stream};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use super::Setup;
use crate::measure::{Compiled, latency};
use crate::rig::{Rig, until};

const IN_FLIGHT: usize = 256;
/// Few enough to leave the size of a query's answer much as it was.
const MOST_TIMED_ALONE: usize = 1000;

/// The ids of a model's rooms.
pub fn rooms_of(model: &Compiled) -> Vec<String> {
    let (state, signature) = (model.snapshot.bigraph(), &model.program.system().signature);
    let rooms = state.nodes().filter(|&node| signature[state.control(node)].name == "Room");
    rooms.map(|room| model.snapshot.node_id(room).to_string()).collect()
}

/// The client of both sides of a comparison.
struct Sender {
    nats: async_nats::Client,
    subject: String,
    /// The key that shows an answer to be a success.
    proof: &'static str,
    rooms: Vec<String>,
    random: Xoshiro256PlusPlus,
}

impl Sender {
    async fn new(rig: &Rig, subject: String, proof: &'static str, rooms: Vec<String>) -> Result<Self> {
        Ok(Self {
            nats: rig.connect().await?,
            subject,
            proof,
            rooms,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
        })
    }

    async fn of_edits(rig: &Rig, model: &Compiled) -> Result<(MachineName, Self)> {
        let name = rig.load(model).await?;
        let sender = Self::new(rig, name.api_subject("edit"), "inserted", rooms_of(model)).await?;
        Ok((name, sender))
    }

    fn send(&mut self) -> impl Future<Output = Result<()>> + use<> {
        let (room, id) =
            (&self.rooms[self.random.random_range(0..self.rooms.len())], self.random.random::<u128>());
        let body = format!(
            r#"{{"id":"{id:032x}","operations":[{{"op":"insert","parent":"{room}","term":"Desk"}}]}}"#
        );
        let (nats, subject, proof) = (self.nats.clone(), self.subject.clone(), self.proof);
        async move {
            let answer = ask(&nats, subject, body).await?;
            ensure!(!answer[proof].is_null() && answer["repeated"] != true, "{answer}");
            Ok(())
        }
    }

    /// Sends for that long, and counts the time until the last answer.
    async fn rate(&mut self, window: Duration) -> Result<f64> {
        let began = Instant::now();
        let requests = stream::iter(std::iter::from_fn(|| (began.elapsed() < window).then(|| self.send())));
        let count =
            requests.buffer_unordered(IN_FLIGHT).try_fold(0u32, |count, ()| ready(Ok(count + 1))).await?;
        Ok(f64::from(count) / began.elapsed().as_secs_f64())
    }

    /// One at a time, in milliseconds.
    async fn median(&mut self, window: Duration) -> Result<f64> {
        let (began, mut seconds) = (Instant::now(), Vec::new());
        while seconds.is_empty() || (began.elapsed() < window && seconds.len() < MOST_TIMED_ALONE) {
            let sent = Instant::now();
            self.send().await?;
            seconds.push(sent.elapsed().as_secs_f64());
        }
        Ok(latency(seconds)[0])
    }
}

/// The section's patience bounds the wait.
async fn ask(nats: &async_nats::Client, subject: String, body: String) -> Result<Value> {
    let answer = nats.send_request(subject, Request::new().timeout(None).payload(body.into())).await?;
    let answer: Value = serde_json::from_slice(&answer.payload)?;
    ensure!(answer["error"].is_null(), "{answer}");
    Ok(answer)
}

/// On a paused machine.
pub async fn rate(setup: Setup, model: &Compiled) -> Result<f64> {
    let rig = Rig::start(setup.servers, 2).await?;
    Sender::of_edits(&rig, model).await?.1.rate(setup.window).await
}

/// The same messages, into a stream that nothing reads.
pub async fn bare_appends(setup: Setup) -> Result<f64> {
    let rig = Rig::start(setup.servers, 0).await?;
    let mut sender = Sender::new(&rig, "bare".into(), "seq", vec!["n10000".into()]).await?;
    let config = json!({ "name": "bare", "subjects": ["bare"], "num_replicas": setup.servers }).to_string();
    // Servers that have just started have no leader yet, and may not answer.
    until("the stream", async || {
        sender.nats.request("$JS.API.STREAM.CREATE.bare", config.clone().into()).await.ok()?;
        tokio::time::timeout(Duration::from_secs(1), sender.send()).await.ok()?.ok()
    })
    .await?;
    sender.rate(setup.window).await
}

pub async fn running_and_paused(setup: Setup, model: &Compiled) -> Result<[f64; 2]> {
    let rig = Rig::start(setup.servers, 2).await?;
    let (name, mut sender) = Sender::of_edits(&rig, model).await?;
    let paused = sender.median(setup.window).await?;
    rig.client.start(&name, RunPlan::default()).await?;
    Ok([sender.median(setup.window).await?, paused])
}

/// Each watched edit makes a match appear.
pub async fn watched_and_not(setup: Setup, model: &Compiled, is_running: bool) -> Result<[f64; 2]> {
    let rig = Rig::start(setup.servers, 2).await?;
    let (name, mut sender) = Sender::of_edits(&rig, model).await?;
    if is_running {
        rig.client.start(&name, RunPlan::default()).await?;
    }
    let unwatched = sender.median(setup.window).await?;
    let query = json!({ "name": "desks", "pattern": "Room.(Desk | id)" }).to_string();
    let found = ask(&sender.nats, name.api_subject("watch"), query).await?;
    ensure!(
        found["count"].as_u64() > Some(sender.rooms.len() as u64),
        "the watch failed: {}",
        found["reason"]
    );
    Ok([sender.median(setup.window).await?, unwatched])
}
