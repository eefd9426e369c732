//! Logins, TLS, and the roles that the manual gives.

use std::fs;
use std::path::PathBuf;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use dbam_cluster::local::{LocalProcess, LocalServer};
use dbam_cluster::{Access, Client, ReplayOptions, fresh_request};
use dbam_schemas::command::{RunPlan, Stop};
use dbam_schemas::json::{Apply, Named, Request, Watch};
use dbam_schemas::policy::ExternalPolicy;
use dbam_schemas::stored::Storage;
use dbam_schemas::{MachineName, PartitionId};
use nkeys::KeyPair;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::models::{hash, locality, rooms, streets};
use crate::support::{WORKER, assert_says, done, go_on, name, refusal, server_program, steps, until};

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn file(&self, name: &str, text: &str) -> PathBuf {
        let path = self.0.path().join(name);
        fs::write(&path, text).unwrap();
        path
    }

    async fn server(&self, config: &str) -> LocalServer {
        done(LocalServer::start(server_program(), self.0.path(), None, &format!("jetstream {{}}\n{config}")))
            .await
    }

    /// A worker that logs all it can, and takes its options from a file.
    fn worker(&self, access: &Access) -> LocalProcess {
        let Value::Object(options) = json!(access) else { unreachable!() };
        let given = options.iter().filter(|(_, value)| !value.is_null());
        let config = self
            .file("worker.toml", &given.map(|(key, value)| format!("{key} = {value}\n")).collect::<String>());
        let log = fs::File::create(self.file("worker.log", "")).unwrap();
        let flags = [
            "--name",
            "w",
            "--log",
            "trace",
            "--checkpoint-seconds",
            "0.1",
            "--config",
            config.to_str().unwrap(),
        ];
        LocalProcess::spawn(WORKER.as_ref(), flags, log.into()).unwrap()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Both programs get in with `good`, and neither with `bad`. Nothing that they say holds a secret.
    async fn check(&self, good: &Access, bad: &Access, complaint: &str, secret: &str) {
        let mut said = refusal(Client::connect(bad)).await;
        assert_says(&said, complaint);
        assert_eq!(done(self.worker(bad).wait()).await.code(), Some(1));
        assert_says(&self.read("worker.log"), complaint);
        said += &self.read("worker.log");

        let (client, mut worker) = (done(Client::connect(good)).await, self.worker(good));
        let (machine, model) = (name("streets"), streets(3, hash(2)));
        done(client.load(&machine, &model.program, &model.snapshot, Storage::default(), drop)).await;
        until("the worker", async || done(client.workers()).await.pop()).await;
        assert_eq!(done(client.run(&machine, steps(5), go_on)).await.tally.reactions, 5);
        said += &format!("{good:?} {:?}", done(client.status(&machine)).await);
        done(worker.terminate()).await;
        done(client.delete(&machine)).await;
        said += &self.read("worker.log");
        assert!(!said.contains(secret), "{said}");
    }
}

#[tokio::test]
async fn a_password_in_a_setting_or_in_the_url() {
    let folder = Folder::new();
    let server = folder.server("authorization { user: ann, password: \"hunter2@\" }").await;
    let with = |password: &str| Access {
        user: Some("ann".into()),
        password: Some(password.into()),
        ..Access::to(server.url())
    };
    folder.check(&with("hunter2@"), &with("hunter2!"), "refused the login", "hunter2").await;
    let within = |password: &str| Access::to(format!("nats://ann:{password}@127.0.0.1:{}", server.port()));
    folder.check(&within("hunter2%40"), &within("hunter2"), "refused the login", "hunter2").await;
}

#[tokio::test]
async fn a_token() {
    let folder = Folder::new();
    let server = folder.server("authorization { token: sesame }").await;
    let good = Access { token: Some("sesame".into()), ..Access::to(server.url()) };
    folder.check(&good, &Access::to(server.url()), "refused the login", "sesame").await;
}

