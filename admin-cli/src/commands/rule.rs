//! `dbam rule`.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, Subcommand};
use dbam_bigraph::System;
use dbam_cluster::Connection;
use dbam_schemas::json::{AddRule, Named, Request};
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Report, write_table};

/// List, add or remove a machine's rules, even while it runs
#[derive(Args)]
#[command(after_help = "Examples:
  dbam rule ls -m building
  dbam rule add -m building air 'Smoke --> Clear' --class 0 --new-class
  dbam rule rm -m building air")]
pub struct Rule {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// List the rules, by priority class
    #[command(after_help = "Example:\n  dbam rule ls -m building")]
    Ls(Machine),
    /// Add a rule
    #[command(after_help = "Example:\n  dbam rule add -m building air 'Smoke --> Clear'")]
    Add(Add),
    /// Remove a rule, and any class that this leaves empty
    #[command(after_help = "Example:\n  dbam rule rm -m building air")]
    Rm {
        #[command(flatten)]
        machine: Machine,
        /// The rule's name, without parameter values
        rule: String,
    },
}

#[derive(Args)]
struct Add {
    #[command(flatten)]
    machine: Machine,
    /// A new name; in `name(x)` the parameter ranges over the model's constant x
    #[arg(value_name = "NAME")]
    head: String,
    /// REDEX --> REACTUM, over the model's declarations
    rule: String,
    /// Its priority class, from 0 at the highest [default: the last]
    #[arg(long, value_name = "N")]
    class: Option<u32>,
    /// Make a new class at that position
    #[arg(long)]
    new_class: bool,
    /// Make a new class that is instantaneous
    #[arg(long)]
    instantaneous: bool,
}

#[derive(Serialize)]
struct Listing {
    rules: Vec<Listed>,
}

#[derive(Serialize)]
struct Listed {
    name: String,
    class: usize,
    instantaneous: bool,
    instances: usize,
}

impl Rule {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let cluster = Cluster::connect(connection)?;
        let (machine, request) = match self.action {
            Action::Ls(machine) => {
                return printer.print(&Listing::of(cluster.program(&machine.name)?.system()));
            }
            Action::Rm { machine, rule } => (machine, Request::RemoveRule(Named { id: None, name: rule })),
            Action::Add(Add { machine, head: name, rule, class, new_class, instantaneous }) => {
                (machine, Request::AddRule(AddRule { id: None, name, rule, class, new_class, instantaneous }))
            }
        };
        printer.print(&cluster.request(&machine.name, request)?)
    }
}

impl Listing {
    fn of(system: &System) -> Self {
        let rules = system.classes.iter().enumerate().flat_map(|(position, class)| {
            let instances = &system.rules[class.rules.start as usize..class.rules.end as usize];
            instances.chunk_by(|one, next| one.name == next.name).map(move |instances| Listed {
                name: instances[0].name.clone(),
                class: position,
                instantaneous: class.instantaneous,
                instances: instances.len(),
            })
        });
        Self { rules: rules.collect() }
    }
}

impl Report for Listing {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let rows = self.rules.iter().map(|Listed { name, class, instantaneous, instances }| {
            let kind = if *instantaneous { " (instantaneous)" } else { "" };
            [name.clone(), format!("{class}{kind}"), instances.to_string()]
        });
        write_table(out, ["RULE", "CLASS", "INSTANCES"], rows)
    }
}
