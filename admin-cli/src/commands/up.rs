//! `dbam up`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::pin::pin;

use anyhow::{Result, anyhow};
use clap::Args;
use dbam_cluster::local::{LocalCluster, LocalOptions};
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};

use crate::cluster::runtime;
use crate::terminal::{Printer, Progress, Report, counted};

const DEFAULT_PORT: u16 = 4222;

/// Start a server and workers on this computer, until Ctrl-C
#[derive(Args)]
#[command(after_help = "Example:\n  dbam up --workers 3 --store ./dbam-data")]
pub struct Up {
    /// How many workers
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(..=256))]
    workers: u16,
    /// The server's port on 127.0.0.1; 0 takes a free one
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PORT)]
    port: u16,
    /// Keep the machines in this folder [default: a temporary one]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
}

#[derive(Serialize)]
struct Started {
    url: String,
    workers: u16,
}

impl Up {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        let Self { workers, port, store } = self;
        let options =
            LocalOptions { workers: workers.into(), port: Some(port), store, ..LocalOptions::default() };
        runtime()?.block_on(async {
            let mut told_to_stop = pin!(told_to_stop()?);
            let progress = Progress::start("Starting");
            let mut cluster = tokio::select! {
                cluster = LocalCluster::start(options) => cluster?,
                () = &mut told_to_stop => return Ok(()),
            };
            drop(progress);
            printer.print(&Started { url: cluster.url(), workers })?;
            let outcome = tokio::select! {
                // A terminal's Ctrl-C reaches the children too, and their exit is then no failure.
                biased;
                () = told_to_stop => Ok(()),
                exit = cluster.exited() => Err(anyhow!(exit)),
            };
            let _progress = Progress::start("Stopping");
            cluster.stop().await;
            outcome
        })
    }
}

/// Listens from the call on, so that no signal can end this program and leave its children behind.
fn told_to_stop() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let (mut terminate, mut hangup) = (signal(SignalKind::terminate())?, signal(SignalKind::hangup())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}

impl Report for Started {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { url, workers } = self;
        writeln!(out, "A server and {} are up at {url}. Ctrl-C stops them.", counted(workers, "worker"))?;
        writeln!(out, "In another terminal:\n  export NATS_URL={url}\n  dbam load MODEL -m NAME")
    }
}
