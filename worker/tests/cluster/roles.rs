//! What the manual says that each role cannot do, tried with a bare NATS client on the test's own server.

use async_nats::{ConnectOptions, Event, HeaderMap, Request};
use dbam_cluster::local::{LocalProcess, LocalServer};
use dbam_cluster::{Access, Client, ReplayOptions};
use dbam_schemas::stored::Storage;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::sync::mpsc;

use crate::support::models::{hash, locality, rooms, streets};
use crate::support::{WORKER, assert_says, done, go_on, name, refusal, server_program, steps, until};

/// A server with the manual's roles, a worker, and the machine `m` after ten steps.
struct Guarded {
    operator: Client,
    _worker: LocalProcess,
    server: LocalServer,
    _folder: TempDir,
}

impl Guarded {
    async fn start() -> Self {
        let manual =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/access.md")).unwrap();
        let roles = manual.split("```conf\n").nth(1).unwrap().split("```").next().unwrap();
        let config = format!(
            "jetstream {{}}\nWORKER_PASSWORD: pw\nOPERATOR_PASSWORD: pw\nVIEWER_PASSWORD: pw\n{roles}"
        );
        let folder = tempfile::tempdir().unwrap();
        let server = done(LocalServer::start(server_program(), folder.path(), None, &config)).await;
        let url = |user| format!("nats://{user}:pw@127.0.0.1:{}", server.port());
        let flags = ["--server", &url("worker"), "--name", "w", "--log", "error"];
        let worker = LocalProcess::spawn(WORKER.as_ref(), flags, std::process::Stdio::inherit()).unwrap();
        let (operator, model) =
            (done(Client::connect(&Access::to(url("operator")))).await, streets(4, hash(2)));
        until("the worker", async || done(operator.workers()).await.pop()).await;
        done(operator.load(&name("m"), &model.program, &model.snapshot, Storage::default(), drop)).await;
        done(operator.run(&name("m"), steps(10), go_on)).await;
        Self { operator, _worker: worker, server, _folder: folder }
    }

    async fn bare(&self, user: &str) -> Bare {
        let (sender, complaints) = mpsc::unbounded_channel();
        let options =
            ConnectOptions::with_user_and_password(user.into(), "pw".into()).event_callback(move |event| {
                if let Event::ServerError(error) = event {
                    sender.send(error.to_string()).ok();
                }
                std::future::ready(())
            });
        Bare { nats: done(options.connect(self.server.url())).await, complaints }
    }

    async fn is_unharmed(&self) {
        done(self.operator.run(&name("m"), steps(10), go_on)).await;
        let replayed = done(self.operator.replay(&name("m"), ReplayOptions { to: None, verify: true })).await;
        assert_eq!((replayed.from, replayed.snapshot.tally().reactions), (0, 20));
    }
}

struct Bare {
    nats: async_nats::Client,
    complaints: mpsc::UnboundedReceiver<String>,
}

impl Bare {
    async fn complaint(&mut self) -> String {
        done(async { self.complaints.recv().await.ok_or(()) }).await
    }

    async fn may_not_publish(&mut self, subjects: &[&str]) {
        for subject in subjects {
            done(self.nats.publish_with_reply(subject.to_string(), "_INBOX.none", "".into())).await;
            assert_says(&self.complaint().await, &format!("Publish to \"{subject}\""));
        }
    }

    /// Each of the requests, for each of the streams.
    async fn may_not_ask(&mut self, verbs: &[&str], streams: &[&str]) {
        for (verb, stream) in verbs.iter().flat_map(|verb| streams.iter().map(move |stream| (verb, stream))) {
            self.may_not_publish(&[&format!("$JS.API.{verb}.{stream}")]).await;
        }
    }

    /// The permissions let it through, and the stream refuses it.
    async fn is_refused(&self, subject: &str, request: Request, cause: &str) {
        let answer = done(self.nats.send_request(subject.to_owned(), request)).await;
        let answer: Value = serde_json::from_slice(&answer.payload).unwrap();
        assert_says(&answer["error"].to_string(), cause);
    }
}

const JOURNAL: &str = "dbam-journal-m";
const MACHINES: &str = "KV_dbam-machines";
const LEASES: &str = "KV_dbam-workers";
const CHANGES: [&str; 3] = ["STREAM.UPDATE", "STREAM.DELETE", "STREAM.MSG.DELETE"];
const ORDERS: [&str; 5] = [
    "dbam.m.command",
    "dbam.m.api.apply",
    "dbam.m.edits.edit",
    "$KV.dbam-machines.manifest.m",
    "dbam.m.journal.all.manifest.all",
];
const WORKERS_OWN: [&str; 5] = [
    "$KV.dbam-workers.w",
    "$KV.dbam-share-m.checkpoint.0.0.head",
    "$KV.dbam-gamma-m.checkpoint.0.0.head",
    "dbam.m.peer.0.1",
    "dbam.m.edge.0.1",
];

