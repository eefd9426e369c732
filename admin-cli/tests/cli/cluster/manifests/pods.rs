//! Runs rendered pods as local processes.
//!
//! Commands, variables, files and probes are the manifests' own. Only places change: each mount moves into a
//! folder of the pod's, and each declared port to a free one on loopback.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::cluster::waiting::{GIVE_UP, until};
use crate::cluster::{SERVER, WORKER};

/// The items of a list that may be absent.
pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string"))
}

/// The objects of a namespace, and the addresses that its pods have been given.
pub struct Namespace {
    pub objects: Vec<Value>,
    /// From a host and port in the manifests to the address here.
    addresses: BTreeMap<String, String>,
}

/// Dropping it kills its process.
pub struct Pod {
    pub name: String,
    spec: Value,
    /// From a declared port to the address here.
    ports: BTreeMap<u64, String>,
    root: TempDir,
    process: Option<Child>,
}

impl Namespace {
    pub fn new(objects: Vec<Value>) -> Self {
        Self { objects, addresses: BTreeMap::new() }
    }

    pub fn find(&self, kind: &str, name: &str) -> Option<&Value> {
        self.objects.iter().find(|object| object["kind"] == kind && object["metadata"]["name"] == name)
    }

    pub fn get(&self, kind: &str, name: &str) -> &Value {
        self.find(kind, name).unwrap_or_else(|| panic!("there is no {kind} named {name}"))
    }

    /// The pods of a workload, not yet started: as many as it or its autoscaler asks for.
    pub fn schedule(&mut self, kind: &str, name: &str) -> Vec<Pod> {
        let workload = self.get(kind, name)["spec"].clone();
        let scaled = self.find("HorizontalPodAutoscaler", name).map(|scaler| &scaler["spec"]["minReplicas"]);
        let count = scaled.unwrap_or(&workload["replicas"]).as_u64().unwrap_or(1);
        (0..count).map(|index| self.place(format!("{name}-{index}"), &workload)).collect()
    }

    fn place(&mut self, name: String, workload: &Value) -> Pod {
        let spec = workload["template"]["spec"].clone();
        let mut host = name.clone();
        if let Some(service) = workload["serviceName"].as_str() {
            assert_eq!(self.get("Service", service)["spec"]["clusterIP"], "None", "pods would have no names");
            host = format!("{name}.{service}");
        }
        let mut ports = BTreeMap::new();
        for port in items(&spec["containers"][0]["ports"]) {
            let (port, address) = (port["containerPort"].as_u64().unwrap(), self.free_address());
            self.addresses.insert(format!("{host}:{port}"), address.clone());
            ports.insert(port, address);
        }
        Pod { name, spec, ports, root: TempDir::new().unwrap(), process: None }
    }

    /// Below the range that the system hands out, so that it stays free until its pod starts.
    fn free_address(&self) -> String {
        let is_free = |address: &String| {
            !self.addresses.values().any(|taken| taken == address) && TcpListener::bind(address).is_ok()
        };
        (0..1000).map(|_| format!("127.0.0.1:{}", rand::random_range(12_000..32_000))).find(is_free).unwrap()
    }

    /// The entries of a ConfigMap or a Secret.
    pub fn data(&self, kind: &str, name: &str) -> BTreeMap<String, String> {
        let read = |value| match kind {
            "Secret" => String::from_utf8(BASE64_STANDARD.decode(text(value)).unwrap()).unwrap(),
            _ => text(value).to_owned(),
        };
        let entries = self.get(kind, name)["data"].as_object().unwrap();
        entries.iter().map(|(key, value)| (key.clone(), read(value))).collect()
    }

    fn files(&self, volume: &Value) -> BTreeMap<String, String> {
        let (kind, source, name) = match volume.get("secret") {
            Some(secret) => ("Secret", secret, text(&secret["secretName"])),
            None => ("ConfigMap", &volume["configMap"], text(&volume["configMap"]["name"])),
        };
        if source["optional"] == true && self.find(kind, name).is_none() {
            return BTreeMap::new();
        }
        let data = self.data(kind, name);
        let chosen = |item: &Value| (text(&item["path"]).to_owned(), data[text(&item["key"])].clone());
        source.get("items").map_or_else(|| data.clone(), |list| items(list).map(chosen).collect())
    }
}

impl Pod {
    fn container(&self) -> &Value {
        &self.spec["containers"][0]
    }

    pub fn path(&self, inside: &str) -> PathBuf {
        self.root.path().join(inside.trim_start_matches('/'))
    }

    /// Fails, before anything runs, on an address or a path that the manifests do not provide.
    fn relocate(&self, namespace: &Namespace, original: &str) -> String {
        let mut moved = original.to_owned();
        for (port, address) in &self.ports {
            moved = moved.replace(&format!("0.0.0.0:{port}"), address);
        }
        for (named, address) in &namespace.addresses {
            moved = moved.replace(&format!("://{named}"), &format!("://{address}"));
        }
        let is_local = moved.split("://").skip(1).all(|rest| rest.starts_with("127.0.0.1:"));
        assert!(is_local && !moved.contains("0.0.0.0"), "no pod declares an address in: {moved}");

        let relocate_path = |part: &str| {
            if !part.starts_with('/') {
                return part.to_owned();
            }
            let mut mounts = items(&self.container()["volumeMounts"]);
            let is_mounted = mounts.any(|mount| Path::new(part).starts_with(text(&mount["mountPath"])));
            assert!(is_mounted, "{} mounts nothing at {part}", self.name);
            self.path(part).display().to_string()
        };
        moved.split('"').map(relocate_path).collect::<Vec<_>>().join("\"")
    }

