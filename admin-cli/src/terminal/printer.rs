//! Results go to standard output, and everything else to standard error.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use dbam_schemas::command::RefusalCode;
use serde::Serialize;
use serde_json::json;

/// The result of a command. Its serialised fields are the keys of `--json`.
pub trait Report: Serialize {
    /// Writes it for a person.
    fn describe(&self, out: &mut dyn Write) -> io::Result<()>;
}

/// Flags that parse, but make no sense together or for this model.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// A machine did not do what was asked.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refused {
    /// For a terminal.
    pub message: String,
    /// As the machine gave it.
    pub reason: String,
    /// A worker of release 0.1.0 gives none.
    pub code: Option<RefusalCode>,
}

pub struct Printer {
    json: bool,
    has_printed: Cell<bool>,
}

impl Printer {
    pub fn new(json: bool) -> Self {
        Self { json, has_printed: Cell::new(false) }
    }

    pub fn print(&self, report: &impl Report) -> Result<()> {
        self.print_more(report).map(drop)
    }

    /// Prints one of many results, and says whether anyone still reads them.
    pub fn print_more(&self, report: &impl Report) -> Result<bool> {
        self.has_printed.set(true);
        let mut out = BufWriter::new(io::stdout().lock());
        let written = if self.json { write_json(report, &mut out) } else { report.describe(&mut out) };
        match written.and_then(|()| out.flush()) {
            // A reader such as `head` has seen all that it wants.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
            other => other.map(|()| true).context("cannot write the result"),
        }
    }

    /// Says what went wrong. Under `--json` that is the one object, unless a result went before it.
    pub fn fail(&self, error: &anyhow::Error) -> ExitCode {
        let messages = match error.downcast_ref::<dbam_language::Error>() {
            Some(error) => error.diagnostics().iter().map(ToString::to_string).collect(),
            None => vec![with_causes(error)],
        };
        messages.iter().for_each(|message| complain("error", message));
        if self.json && !self.has_printed.get() {
            let mut object = json!({ "error": messages.join("\n") });
            if let Some(Refused { reason, code, .. }) = error.downcast_ref() {
                (object["reason"], object["code"]) = (json!(reason), json!(code));
            }
            _ = write_json(&object, &mut io::stdout());
        }
        if error.is::<Usage>() { ExitCode::from(2) } else { ExitCode::FAILURE }
    }
}

pub fn warn(message: impl Display) {
    complain("warning", message);
}

/// There is nowhere left to say that standard error is closed.
fn complain(level: &str, message: impl Display) {
    _ = writeln!(io::stderr(), "{level}: {message}");
}

/// Some errors quote their cause as well as giving it as their source.
fn with_causes(error: &anyhow::Error) -> String {
    error.chain().skip(1).map(ToString::to_string).fold(error.to_string(), |text, cause| {
        if text.contains(&cause) { text } else { format!("{text}: {cause}") }
    })
}

fn write_json(value: &impl Serialize, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}
