//! `dbam apply`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args};
use dbam_cluster::Connection;
use dbam_schemas::json::{self, Edit, Operation, Request};

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::terminal::Printer;

/// Fire a rule given on the spot, or edit the state by component ids
#[derive(Args)]
#[command(group = ArgGroup::new("change").required(true), after_help = "Examples:
  dbam apply -m building 'Room{r}.(Clear | id) --> Room{r}.(Smoke | id)' --id reading-17
  dbam apply -m building --insert 'par(1000, Person)' --into n3
  dbam apply -m building --edit changes.json")]
pub struct Apply {
    #[command(flatten)]
    machine: Machine,
    /// REDEX --> REACTUM, over the model's declarations
    #[arg(group = "change")]
    rule: Option<String>,
    /// A JSON object with a list of `operations`; - is standard input
    #[arg(long, value_name = "FILE", group = "change")]
    edit: Option<PathBuf>,
    /// Add a ground term
    #[arg(long, value_name = "TERM", group = "change")]
    insert: Option<String>,
    /// The node or root that --insert adds to
    #[arg(long, value_name = "ID", default_value = "r0", conflicts_with_all = ["rule", "edit"])]
    into: String,
    /// A later request with the same key does nothing, and gets the same answer
    #[arg(long, value_name = "KEY")]
    id: Option<String>,
}

impl Apply {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let Self { machine, rule, edit, insert, into: parent, id } = self;
        let request = match (rule, edit) {
            (Some(rule), _) => Request::Apply(json::Apply { id, rule }),
            (_, Some(path)) => {
                let edit = read(&path).with_context(|| format!("cannot read {}", path.display()))?;
                Request::Edit(Edit { id: id.or(edit.id), ..edit })
            }
            (None, None) => {
                let insert = insert.map(|term| Operation::Insert { parent, term, links: Default::default() });
                Request::Edit(Edit { id, operations: insert.into_iter().collect() })
            }
        };
        let (cluster, name) = (Cluster::connect(connection)?, &machine.name);
        printer.print(&cluster.with_warnings(name, |cluster| cluster.request(name, request))?)
    }
}

fn read(path: &Path) -> Result<Edit> {
    let text =
        if path == Path::new("-") { io::read_to_string(io::stdin()) } else { fs::read_to_string(path) };
    let text = text?;
    ensure!(text.trim_start().starts_with('{'), "expected a JSON object with a list of `operations`");
    Ok(serde_json::from_str(&text)?)
}