#[tokio::test]
async fn an_nkey() {
    let (folder, user) = (Folder::new(), KeyPair::new_user());
    let server =
        folder.server(&format!("authorization {{ users = [{{ nkey: {} }}] }}", user.public_key())).await;
    let with = |file, key: &KeyPair| Access {
        nkey: Some(folder.file(file, &key.seed().unwrap())),
        ..Access::to(server.url())
    };
    folder
        .check(
            &with("good", &user),
            &with("bad", &KeyPair::new_user()),
            "refused the login",
            &user.seed().unwrap(),
        )
        .await;
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut claims: Value) -> String {
    claims["version"] = json!(2);
    let header = json!({ "typ": "JWT", "alg": "ed25519-nkey" });
    let body = json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": claims });
    let signed = [header, body].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

/// A server whose one account has these limits, and the options of a user in it and of one who is not.
async fn hosted(folder: &Folder, limits: Value) -> (LocalServer, [Access; 2], String) {
    let (operator, user) = (KeyPair::new_operator(), KeyPair::new_user());
    let (system, account) = (KeyPair::new_account(), KeyPair::new_account());
    let config = json!({
        "operator": folder.file("operator.jwt", &jwt(&operator, &operator, json!({ "type": "operator" }))),
        "system_account": system.public_key(),
        "resolver": "MEMORY",
        "resolver_preload": {
            system.public_key(): jwt(&operator, &system, json!({ "type": "account" })),
            account.public_key(): jwt(&operator, &account, json!({ "type": "account", "limits": limits })),
        },
    });
    let entries = config.as_object().unwrap().iter().map(|(key, value)| format!("{key}: {value}\n"));
    let server = folder.server(&entries.collect::<String>()).await;
    let seed = user.seed().unwrap();
    let issued_by = |file, issuer| {
        let token = jwt(issuer, &user, json!({ "type": "user", "subs": -1, "data": -1, "payload": -1 }));
        let block = |kind, text| format!("-----BEGIN {kind}-----\n{text}\n------END {kind}------\n\n");
        let text = block("NATS USER JWT", token) + &block("USER NKEY SEED", seed.clone());
        Access { creds: Some(folder.file(file, &text)), ..Access::to(server.url()) }
    };
    let logins = [issued_by("good", &account), issued_by("bad", &KeyPair::new_account())];
    (server, logins, seed)
}

#[tokio::test]
async fn a_credentials_file() {
    let folder = Folder::new();
    let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "streams": -1, "consumer": -1 });
    let (_server, [good, bad], seed) = hosted(&folder, limits).await;
    folder.check(&good, &bad, "refused the login", &seed).await;
}

#[tokio::test]
async fn an_account_with_tiers_that_require_limits_retains_history_within_them() {
    let folder = Folder::new();
    let tier = json!({ "disk_storage": 16 << 20, "streams": -1, "consumer": -1, "max_bytes_required": true });
    let limits =
        json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "tiered_limits": { "R1": tier } });
    let (_server, [good, _], _) = hosted(&folder, limits).await;
    let (client, _worker) = (done(Client::connect(&good)).await, folder.worker(&good));
    until("the worker", async || done(client.workers()).await.pop()).await;
    let (machine, model) = (name("rooms"), rooms(20, locality(2)));
    let storage = Storage { retain_bytes: Some(1 << 30), ..Storage::default() };
    done(client.load(&machine, &model.program, &model.snapshot, storage, drop)).await;
    assert_eq!(done(client.manifest(&machine)).await.storage.limit_bytes, Some(1 << 20));
    // These are several times what the journal holds.
    assert_eq!(done(client.run(&machine, steps(60_000), go_on)).await.tally.reactions, 60_000);
    assert!(done(client.replay(&machine, ReplayOptions::default())).await.from > 30_000);
}

#[tokio::test]
async fn mutual_tls() {
    let folder = Folder::new();
    let authority = |name: &str| {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, name);
        CertifiedIssuer::self_signed(parameters, rcgen::KeyPair::generate().unwrap()).unwrap()
    };
    let (ours, key) = (authority("ours"), rcgen::KeyPair::generate().unwrap());
    let certificate =
        CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &ours).unwrap();
    let (ca, cert) = (folder.file("ca.pem", &ours.pem()), folder.file("cert.pem", &certificate.pem()));
    let key_file = folder.file("key.pem", &key.serialize_pem());
    let server = folder
        .server(&format!(
            "tls {{ cert_file: {cert:?}, key_file: {key_file:?}, ca_file: {ca:?}, verify: true }}"
        ))
        .await;

    let good =
        Access { tlsca: Some(ca), tlscert: Some(cert), tlskey: Some(key_file), ..Access::to(server.url()) };
    let distrustful =
        Access { tlsca: Some(folder.file("other.pem", &authority("other").pem())), ..good.clone() };
    let anonymous = Access { tlscert: None, tlskey: None, ..good.clone() };
    folder.check(&good, &distrustful, "check --tlsca", key.serialize_pem().lines().nth(1).unwrap()).await;
    assert_says(&refusal(Client::connect(&anonymous)).await, "--tlscert");
}

#[tokio::test]
async fn each_role_in_the_manual_can_do_its_job_and_no_other() {
    let manual = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/access.md")).unwrap();
    do_each_job(manual.split("```conf\n").nth(1).unwrap().split("```").next().unwrap(), &[]).await;
}

#[tokio::test]
async fn the_roles_of_the_first_release_still_work() {
    // The operator finds out by trying that it may not drop single messages, and the viewer that it may not listen.
    let denied = ["STREAM.MSG.DELETE", "Subject \"dbam.streets.events\"", "Subject \"dbam.streets.journal."];
    do_each_job(include_str!("../fixtures/roles-0.1.0.conf"), &denied).await;
}

