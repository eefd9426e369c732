//! Numbers and tables, for people.

use std::fmt;
use std::io::{self, Write};

use tabwriter::TabWriter;

/// A count with its thousands set apart.
pub struct Grouped<T>(pub T);

impl<T: fmt::Display> fmt::Display for Grouped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = self.0.to_string();
        for (position, digit) in digits.char_indices() {
            let starts_group = position > 0 && (digits.len() - position).is_multiple_of(3);
            write!(f, "{}{digit}", if starts_group { "," } else { "" })?;
        }
        Ok(())
    }
}

/// `1 node`, `2,000 nodes`.
pub fn counted(count: impl fmt::Display, noun: &str) -> String {
    let count = Grouped(count).to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

pub fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

/// Text that quotes the model, whose control characters must not reach the terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Writes aligned columns.
pub fn write_table<const COLUMNS: usize>(
    out: &mut dyn Write,
    header: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> io::Result<()> {
    let mut table = TabWriter::new(out);
    writeln!(table, "{}", header.join("\t"))?;
    for row in rows {
        let cells = row.map(|cell| printable(&cell));
        writeln!(table, "{}", cells.join("\t").trim_end())?;
    }
    table.flush()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_grouped_and_agree_with_their_nouns() {
        let nodes = [0, 1, 999, 1_000, 2_500_000_000_u64].map(|count| counted(count, "node"));
        assert_eq!(nodes, ["0 nodes", "1 node", "999 nodes", "1,000 nodes", "2,500,000,000 nodes"]);
    }
}