fn replacing_all() -> Request {
    let mut headers = HeaderMap::new();
    headers.insert("Nats-Rollup", "all");
    Request::new().headers(headers).payload("".into())
}

#[tokio::test]
async fn a_worker_cannot_give_orders_or_drop_history_manifests_or_all_leases() {
    let guarded = Guarded::start().await;
    let mut worker = guarded.bare("worker").await;
    for stream in [JOURNAL, "dbam-events-m"] {
        worker.is_refused(&format!("$JS.API.STREAM.PURGE.{stream}"), Request::new(), "not permitted").await;
    }
    for subject in
        ["$KV.dbam-machines.placement.m", "$KV.dbam-workers.x", "dbam.m.journal.0.entry.0", "dbam.m.events"]
    {
        worker.is_refused(subject, replacing_all(), "rollup not permitted").await;
    }
    worker.may_not_ask(&["STREAM.PURGE"], &[MACHINES, LEASES]).await;
    worker.may_not_ask(&CHANGES, &[JOURNAL, MACHINES, LEASES]).await;
    worker.may_not_ask(&["STREAM.CREATE"], &["dbam-journal-new"]).await;
    worker.may_not_publish(&ORDERS).await;
    worker.may_not_publish(&["dbam.m.journal.0.definition.all", "$KV.dbam-machines.checkpoint.x"]).await;
    guarded.is_unharmed().await;
}

#[tokio::test]
async fn an_operator_cannot_touch_leases_or_write_checkpoints_or_frames() {
    let guarded = Guarded::start().await;
    let mut operator = guarded.bare("operator").await;
    operator.may_not_ask(&["STREAM.PURGE", "STREAM.DELETE"], &[LEASES, MACHINES]).await;
    operator.may_not_ask(&CHANGES, &[LEASES]).await;
    operator.may_not_publish(&WORKERS_OWN).await;
    operator.may_not_publish(&["_INBOX.other"]).await;
    guarded.is_unharmed().await;
}

#[tokio::test]
async fn a_viewer_cannot_change_anything() {
    let guarded = Guarded::start().await;
    let mut viewer = guarded.bare("viewer").await;
    viewer.may_not_ask(&CHANGES, &[JOURNAL, MACHINES, LEASES]).await;
    viewer
        .may_not_ask(&["STREAM.CREATE", "STREAM.PURGE", "CONSUMER.CREATE"], &[JOURNAL, MACHINES, LEASES])
        .await;
    viewer.may_not_publish(&ORDERS).await;
    viewer.may_not_publish(&WORKERS_OWN).await;
    viewer
        .may_not_publish(&["dbam.m.journal.0.entry.0", "dbam.m.events", "$KV.dbam-machines.placement.m"])
        .await;
    let _policy = done(viewer.nats.subscribe("dbam.m.policy.warden")).await;
    assert_says(&viewer.complaint().await, "Subscription to");
    guarded.is_unharmed().await;
}

#[tokio::test]
async fn an_operator_clears_a_failed_repartition_out_of_a_protected_journal() {
    let (guarded, machine, model) = (Guarded::start().await, name("tight"), rooms(300, locality(2)));
    let (operator, bare) = (&guarded.operator, guarded.bare("operator").await);
    done(operator.load(&machine, &model.program, &model.snapshot, Storage::default(), drop)).await;
    done(operator.run(&machine, steps(0), go_on)).await;
    let api = async |verb: &str, body: Value| {
        let answer =
            done(bare.nats.request(format!("$JS.API.{verb}.dbam-journal-tight"), body.to_string().into()));
        serde_json::from_slice::<Value>(&answer.await.payload).unwrap()
    };
    let mut info = api("STREAM.INFO", json!({})).await;
    let before = info["state"]["bytes"].as_u64().unwrap();
    assert_eq!(info["config"]["deny_purge"], true);
    info["config"]["max_bytes"] = (before * 3 / 2).into();
    api("STREAM.UPDATE", info["config"].take()).await;

    assert_says(&refusal(operator.repartition(&machine, locality(16), drop)).await, "full");
    let after = api("STREAM.INFO", json!({})).await["state"]["bytes"].as_u64().unwrap();
    assert!(after < before * 11 / 10, "{after} bytes, from {before}");
}
