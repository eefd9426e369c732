//! `dbam watch` and `dbam unwatch`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use clap::Args;
use dbam_cluster::{Client, Connection};
use dbam_schemas::MachineName;
use dbam_schemas::json::{self, Coded, Event, Matched, Named, News, Outcome, Request, Step};
use serde::Serialize;

use crate::cluster::Cluster;
use crate::options::Machine;
use crate::response::place;
use crate::terminal::{Printer, Report, printable, warn};

/// Follow a machine's reactions, or a predicate's matches as they appear and vanish
///
/// A predicate becomes a standing query, which stays until `dbam unwatch`. With --json each line is one object.
#[derive(Args)]
#[command(after_help = "Examples:
  dbam watch -m building
  dbam watch -m building ringing --json
  dbam watch -m building smoky --pattern 'Room{r}.(Smoke | id)'
  dbam watch -m building --events --from 0")]
pub struct Watch {
    #[command(flatten)]
    machine: Machine,
    /// One of the model's predicates, a standing query, or a name for --pattern
    predicate: Option<String>,
    /// Watch this term
    #[arg(long, value_name = "TERM", requires = "predicate", conflicts_with = "from")]
    pattern: Option<String>,
    /// Let no state pass unseen; rules that could change the matches then fire one at a time
    #[arg(long, requires = "predicate", conflicts_with = "from")]
    every_state: bool,
    /// Follow the events of every standing query, and the edits that were set aside
    #[arg(long, conflicts_with = "predicate")]
    events: bool,
    /// Go on after this position of an earlier watch of the same kind
    #[arg(long, value_name = "POSITION")]
    from: Option<u64>,
    /// Stop after N lines
    #[arg(long, value_name = "N")]
    count: Option<u64>,
}

/// Remove a standing query
#[derive(Args)]
#[command(after_help = "Example:\n  dbam unwatch -m building ringing")]
pub struct Unwatch {
    #[command(flatten)]
    machine: Machine,
    /// The name that it is watched under
    query: String,
}

impl Unwatch {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let request = Request::Unwatch(Named { id: None, name: self.query });
        printer.print(&Cluster::connect(connection)?.request(&self.machine.name, request)?)
    }
}

/// A match that held when the watch began.
#[derive(Serialize)]
#[serde(tag = "event", rename = "appeared")]
struct Held<'a> {
    query: &'a str,
    #[serde(flatten)]
    matched: Matched,
    position: u64,
    initial: bool,
}

/// Standard output, for as long as more lines are wanted.
struct Lines<'a> {
    printer: &'a Printer,
    left: u64,
}

impl Lines<'_> {
    fn print(&mut self, line: &impl Report) -> Result<()> {
        if self.left > 0 {
            self.left = if self.printer.print_more(line)? { self.left - 1 } else { 0 };
        }
        Ok(())
    }
}

impl Watch {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let (cluster, name) = (Cluster::connect(connection)?, &self.machine.name);
        let mut lines = Lines { printer, left: self.count.unwrap_or(u64::MAX) };
        let from = match (&self.predicate, self.from) {
            (None, _) if !self.events => {
                return cluster.runtime.block_on(follow_steps(&cluster.client, name, self.from, lines));
            }
            (Some(query), None) => Some(self.begin(&cluster, query, &mut lines)?),
            (Some(query), Some(_)) => {
                if cluster.program(name)?.definition().queries.iter().all(|known| known.name != *query) {
                    warn(format_args!("`{}` is not watched now, so it has no new events", printable(query)));
                }
                self.from
            }
            (None, from) => from,
        };
        cluster.runtime.block_on(async {
            let mut events = cluster.client.events(name, from).await?;
            while lines.left > 0 {
                let event = events.next_with_code().await?;
                let query = event.message.news.observed().map(|observed| &observed.query);
                if self.events || query == self.predicate.as_ref() {
                    lines.print(&event)?;
                }
            }
            Ok(())
        })
    }

    /// Shows what holds already, and returns the position that this reflects.
    fn begin(&self, cluster: &Cluster, query: &str, lines: &mut Lines) -> Result<u64> {
        let (pattern, every_state) = (self.pattern.clone(), self.every_state.then_some(true));
        let request = Request::Watch(json::Watch { name: query.to_owned(), pattern, every_state });
        let Outcome::Found { count, matches, position: Some(position) } =
            cluster.request(&self.machine.name, request)?.outcome
        else {
            bail!("the worker's answer has no position");
        };
        if count > matches.len() as u64 {
            warn(format_args!("{count} matches hold already, of which {} are shown", matches.len()));
        }
        for matched in matches {
            lines.print(&Held { query, matched, position, initial: true })?;
        }
        Ok(position)
    }
}

async fn follow_steps(
    client: &Client,
    name: &MachineName,
    from: Option<u64>,
    mut lines: Lines<'_>,
) -> Result<()> {
    let mut steps = client.steps(name, from).await?;
    while lines.left > 0 {
        steps.next().await?.iter().try_for_each(|step| lines.print(step))?;
    }
    Ok(())
}

impl Report for Held<'_> {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{} holds {}", self.position, place(self.query, &self.matched))
    }
}

impl Report for Coded<Event> {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let news = match &self.message.news {
            News::Appeared { observed, matched } => format!("appeared {}", place(&observed.query, matched)),
            News::Vanished { observed, matched } => format!("vanished {}", place(&observed.query, matched)),
            News::Overflowed(observed) => {
                format!("overflowed {}: too many matches to follow", observed.query)
            }
            News::SetAside { reason, edit, request } => {
                let which = match edit {
                    Some(edit) => format!("edit {edit}"),
                    None => format!("request {:.8}", request.as_deref().unwrap_or_default()),
                };
                format!("set aside {which}: {}", reason.lines().next().unwrap_or_default())
            }
        };
        writeln!(out, "{} {}", self.message.position, printable(&news))
    }
}

impl Report for Step {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Self::Reacted { rule, matched, position, .. } => {
                writeln!(out, "{position} reacted {}", place(rule, matched))
            }
            Self::Edited { position } => writeln!(out, "{position} edited"),
        }
    }
}
