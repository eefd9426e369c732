//! Durable rates, latency and memory, with every process on this computer.

use std::ops::ControlFlow;
use std::time::Instant;

use anyhow::{Result, ensure};
use dbam_analysis::workloads::Workload;
use dbam_cluster::fresh_request;
use dbam_schemas::message::Tally;
use dbam_schemas::{Settings, Strategy};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::runtime::Runtime;

use crate::measure::{Compiled, Repeats, latency, layout, row, steps, table};
use crate::rig::Rig;
use crate::speed::NODES;

/// What a run did, and its seconds.
async fn run(rig: &Rig, model: &Compiled, reactions: u64) -> Result<(Tally, f64)> {
    let name = rig.load(model).await?;
    let began = Instant::now();
    let report = rig.client.run(&name, steps(reactions), |_| ControlFlow::Continue(())).await?;
    ensure!(report.tally.reactions == reactions, "the run ended with {:?}", report.stop);
    Ok((report.tally, began.elapsed().as_secs_f64()))
}

async fn durable_rate(
    servers: usize,
    model: &Compiled,
    reactions: u64,
    counted: fn(&Tally) -> u64,
) -> Result<f64> {
    let (tally, seconds) = run(&Rig::start(servers, 2).await?, model, reactions).await?;
    Ok(counted(&tally) as f64 / seconds)
}

/// Requests a second between two connections, with 64 in flight.
async fn bare_requests() -> Result<f64> {
    const REQUESTS: u32 = 100_000;
    let rig = Rig::start(1, 0).await?;
    let (asker, answerer) = (rig.connect().await?, rig.connect().await?);
    let mut requests = answerer.subscribe("echo").await?;
    answerer.flush().await?;
    let echo = tokio::spawn(async move {
        while let Some(request) = requests.next().await
            && let Some(inbox) = request.reply
            && answerer.publish(inbox, request.payload).await.is_ok()
        {}
    });
    let began = Instant::now();
    let answers =
        stream::iter(0..REQUESTS).map(|_| asker.request("echo", "x".repeat(64).into())).buffer_unordered(64);
    answers.try_for_each(async |_| Ok(())).await?;
    echo.abort();
    Ok(f64::from(REQUESTS) / began.elapsed().as_secs_f64())
}

async fn react_latency(servers: usize, model: &Compiled) -> Result<[f64; 2]> {
    let rig = Rig::start(servers, 2).await?;
    let (name, mut times) = (rig.load(model).await?, Vec::new());
    for _ in 0..300 {
        let began = Instant::now();
        ensure!(
            rig.client.react(&name, fresh_request(), "drive", None).await?.is_ok(),
            "a reaction was refused"
        );
        times.push(began.elapsed().as_secs_f64());
    }
    Ok(latency(times))
}

async fn megabytes_above_idle(workers: usize, model: &Compiled) -> Result<f64> {
    let rig = Rig::start(1, workers).await?;
    let idle = rig.largest_worker_bytes()?;
    run(&rig, model, 200_000).await?;
    Ok((rig.largest_worker_bytes()? - idle) / 1e6)
}

pub fn report(repeats: Repeats) -> Result<()> {
    let runtime = Runtime::new()?;
    let alone = Compiled::workload(Workload::Rooms, NODES, Settings::default())?;
    let rooms = Compiled::workload(Workload::Rooms, NODES, layout(4, Strategy::Locality))?;
    let streets = Compiled::workload(Workload::Streets, NODES, layout(4, Strategy::Hash))?;
    table("2 workers and 4 partitions, at 100,000 nodes", &["A second", "This", "That", "Ratio"]);
    for (servers, label) in [(1, "one server"), (3, "three servers that sync each write")] {
        let durable = || runtime.block_on(durable_rate(servers, &rooms, 600_000, |tally| tally.reactions));
        let [this, that] = repeats.medians(|| Ok([durable()?, alone.rate(1, 300_000)?]))?;
        row(
            &format!("`rooms`: reactions with {label}, and on one embedded thread"),
            &[this, that, this / that],
        );
        let commits =
            || runtime.block_on(durable_rate(servers, &streets, 30_000, |tally| tally.cross_partition));
        let [this, that] = repeats.medians(|| Ok([commits()?, runtime.block_on(bare_requests())?]))?;
        row(
            &format!("`streets` under `hash`: two-phase commits with {label}, and bare requests"),
            &[this, that, this / that],
        );
    }

    table("`react` on `streets` under `hash`, in milliseconds", &["Servers", "Median", "99th percentile"]);
    for servers in [1, 3] {
        row(&servers.to_string(), &repeats.medians(|| runtime.block_on(react_latency(servers, &streets)))?);
    }

    table("The largest worker's megabytes above idle", &["Model", "4 workers", "1 worker", "Ratio"]);
    let large = Compiled::workload(Workload::Rooms, 1_000_000, layout(12, Strategy::Locality))?;
    let memory = |workers| runtime.block_on(megabytes_above_idle(workers, &large));
    let [four, one] = repeats.medians(|| Ok([memory(4)?, memory(1)?]))?;
    row("`rooms`, 1,000,000 nodes, 12 partitions", &[four, one, four / one]);
    Ok(())
}