async fn a_viewer_hears_of_an_edit(viewer: &Client, operator: &Client, machine: &MachineName) {
    let (mut events, mut steps) =
        (done(viewer.events(machine, None)).await, done(viewer.steps(machine, None)).await);
    // It is listening before the edit is made.
    assert!(done(steps.next()).await.is_empty());
    let (rule, before) = ("Street.id --> Street.(Car | id)".into(), events.position());
    let apply = operator.request(machine, Request::Apply(Apply { id: None, rule }));
    let step = until("the step", async || steps.next().await.unwrap().pop());
    let (event, ..) = tokio::join!(done(events.next()), step, done(apply));
    assert_eq!(event.position, before + 1);
}

async fn do_each_job(roles: &str, denied: &[&str]) {
    let folder = Folder::new();
    let server = folder
        .server(&format!("WORKER_PASSWORD: pw\nOPERATOR_PASSWORD: pw\nVIEWER_PASSWORD: pw\n{roles}"))
        .await;
    let role = |user: &str| Access {
        user: Some(user.into()),
        password: Some("pw".into()),
        ..Access::to(server.url())
    };
    let _worker = folder.worker(&role("worker"));
    let (operator, viewer) =
        (done(Client::connect(&role("operator"))).await, done(Client::connect(&role("viewer"))).await);
    until("the worker", async || done(viewer.workers()).await.pop()).await;

    let (machine, model) = (name("streets"), streets(4, hash(3)));
    let storage = Storage { retain_bytes: Some(100_000), ..Storage::default() };
    let load = async |client: &Client| {
        client.load(&name("streets"), &model.program, &model.snapshot, storage.clone(), drop).await
    };
    assert_says(&refusal(load(&viewer)).await, "may not publish");
    let as_worker = done(Client::connect(&role("worker"))).await;
    assert_says(&refusal(load(&as_worker)).await, "may not publish");
    let violations = || folder.read("dbam-server.log").matches("Violation").count();
    until("the server's log", async || (violations() == 2).then_some(())).await;

    done(load(&operator)).await;
    done(operator.repartition(&machine, hash(2), drop)).await;
    done(operator.assign(&machine, PartitionId(1), "w".parse().ok())).await;
    done(operator.set_limit(&machine, Some(1 << 30))).await;
    done(operator.react(&machine, fresh_request(), "drive", None)).await.unwrap();
    let watch = Watch { name: "cars".into(), pattern: Some("Car".into()), every_state: None };
    let unwatch = Request::Unwatch(Named { id: None, name: "cars".into() });
    done(operator.request(&machine, Request::Watch(watch))).await;
    Box::pin(a_viewer_hears_of_an_edit(&viewer, &operator, &machine)).await;
    done(operator.request(&machine, unwatch.clone())).await;
    assert_eq!(done(done(viewer.events(&machine, Some(0))).await.next()).await.position, 1);
    let referee = Some(ExternalPolicy { name: "absent".into(), timeout_ms: 10 });
    assert_eq!(done(operator.run(&machine, RunPlan { referee, ..steps(1) }, go_on)).await.stop, Stop::Vetoed);
    let whole = ReplayOptions::default();
    until("retention", async || {
        done(operator.run(&machine, steps(500), go_on)).await;
        operator.replay(&machine, whole).await.ok().filter(|replayed| replayed.from > 1)
    })
    .await;
    assert!(done(viewer.status(&machine)).await.is_complete());
    assert_eq!(done(viewer.matches(&machine, 0)).await.len(), 1);
    let reactions = done(viewer.dump(&machine)).await.snapshot.tally().reactions;
    assert_eq!(done(viewer.replay(&machine, whole)).await.snapshot.tally().reactions, reactions);
    assert!(!done(viewer.edge(&machine, PartitionId(1), PartitionId(0))).await.is_empty());
    let log = folder.read("dbam-server.log");
    let mut later = log.lines().filter(|line| line.contains("Violation")).skip(2);
    let is_expected = |line: &str| {
        (line.contains("viewer") && line.contains("CONSUMER.CREATE"))
            || denied.iter().any(|subject| line.contains(subject))
    };
    assert!(later.all(is_expected), "{log}");

    for client in [&viewer, &as_worker] {
        assert_says(&refusal(client.run(&machine, steps(1), go_on)).await, "may not publish");
        assert_says(&refusal(client.repartition(&machine, hash(1), drop)).await, "may not publish");
        assert_says(&refusal(client.request(&machine, unwatch.clone())).await, "may not publish");
        assert_says(&refusal(client.delete(&machine)).await, "may not publish");
    }
    assert_says(&refusal(viewer.assign(&machine, PartitionId(0), None)).await, "may not publish");
    done(operator.delete(&machine)).await;
}
