//! `dbam matches`.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, bail};
use clap::Args;
use dbam_bigraph::System;

use dbam_language::{Model, Options};
use dbam_machine::Embedded;
use dbam_schemas::MachineName;
use dbam_schemas::command::{Command, Reply, RuleMatches};
use indexmap::IndexMap;
use serde::Serialize;

#[cfg(feature = "cluster")]
use crate::cluster::Cluster;
use crate::cluster::{Connection, with_cluster};
use crate::options::{Layout, Prepared, Reading, Subject, Target, cores, parse_threads};
use crate::terminal::{Grouped, Printer, Progress, Report, write_table};
use crate::value_warnings::ValueWarnings;

/// Count the embeddings of each rule, and fire none
#[derive(Args)]
#[command(mut_group("Layout", |layout| layout.conflicts_with("machine")))]
#[command(after_help = "Examples:
  dbam matches examples/city.big --partitions 4
  dbam matches -m city --list")]
pub struct Matches {
    #[command(flatten)]
    target: Target,
    /// Show the embeddings, with the ids that `react --match` takes
    #[arg(long)]
    list: bool,
    /// List at most N for each rule
    #[arg(long, value_name = "N", default_value_t = 1000, requires = "list")]
    limit: u64,
    /// How many threads host the partitions [default: one a core]
    #[arg(long, value_name = "N", value_parser = parse_threads, conflicts_with = "machine")]
    threads: Option<usize>,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Serialize)]
struct Counts {
    rules: IndexMap<String, Count>,
}

#[derive(Clone, Serialize)]
struct Count {
    embeddings: u128,
    occurrences: u128,
    #[serde(skip_serializing_if = "Option::is_none")]
    matches: Option<Vec<Listed>>,
}

#[derive(Clone, Serialize)]
struct Listed {
    id: String,
    /// The rule with its parameter values.
    instance: String,
}

impl Matches {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        printer.print(&match self.target.subject() {
            Subject::File(model) => self.embedded(model)?,
            Subject::Machine(name) => with_cluster!(self.hosted(&Cluster::connect(connection)?, name)?),
        })
    }

    fn embedded(&self, model: &Path) -> Result<Counts> {
        let model = self.reading.read(model)?;
        let names = rule_names(&model);
        let settings = self.layout.fresh_for(&model, 1);
        let Prepared { program, start } = self.reading.prepare(model, settings)?;
        let threads = self.threads.unwrap_or_else(cores).min(program.settings().partitions as usize);
        let (reply, warnings) = Progress::during("Matching", || {
            let mut machine = Embedded::start(program.clone(), &start, threads, None)?;
            machine.ask(Command::Matches(self.listed())).map(|reply| (reply, machine.warnings()))
        })?;
        ValueWarnings::show_all(warnings);
        match reply {
            Reply::Matches(found) => Ok(self.counts(program.system(), names, found)),
            Reply::Failed(reason) => bail!(reason),
            other => bail!("the machine did not count its matches, but said {other:?}"),
        }
    }

    #[cfg(feature = "cluster")]
    fn hosted(&self, cluster: &Cluster, name: &MachineName) -> Result<Counts> {
        let program = cluster.program(name)?;
        let found = cluster.wait("Matching", cluster.client.matches(name, self.listed()))?;
        cluster.show_warnings(name);
        // An outline that needs raised limits only loses its rules without instances.
        let outline = Model::parse(name.as_str(), &program.definition().outline, &Options::default());
        Ok(self.counts(program.system(), outline.as_ref().map(rule_names).unwrap_or_default(), found))
    }

    fn listed(&self) -> u64 {
        if self.list { self.limit } else { 0 }
    }

    /// `names` has the rules without instances too, which the machine never hears of.
    fn counts(&self, system: &System, names: Vec<String>, found: Vec<RuleMatches>) -> Counts {
        let none = Count { embeddings: 0, occurrences: 0, matches: self.list.then(Vec::new) };
        let mut rules: IndexMap<_, _> = names.into_iter().map(|name| (name, none.clone())).collect();
        for RuleMatches { name, embeddings, occurrences, listed } in found {
            let listed = listed.iter().map(|firing| Listed {
                id: firing.matched.to_string(),
                instance: system
                    .rules
                    .get(firing.rule.index())
                    .map_or_else(|| name.clone(), ToString::to_string),
            });
            let matches = self.list.then(|| listed.collect());
            rules.insert(name, Count { embeddings, occurrences, matches });
        }
        Counts { rules }
    }
}

fn rule_names(model: &Model) -> Vec<String> {
    model.rule_names().map(str::to_owned).collect()
}

impl Report for Counts {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let totals = self.rules.iter().map(|(name, count)| {
            [name.clone(), Grouped(count.embeddings).to_string(), Grouped(count.occurrences).to_string()]
        });
        write_table(out, ["RULE", "EMBEDDINGS", "OCCURRENCES"], totals)?;

        let mut rows = Vec::new();
        for (name, count) in &self.rules {
            let Some(listed) = &count.matches else { continue };
            rows.extend(listed.iter().map(|listed| [listed.instance.clone(), listed.id.clone()]));
            let hidden = count.embeddings.saturating_sub(listed.len() as u128);
            if hidden > 0 {
                rows.push([name.clone(), format!("and {} more; raise --limit to see them", Grouped(hidden))]);
            }
        }
        if !rows.is_empty() {
            writeln!(out)?;
            write_table(out, ["RULE", "MATCH"], rows)?;
        }
        Ok(())
    }
}
