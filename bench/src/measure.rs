//! What the sections share: models, medians and tables.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use dbam_analysis::workloads::Workload;
use dbam_language::{Model, Options};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::command::{RunPlan, Stop};
use dbam_schemas::{Settings, Strategy};

#[derive(Clone, Copy)]
pub struct Repeats(pub u32);

impl Repeats {
    /// The median of each figure. One run gives them all, so that a slow spell hits both sides of a ratio.
    pub fn medians<const N: usize>(self, mut run: impl FnMut() -> Result<[f64; N]>) -> Result<[f64; N]> {
        let runs = (0..self.0).map(|_| run()).collect::<Result<Vec<_>>>()?;
        Ok(std::array::from_fn(|figure| quantile(runs.iter().map(|run| run[figure]).collect(), 0.5)))
    }
}

/// The median and the 99th percentile, in milliseconds.
pub fn latency(seconds: Vec<f64>) -> [f64; 2] {
    [0.5, 0.99].map(|share| quantile(seconds.clone(), share) * 1e3)
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() as f64 * share) as usize).min(values.len() - 1)]
}

pub fn layout(partitions: u32, strategy: Strategy) -> Settings {
    Settings { partitions, strategy, ..Settings::default() }
}

pub fn steps(steps: u64) -> RunPlan {
    RunPlan { steps: Some(steps), ..RunPlan::default() }
}

pub struct Compiled {
    pub program: Arc<Program>,
    pub snapshot: Snapshot,
}

impl Compiled {
    pub fn new(model: Model, settings: Settings) -> Result<Self> {
        let (snapshot, outline) = (Snapshot::new(model.state), model.outline.as_str().to_owned());
        Ok(Self { program: Program::new(snapshot.define(model.system, outline)?, settings)?, snapshot })
    }

    pub fn workload(workload: Workload, nodes: u64, settings: Settings) -> Result<Self> {
        Self::new(Model::parse(workload.name(), &workload.model(nodes), &Options::default())?, settings)
    }

    /// On one partition.
    pub fn text(model: &str) -> Result<Self> {
        Self::new(Model::parse("model.big", model, &Options::default())?, Settings::default())
    }

    pub fn start(&self, threads: usize) -> Result<Embedded> {
        Ok(Embedded::start(self.program.clone(), &self.snapshot, threads, None)?)
    }

    /// Reactions a second over at least `reactions`, loading not counted. A model that ends is loaded again.
    pub fn rate(&self, threads: usize, reactions: u64) -> Result<f64> {
        let (mut done, mut seconds) = (0, 0.0);
        while done < reactions {
            let (fired, took) = timed_run(&mut self.start(threads)?, reactions - done)?;
            ensure!(fired > 0, "the model takes no step");
            (done, seconds) = (done + fired, seconds + took);
        }
        Ok(done as f64 / seconds)
    }
}

/// The steps taken, and the seconds that they took.
pub fn timed_run(machine: &mut Embedded, most: u64) -> Result<(u64, f64)> {
    let began = Instant::now();
    let report = machine.run(steps(most), |_| ControlFlow::Continue(()))?;
    ensure!(matches!(report.stop, Stop::Steps | Stop::Finished), "the run ended with {:?}", report.stop);
    Ok((report.tally.reactions, began.elapsed().as_secs_f64()))
}

/// A figure in kilobytes from `/proc`, such as `VmHWM`, in bytes.
pub fn memory_bytes(process: u32, figure: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find(|line| line.starts_with(figure)).context("no such memory figure")?;
    Ok(line.split_whitespace().nth(1).context("no such memory figure")?.parse::<f64>()? * 1024.0)
}

/// One of our programs, from the folder that this one is in.
pub fn sibling(name: &str) -> Result<PathBuf> {
    let path = std::env::current_exe()?.with_file_name(name);
    ensure!(path.exists(), "{} is not built; scripts/bench builds it", path.display());
    Ok(path)
}

/// The standard output of a program that must succeed.
pub fn output_of(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(output.stdout)
}

pub fn table(title: &str, columns: &[&str]) {
    println!("\n### {title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// Three significant digits.
pub fn figure(value: f64) -> String {
    let digits = if value.is_normal() { 2 - value.abs().log10().floor() as i32 } else { 0 };
    let scale = 10f64.powi(digits);
    format!("{:.*}", digits.max(0) as usize, (value * scale).round() / scale)
}

pub fn row(label: &str, figures: &[f64]) {
    let cells: Vec<_> =
        figures.iter().map(|&value| if value.is_nan() { "–".to_owned() } else { figure(value) }).collect();
    println!("| {} | {} |", label.replace('|', "\\|"), cells.join(" | "));
}

/// A row without figures, in a table of this many besides the label.
pub fn skipped_row(label: &str, figures: usize, reason: &str) {
    println!("| {label} | skipped: {reason} |{}", " – |".repeat(figures - 1));
}
