//! Models from files, beside BigraphER. Each figure is of a whole process.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use dbam_analysis::workloads::Workload;
use dbam_schemas::Settings;
use tokio::process::Command;
use tokio::runtime::Runtime;

use crate::measure::{Compiled, Repeats, row, sibling, table};

const MAX_STATES: &str = "100000";

struct Stopwatch {
    runtime: Runtime,
    patience: Duration,
}

impl Stopwatch {
    /// The seconds and the output, unless it fails or runs out of patience.
    fn time(&self, program: &Path, arguments: &[&str], model: &Path) -> Result<Option<(f64, Vec<u8>)>> {
        let mut command = Command::new(program);
        command
            .args(arguments.iter().map(OsStr::new))
            .arg(std::path::absolute(model)?)
            .stdin(Stdio::null())
            .kill_on_drop(true);
        let began = Instant::now();
        let outcome =
            self.runtime.block_on(async { tokio::time::timeout(self.patience, command.output()).await });
        let output = outcome.ok().transpose()?.filter(|output| output.status.success());
        Ok(output.map(|output| (began.elapsed().as_secs_f64(), output.stdout)))
    }

    fn seconds(&self, program: &Path, arguments: &[&str], model: &Path) -> Result<f64> {
        Ok(self.time(program, arguments, model)?.map_or(f64::NAN, |(seconds, _)| seconds))
    }
}

pub fn report(repeats: Repeats, files: &[PathBuf], bigrapher: Option<&Path>, patience: u64) -> Result<()> {
    let (dbam, stopwatch) =
        (sibling("dbam")?, Stopwatch { runtime: Runtime::new()?, patience: Duration::from_secs(patience) });
    if let Some(bigrapher) = bigrapher {
        one_step(repeats, bigrapher, &stopwatch)?;
    }
    if !files.is_empty() {
        table("`explore`, in seconds", &["Model", "States", "dbam", "BigraphER", "Ratio"]);
    }
    for file in files {
        let (ours, theirs) = (["explore", "--json", "-M", MAX_STATES], ["full", "-q", "-M", MAX_STATES]);
        let answer = stopwatch
            .time(&dbam, &ours, file)?
            .map(|(_, output)| serde_json::from_slice::<serde_json::Value>(&output))
            .transpose()?;
        let label = file.file_name().unwrap_or_default().to_string_lossy();
        let Some(states) =
            answer.filter(|answer| answer["complete"] == true).and_then(|answer| answer["states"].as_f64())
        else {
            row(&label, &[f64::NAN; 4]);
            continue;
        };
        let mut peer = bigrapher;
        let [ours, theirs] = repeats.medians(|| {
            let theirs = peer.map_or(Ok(f64::NAN), |peer| stopwatch.seconds(peer, &theirs, file))?;
            peer = peer.filter(|_| !theirs.is_nan());
            Ok([stopwatch.seconds(&dbam, &ours, file)?, theirs])
        })?;
        row(&label, &[states, ours, theirs, theirs / ours]);
    }
    Ok(())
}

/// BigraphER's `sim` builds every successor at each step. Two lengths of run take its start-up out.
fn one_step(repeats: Repeats, bigrapher: &Path, stopwatch: &Stopwatch) -> Result<()> {
    let file = tempfile::Builder::new().suffix(".big").tempfile()?;
    std::fs::write(&file, Workload::Streets.model(100))?;
    let model = Compiled::workload(Workload::Streets, 100, Settings::default())?;
    let simulate = |steps| stopwatch.seconds(bigrapher, &["sim", "-q", "-S", steps], file.path());
    let [theirs, ours] =
        repeats.medians(|| Ok([(simulate("11")? - simulate("1")?) / 10.0, 1.0 / model.rate(1, 300_000)?]))?;
    ensure!(!theirs.is_nan(), "{} did not simulate the model", bigrapher.display());
    table("One step, in microseconds", &["Model", "dbam", "BigraphER", "Ratio"]);
    row("`streets`, 100 nodes", &[ours * 1e6, theirs * 1e6, theirs / ours]);
    Ok(())
}
