//! One module a command, each with its flags and its report.

mod apply;
mod assign;
mod check;
mod completions;
mod delete;
mod draw;
mod dump;
mod explore;
mod limit;
mod load;
mod matches;
mod pause;
mod query;
mod react;
mod repartition;
mod replay;
mod rule;
mod run;
mod status;
mod up;
mod watch;

use anyhow::Result;
use clap::Subcommand;
use dbam_cluster::Connection;

use crate::terminal::Printer;

#[derive(Subcommand)]
pub enum Command {
    Check(check::Check),
    Run(run::Run),
    Matches(matches::Matches),
    Explore(explore::Explore),
    Replay(replay::Replay),
    Draw(draw::Draw),
    Up(up::Up),
    Load(load::Load),
    Status(status::Status),
    React(react::React),
    Apply(apply::Apply),
    Query(query::Query),
    Watch(watch::Watch),
    Unwatch(watch::Unwatch),
    Rule(rule::Rule),
    Pause(pause::Pause),
    Dump(dump::Dump),
    Assign(assign::Assign),
    Repartition(repartition::Repartition),
    Limit(limit::Limit),
    Delete(delete::Delete),
    Completions(completions::Completions),
}

impl Command {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        match self {
            Self::Check(command) => command.execute(printer),
            Self::Run(command) => command.execute(connection, printer),
            Self::Matches(command) => command.execute(connection, printer),
            Self::Explore(command) => command.execute(printer),
            Self::Replay(command) => command.execute(connection, printer),
            Self::Draw(command) => command.execute(connection, printer),
            Self::Up(command) => command.execute(printer),
            Self::Load(command) => command.execute(connection, printer),
            Self::Status(command) => command.execute(connection, printer),
            Self::React(command) => command.execute(connection, printer),
            Self::Apply(command) => command.execute(connection, printer),
            Self::Query(command) => command.execute(connection, printer),
            Self::Watch(command) => command.execute(connection, printer),
            Self::Unwatch(command) => command.execute(connection, printer),
            Self::Rule(command) => command.execute(connection, printer),
            Self::Pause(command) => command.execute(connection, printer),
            Self::Dump(command) => command.execute(connection, printer),
            Self::Assign(command) => command.execute(connection, printer),
            Self::Repartition(command) => command.execute(connection, printer),
            Self::Limit(command) => command.execute(connection, printer),
            Self::Delete(command) => command.execute(connection, printer),
            Self::Completions(command) => command.execute(printer),
        }
    }
}
