//! The exports that PRISM and Storm import as they are.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use dbam_analysis::{MarkovKind, MarkovModel, StateSpace};

use crate::files::save;
use crate::terminal::warn;

const MOST_NAMES_SHOWN: usize = 5;

#[derive(Args)]
pub struct Checkers {
    /// Write PREFIX.tra, .sta, .lab, .srew and .trew for PRISM, and print the command that reads them
    #[arg(long, value_name = "PREFIX", value_parser = PrismFiles::parse)]
    prism: Option<PrismFiles>,
    /// Write the model for Storm, which reads it with --explicit-drn
    #[arg(long, value_name = "FILE.drn")]
    storm: Option<PathBuf>,
}

#[derive(Clone)]
struct PrismFiles {
    transitions: String,
    states: String,
    labels: String,
    state_rewards: String,
    transition_rewards: String,
}

impl PrismFiles {
    fn parse(prefix: &str) -> Result<Self, &'static str> {
        if prefix.is_empty() || prefix.ends_with('/') {
            return Err("the prefix must end in a name for the files, as `out/model` does");
        }
        let [transitions, states, labels, state_rewards, transition_rewards] =
            ["tra", "sta", "lab", "srew", "trew"].map(|extension| format!("{prefix}.{extension}"));
        Ok(Self { transitions, states, labels, state_rewards, transition_rewards })
    }

    /// Each file, after the switch that gives it to PRISM.
    fn imports(&self) -> [[&str; 2]; 5] {
        [
            ["-importtrans", &self.transitions],
            ["-importstates", &self.states],
            ["-importlabels", &self.labels],
            ["-importstaterewards", &self.state_rewards],
            ["-importtransrewards", &self.transition_rewards],
        ]
    }

    fn save(&self, model: &MarkovModel) -> Result<()> {
        save(self.transitions.as_ref(), |out| model.write_prism_transitions(out))?;
        save(self.states.as_ref(), |out| model.write_prism_states(out))?;
        save(self.labels.as_ref(), |out| model.write_prism_labels(out))?;
        save(self.state_rewards.as_ref(), |out| model.write_prism_state_rewards(out))?;
        save(self.transition_rewards.as_ref(), |out| model.write_prism_transition_rewards(out))
    }

    /// It names the type, which PRISM would otherwise guess from the first few transitions.
    fn command(&self, kind: MarkovKind) -> Result<String> {
        let files = shlex::try_join(self.imports().into_iter().flatten())?;
        Ok(format!("prism {files} -{}", kind.keyword()))
    }
}

impl Checkers {
    pub fn destinations(&self) -> impl Iterator<Item = &Path> {
        let prism = self.prism.iter().flat_map(PrismFiles::imports).map(|[_, file]| Path::new(file));
        prism.chain(self.storm.as_deref())
    }

    /// Gives the command line on which PRISM reads its files, if they were asked for.
    pub fn save(&self, space: &StateSpace) -> Result<Option<String>> {
        if self.destinations().next().is_none() {
            return Ok(None);
        }
        let model = MarkovModel::new(space)?;
        let predicates = || space.system().predicates.iter().zip(model.predicate_labels());
        let renamed = predicates()
            .filter(|(predicate, label)| predicate.arguments.is_empty() && predicate.name != **label);
        warn_of(
            "the model checker cannot take these names of predicates as they are",
            renamed.map(|(predicate, label)| format!("`{predicate}` is \"{label}\"")),
        );
        if let Some(path) = &self.storm {
            save(path, |out| model.write_drn(out))?;
            let absent =
                predicates().zip(space.states_by_predicate()).filter(|(_, states)| states.is_empty());
            warn_of(
                "Storm will not know these labels, since they hold in no state",
                absent.map(|((_, label), _)| format!("\"{label}\"")),
            );
        }
        let Some(files) = &self.prism else { return Ok(None) };
        files.save(&model)?;
        files.command(model.kind()).map(Some)
    }
}

fn warn_of(trouble: &str, mut items: impl Iterator<Item = String>) {
    let shown = items.by_ref().take(MOST_NAMES_SHOWN).collect::<Vec<_>>().join(", ");
    match items.count() {
        _ if shown.is_empty() => {}
        0 => warn(format_args!("{trouble}: {shown}")),
        more => warn(format_args!("{trouble}: {shown} and {more} more")),
    }
}
