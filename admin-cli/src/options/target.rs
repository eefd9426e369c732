//! Flags that say what a command works on.

use std::path::{Path, PathBuf};

use clap::Args;
use dbam_schemas::MachineName;

#[derive(Args)]
pub struct Machine {
    /// The machine's name in the cluster
    #[arg(short = 'm', long = "machine", value_name = "NAME")]
    pub name: MachineName,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Target {
    /// A .big file, for the embedded machine
    model: Option<PathBuf>,
    /// A machine in the cluster, in place of MODEL
    #[arg(short, long, value_name = "NAME", conflicts_with = "Reading")]
    machine: Option<MachineName>,
}

pub enum Subject<'a> {
    File(&'a Path),
    Machine(&'a MachineName),
}

impl<'a> Subject<'a> {
    /// Whichever was given of two arguments that form a required group.
    pub fn either(file: Option<&'a Path>, machine: Option<&'a MachineName>) -> Self {
        machine.map(Self::Machine).or(file.map(Self::File)).expect("the parser requires one of them")
    }
}

impl Target {
    pub fn subject(&self) -> Subject<'_> {
        Subject::either(self.model.as_deref(), self.machine.as_ref())
    }
}
