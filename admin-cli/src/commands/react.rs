//! `dbam react`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use dbam_cluster::{Connection, fresh_request};
use dbam_schemas::RuleId;
use dbam_schemas::command::Refusal;
use dbam_schemas::record::Match;
use indexmap::IndexSet;
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::{Printer, Refused, Report, printable};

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
        let outcome =
            cluster.wait("Reacting", cluster.client.react(&name, fresh_request(), &rule, at.clone()))?;
        cluster.show_warnings(&name);
        let refusal = match outcome {
            Ok(firing) => {
                let (instance, at) = (instance(firing.rule), firing.matched.to_string());
                return printer.print(&Fired { rule, instance, at });
            }
            Err(refusal) => refusal,
        };
        let message = match refusal {
            Refusal::UnknownRule => {
                let known: IndexSet<_> = rules.iter().map(|rule| rule.name.as_str()).collect();
                format!("{name} has no rule `{rule}`; its rules are [{}]", Vec::from_iter(known).join(", "))
            }
            Refusal::NoOccurrence => {
                let place = at.map_or_else(String::new, |at| format!(" at {at}"));
                format!("{rule} has no occurrence{place}; `dbam matches -m {name} --list` shows the matches")
            }
            Refusal::Invalid(_) => printable(refusal.reason()),
            Refusal::Outranked(first) => {
                let first = printable(&instance(first));
                format!("{rule} may not fire while {first} is enabled, which comes first")
            }
        };
        Err(Refused { message, reason: refusal.reason().to_owned(), code: Some(refusal.code()) }.into())
    }
}

impl Report for Fired {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Fired {} at {}.", printable(&self.instance), self.at)
    }
}
