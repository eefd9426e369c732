//! `dbam completions`.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, CommandFactory};
use clap_complete::Shell;
use serde::Serialize;

use crate::Cli;
use crate::terminal::{Printer, Report};

/// Print a script that completes dbam's commands and flags in a shell
#[derive(Args)]
#[command(after_help = "Example:\n  dbam completions bash > ~/.local/share/bash-completion/completions/dbam")]
pub struct Completions {
    /// The shell that will read it
    shell: Shell,
}

#[derive(Serialize)]
struct Script {
    script: String,
}

impl Completions {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        // The generator panics if its output is closed, so it gets a buffer.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "dbam", &mut script);
        printer.print(&Script { script: String::from_utf8(script)? })
    }
}

impl Report for Script {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(self.script.as_bytes())
    }
}
