//! Flags that say how a model is read.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use clap::{Args, ValueEnum};
use dbam_bigraph::Ports;
use dbam_language::{Limits, Model, Options, parse_constants};
use dbam_machine::{Program, Snapshot};
use dbam_schemas::Settings;

use crate::terminal::{Progress, warn};

#[derive(Args)]
#[command(next_help_heading = "Reading the model")]
pub struct Reading {
    /// Supply constants, or override declared ones
    #[arg(short = 'c', long = "const", value_name = "x=1,y=2", value_parser = constants)]
    constants: Vec<Constants>,
    /// Take the initial state from a .big file or from BigraphER's .json
    #[arg(long, value_name = "FILE")]
    init: Option<PathBuf>,
    /// Whether the order of a node's ports matters
    #[arg(long, value_name = "ORDER", default_value = "unordered")]
    ports: PortOrder,
    /// The most nodes in a state
    #[arg(long, value_name = "N", help_heading = "Limits", default_value_t = Limits::default().nodes)]
    max_nodes: u64,
    /// The deepest nesting of terms
    #[arg(long, value_name = "N", help_heading = "Limits", default_value_t = Limits::default().nesting)]
    max_nesting: u64,
    /// The most instances of rules and predicates
    #[arg(long, value_name = "N", help_heading = "Limits", default_value_t = Limits::default().rule_instances)]
    max_rule_instances: u64,
    /// The most instantaneous reactions in one step, beyond 100 a node
    #[arg(long, value_name = "N", help_heading = "Limits")]
    #[arg(default_value_t = Settings::default().max_instantaneous)]
    max_instantaneous: u64,
}

#[derive(Clone)]
struct Constants(Vec<(String, String)>);

fn constants(text: &str) -> Result<Constants, String> {
    parse_constants(text).map(Constants).map_err(|error| error.diagnostics()[0].message().to_owned())
}

#[derive(Clone, Copy, ValueEnum)]
enum PortOrder {
    Unordered,
    Ordered,
}

/// What a machine starts from.
pub struct Prepared {
    pub program: Arc<Program>,
    pub start: Snapshot,
}

impl Reading {
    /// Reads the model, and shows its warnings.
    pub fn read(&self, path: &Path) -> Result<Model> {
        let mut options = Options::default();
        options.constants = self.constants.iter().flat_map(|constants| constants.0.clone()).collect();
        options.ports = match self.ports {
            PortOrder::Unordered => Ports::Unordered,
            PortOrder::Ordered => Ports::Ordered,
        };
        options.limits.nodes = self.max_nodes;
        options.limits.nesting = self.max_nesting;
        options.limits.rule_instances = self.max_rule_instances;

        let progress = Progress::start("Reading the model");
        let mut model = Model::read(path, &options)?;
        if let Some(init) = &self.init {
            model.replace_state(init, &options)?;
        }
        drop(progress);
        model.warnings.iter().for_each(warn);
        Ok(model)
    }

    /// Compiles the model's rules for `settings`, under these limits.
    pub fn prepare(&self, model: Model, settings: Settings) -> Result<Prepared> {
        let _progress = Progress::start("Compiling the rules");
        let outline = model.outline.as_str().to_owned();
        let start = Snapshot::new(model.state);
        let settings =
            Settings { max_nodes: self.max_nodes, max_instantaneous: self.max_instantaneous, ..settings };
        Ok(Prepared { program: Program::new(start.define(model.system, outline)?, settings)?, start })
    }
}
