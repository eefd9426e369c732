//! `dbam react`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use clap::Args;
use dbam_cluster::{Connection, fresh_request};
use dbam_schemas::RuleId;
use dbam_schemas::command::Refusal;
use dbam_schemas::record::Match;
use indexmap::IndexSet;
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Report, printable};

/// Fire one reaction of a rule
#[derive(Args)]
#[command(
    after_help = "Example:\n  dbam matches -m city --list\n  dbam react -m city drive --match n2-n5-n7-e1"
)]
pub struct React {
    #[command(flatten)]
    machine: Machine,
    /// The rule's name, without parameter values
    rule: String,
    /// Fire at this match, from `matches --list` [default: any]
    #[arg(long = "match", value_name = "ID")]
    at: Option<Match>,
}

#[derive(Serialize)]
struct Fired {
    rule: String,
    /// The rule with its parameter values.
    instance: String,
    #[serde(rename = "match")]
    at: String,
}

impl React {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (Self { machine: Machine { name }, rule, at }, cluster) = (self, Cluster::connect(connection)?);
        let program = cluster.program(&name)?;
        let rules = &program.system().rules;
        let instance = |id: RuleId| rules.get(id.index()).map_or_else(|| id.to_string(), ToString::to_string);
        match cluster.wait("Reacting", cluster.client.react(&name, fresh_request(), &rule, at.clone()))? {
            Ok(firing) => printer.print(&Fired {
                rule,
                instance: instance(firing.rule),
                at: firing.matched.to_string(),
            }),
            Err(Refusal::UnknownRule) => {
                let known: IndexSet<_> = rules.iter().map(|rule| rule.name.as_str()).collect();
                bail!("{name} has no rule `{rule}`; its rules are [{}]", Vec::from_iter(known).join(", "))
            }
            Err(Refusal::NoOccurrence) => {
                let place = at.map_or_else(String::new, |at| format!(" at {at}"));
                bail!("{rule} has no occurrence{place}; `dbam matches -m {name} --list` shows the matches")
            }
            Err(refusal @ Refusal::Invalid(_)) => bail!("{}", printable(refusal.reason())),
            Err(Refusal::Outranked(first)) => {
                bail!(
                    "{rule} may not fire while {} is enabled, which comes first",
                    printable(&instance(first))
                )
            }
        }
    }
}

impl Report for Fired {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Fired {} at {}.", printable(&self.instance), self.at)
    }
}
