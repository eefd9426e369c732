//! Load time and peak memory, each in a process of its own.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::Result;
use dbam_analysis::workloads::Workload;
use dbam_language::{Model, Options};
use dbam_schemas::Settings;

use crate::measure::{Compiled, Repeats, memory_bytes, output_of, row, table, timed_run};

pub const PROBE_STEPS: u64 = 100_000;

/// Prints the seconds from the file to a stable machine, the peak bytes a node, and the reactions a second.
pub fn probe(path: &Path, steps: u64) -> Result<()> {
    let began = Instant::now();
    let model = Compiled::new(Model::read(path, &Options::default())?, Settings::default())?;
    let mut machine = model.start(1)?;
    let (seconds, nodes) = (began.elapsed().as_secs_f64(), model.snapshot.tally().nodes as f64);
    drop(model);
    let (reactions, took) = timed_run(&mut machine, steps)?;
    println!(
        "[{seconds}, {}, {}]",
        memory_bytes(std::process::id(), "VmHWM")? / nodes,
        reactions as f64 / took
    );
    Ok(())
}

/// What [`probe`] prints of a model.
pub fn probed_text(model: &str, steps: u64) -> Result<[f64; 3]> {
    let file = tempfile::Builder::new().suffix(".big").tempfile()?;
    std::fs::write(&file, model)?;
    let mut probe = Command::new(std::env::current_exe()?);
    let output =
        output_of(probe.arg("--probe").arg(file.path()).args(["--probe-steps", &steps.to_string()]))?;
    Ok(serde_json::from_slice(&output)?)
}

fn probed(workload: Workload, nodes: u64) -> Result<[f64; 3]> {
    probed_text(&workload.model(nodes), PROBE_STEPS)
}

pub fn report(repeats: Repeats, huge: bool) -> Result<()> {
    table(
        "Loading",
        &["Model", "Seconds at 100,000 nodes", "At 1,000,000", "Ratio", "Peak bytes a node at 1,000,000"],
    );
    for workload in Workload::ALL {
        let [small, large, bytes] = repeats.medians(|| {
            let ([small, ..], [large, bytes, _]) = (probed(workload, 100_000)?, probed(workload, 1_000_000)?);
            Ok([small, large, bytes])
        })?;
        row(&format!("`{}`", workload.name()), &[small, large, large / small, bytes]);
    }
    if huge {
        table(
            "10,000,000 nodes, one run",
            &["Model", "Seconds to load", "Peak bytes a node", "Reactions a second"],
        );
        for workload in [Workload::Rooms, Workload::Streets] {
            row(&format!("`{}`", workload.name()), &probed(workload, 10_000_000)?);
        }
    }
    Ok(())
}
