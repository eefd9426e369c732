//! One module a command, each with its flags and its report.

#[cfg(feature = "cluster")]
mod apply;
#[cfg(feature = "cluster")]
mod assign;
mod check;
mod completions;
#[cfg(feature = "cluster")]
mod delete;
mod draw;
#[cfg(feature = "cluster")]
mod dump;
mod explore;
#[cfg(feature = "cluster")]
mod limit;
#[cfg(feature = "cluster")]
mod load;
mod matches;
#[cfg(feature = "cluster")]
mod pause;
#[cfg(feature = "cluster")]
mod query;
#[cfg(feature = "cluster")]
mod react;
#[cfg(feature = "cluster")]
mod repartition;
mod replay;
#[cfg(feature = "cluster")]
mod rule;
mod run;
#[cfg(feature = "cluster")]
mod status;
#[cfg(feature = "cluster")]
mod up;
#[cfg(feature = "cluster")]
mod watch;

use anyhow::Result;
use clap::Subcommand;

use crate::cluster::Connection;
use crate::terminal::Printer;

#[derive(Subcommand)]
pub enum Command {
    Check(check::Check),
    Run(run::Run),
    Matches(matches::Matches),
    Explore(explore::Explore),
    Replay(replay::Replay),
    Draw(draw::Draw),
    #[cfg(feature = "cluster")]
    Up(up::Up),
    #[cfg(feature = "cluster")]
    Load(load::Load),
    #[cfg(feature = "cluster")]
    Status(status::Status),
    #[cfg(feature = "cluster")]
    React(react::React),
    #[cfg(feature = "cluster")]
    Apply(apply::Apply),
    #[cfg(feature = "cluster")]
    Query(query::Query),
    #[cfg(feature = "cluster")]
    Watch(watch::Watch),
    #[cfg(feature = "cluster")]
    Unwatch(watch::Unwatch),
    #[cfg(feature = "cluster")]
    Rule(rule::Rule),
    #[cfg(feature = "cluster")]
    Pause(pause::Pause),
    #[cfg(feature = "cluster")]
    Dump(dump::Dump),
    #[cfg(feature = "cluster")]
    Assign(assign::Assign),
    #[cfg(feature = "cluster")]
    Repartition(repartition::Repartition),
    #[cfg(feature = "cluster")]
    Limit(limit::Limit),
    #[cfg(feature = "cluster")]
    Delete(delete::Delete),
    Completions(completions::Completions),
    #[cfg(not(feature = "cluster"))]
    #[command(external_subcommand)]
    Other(Vec<String>),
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
            #[cfg(feature = "cluster")]
            Self::Up(command) => command.execute(printer),
            #[cfg(feature = "cluster")]
            Self::Load(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Status(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::React(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Apply(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Query(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Watch(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Unwatch(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Rule(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Pause(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Dump(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Assign(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Repartition(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Limit(command) => command.execute(connection, printer),
            #[cfg(feature = "cluster")]
            Self::Delete(command) => command.execute(connection, printer),
            Self::Completions(command) => command.execute(printer),
            #[cfg(not(feature = "cluster"))]
            Self::Other(words) => {
                let name = crate::terminal::printable(words.first().map_or("", String::as_str));
                Err(crate::terminal::Usage(format!("no command `{name}`: {}", crate::cluster::ADVICE)).into())
            }
        }
    }
}
