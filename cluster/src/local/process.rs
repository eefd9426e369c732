//! A child process that does not outlive its handle.

use std::ffi::OsStr;
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::process::{Child, Command};
use tokio::time::timeout;

use super::failure;
use crate::Error;

const GRACE: Duration = Duration::from_secs(10);

/// A server or a worker. Dropping it kills it.
pub struct LocalProcess(Child);

impl LocalProcess {
    /// Starts a program without the `NATS_*` and `DBAM_*` variables, which are meant for another cluster.
    pub fn spawn(
        program: &Path,
        arguments: impl IntoIterator<Item: AsRef<OsStr>>,
        log: Stdio,
    ) -> Result<Self, Error> {
        let inherited = std::env::vars_os().filter(|(key, _)| {
            !["NATS_", "DBAM_"].iter().any(|prefix| key.to_string_lossy().starts_with(prefix))
        });
        let mut command = Command::new(program);
        command.args(arguments).env_clear().envs(inherited);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).kill_on_drop(true);
        command
            .spawn()
            .map(Self)
            .map_err(|error| failure(format_args!("cannot start {}", program.display()), error))
    }

    /// Its process id, until it has been waited for.
    pub fn id(&self) -> Option<u32> {
        self.0.id()
    }

    /// Waits for it to exit.
    pub async fn wait(&mut self) -> Result<ExitStatus, Error> {
        self.0.wait().await.map_err(|error| failure("cannot wait for a process", error))
    }

    /// Sends SIGTERM and waits for it to exit, killing it if it takes ten seconds.
    pub async fn terminate(&mut self) -> Result<ExitStatus, Error> {
        self.signal(Signal::SIGTERM);
        if timeout(GRACE, self.wait()).await.is_err() {
            self.signal(Signal::SIGKILL);
        }
        self.wait().await
    }

    /// Sends a signal, unless it has exited.
    pub fn signal(&self, signal: Signal) {
        if let Some(id) = self.id().and_then(|id| id.try_into().ok()) {
            kill(Pid::from_raw(id), signal).ok();
        }
    }
}
