//! The files that `explore` writes.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use dbam_analysis::StateSpace;

use super::checkers::Checkers;
use crate::files::{has_extension, save};
use crate::terminal::{Progress, warn};

#[derive(Args)]
#[command(next_help_heading = "Exports")]
pub struct Exports {
    #[command(flatten)]
    checkers: Checkers,
    /// Write the transitions as BigraphER does (.tra)
    #[arg(short = 'p', long = "export-prism", value_name = "FILE")]
    transitions: Option<PathBuf>,
    /// Write the predicates as PRISM labels (.csl)
    #[arg(short = 'l', long = "export-labels", value_name = "FILE")]
    labels: Option<PathBuf>,
    /// Write the predicates' rewards for PRISM (.srew)
    #[arg(short = 'r', long = "export-state-rewards", value_name = "FILE")]
    state_rewards: Option<PathBuf>,
    /// Write the actions' rewards for PRISM (.trew)
    #[arg(short = 'R', long = "export-transition-rewards", value_name = "FILE")]
    transition_rewards: Option<PathBuf>,
    /// Write the transition system as .dot or .json; may be repeated
    #[arg(short = 't', long = "export-ts", value_name = "FILE", value_parser = graph_file)]
    graphs: Vec<PathBuf>,
}

fn graph_file(text: &str) -> Result<PathBuf, &'static str> {
    let is_known = ["dot", "gv", "json"].iter().any(|extension| has_extension(text.as_ref(), extension));
    is_known.then(|| text.into()).ok_or("the name must end in .dot or .json")
}

impl Exports {
    pub fn destinations(&self) -> Vec<Option<&Path>> {
        let prism = [&self.transitions, &self.labels, &self.state_rewards, &self.transition_rewards];
        let graphs = self.graphs.iter().map(|path| Some(path.as_path()));
        prism
            .into_iter()
            .map(Option::as_deref)
            .chain(graphs)
            .chain(self.checkers.destinations().map(Some))
            .collect()
    }

    /// Gives the command line on which PRISM reads its files, if they were asked for.
    pub fn save(&self, space: &StateSpace) -> Result<Option<String>> {
        if space.cut_off().is_some() && self.destinations().iter().any(Option::is_some) {
            warn(
                "the exports are incomplete: states that were not expanded are labelled `unexplored` by --prism \
                 and --storm, and look like deadlocks in the others",
            );
        }
        let _progress = Progress::start("Writing the exports");
        if let Some(path) = &self.transitions {
            save(path, |out| space.write_prism_transitions(out))?;
        }
        if let Some(path) = &self.labels {
            save(path, |out| space.write_prism_labels(out))?;
        }
        if let Some(path) = &self.state_rewards {
            save(path, |out| space.write_prism_state_rewards(out))?;
        }
        if let Some(path) = &self.transition_rewards {
            save(path, |out| space.write_prism_transition_rewards(out))?;
        }
        self.graphs.iter().try_for_each(|path| {
            save(
                path,
                |out| if has_extension(path, "json") { space.write_json(out) } else { space.write_dot(out) },
            )
        })?;
        self.checkers.save(space)
    }
}
