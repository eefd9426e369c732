//! The cluster's client, for commands that do one thing after another.

use std::sync::Arc;

use anyhow::{Context, Result};
pub use dbam_cluster::Connection;
use dbam_cluster::{Client, Error, State};
use dbam_machine::{Program, Snapshot};
use dbam_schemas::MachineName;
use dbam_schemas::json::{Outcome, Request, Response};
use dbam_schemas::stored::Storage;
use tokio::runtime::{Builder, Runtime};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::terminal::{Progress, Refused, counted, printable, warn};
use crate::value_warnings::ValueWarnings;

/// Marks work that needs a cluster, in a command that also works on files. See `no_cluster.rs`.
macro_rules! with_cluster {
    ($work:expr) => {
        $work
    };
}
pub(crate) use with_cluster;

pub struct Cluster {
    pub client: Client,
    pub runtime: Runtime,
}

/// Its own thread answers the server's pings while this one computes.
pub fn runtime() -> Result<Runtime> {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().context("cannot start a thread")
}

impl Cluster {
    pub fn connect(connection: &Connection) -> Result<Self> {
        let log =
            tracing_subscriber::fmt::layer().without_time().with_target(false).with_writer(std::io::stderr);
        let warnings = Targets::new().with_target("dbam_cluster", LevelFilter::WARN);
        tracing_subscriber::registry().with(log.log_internal_errors(false)).with(warnings).try_init()?;

        let runtime = runtime()?;
        let client = Progress::during("Connecting", || runtime.block_on(Client::connect_with(connection)))?;
        Ok(Self { client, runtime })
    }

    /// Waits for a call on the client, with a line of progress.
    pub fn wait<T>(&self, activity: &'static str, call: impl Future<Output = Result<T, Error>>) -> Result<T> {
        Ok(Progress::during(activity, || self.runtime.block_on(call))?)
    }

    pub fn program(&self, name: &MachineName) -> Result<Arc<Program>> {
        self.wait("Reading the rules", self.client.program(name))
    }

    /// A refusal or a failure is an error.
    pub fn request(&self, name: &MachineName, request: Request) -> Result<Response> {
        let response = self.wait("Waiting for the machine", self.client.request_with_code(name, request))?;
        match response.message {
            Response { outcome: Outcome::Refused { reason } | Outcome::Failed { reason }, repeated } => {
                let preface = if repeated { "this id was refused before: " } else { "" };
                let lines: Vec<_> = reason.lines().map(printable).collect();
                let message = format!("{preface}{}", lines.join("\n"));
                Err(Refused { message, reason, code: response.code }.into())
            }
            response => Ok(response),
        }
    }

    /// Does `work`, and then shows the machine's warnings. They may be why it was refused, so they come even then.
    pub fn with_warnings<T>(&self, name: &MachineName, work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let outcome = work(self);
        // After any other error the cluster may be out of reach, and asking would only delay the message.
        if outcome.as_ref().err().is_none_or(|error| error.is::<Refused>()) {
            self.show_warnings(name);
        }
        outcome
    }

    /// What a command has done stays done, so it does not fail for want of these.
    pub fn show_warnings(&self, name: &MachineName) {
        ValueWarnings::show_all(self.runtime.block_on(self.client.warnings(name)).unwrap_or_default());
    }

    pub fn dump(&self, name: &MachineName) -> Result<State> {
        let state = self.wait("Reading the state", self.client.dump(name))?;
        state.snapshot.warnings().iter().for_each(|warning| warn(printable(warning)));
        Ok(state)
    }

    pub fn load(
        &self,
        name: &MachineName,
        program: &Program,
        start: &Snapshot,
        storage: Storage,
    ) -> Result<()> {
        Ok(self.runtime.block_on(self.client.load(name, program, start, storage, storing()))?)
    }
}

/// Shows how many partitions are stored, until it is dropped.
pub fn storing() -> impl FnMut(dbam_cluster::Progress) {
    let mut progress = Progress::start("Storing");
    move |so_far| progress.update(|| format!("{} of {}", so_far.done, counted(so_far.total, "partition")))
}
