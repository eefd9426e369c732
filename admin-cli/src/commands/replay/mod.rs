//! `dbam replay`.

mod edge;
#[cfg(feature = "cluster")]
mod traffic;

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use dbam_analysis::Playback;

use dbam_machine::{JournalReader, Program, Snapshot};
use dbam_schemas::MachineName;
use serde::Serialize;

use self::edge::Edge;
#[cfg(feature = "cluster")]
use crate::cluster::Cluster;
use crate::cluster::{Connection, with_cluster};
use crate::files::{self, StateFile};
use crate::node_counts::NodeCounts;
use crate::options::Subject;
use crate::recording::Recording;
use crate::terminal::{Grouped, Printer, Progress, Report, counted, printable, warn};

/// Rebuild a state from a journal, with no worker
#[derive(Args)]
#[command(group = ArgGroup::new("history").required(true), after_help = "Examples:
  dbam replay city.journal --to 500 --verify --out halfway.big
  dbam replay -m city --to 500 --into what-if
  dbam replay -m city --edge 3:0")]
pub struct Replay {
    /// A file that `run --journal` wrote
    #[arg(value_name = "JOURNAL_FILE", group = "history")]
    journal: Option<PathBuf>,
    /// A machine in the cluster, in place of JOURNAL_FILE
    #[arg(short, long, value_name = "NAME", group = "history", conflicts_with = "Recording")]
    machine: Option<MachineName>,
    /// Stop after reaction N; 0 is the initial state
    #[arg(long, value_name = "N")]
    to: Option<u64>,
    /// Check each reaction on the one-process engine, and name the first bad one
    #[arg(long)]
    verify: bool,
    /// Write the state, as .big or .json
    #[arg(long, value_name = "FILE")]
    out: Option<StateFile>,
    /// Start a new machine from the state
    #[arg(long, value_name = "NAME", conflicts_with = "journal")]
    into: Option<MachineName>,
    /// Print the recent suggestions and retractions on the overlay edge between two partitions
    #[arg(long, value_name = "FROM:TO", conflicts_with_all = ["journal", "to", "verify", "out", "into"])]
    edge: Option<Edge>,
    #[command(flatten)]
    recording: Recording,
}

#[derive(Serialize)]
struct Rebuilt {
    reactions: u64,
    /// How many of them retention has dropped, so that they were not replayed.
    from: u64,
    #[serde(flatten)]
    node_counts: NodeCounts,
    verified: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    into: Option<MachineName>,
}

impl Replay {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let out = self.out.as_ref().map(StateFile::path);
        files::check_destinations(
            self.journal.as_deref(),
            self.recording.destinations().into_iter().chain([out]),
        )?;
        match Subject::either(self.journal.as_deref(), self.machine.as_ref()) {
            Subject::File(journal) => printer.print(&self.replay_file(journal)?),
            Subject::Machine(name) => with_cluster!(self.replay_machine(name, connection, printer)),
        }
    }

    #[cfg(feature = "cluster")]
    fn replay_machine(&self, name: &MachineName, connection: &Connection, printer: &Printer) -> Result<()> {
        let cluster = Cluster::connect(connection)?;
        if let Some(edge) = self.edge {
            return printer.print(&edge.traffic(&cluster, name)?);
        }
        let options = dbam_cluster::ReplayOptions { to: self.to, verify: self.verify };
        let replayed = cluster.wait("Replaying", cluster.client.replay(name, options))?;
        let rebuilt = self.conclude(&replayed.program, &replayed.snapshot, replayed.from)?;
        if let Some(copy) = &self.into {
            let storage = cluster.wait("Reading the settings", cluster.client.manifest(name))?.storage;
            cluster.load(copy, &replayed.program, &replayed.snapshot.without_history(), storage)?;
        }
        printer.print(&rebuilt)
    }

    fn replay_file(&self, path: &Path) -> Result<Rebuilt> {
        let cannot_read = || format!("cannot read {}", path.display());
        let file = BufReader::new(File::open(path).with_context(cannot_read)?);
        let (mut journal, program, checkpoints) = JournalReader::open(file).with_context(cannot_read)?;

        let mut progress = Progress::start("Replaying");
        let mut recorder = self.recording.begin(program.system())?;
        let mut record = recorder.as_mut().map(|recorder| |sample| recorder.record(sample));
        let playback = match &mut record {
            Some(record) => Playback::sampling(&program, checkpoints, self.recording.every, record)?,
            None => Playback::new(program.clone(), checkpoints, self.verify)?,
        };
        let mut playback = playback.until(self.to);
        while let Some((partition, records)) = journal.next_batch().with_context(cannot_read)? {
            if playback.play_batch(journal.format(), partition, &records)?.is_break() {
                break;
            }
            progress.update(|| counted(playback.tally().reactions, "reaction"));
        }
        let (program, snapshot) = (playback.program().clone(), playback.finish()?);
        let reactions = snapshot.tally().reactions;
        if self.to.is_some_and(|to| to > reactions) {
            bail!("the history has only {}", counted(reactions, "reaction"));
        }
        recorder.map_or(Ok(()), |recorder| recorder.finish(None))?;
        self.conclude(&program, &snapshot, 0)
    }

    fn conclude(&self, program: &Program, snapshot: &Snapshot, from: u64) -> Result<Rebuilt> {
        snapshot.warnings().iter().for_each(|warning| warn(printable(warning)));
        if let Some(out) = &self.out {
            out.save(program.definition(), snapshot.bigraph())?;
        }
        Ok(Rebuilt {
            reactions: snapshot.tally().reactions,
            from,
            node_counts: NodeCounts::of_snapshot(&program.system().signature, snapshot),
            verified: self.verify || self.recording.is_wanted(),
            into: self.into.clone(),
        })
    }
}

impl Report for Rebuilt {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let checked = if self.verified { " and verified" } else { "" };
        write!(out, "Replayed{checked} {}", counted(self.reactions.saturating_sub(self.from), "reaction"))?;
        if self.from > 0 {
            write!(out, " after the first {}, which are no longer kept", Grouped(self.from))?;
        }
        writeln!(out, ".\nThe state has {}.", self.node_counts)?;
        self.into.as_ref().map_or(Ok(()), |copy| writeln!(out, "The machine {copy} starts from it, paused."))
    }
}