    fn mount(&self, namespace: &Namespace) {
        for mount in items(&self.container()["volumeMounts"]) {
            let folder = self.path(text(&mount["mountPath"]));
            fs::create_dir_all(&folder).unwrap();
            // A claim is not among the volumes, and starts empty.
            let volume = items(&self.spec["volumes"]).find(|volume| volume["name"] == mount["name"]);
            for (name, contents) in volume.map(|volume| namespace.files(volume)).unwrap_or_default() {
                let is_settings = name.ends_with(".conf") || name.ends_with(".toml");
                let contents = if is_settings { self.relocate(namespace, &contents) } else { contents };
                fs::write(folder.join(name), contents).unwrap();
            }
        }
    }

    pub fn variables(&self, namespace: &Namespace) -> BTreeMap<String, String> {
        let mut variables = BTreeMap::new();
        if self.spec["enableServiceLinks"] != false {
            for service in namespace.objects.iter().filter(|object| object["kind"] == "Service") {
                let prefix = text(&service["metadata"]["name"]).to_uppercase().replace('-', "_");
                variables.insert(format!("{prefix}_SERVICE_HOST"), "127.0.0.1".to_owned());
            }
        }
        for source in items(&self.container()["envFrom"]) {
            let entries = namespace.data("ConfigMap", text(&source["configMapRef"]["name"])).into_iter();
            variables.extend(entries.map(|(key, value)| (key, self.relocate(namespace, &value))));
        }
        for variable in items(&self.container()["env"]) {
            let source = &variable["valueFrom"];
            let value = if let Some(secret) = source.get("secretKeyRef") {
                namespace.data("Secret", text(&secret["name"]))[text(&secret["key"])].clone()
            } else if source["fieldRef"]["fieldPath"] == "metadata.name" {
                self.name.clone()
            } else if source["resourceFieldRef"]["resource"] == "requests.cpu" {
                let cpu = text(&self.container()["resources"]["requests"]["cpu"]);
                let cores = |millis: &str| millis.parse::<u32>().unwrap().div_ceil(1000).to_string();
                cpu.strip_suffix('m').map_or_else(|| cpu.to_owned(), cores)
            } else {
                expand(text(&variable["value"]), &variables)
            };
            variables.insert(text(&variable["name"]).to_owned(), value);
        }
        variables
    }

    pub fn start(&mut self, namespace: &Namespace) {
        self.mount(namespace);
        let (container, variables) = (self.container(), self.variables(namespace));
        let mut words = items(&container["command"]).chain(items(&container["args"])).map(text);
        let program = match text(&container["image"]).split(':').next().unwrap().rsplit('/').next() {
            Some("nats") => SERVER.clone(),
            Some("dbam") => {
                assert!(variables.contains_key("NATS_URL"), "{} is given no server", self.name);
                std::sync::LazyLock::force(&WORKER);
                Path::new(env!("CARGO_BIN_EXE_dbam")).with_file_name(words.next().unwrap())
            }
            other => panic!("no program stands for the image {other:?}"),
        };
        let mut command = Command::new(program);
        command.args(words.map(|word| self.relocate(namespace, &expand(word, &variables))));
        command.env_clear().envs(&variables).current_dir(self.root.path());
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(self.path("log")).unwrap());
        self.process = Some(command.spawn().unwrap());
    }

    /// The body of a successful answer from the port of this name.
    pub fn get(&self, port: &str, path: &str) -> Option<String> {
        let declared = items(&self.container()["ports"]).find(|declared| declared["name"] == port).unwrap();
        let mut stream =
            TcpStream::connect(&self.ports[&declared["containerPort"].as_u64().unwrap()]).ok()?;
        stream.set_read_timeout(Some(GIVE_UP)).unwrap();
        stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).ok()?;
        let mut response = String::new();
        stream.read_to_string(&mut response).ok()?;
        let (head, body) = response.split_once("\r\n\r\n")?;
        (head.split(' ').nth(1) == Some("200")).then(|| body.to_owned())
    }

    pub fn pass_probes(&mut self) {
        for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
            let request = self.container()[probe]["httpGet"].clone();
            until(&format!("the {probe} of {}", self.name), || {
                assert_eq!(self.exit(), None, "{} ended", self.name);
                self.get(text(&request["port"]), text(&request["path"]))
            });
        }
    }

    fn exit(&mut self) -> Option<ExitStatus> {
        self.process.as_mut().unwrap().try_wait().unwrap()
    }

    pub fn succeed(&mut self) {
        let status = until(&format!("the end of {}", self.name), || self.exit());
        assert!(status.success(), "{} ended with {status}", self.name);
    }

    /// It must end cleanly within its grace period.
    pub fn delete(mut self) {
        let grace = Duration::from_secs(self.spec["terminationGracePeriodSeconds"].as_u64().unwrap());
        let began = Instant::now();
        kill(Pid::from_raw(self.process.as_ref().unwrap().id() as i32), Signal::SIGTERM).unwrap();
        self.succeed();
        assert!(began.elapsed() < grace, "{} outlasted its grace period", self.name);
    }
}

/// Replaces each `$(NAME)`.
fn expand(template: &str, variables: &BTreeMap<String, String>) -> String {
    variables
        .iter()
        .fold(template.to_owned(), |text, (name, value)| text.replace(&format!("$({name})"), value))
}

impl Drop for Pod {
    fn drop(&mut self) {
        if let Some(process) = &mut self.process {
            process.kill().and_then(|()| process.wait()).ok();
        }
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.name, fs::read_to_string(self.path("log")).unwrap_or_default());
        }
    }
}
