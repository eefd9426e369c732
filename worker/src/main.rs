//! `dbam-worker` hosts the partitions of any number of machines, and keeps nothing on disk. Start as many as you
//! like against one NATS server, and they share the partitions out among themselves.
//!
//! ```sh
//! nats-server --jetstream --addr 127.0.0.1 &
//! dbam-worker --name one &
//! dbam load examples/city.big -m city --partitions 4
//! dbam run -m city --steps 1000
//! ```
//!
//! A worker holds a `lease` and watches the other `members`. At each turn its `supervisor` revises who hosts what
//! (`balance`). Each `partition` is a task, on `threads` apart from the connection and the lease, so that reacting
//! cannot starve those. The worker of partition 0 also runs the `gateway`, which turns JSON requests into commands.

mod balance;
mod gateway;
mod http;
mod lease;
mod members;
mod metrics;
mod mutex;
mod partition;
mod precedence;
mod replies;
mod reports;
mod settings;
mod supervisor;
mod threads;
mod worker;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use dbam_cluster::store::{Registry, Store};
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::partition::HostedMachines;
use crate::settings::{LogFormat, Settings};
use crate::threads::Threads;
use crate::worker::Worker;

const WRONG_USAGE: u8 = 2;

fn main() -> ExitCode {
    let (error, code) = match Settings::read() {
        Err(error) => (error, ExitCode::from(WRONG_USAGE)),
        Ok(settings) => match run(settings) {
            Ok(()) => return ExitCode::SUCCESS,
            Err(error) => (error, ExitCode::FAILURE),
        },
    };
    eprintln!("error: {error:#}");
    code
}

fn run(settings: Settings) -> anyhow::Result<()> {
    start_logging(&settings);
    let control = Builder::new_current_thread().enable_all().build()?;
    let threads = Threads::new(settings.threads)?;
    control.block_on(serve(settings, threads))
}

async fn serve(settings: Settings, threads: Threads) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let stop = async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let name = format!("dbam-worker {}", settings.name);
    // A renewal must not queue behind a checkpoint, so it has a connection of its own.
    let control = Store::connect_with(&settings.connection, &format!("{name} control")).await?;
    let data = Store::connect_with(&settings.connection, &name).await?;
    let worker = Arc::new(Worker::new(settings, data, threads));
    let hosted = HostedMachines::default();
    if let Some(address) = &worker.settings.http {
        http::spawn(address, worker.clone(), hosted.clone())
            .await
            .with_context(|| format!("cannot serve HTTP on {address}"))?;
    }
    for store in [&control, &worker.store] {
        replies::report_refusals(store, worker.clone());
    }
    reports::spawn(&control, worker.clone(), hosted.clone()).await?;
    let registry = Registry::new(&control.impatient());
    supervisor::run(&worker, &hosted, &control, &registry, stop).await
}

fn start_logging(settings: &Settings) {
    // The NATS client's own detail would show what it sends to log in.
    let filter =
        Targets::new().with_target("dbam", settings.log).with_default(settings.log.min(LevelFilter::ERROR));
    let layer = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let layer = match settings.log_format {
        LogFormat::Text => layer.with_target(false).with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).with_span_list(false).boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
}
