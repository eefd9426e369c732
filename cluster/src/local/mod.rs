//! A server and workers on this computer's loopback address, for trying things and for tests.

mod process;
mod server;

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use dbam_schemas::WorkerName;
use futures_util::future::{join_all, select_all};
use tempfile::TempDir;
use tokio::time::{Instant, sleep};

pub use self::process::LocalProcess;
pub use self::server::{LocalServer, find_server};
use crate::{Access, Client, Error};

const START_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// What to start.
#[derive(Clone, Debug, Default)]
pub struct LocalOptions {
    /// How many workers. They are named `worker-1` and so on.
    pub workers: usize,
    /// The server's port. `None` takes a free one.
    pub port: Option<u16>,
    /// Where the server keeps its data and its log. `None` uses a folder that is removed at the end.
    pub store: Option<PathBuf>,
    /// `None` uses [`find_server`].
    pub server_program: Option<PathBuf>,
    /// `None` looks for `dbam-worker` beside this program, and then on `PATH`.
    pub worker_program: Option<PathBuf>,
}

/// A running server and its workers, whose warnings go to standard error. Dropping it kills them.
pub struct LocalCluster {
    workers: Vec<(WorkerName, LocalProcess)>,
    server: LocalServer,
    _scratch: Option<TempDir>,
}

impl LocalCluster {
    /// Returns once every worker answers.
    pub async fn start(options: LocalOptions) -> Result<Self, Error> {
        let server_program = options.server_program.map_or_else(find_server, Ok)?;
        let worker_program = options.worker_program.unwrap_or_else(find_worker);
        let (store, scratch) = match options.store {
            Some(store) => (store, None),
            None => {
                let scratch = tempfile::tempdir().map_err(|error| failure("cannot make a folder", error))?;
                (scratch.path().to_owned(), Some(scratch))
            }
        };
        let server = LocalServer::start(&server_program, &store, options.port, "jetstream {}").await?;
        let mut cluster = Self { workers: Vec::new(), server, _scratch: scratch };
        for number in 1..=options.workers {
            let name = format!("worker-{number}");
            let arguments = ["--server", &cluster.url(), "--name", &name, "--log", "warn"];
            let process = LocalProcess::spawn(&worker_program, arguments, Stdio::inherit())?;
            cluster.workers.push((name.parse().map_err(|error| failure("bad name", error))?, process));
        }
        cluster.await_workers().await?;
        Ok(cluster)
    }

    /// The server's address.
    pub fn url(&self) -> String {
        self.server.url()
    }

    /// Resolves, with a description, when the server or a worker exits.
    pub async fn exited(&mut self) -> String {
        let workers = self.workers.iter_mut().map(|(name, process)| (name.as_str(), process));
        let all = workers.chain([("nats-server", &mut self.server.process)]);
        let exits = all.map(|(name, process)| {
            Box::pin(async move {
                match process.wait().await {
                    Ok(status) => format!("{name} ended with {status}"),
                    Err(error) => error.to_string(),
                }
            })
        });
        select_all(exits).await.0
    }

    /// Stops the workers, and then the server.
    pub async fn stop(mut self) {
        join_all(self.workers.iter_mut().map(|(_, process)| process.terminate())).await;
        self.server.process.terminate().await.ok();
    }

    async fn await_workers(&mut self) -> Result<(), Error> {
        let client = Client::connect(&Access::to(self.url())).await?;
        let deadline = Instant::now() + START_TIMEOUT;
        while client.workers().await?.len() < self.workers.len() {
            if Instant::now() > deadline {
                return Err(Error::Local("the workers did not start in time".into()));
            }
            tokio::select! {
                exit = self.exited() => return Err(Error::Local(exit)),
                () = sleep(POLL_INTERVAL) => {}
            }
        }
        Ok(())
    }
}

fn find_worker() -> PathBuf {
    let name = Path::new("dbam-worker");
    let beside = std::env::current_exe().ok().map(|program| program.with_file_name(name));
    beside.filter(|program| program.is_file()).unwrap_or_else(|| name.to_owned())
}

fn failure(what: impl std::fmt::Display, cause: impl std::fmt::Display) -> Error {
    Error::Local(format!("{what}: {cause}"))
}
