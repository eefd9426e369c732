//! Reactions a second, over a fixed time. On workers only those that are stored count.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dbam_machine::Embedded;
use dbam_schemas::call::{ReportRequest, WorkerReport};
use dbam_schemas::command::{RunPlan, Stop};
use dbam_schemas::stored::Piece;
use dbam_schemas::{LayoutId, MachineName, Order, WorkerName, codec, subjects};
use futures_util::future::try_join_all;
use nix::sys::signal::Signal;
use tokio::time::sleep;

use super::Setup;
use crate::measure::Compiled;
use crate::rig::Rig;

/// A rate is taken only after the machine has run for its window divided by this.
const WARM_UP_DIVISOR: u32 = 4;

pub fn embedded_rate(model: &Compiled, threads: usize, window: Duration) -> Result<f64> {
    let mut machine = model.start(threads)?;
    run_for(&mut machine, window / WARM_UP_DIVISOR)?;
    run_for(&mut machine, window)
}

fn run_for(machine: &mut Embedded, time: Duration) -> Result<f64> {
    let began = Instant::now();
    let watch = |_| if began.elapsed() < time { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let report = machine.run(RunPlan::default(), watch)?;
    ensure!(report.stop == Stop::Paused, "the run ended with {:?}", report.stop);
    Ok(report.tally.reactions as f64 / began.elapsed().as_secs_f64())
}

/// Asks the workers themselves, since a status would wait for one that is frozen.
struct Meter {
    nats: async_nats::Client,
    layout: LayoutId,
    workers: Vec<WorkerName>,
}

impl Meter {
    /// Begins a run that does not end.
    async fn start(rig: &Rig, name: &MachineName, plan: RunPlan) -> Result<Self> {
        let workers = rig.client.workers().await?.into_iter().map(|worker| worker.name).collect();
        let (nats, layout) = (rig.connect().await?, rig.client.manifest(name).await?.layout.id);
        rig.client.start(name, plan).await?;
        Ok(Self { nats, layout, workers })
    }

    /// The reactions of one worker's partitions, and those of them that crossed a border.
    async fn totals(&self, worker: &WorkerName) -> Result<[u64; 2]> {
        let request = codec::encode(&ReportRequest { layout: Some(self.layout) });
        let piece: Piece =
            codec::decode(&self.nats.request(subjects::report(worker), request.into()).await?.payload)?;
        let report: WorkerReport = codec::decode(&piece.bytes)?;
        ensure!(report.trouble.is_none(), "a worker's lease has lapsed");
        report.partitions.iter().try_fold([0, 0], |[reactions, crossing], partition| {
            let tally = partition.summary.as_ref().context("a partition has changed hands")?.tally;
            Ok([reactions + tally.reactions, crossing + tally.cross_partition])
        })
    }

    /// Reactions a second, and the share of them that crossed a border.
    async fn rate(&self, window: Duration) -> Result<(f64, f64)> {
        sleep(window / WARM_UP_DIVISOR).await;
        let rates = try_join_all(self.workers.iter().map(async |worker| {
            let (before, began) = (self.totals(worker).await?, Instant::now());
            sleep(window).await;
            let after = self.totals(worker).await?;
            anyhow::Ok(
                [0, 1].map(|at| (after[at] as f64 - before[at] as f64) / began.elapsed().as_secs_f64()),
            )
        }));
        let rates = rates.await?;
        let [reactions, crossing] = [0, 1].map(|at| rates.iter().map(|rate| rate[at]).sum::<f64>());
        Ok((reactions, crossing / reactions))
    }
}

/// With the share of the reactions that crossed a border.
pub async fn hosted_rate(setup: Setup, model: &Compiled) -> Result<(f64, f64)> {
    let rig = Rig::start(setup.servers, 2).await?;
    Meter::start(&rig, &rig.load(model).await?, RunPlan::default()).await?.rate(setup.window).await
}

/// As `dbam load` lays the model out by itself.
pub async fn default_rate(setup: Setup, text: &str) -> Result<f64> {
    let rig = Rig::start(setup.servers, 2).await?;
    let meter = Meter::start(&rig, &rig.load_by_command(text).await?, RunPlan::default()).await?;
    Ok(meter.rate(setup.window).await?.0)
}

pub async fn frozen_and_before(setup: Setup, model: &Compiled) -> Result<[f64; 2]> {
    // The lease outlasts the measurement, so nobody takes the frozen partitions over.
    let rig = Rig::with_flags(setup.servers, 3, &["--lease-seconds", "600"]).await?;
    let name = rig.load(model).await?;
    let victim = rig.client.status(&name).await?.partitions.swap_remove(0).worker;
    let victim = victim.context("partition 0 has no worker")?;
    let mut meter = Meter::start(&rig, &name, RunPlan::default()).await?;
    let (before, _) = meter.rate(setup.window).await?;
    rig.signal_worker(&victim, Signal::SIGSTOP)?;
    meter.workers.retain(|worker| *worker != victim);
    // What the others had been granted before must not count as going on.
    sleep(setup.window).await;
    Ok([meter.rate(setup.window).await?.0, before])
}

/// One step at a time, so that each waits for its messages.
pub async fn beside_and_alone(setup: Setup, crossing: &Compiled, busy: &Compiled) -> Result<[f64; 2]> {
    let rig = Rig::start(setup.servers, 2).await?;
    let (crossing, busy) = (rig.load(crossing).await?, rig.load_as("busy", busy).await?);
    let meter =
        Meter::start(&rig, &crossing, RunPlan { order: Some(Order::Serial), ..RunPlan::default() }).await?;
    let (alone, _) = meter.rate(setup.window).await?;
    rig.client.start(&busy, RunPlan::default()).await?;
    Ok([meter.rate(setup.window).await?.0, alone])
}
