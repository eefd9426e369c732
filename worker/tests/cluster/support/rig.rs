//! Servers and workers that a test starts, and can stop one by one.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use dbam_cluster::local::{LocalProcess, LocalServer};
use dbam_cluster::{Access, Client, MachineStatus, ReplayOptions, State};
use dbam_schemas::MachineName;
use dbam_schemas::command::{RunPlan, RunReport, Stop};
use dbam_schemas::stored::Storage;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::models::Compiled;
use super::{Raw, done, go_on, name, until};

pub const WORKER: &str = env!("CARGO_BIN_EXE_dbam-worker");

pub fn server_program() -> &'static Path {
    static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/nats-server");
        let output = Command::new("sh").arg(script).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().into()
    });
    &PROGRAM
}

/// Below the range that the system hands out, so that it stays free while its server restarts.
fn free_port() -> u16 {
    let mut ports = (0..1000).map(|_| rand::random_range(12_000..32_000));
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

pub struct Rig {
    pub client: Client,
    pub workers: BTreeMap<String, LocalProcess>,
    pub servers: Vec<LocalServer>,
    configs: Vec<String>,
    url: String,
    pub folder: TempDir,
}

impl Rig {
    /// One server, and workers named `w1` and so on.
    pub async fn start(workers: usize) -> Self {
        let mut rig = Self::with_servers(1, "jetstream {}").await;
        rig.add_workers(workers, &[]).await;
        rig
    }

    /// Servers named `s0` and so on, and no workers.
    pub async fn with_servers(count: usize, config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let routes: Vec<_> = (0..count).map(|_| format!("127.0.0.1:{}", free_port())).collect();
        let all: Vec<_> = routes.iter().map(|route| format!("nats://{route}")).collect();
        let (mut servers, mut configs) = (Vec::new(), Vec::new());
        for (index, route) in routes.iter().enumerate() {
            let mut config = format!("server_name: s{index}\n{config}\n");
            if count > 1 {
                config += &format!(
                    "cluster {{ name: test, listen: {route:?}, routes: {all:?}, no_advertise: true }}"
                );
            }
            let store = folder.path().join(format!("s{index}"));
            servers
                .push(done(LocalServer::start(server_program(), &store, Some(free_port()), &config)).await);
            configs.push(config);
        }
        let url = urls(&servers);
        Self { client: connect(&url).await, workers: BTreeMap::new(), servers, configs, url, folder }
    }

    /// For servers that the test runs itself.
    pub async fn beside(url: String, folder: TempDir) -> Self {
        let (workers, servers, configs) = Default::default();
        Self { client: connect(&url).await, workers, servers, configs, url, folder }
    }

    /// The test's requests go there from now on.
    pub async fn reconnect(&mut self, url: String) {
        (self.client, self.url) = (connect(&url).await, url);
    }

    pub fn url(&self) -> String {
        self.url.clone()
    }

    pub async fn raw(&self) -> Raw {
        Raw::connect(&self.url()).await
    }

    pub async fn kill_server(&mut self, index: usize) {
        self.servers[index].process.signal(Signal::SIGKILL);
        done(self.servers[index].process.wait()).await;
    }

    pub async fn restart_server(&mut self, index: usize) {
        let (store, port) = (self.folder.path().join(format!("s{index}")), self.servers[index].port());
        self.servers[index] =
            done(LocalServer::start(server_program(), &store, Some(port), &self.configs[index])).await;
    }

    /// Starts a worker without waiting for it.
    pub fn spawn_worker(&mut self, worker: &str, url: &str, flags: &[&str]) {
        let log = File::options().create(true).append(true).open(self.log_path(worker)).unwrap();
        let arguments = ["--server", url, "--name", worker].into_iter().chain(flags.iter().copied());
        self.workers
            .insert(worker.to_owned(), LocalProcess::spawn(WORKER.as_ref(), arguments, log.into()).unwrap());
    }

    pub async fn add_worker(&mut self, worker: &str, flags: &[&str]) {
        let joined_before = self.log(worker).matches("joined").count();
        self.spawn_worker(worker, &self.url(), flags);
        until("a worker to join", async || {
            (self.log(worker).matches("joined").count() > joined_before).then_some(())
        })
        .await;
    }

    pub async fn add_workers(&mut self, count: usize, flags: &[&str]) {
        for number in 1..=count {
            self.add_worker(&format!("w{number}"), flags).await;
        }
    }

    pub async fn kill_worker(&mut self, worker: &str) {
        let mut process = self.workers.remove(worker).unwrap();
        process.signal(Signal::SIGKILL);
        done(process.wait()).await;
    }

    pub async fn stop_worker(&mut self, worker: &str) {
        assert!(done(self.workers.remove(worker).unwrap().terminate()).await.success());
    }

    fn log_path(&self, worker: &str) -> PathBuf {
        self.folder.path().join(format!("{worker}.log"))
    }

    pub fn log(&self, worker: &str) -> String {
        fs::read_to_string(self.log_path(worker)).unwrap_or_default()
    }

    pub fn server_log(&self, index: usize) -> String {
        fs::read_to_string(self.folder.path().join(format!("s{index}/dbam-server.log"))).unwrap()
    }

    pub async fn load(&self, machine: &str, model: &Compiled) -> MachineName {
        self.load_with(machine, model, Storage::default()).await
    }

    pub async fn load_with(&self, machine: &str, model: &Compiled, storage: Storage) -> MachineName {
        let machine = name(machine);
        done(self.client.load(&machine, &model.program, &model.snapshot, storage, drop)).await;
        machine
    }

    pub async fn run(&self, machine: &MachineName, plan: RunPlan) -> RunReport {
        let expected = if plan.steps.is_some() { Stop::Steps } else { Stop::Finished };
        let report = done(self.client.run(machine, plan, go_on)).await;
        assert_eq!(report.stop, expected);
        report
    }

    pub async fn status_when(
        &self,
        machine: &MachineName,
        what: &str,
        holds: impl Fn(&MachineStatus) -> bool,
    ) -> MachineStatus {
        until(what, async || self.client.status(machine).await.ok().filter(&holds)).await
    }

    /// Waits until the running workers, and they alone, share the partitions evenly.
    pub async fn settled(&self, machine: &MachineName) -> MachineStatus {
        self.status_when(machine, "an even placement", |status| {
            let share = |worker: &String| {
                let hosts = status.partitions.iter().filter_map(|partition| partition.worker.as_ref());
                hosts.filter(|host| host.as_str() == worker).count()
            };
            let shares: Vec<_> = self.workers.keys().map(share).collect();
            status.is_complete()
                && shares.iter().sum::<usize>() == status.partitions.len()
                && shares.iter().max().unwrap() - shares.iter().min().unwrap() <= 1
        })
        .await
    }

    pub async fn checkpointed(&self, machine: &MachineName) {
        self.status_when(machine, "checkpoints", |status| {
            let mut reports = status.partitions.iter().filter_map(|partition| partition.report.as_ref());
            status.is_complete() && reports.all(|report| report.bytes_since_checkpoint == 0)
        })
        .await;
    }

    /// Waits until every partition runs and more reactions are stored, and returns the total.
    pub async fn progress(&self, machine: &MachineName, more: u64) -> u64 {
        let before =
            self.status_when(machine, "every partition", MachineStatus::is_complete).await.reactions();
        let enough = |status: &MachineStatus| status.is_complete() && status.reactions() >= before + more;
        self.status_when(machine, "more reactions", enough).await.reactions()
    }

    /// The state of a paused machine, after checking that it equals its verified replay.
    pub async fn verified(&self, machine: &MachineName) -> State {
        let state = done(self.client.dump(machine)).await;
        let replayed = done(self.client.replay(machine, ReplayOptions { to: None, verify: true })).await;
        assert_eq!(state.snapshot.tally().reactions, replayed.snapshot.tally().reactions);
        assert!(state.snapshot.bigraph() == replayed.snapshot.bigraph(), "the dump differs from the replay");
        state
    }

    /// Pauses a machine whose rules only move nodes, and checks it from every side. Returns its reactions.
    pub async fn audit(&self, machine: &MachineName, model: &Compiled) -> u64 {
        let reported = done(self.client.pause(machine)).await.tally.reactions;
        let state = self.verified(machine).await;
        let signature = &model.program.system().signature;
        assert_eq!(state.snapshot.tally().reactions, reported);
        assert_eq!(state.snapshot.controls(signature), model.snapshot.controls(signature));
        assert_eq!(
            done(self.client.matches(machine, 0)).await,
            super::models::embedded_matches(&model.program, &state.snapshot)
        );
        reported
    }
}

async fn connect(url: &str) -> Client {
    done(Client::connect(&Access::to(url))).await
}

fn urls(servers: &[LocalServer]) -> String {
    servers.iter().map(LocalServer::url).collect::<Vec<_>>().join(",")
}

impl Drop for Rig {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for path in fs::read_dir(self.folder.path()).into_iter().flatten().flatten().map(|entry| entry.path())
        {
            let path = if path.is_dir() { path.join("dbam-server.log") } else { path };
            let log = fs::read_to_string(&path).unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- {}\n{}", path.display(), lines[lines.len().saturating_sub(20)..].join("\n"));
        }
    }
}
