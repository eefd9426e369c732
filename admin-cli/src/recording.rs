//! `--trace` and `--plot`: the predicates' counts along a run or a replay.

use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use dbam_analysis::{CsvTrace, Plot, Sample};
use dbam_bigraph::System;

use crate::files;
use crate::terminal::Usage;

#[derive(Args)]
#[command(next_help_heading = "Following the predicates")]
pub struct Recording {
    /// Write each predicate's count, over steps or time
    #[arg(long, value_name = "FILE.csv")]
    trace: Option<PathBuf>,
    /// Draw those counts
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Count them after every N steps
    #[arg(long, value_name = "N", default_value = "1")]
    pub every: NonZeroU64,
}

impl Recording {
    pub fn is_wanted(&self) -> bool {
        self.trace.is_some() || self.plot.is_some()
    }

    pub fn destinations(&self) -> [Option<&Path>; 2] {
        [self.trace.as_deref(), self.plot.as_deref()]
    }

    /// Opens the files, if any are wanted.
    pub fn begin(&self, system: &System) -> Result<Option<Recorder<'_>>> {
        if !self.is_wanted() {
            return Ok(None);
        }
        require_predicates(system, if self.trace.is_some() { "--trace" } else { "--plot" })?;
        let open = |path| anyhow::Ok((path, CsvTrace::new(system, files::create(path)?)?));
        Ok(Some(Recorder {
            trace: self.trace.as_deref().map(open).transpose()?,
            plot: self.plot.as_deref().map(|path| (path, Plot::new(system))),
        }))
    }
}

pub fn require_predicates(system: &System, flag: &str) -> Result<(), Usage> {
    if system.predicates.is_empty() {
        return Err(Usage(format!(
            "{flag} needs predicates: list some in the model with `preds = {{ … }};`"
        )));
    }
    Ok(())
}

pub struct Recorder<'a> {
    trace: Option<(&'a Path, CsvTrace<File>)>,
    plot: Option<(&'a Path, Plot)>,
}

impl Recorder<'_> {
    pub fn record(&mut self, sample: Sample) -> io::Result<()> {
        if let Some((_, plot)) = &mut self.plot {
            plot.record(&sample);
        }
        self.trace.as_mut().map_or(Ok(()), |(_, trace)| trace.record(&sample))
    }

    /// `held_until` is a model time up to which the last state is known to have lasted.
    pub fn finish(self, held_until: Option<f64>) -> Result<()> {
        if let Some((path, trace)) = self.trace {
            trace.finish().with_context(|| files::cannot_write(path))?;
        }
        self.plot.map_or(Ok(()), |(path, plot)| files::save(path, |out| plot.write_svg(held_until, out)))
    }
}
