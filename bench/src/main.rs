//! The benchmark. It prints one Markdown table for each section, and needs Linux for its memory figures.
//!
//! ```sh
//! scripts/bench --only takeover --repeats 5
//! ```

mod cluster;
mod costly;
mod counter;
mod instructions;
mod kasim;
mod live;
mod measure;
mod peer;
mod rig;
mod rules;
mod scaling;
mod size;
mod speed;
mod takeover;
mod traffic;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use crate::measure::Repeats;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// Embedded reaction rates
    Speed,
    /// Memory and load time
    Size,
    /// Kinds of rule, values, instructions and KaSim, each beside what it is compared with
    Rules,
    /// Rules whose cost grows with the state
    Costly,
    /// A counter that takes ten million values
    Counter,
    /// Messages and bytes, and what each device saves
    Traffic,
    /// Workers and NATS servers on loopback
    Cluster,
    /// The wait after a worker is lost
    Takeover,
    /// Edits and their events
    Live,
    /// What partitions, threads and workers gain or cost: priorities, rates, edits and a frozen worker
    Scaling,
    /// The given files, beside BigraphER if there is one
    Files,
}

/// Measures dbam. Run it through scripts/bench, which builds the programs that it starts.
#[derive(Parser)]
struct Options {
    /// Models to run and explore, besides the generated ones
    files: Vec<PathBuf>,
    /// The sections to run [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Section>,
    /// A BigraphER 1.9 binary to compare with
    #[arg(long, value_name = "PATH")]
    bigrapher: Option<PathBuf>,
    /// Each figure is the median of this many runs
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// How long either program may take to explore one file, and one measurement of `scaling` may take
    #[arg(long, default_value_t = 60, value_name = "SECONDS")]
    patience: u64,
    /// Also load and run ten million nodes, which takes several gigabytes
    #[arg(long)]
    huge: bool,
    /// Divide the sizes of the sections `rules`, `counter` and `scaling` by N, for a quick try
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1000))]
    shrink: u64,
    /// Loads and runs one model, and prints what that took
    #[arg(long, hide = true)]
    probe: Option<PathBuf>,
    /// How many steps that run has
    #[arg(long, hide = true, default_value_t = size::PROBE_STEPS)]
    probe_steps: u64,
    /// Runs a counter through this many values, and prints what that took
    #[arg(long, hide = true)]
    probe_counter: Option<u64>,
    #[command(flatten)]
    scaling: scaling::Choices,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(model) = &options.probe {
        return size::probe(model, options.probe_steps);
    }
    if let Some(values) = options.probe_counter {
        return counter::probe(values);
    }
    let (repeats, wants) =
        (Repeats(options.repeats), |section| options.only.is_empty() || options.only.contains(&section));
    if wants(Section::Speed) {
        speed::report(repeats)?;
    }
    if wants(Section::Size) {
        size::report(repeats, options.huge)?;
    }
    if wants(Section::Rules) {
        rules::report(repeats, options.shrink)?;
    }
    if wants(Section::Costly) {
        costly::report(repeats)?;
    }
    if wants(Section::Counter) {
        counter::report(repeats, 10_000_000 / options.shrink)?;
    }
    if wants(Section::Traffic) {
        traffic::report()?;
    }
    if wants(Section::Cluster) {
        cluster::report(repeats)?;
    }
    if wants(Section::Takeover) {
        takeover::report(repeats)?;
    }
    if wants(Section::Live) {
        live::report(repeats)?;
    }
    if wants(Section::Scaling) {
        scaling::report(repeats, &options.scaling, speed::NODES / options.shrink, options.patience)?;
    }
    if wants(Section::Files) {
        peer::report(repeats, &options.files, options.bigrapher.as_deref(), options.patience)?;
    }
    Ok(())
}
