//! Samples as a table.

use std::io::{self, Write};

use dbam_bigraph::{System, SystemKind};

use super::Sample;

/// Writes one row a sample: `step`, then `time` in a stochastic system, then each predicate's count.
pub struct CsvTrace<W: Write> {
    writer: csv::Writer<W>,
    has_time: bool,
}

impl<W: Write> CsvTrace<W> {
    /// Writes the header. It buffers its output itself.
    pub fn new(system: &System, out: W) -> io::Result<Self> {
        let has_time = system.kind == SystemKind::Stochastic;
        let axes = ["step", "time"].map(String::from).into_iter().take(1 + usize::from(has_time));
        let names = system.predicates.iter().map(|predicate| as_text(predicate.to_string()));
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(axes.chain(names))?;
        Ok(Self { writer, has_time })
    }

    /// Adds a row.
    pub fn record(&mut self, sample: &Sample) -> io::Result<()> {
        let time = self.has_time.then(|| sample.time.to_string());
        let counts = sample.counts.iter().map(u128::to_string);
        Ok(self.writer.write_record([sample.step.to_string()].into_iter().chain(time).chain(counts))?)
    }

    /// Flushes the rows, and gives the output back.
    pub fn finish(self) -> io::Result<W> {
        self.writer.into_inner().map_err(csv::IntoInnerError::into_error)
    }
}

/// A spreadsheet takes a cell for a formula by its first character.
fn as_text(name: String) -> String {
    if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{name}") } else { name }
}
