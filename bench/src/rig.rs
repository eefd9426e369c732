//! Servers and workers on loopback, for one measurement.

use std::net::TcpListener;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use dbam_cluster::local::{LocalProcess, LocalServer, find_server};
use dbam_cluster::{Access, Client, MachineStatus};
use dbam_schemas::stored::Storage;
use dbam_schemas::{MachineName, WorkerName};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::measure::{Compiled, memory_bytes, sibling};

pub struct Rig {
    pub client: Client,
    url: String,
    /// Each is named by its position.
    workers: Vec<LocalProcess>,
    _servers: Vec<LocalServer>,
    folder: TempDir,
}

/// Tries until `attempt` gives something.
pub async fn until<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> Result<T> {
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(120) {
        if let Some(result) = attempt().await {
            return Ok(result);
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    bail!("waited in vain for {what}")
}

impl Rig {
    /// Several servers form a cluster that syncs every write.
    pub async fn start(servers: usize, workers: usize) -> Result<Self> {
        Self::with_flags(servers, workers, &[]).await
    }

    /// Likewise, with further flags for the workers.
    pub async fn with_flags(servers: usize, workers: usize, flags: &[&str]) -> Result<Self> {
        let (folder, program) = (tempfile::tempdir()?, find_server()?);
        let routes = (0..servers).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
        let routes = routes
            .into_iter()
            .map(|route| route.local_addr().map(|address| address.to_string()))
            .collect::<Result<Vec<_>, _>>()?;
        let (all, mut started) =
            (routes.iter().map(|route| format!("nats://{route}")).collect::<Vec<_>>(), Vec::new());
        for (number, route) in routes.iter().enumerate() {
            let replicated = format!(
                "server_name: s{number}\njetstream {{ sync_interval: always }}\ncluster {{ name: bench, listen: {route:?}, routes: {all:?}, no_advertise: true }}"
            );
            let config = if servers > 1 { &replicated } else { "jetstream {}" };
            started.push(
                LocalServer::start(&program, &folder.path().join(number.to_string()), None, config).await?,
            );
        }
        let url = started.iter().map(LocalServer::url).collect::<Vec<_>>().join(",");
        let client = until("JetStream", async || Client::connect(&Access::to(&url)).await.ok()).await?;
        let program = sibling("dbam-worker")?;
        let spawn = |number: usize| {
            let arguments = ["--server", &url, "--log", "error", "--name", &number.to_string()];
            LocalProcess::spawn(&program, arguments.iter().chain(flags), Stdio::inherit())
        };
        let workers = (0..workers).map(spawn).collect::<Result<Vec<_>, _>>()?;
        until("the workers", async || {
            client.workers().await.ok().filter(|found| found.len() == workers.len())
        })
        .await?;
        Ok(Self { client, url, workers, _servers: started, folder })
    }

    /// A plain connection, which knows nothing of dbam.
    pub async fn connect(&self) -> Result<async_nats::Client> {
        Ok(async_nats::connect(self.url.split(',').collect::<Vec<_>>()).await?)
    }

    /// Returns once the machine is hosted and stable.
    pub async fn load(&self, model: &Compiled) -> Result<MachineName> {
        self.load_as("bench", model).await
    }

    pub async fn load_as(&self, name: &str, model: &Compiled) -> Result<MachineName> {
        let name: MachineName = name.parse()?;
        self.client.load(&name, &model.program, &model.snapshot, Storage::default(), |_| {}).await?;
        self.status_when(&name, "stability", MachineStatus::is_stable).await?;
        Ok(name)
    }

    /// Likewise, through `dbam load` with its default flags.
    pub async fn load_by_command(&self, text: &str) -> Result<MachineName> {
        let (name, path): (MachineName, _) = ("bench".parse()?, self.folder.path().join("model.big"));
        std::fs::write(&path, text)?;
        let arguments = ["load", &path.to_string_lossy(), "-m", name.as_str(), "--server", &self.url];
        let status = LocalProcess::spawn(&sibling("dbam")?, arguments, Stdio::inherit())?.wait().await?;
        ensure!(status.success(), "`dbam load` ended with {status}");
        self.status_when(&name, "stability", MachineStatus::is_stable).await?;
        Ok(name)
    }

    pub async fn status_when(
        &self,
        name: &MachineName,
        what: &str,
        holds: impl Fn(&MachineStatus) -> bool,
    ) -> Result<()> {
        until(what, async || self.client.status(name).await.ok().filter(&holds)).await.map(drop)
    }

    /// Returns once its process has ended.
    pub async fn lose_worker(&mut self, signal: Signal) -> Result<()> {
        let mut worker = self.workers.pop().context("there is no worker")?;
        worker.signal(signal);
        worker.wait().await?;
        Ok(())
    }

    pub fn signal_worker(&self, worker: &WorkerName, signal: Signal) -> Result<()> {
        self.workers
            .get(worker.as_str().parse::<usize>()?)
            .context("there is no such worker")?
            .signal(signal);
        Ok(())
    }

    pub fn largest_worker_bytes(&self) -> Result<f64> {
        let mut sizes = self.workers.iter().filter_map(LocalProcess::id).map(|id| memory_bytes(id, "VmRSS"));
        sizes.try_fold(0.0, |largest: f64, size| Ok(largest.max(size?)))
    }
}
