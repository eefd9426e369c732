//! `dbam replay`.

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use dbam_analysis::Playback;
use dbam_machine::JournalReader;
use serde::Serialize;

use crate::census::Census;
use crate::files::{self, StateFile};
use crate::recording::Recording;
use crate::terminal::{Printer, Progress, Report, counted};

/// Rebuild a state from a journal
#[derive(Args)]
#[command(after_help = "Example:\n  dbam run examples/city.big --steps 1000 --journal city.journal\n  \
                        dbam replay city.journal --to 500 --verify --out halfway.big")]
pub struct Replay {
    /// A file that `run --journal` wrote
    #[arg(value_name = "JOURNAL_FILE")]
    journal: PathBuf,
    /// Stop after reaction N; 0 is the initial state
    #[arg(long, value_name = "N")]
    to: Option<u64>,
    /// Check each reaction on the one-process engine, and name the first bad one
    #[arg(long)]
    verify: bool,
    /// Write the state, as .big or .json
    #[arg(long, value_name = "FILE")]
    out: Option<StateFile>,
    #[command(flatten)]
    recording: Recording,
}

#[derive(Serialize)]
struct Replayed {
    reactions: u64,
    #[serde(flatten)]
    census: Census,
    verified: bool,
}

impl Replay {
    pub fn execute(self, printer: &Printer) -> Result<()> {
        let out = self.out.as_ref().map(StateFile::path);
        files::check_destinations(
            Some(&self.journal),
            self.recording.destinations().into_iter().chain([out]),
        )?;
        let cannot_read = || format!("cannot read {}", self.journal.display());
        let file = BufReader::new(File::open(&self.journal).with_context(cannot_read)?);
        let (mut journal, program, checkpoints) = JournalReader::open(file).with_context(cannot_read)?;

        let mut progress = Progress::start("Replaying");
        let mut recorder = self.recording.begin(program.system())?;
        let mut record = recorder.as_mut().map(|recorder| |sample| recorder.record(sample));
        let playback = match &mut record {
            Some(record) => Playback::sampling(&program, checkpoints, 0, self.recording.every, record)?,
            None => Playback::new(program.clone(), checkpoints, self.verify)?,
        };
        let mut playback = playback.until(self.to);
        'journal: while let Some((partition, records)) = journal.next_batch().with_context(cannot_read)? {
            for record in &records {
                if playback.play(partition, record)?.is_break() {
                    break 'journal;
                }
            }
            progress.update(|| counted(playback.tally().reactions, "reaction"));
        }
        let reactions = playback.tally().reactions;
        let state = playback.finish()?;
        drop(progress);

        if self.to.is_some_and(|to| to > reactions) {
            bail!("the history has only {}", counted(reactions, "reaction"));
        }
        recorder.map_or(Ok(()), |recorder| recorder.finish(None))?;
        if let Some(out) = &self.out {
            out.save(program.definition(), state.bigraph())?;
        }
        let census = Census::of_snapshot(&program.system().signature, &state);
        printer.print(&Replayed { reactions, census, verified: self.verify || self.recording.is_wanted() })
    }
}

impl Report for Replayed {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let checked = if self.verified { " and verified" } else { "" };
        writeln!(out, "Replayed{checked} {}.", counted(self.reactions, "reaction"))?;
        writeln!(out, "The state has {}.", self.census)
    }
}
