//! Starts the real server, workers and load Job from what `kubectl kustomize` renders of `k8s/`.

mod pods;

use std::fs;
use std::process::{Command, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::{Value, json};

use self::pods::{Namespace, Pod, items, text};
use super::waiting::until;
use crate::support::{Workdir, ended};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// An overlay, with the load Job.
fn render(overlay: &str) -> Namespace {
    let objects = [format!("k8s/overlays/{overlay}"), "k8s/load".to_owned()].into_iter().flat_map(|folder| {
        let mut script = Command::new(format!("{ROOT}/scripts/render-manifests"));
        let output = script.arg(&folder).current_dir(ROOT).stderr(Stdio::inherit()).output().unwrap();
        assert!(output.status.success(), "cannot render {folder}");
        serde_json::from_slice::<Vec<Value>>(&output.stdout).unwrap()
    });
    Namespace::new(objects.collect())
}

fn secret(name: &str, entries: [(&str, &str); 3]) -> Value {
    let data: Value = entries.into_iter().map(|(key, value)| (key, BASE64_STANDARD.encode(value))).collect();
    json!({ "kind": "Secret", "metadata": { "name": name }, "data": data })
}

fn tls_secret() -> Value {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate =
        CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
    secret(
        "nats-tls",
        [("ca.crt", &authority.pem()), ("tls.crt", &certificate.pem()), ("tls.key", &key.serialize_pem())],
    )
}

struct Deployed {
    job: Pod,
    workers: Vec<Pod>,
    servers: Vec<Pod>,
    namespace: Namespace,
    workdir: Workdir,
}

impl Deployed {
    fn start(mut namespace: Namespace) -> Self {
        let [servers, workers] =
            [("StatefulSet", "nats"), ("Deployment", "dbam-worker")].map(|(kind, name)| {
                let mut pods = namespace.schedule(kind, name);
                pods.iter_mut().for_each(|pod| pod.start(&namespace));
                pods.iter_mut().for_each(Pod::pass_probes);
                pods
            });
        let mut job = namespace.schedule("Job", "dbam-load").remove(0);
        job.start(&namespace);
        job.succeed();
        Self { job, workers, servers, namespace, workdir: Workdir::new() }
    }

    /// A command with the Job's variables.
    fn command(&self, line: &str) -> Command {
        let mut command = self.workdir.command(line);
        command.envs(self.job.variables(&self.namespace));
        command
    }

    fn json(&self, line: &str) -> Value {
        let output = self.command(line).arg("--json").output().unwrap();
        serde_json::from_str(&ended(0, line, output).0).unwrap()
    }

    fn refuses_with(&self, variable: &str, value: &str, cause: &str) {
        let (_, complaint) =
            ended(1, "status", self.command("status").env(variable, value).output().unwrap());
        assert!(complaint.contains(cause), "{complaint}");
    }

    /// Runs the Job's machine on every worker, and checks all of its history.
    fn react(&self, reactions_in_all: u64) {
        until("each worker to host partitions under its pod's name", || {
            let status = self.json("status -m museums");
            let hosts =
                |pod: &Pod| items(&status["partitions"]).any(|partition| partition["worker"] == pod.name);
            (status["state"] == "paused" && self.workers.iter().all(hosts)).then_some(())
        });
        assert_eq!(self.json("run -m museums --steps 100")["reactions"], 100);
        let replay = self.json("replay -m museums --verify");
        assert_eq!([&replay["verified"], &replay["reactions"]], [&json!(true), &json!(reactions_in_all)]);
        for worker in &self.workers {
            assert!(worker.get("http", "/metrics").unwrap().contains("dbam_partitions{machine=\"museums\"}"));
        }
    }

    fn monitor(&self, server: usize, path: &str) -> Value {
        serde_json::from_str(&self.servers[server].get("monitor", path).unwrap()).unwrap()
    }
}

#[test]
fn the_development_overlay_runs_a_machine() {
    let mut deployed = Deployed::start(render("development"));
    assert_eq!((deployed.servers.len(), deployed.workers.len()), (1, 1));
    deployed.react(100);
    deployed.refuses_with("NATS_PASSWORD", "wrong", "refused the login");
    deployed.workers.remove(0).delete();
}

#[test]
fn the_production_overlay_runs_a_replicated_machine_behind_tls() {
    let mut namespace = render("production");
    // Unquoted, the server would read these as a number, a size and a variable.
    let passwords = secret("nats-passwords", [("worker", "12345"), ("operator", "10k"), ("viewer", "$x y")]);
    namespace.objects.extend([passwords, tls_secret()]);
    let mut deployed = Deployed::start(namespace);
    assert_eq!((deployed.servers.len(), deployed.workers.len()), (3, 3));
    deployed.react(100);

    for server in 0..3 {
        let settings = deployed.monitor(server, "/varz");
        for pointer in
            ["/tls_required", "/auth_required", "/cluster/tls_verify", "/jetstream/config/sync_always"]
        {
            assert_eq!(settings.pointer(pointer), Some(&json!(true)), "{pointer} in {settings}");
        }
        let store = deployed.monitor(server, "/jsz?streams=true&config=true");
        let streams: Vec<_> = items(&store["account_details"][0]["stream_detail"]).collect();
        assert!(streams.len() > 2, "{store}");
        assert!(streams.iter().all(|stream| stream["config"]["num_replicas"] == 3), "{store}");
    }
    deployed.refuses_with("NATS_PASSWORD", "wrong", "refused the login");
    assert!(!deployed.workers[0].path("/etc/authority/tls.key").exists());

    deployed.workers.remove(0).delete();
    deployed.react(200);
}

/// The schemas accept a selector that selects nothing.
#[test]
fn every_selector_selects_a_pod() {
    fn selectors<'a>(value: &'a Value, found: &mut Vec<&'a Value>) {
        found.extend(["podSelector", "labelSelector", "selector"].iter().filter_map(|key| value.get(key)));
        let members = value.as_object().into_iter().flat_map(|object| object.values());
        members.chain(items(value)).for_each(|inner| selectors(inner, found));
    }

    for namespace in ["development", "production"].map(render) {
        let (mut found, mut pods) = (Vec::new(), Vec::new());
        for object in &namespace.objects {
            selectors(object, &mut found);
            pods.extend(object.pointer("/spec/template/metadata/labels"));
            if let Some(target) = object.pointer("/spec/scaleTargetRef") {
                namespace.get(text(&target["kind"]), text(&target["name"]));
            }
        }
        assert!(!found.is_empty());
        for selector in found {
            let labels = selector.get("matchLabels").unwrap_or(selector).as_object().unwrap();
            let selects = |pod: &&Value| labels.iter().all(|(key, value)| pod[key] == *value);
            assert!(pods.iter().any(selects), "{selector} selects no pod");
        }
    }
}

#[test]
fn the_roles_are_those_of_the_manual() {
    let [manual, roles] = ["docs/access.md", "k8s/nats/roles.conf"]
        .map(|file| fs::read_to_string(format!("{ROOT}/{file}")).unwrap());
    let indented: String = roles.lines().map(|line| format!("  {line}\n")).collect();
    assert!(
        manual.contains(&format!("```conf\nauthorization {{\n{indented}}}\n```")),
        "k8s/nats/roles.conf differs from the block in docs/access.md"
    );
}
