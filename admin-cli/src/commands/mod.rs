//! One module a command, each with its flags and its report.

mod check;
mod completions;
mod explore;
mod matches;
mod replay;
mod run;

use anyhow::Result;
use clap::Subcommand;

use crate::terminal::Printer;

#[derive(Subcommand)]
pub enum Command {
    Check(check::Check),
    Run(run::Run),
    Matches(matches::Matches),
    Explore(explore::Explore),
    Replay(replay::Replay),
    Completions(completions::Completions),
}

impl Command {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        match self {
            Self::Check(command) => command.execute(printer),
            Self::Run(command) => command.execute(printer),
            Self::Matches(command) => command.execute(printer),
            Self::Explore(command) => command.execute(printer),
            Self::Replay(command) => command.execute(printer),
            Self::Completions(command) => command.execute(printer),
        }
    }
}
