//! Starts a server and two workers on this computer, and loads, runs, edits and checks a machine on them.
//!
//! With `nats-server` and `dbam-worker` on `PATH`: `cargo run --example drive_cluster`

use std::ops::ControlFlow;

use dbam_cluster::local::{LocalCluster, LocalOptions};
use dbam_cluster::{Access, Client, ReplayOptions};
use dbam_language::{Model, Options};
use dbam_machine::{Program, Snapshot};
use dbam_schemas::Settings;
use dbam_schemas::command::RunPlan;
use dbam_schemas::json::{Apply, Request};
use dbam_schemas::stored::Storage;

const JOBS: &str = "
    atomic ctrl Job = 0; atomic ctrl Done = 0;
    react work = Job --> Done;
    big start = par(100, Job);
    begin brs init start; rules = [ {work} ]; end";

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // For a cluster that is running already, give its URL to `Access::to` instead.
    let cluster = LocalCluster::start(LocalOptions { workers: 2, ..LocalOptions::default() }).await?;
    let client = Client::connect(&Access::to(cluster.url())).await?;

    // The outline is the model's text, with which the workers read the terms in requests.
    let model = Model::parse("jobs.big", JOBS, &Options::default())?;
    let start = Snapshot::new(model.state);
    let definition = start.define(model.system, model.outline.as_str().to_owned())?;
    let program = Program::new(definition, Settings { partitions: 4, ..Settings::default() })?;
    let jobs = "jobs".parse()?;
    client.load(&jobs, &program, &start, Storage::default(), |_progress| {}).await?;

    let report = client.run(&jobs, RunPlan::default(), |_steps| ControlFlow::Continue(())).await?;
    println!("{:?} after {} reactions", report.stop, report.tally.reactions);

    for rule in ["Job --> Done", "Done --> Job"] {
        let request = Request::Apply(Apply { id: None, rule: rule.into() });
        match client.request_with_code(&jobs, request).await?.code {
            Some(code) => println!("{rule} was refused: {}", code.as_str()),
            None => println!("{rule} fired"),
        }
    }

    let replayed = client.replay(&jobs, ReplayOptions { to: None, verify: true }).await?;
    let controls = replayed.snapshot.controls(&replayed.program.system().signature);
    println!("the verified history leaves {} done and {} to do", controls["Done"], controls["Job"]);

    cluster.stop().await;
    Ok(())
}
