//! A machine's answers to JSON requests, for people.

use std::io::{self, Write};

use dbam_schemas::json::{Inserted, Matched, Outcome, Response};
use serde_json::json;

use crate::terminal::{Grouped, Report, counted, printable};

/// Such as `heat(3) at n2-n5`.
pub fn place(name: &str, matched: &Matched) -> String {
    let arguments: Vec<_> = matched.arguments.iter().map(|argument| json!(argument).to_string()).collect();
    let arguments = if arguments.is_empty() { String::new() } else { format!("({})", arguments.join(", ")) };
    printable(&format!("{name}{arguments} at {}", matched.id))
}

impl Report for Response {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.repeated {
            writeln!(out, "A request with this id was carried out before, as follows.")?;
        }
        match &self.outcome {
            Outcome::Fired(matched) => writeln!(out, "Fired at {}.", printable(&matched.id)),
            Outcome::Edited { inserted } => {
                writeln!(out, "Made the edit.")?;
                inserted.iter().try_for_each(|Inserted { first, nodes }| {
                    writeln!(out, "Inserted {}, from {} on.", counted(nodes, "node"), printable(first))
                })
            }
            Outcome::Amended => writeln!(out, "Done."),
            Outcome::Refused { reason } | Outcome::Failed { reason } => {
                writeln!(out, "{}", printable(reason))
            }
            Outcome::Found { count, matches, .. } => {
                writeln!(out, "{} {}.", Grouped(count), if *count == 1 { "match" } else { "matches" })?;
                matches.iter().try_for_each(|matched| writeln!(out, "  {}", place("", matched).trim_start()))
            }
        }
    }
}
