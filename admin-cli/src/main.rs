//! The `dbam` command checks, runs, explores and draws models, and administers the machines of a cluster.
//!
//! ```sh
//! dbam check examples/city.big
//! dbam run examples/city.big --partitions 4 --steps 1000 --json
//! ```
//!
//! It reads flags and prints results; the libraries do the work. Each subcommand is a module of `commands`, and
//! shared flags are in `options`. A result is a `terminal::Report`, whose serialised fields are the keys of `--json`.

// The commands on files share code with the others, of which they use only a part.
#![cfg_attr(not(feature = "cluster"), allow(dead_code, unused_imports, unused_variables))]

#[cfg_attr(not(feature = "cluster"), path = "no_cluster.rs")]
mod cluster;
mod commands;
mod files;
mod node_counts;
mod options;
mod recording;
#[cfg(feature = "cluster")]
mod response;
mod terminal;
mod value_warnings;

use std::process::ExitCode;

use clap::Parser;

use crate::cluster::Connection;
use crate::commands::Command;
use crate::terminal::Printer;

/// Runs bigraphical reactive systems, embedded or on a NATS cluster.
///
/// MODEL is a BigraphER `.big` file, and runs in this program with no server. `-m NAME` in its place addresses a
/// machine that has been loaded into a cluster.
#[derive(Parser)]
#[command(version, max_term_width = 110)]
#[command(after_help = "Example:\n  dbam run examples/city.big --partitions 4 --steps 1000")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object
    #[arg(long, global = true, display_order = 900)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

fn main() -> ExitCode {
    let Cli { command, json, connection } = Cli::parse();
    let printer = Printer::new(json);
    command.execute(&connection, &printer).map_or_else(|error| printer.fail(&error), |()| ExitCode::SUCCESS)
}
