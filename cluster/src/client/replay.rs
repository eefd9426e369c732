//! The state at any reaction, from the journal alone.

use std::sync::Arc;

use dbam_machine::{Program, Replay, Snapshot};
use dbam_schemas::MachineName;
use dbam_schemas::stored::{Entry, Manifest, Marked};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Client, PARTITIONS_AT_ONCE, is_machine};
use crate::Error;
use crate::store::{Chain, MachineStore, Restored};

/// What to replay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReplayOptions {
    /// Stop after this many steps, counted from the load.
    pub to: Option<u64>,
    /// Check each reaction on the one-process engine. The error names the first bad one.
    pub verify: bool,
}

/// Where a replay ended.
pub struct Replayed {
    /// The machine's rules, as laid out at that point.
    pub program: Arc<Program>,
    /// The state, whose tally says how many reactions led to it.
    pub snapshot: Snapshot,
    /// The number of steps before the first that was replayed. It is 0 unless retention has dropped some.
    pub from: u64,
}

/// The replay of one layout.
struct Stretch {
    machine: MachineStore,
    replay: Replay,
    /// The sequence that it starts after. 0 means that none of the layout's history has been dropped.
    cut: u64,
    chains: Vec<Chain>,
}

impl Client {
    /// Rebuilds a machine's state from its journal, across repartitions. It needs no worker and no bucket.
    pub async fn replay(&self, name: &MachineName, options: ReplayOptions) -> Result<Replayed, Error> {
        let manifest = self.manifest_for_history(name).await?;
        let end = self.store.extent(&name.journal_stream()).await?.last_sequence;
        let trims = manifest.storage.retain_bytes.is_some();
        let outcome = self.replay_layouts(name, manifest, options, end).await;
        outcome.map_err(|error| match error {
            Error::Damaged { what, cause } if trims => {
                let advice = "if the machine is running, retention may have overtaken the replay: pause it";
                Error::Damaged { what, cause: format!("{cause}; {advice}") }
            }
            error => error,
        })
    }

    async fn replay_layouts(
        &self,
        name: &MachineName,
        manifest: Manifest,
        options: ReplayOptions,
        end: u64,
    ) -> Result<Replayed, Error> {
        let mut so_far: Option<Replayed> = None;
        for layout in manifest.earlier.iter().chain([&manifest.layout]) {
            let machine = MachineStore::new(&self.store, name.clone(), layout.clone());
            let may_be_dropped = manifest.storage.retain_bytes.is_some() && layout.id != manifest.layout.id;
            if may_be_dropped && machine.definition().await?.is_none() {
                continue;
            }
            let mut stretch = Stretch::open(machine, options.verify).await?;
            let first = stretch.replay.tally().reactions;
            let from = match so_far.take() {
                Some(before) if stretch.cut == 0 => stretch.check_follows(&before).map(|()| before.from)?,
                _ => first,
            };
            if let Some(to) = options.to.filter(|&to| to < first) {
                return Err(Error::History(format!(
                    "reaction {to} is no longer kept; the oldest is {first}"
                )));
            }
            let stopped = stretch.run(options.to, end.max(stretch.cut)).await?;
            so_far = Some(Replayed {
                snapshot: stretch.replay.snapshot()?,
                program: stretch.replay.program().clone(),
                from,
            });
            if stopped {
                break;
            }
        }
        let replayed = so_far.ok_or_else(|| Error::UnknownMachine(name.clone()))?;
        let last = replayed.snapshot.tally().reactions;
        match options.to {
            Some(to) if to > last => {
                Err(Error::History(format!("there is no reaction {to}; the last is {last}")))
            }
            _ => Ok(replayed),
        }
    }

    /// The manifest, or the journal's copy if the bucket has lost it.
    async fn manifest_for_history(&self, name: &MachineName) -> Result<Manifest, Error> {
        let manifest = match self.registry.machines.get_or_none(&name.manifest_key()).await?.value {
            Some(manifest) => Some(manifest),
            None => match self.store.last(&name.journal_stream(), &name.manifest_subject()).await {
                Err(Error::NoStream(_)) => None,
                copy => copy?.map(|copy| copy.decode()).transpose()?,
            },
        };
        manifest.filter(is_machine).ok_or_else(|| Error::UnknownMachine(name.clone()))
    }
}

impl Stretch {
    async fn open(machine: MachineStore, verify: bool) -> Result<Self, Error> {
        let program = machine.program().await?;
        let reads = stream::iter(machine.partitions()).map(|partition| machine.oldest_origin(partition));
        let origins: Vec<Marked> = reads.buffered(PARTITIONS_AT_ONCE).try_collect().await?;
        let cut = origins.iter().map(|origin| origin.position.sequence).max().unwrap_or(0);
        let (checkpoints, chains) = if cut == 0 {
            origins.into_iter().map(|origin| (origin.checkpoint, Chain::after(origin.position))).unzip()
        } else {
            let partitions =
                machine.partitions().zip(origins).map(|(id, origin)| Restored::new(&program, id, origin));
            machine.align(partitions.collect::<Result<_, _>>()?, cut).await?
        };
        let replay = Replay::new(program, checkpoints, verify)?;
        Ok(Self { machine, replay, cut, chains })
    }

    /// A layout must begin with the totals that the one before it ended on.
    fn check_follows(&self, before: &Replayed) -> Result<(), Error> {
        let (ended, begins) = (before.snapshot.tally(), self.replay.tally());
        if (ended.reactions, ended.nodes) == (begins.reactions, begins.nodes) {
            return Ok(());
        }
        let cause =
            format!("the repartition at reaction {} does not follow from its history", begins.reactions);
        Err(Error::damaged(self.machine.name.journal_stream(), cause))
    }

    /// Applies entries as far as the sequence `end`. Says whether it stopped before step `to + 1`.
    async fn run(&mut self, to: Option<u64>, end: u64) -> Result<bool, Error> {
        let mut reader =
            self.machine.reader(self.machine.name.entry_subjects(self.machine.layout.id), self.cut);
        while let Some(message) = reader.next().await?.filter(|message| message.sequence <= end) {
            let partition = message.partition(self.chains.len() as u32)?;
            let Some(Entry::Records(records)) = self.chains[partition.index()].push(&message)? else {
                continue;
            };
            for record in &records {
                if to.is_some_and(|to| record.is_step() && self.replay.tally().reactions >= to) {
                    return Ok(true);
                }
                self.replay.apply(partition, record)?;
            }
        }
        Ok(false)
    }
}
