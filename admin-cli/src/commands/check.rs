//! `dbam check`.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use dbam_language::Diagnostic;
use dbam_machine::Program;
use dbam_schemas::Settings;
use serde::Serialize;

use crate::node_counts::NodeCounts;
use crate::options::{Prepared, Reading};
use crate::terminal::{Printer, Report, counted, warn};

/// Parse and check a model, and point out what is doubtful in it
#[derive(Args)]
#[command(after_help = "Example:\n  dbam check examples/ambients.big")]
pub struct Check {
    /// A .big file
    model: PathBuf,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Serialize)]
struct Checked {
    model: String,
    kind: &'static str,
    rules: usize,
    rule_instances: usize,
    predicates: usize,
    #[serde(flatten)]
    node_counts: NodeCounts,
    warnings: Vec<Warning>,
    global_rules: Vec<GlobalRule>,
}

/// A rule whose steps stop every partition.
#[derive(Serialize)]
struct GlobalRule {
    rule: String,
    reason: String,
}

#[derive(Serialize)]
struct Warning {
    file: String,
    line: Option<usize>,
    column: Option<usize>,
    message: String,
}

impl From<&Diagnostic> for Warning {
    fn from(found: &Diagnostic) -> Self {
        let (file, message) = (found.file().to_owned(), found.message().to_owned());
        Self { file, line: found.line(), column: found.column(), message }
    }
}

impl Check {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        let model = self.reading.read(&self.model)?;
        let lints = model.lints();
        lints.iter().for_each(warn);
        let mut warnings: Vec<_> = model.warnings.iter().chain(&lints).map(Warning::from).collect();
        let mut places = HashMap::new();
        for (name, place) in model.declarations() {
            places.entry(name.to_owned()).or_insert_with(|| place.clone());
        }
        let rules = model.rule_names().len();
        // The compiler has limits of its own, and a model that passes must also run.
        let Prepared { program, start } =
            self.reading.prepare(model, Settings { predicates: true, ..Settings::default() })?;
        for costly in program.costly_rules() {
            let Some(place) = places.get(&costly.name) else { continue };
            let lint = place.with_message(&costly.to_string());
            warn(&lint);
            warnings.push(Warning::from(&lint));
        }
        // One partition has nobody to wait for, so this takes the plan for several.
        let spread = Settings { partitions: 2, ..program.settings().clone() };
        let global_rules = Program::new(program.definition().clone(), spread)?.global_rules();
        let system = program.system();
        printer.print(&Checked {
            model: self.model.display().to_string(),
            kind: dbam_analysis::keyword(system.kind),
            rules,
            rule_instances: system.rules.len(),
            predicates: system.predicates.len(),
            node_counts: NodeCounts::of_snapshot(&system.signature, &start),
            warnings,
            global_rules: global_rules
                .into_iter()
                .map(|rule| GlobalRule { rule: rule.name, reason: rule.reason })
                .collect(),
        })
    }
}

impl Report for Checked {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        write!(out, "{} is a valid {} with {}", self.model, self.kind, counted(self.rules, "rule"))?;
        if self.rule_instances != self.rules {
            write!(out, " ({})", counted(self.rule_instances, "instance"))?;
        }
        writeln!(out, " and {}.", counted(self.predicates, "predicate"))?;
        writeln!(out, "It starts with {}.", self.node_counts)?;
        self.global_rules.iter().try_for_each(|GlobalRule { rule, reason }| {
            writeln!(out, "On several partitions, rule {rule} stops them all: it {reason}.")
        })
    }
}
