//! How long a machine waits when it loses one worker of three.

use std::time::Instant;

use anyhow::{Result, ensure};
use dbam_analysis::workloads::Workload;
use dbam_cluster::fresh_request;
use dbam_schemas::Strategy;
use dbam_schemas::command::RunPlan;
use nix::sys::signal::Signal;
use tokio::runtime::Runtime;

use crate::measure::{Compiled, Repeats, layout, row, table};
use crate::rig::Rig;

/// The seconds from the signal until the others host every partition and a `react` has fired.
async fn seconds(model: &Compiled, running: bool, signal: Signal) -> Result<f64> {
    let mut rig = Rig::start(1, 3).await?;
    let name = rig.load(model).await?;
    if running {
        rig.client.start(&name, RunPlan { detached: true, ..RunPlan::default() }).await?;
        rig.status_when(&name, "reactions", |status| status.reactions() > 200_000).await?;
    }
    let began = Instant::now();
    rig.lose_worker(signal).await?;
    rig.status_when(&name, "the takeover", |status| status.is_complete()).await?;
    ensure!(rig.client.react(&name, fresh_request(), "walk", None).await?.is_ok(), "a reaction was refused");
    Ok(began.elapsed().as_secs_f64())
}

pub fn report(repeats: Repeats) -> Result<()> {
    let runtime = Runtime::new()?;
    table(
        "Seconds to take over: `rooms` on 12 partitions, from 3 workers to 2",
        &["Nodes", "SIGTERM, paused", "SIGTERM, running", "SIGKILL, running"],
    );
    for nodes in [10_000, 100_000, 1_000_000] {
        let model = Compiled::workload(Workload::Rooms, nodes, layout(12, Strategy::Locality))?;
        let time = |running, signal| runtime.block_on(seconds(&model, running, signal));
        let trials = || {
            Ok([time(false, Signal::SIGTERM)?, time(true, Signal::SIGTERM)?, time(true, Signal::SIGKILL)?])
        };
        row(&nodes.to_string(), &repeats.medians(trials)?);
    }
    Ok(())
}
