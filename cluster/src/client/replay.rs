//! The state at any reaction, from the journal alone.

use std::collections::VecDeque;
use std::sync::Arc;

use dbam_machine::{Program, Replay, Snapshot, common_starts};
use dbam_schemas::stored::{Entry, Manifest, Marked};
use dbam_schemas::{MachineName, codec};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Client, PARTITIONS_AT_ONCE, is_machine};
use crate::Error;
use crate::store::{Chain, MachineStore, Reader, Restored, Store, Stored};

/// How often a replay starts, at most, while retention keeps overtaking it.
const ATTEMPTS: u32 = 16;

/// Retention can overtake a replay, which then starts again from what is kept by then, and in more haste.
#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Streamed,
    /// It fetches all the entries before it works through them.
    Prefetched,
    /// Likewise, and from each partition's newer origin, which is not the next thing to be dropped.
    Recent,
}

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
    entries: Entries,
}

/// A layout's entries, from a cut to where the journal ended when the reading began.
struct Entries {
    machine: MachineStore,
    /// Absent once it has reached `end`.
    reader: Option<Reader>,
    end: u64,
    /// For each partition, the sequence of the last message that was fetched.
    fetched: Vec<u64>,
    buffer: VecDeque<Stored>,
}

impl Entries {
    /// Buffers one more message. Says whether there was one.
    async fn fetch(&mut self) -> Result<bool, Error> {
        let Some(reader) = &mut self.reader else { return Ok(false) };
        if let Some(message) = reader.next().await?.filter(|message| message.sequence <= self.end) {
            let partition = message.partition(self.fetched.len() as u32)?;
            self.fetched[partition.index()] = message.sequence;
            self.buffer.push_back(message);
            return Ok(true);
        }
        self.reader = None;
        // A gap shows only in the message after it, which for the last entries lies past the end.
        let (machine, fetched) = (&self.machine, &self.fetched);
        let checks = stream::iter(machine.partitions())
            .map(|partition| machine.check_next(partition, fetched[partition.index()]));
        checks.buffer_unordered(PARTITIONS_AT_ONCE).try_collect::<()>().await.map(|()| false)
    }

    async fn next(&mut self) -> Result<Option<Stored>, Error> {
        if self.buffer.is_empty() {
            self.fetch().await?;
        }
        Ok(self.buffer.pop_front())
    }
}

impl Client {
    /// Rebuilds a machine's state from its journal, across repartitions. It needs no worker and no bucket.
    pub async fn replay(&self, name: &MachineName, options: ReplayOptions) -> Result<Replayed, Error> {
        let manifest = self.manifest_for_history(name).await?;
        let has_retention = manifest.storage.retain_bytes.is_some();
        let mut outcome = self.replay_layouts(name, manifest, options, Reading::Streamed).await;
        for attempt in (1..ATTEMPTS).filter(|_| has_retention) {
            if !matches!(outcome, Err(Error::Damaged { .. })) {
                break;
            }
            let reading = if attempt < ATTEMPTS / 2 { Reading::Prefetched } else { Reading::Recent };
            outcome =
                self.replay_layouts(name, self.manifest_for_history(name).await?, options, reading).await;
        }
        outcome.map_err(|error| match error {
            Error::Damaged { what, cause } if has_retention => {
                let advice =
                    "if the machine is running, it drops history faster than this can read it: pause it";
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
        reading: Reading,
    ) -> Result<Replayed, Error> {
        let (mut so_far, mut warnings) = (None::<Replayed>, Vec::new());
        for layout in manifest.layouts() {
            let machine = MachineStore::new(&self.store, name.clone(), layout.clone());
            let may_be_dropped = manifest.storage.retain_bytes.is_some() && layout.id != manifest.layout.id;
            if may_be_dropped && machine.definition().await?.is_none() {
                continue;
            }
            let mut stretch = Stretch::open(&self.store, machine, options.verify, reading).await?;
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
            let stopped = stretch.run(options.to).await?;
            match stopped {
                true => {}
                false if layout.id == manifest.layout.id => stretch.replay.end_history()?,
                false => stretch.replay.end_layout()?,
            }
            let snapshot = stretch.replay.snapshot()?;
            warnings.extend_from_slice(snapshot.warnings());
            let from = from.min(snapshot.tally().reactions);
            so_far = Some(Replayed { snapshot, program: stretch.replay.program().clone(), from });
            if stopped {
                break;
            }
        }
        let mut replayed = so_far.ok_or_else(|| Error::UnknownMachine(name.clone()))?;
        replayed.snapshot = replayed.snapshot.with_warnings(warnings);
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
    async fn open(
        store: &Store,
        machine: MachineStore,
        verify: bool,
        reading: Reading,
    ) -> Result<Self, Error> {
        let program = machine.program().await?;
        let stored = &machine;
        let origin = move |partition| async move {
            match reading {
                Reading::Recent => stored.newest_origin(partition).await,
                _ => stored.oldest_origin(partition).await,
            }
        };
        let origins: Vec<_> =
            stream::iter(machine.partitions()).map(origin).buffered(PARTITIONS_AT_ONCE).try_collect().await?;
        let [early, late] = common_starts(origins.iter().map(|origin| (origin.value.position, origin.last)));
        let origins: Vec<_> = origins.into_iter().map(|origin| origin.value).collect();
        if early < late {
            match Self::start_at(store, &machine, &program, origins.clone(), early, verify, reading).await {
                Err(Error::Machine(dbam_machine::Error::NotAtOneCut)) => {}
                outcome => return outcome,
            }
        }
        Self::start_at(store, &machine, &program, origins, late, verify, reading).await
    }

    async fn start_at(
        store: &Store,
        machine: &MachineStore,
        program: &Arc<Program>,
        origins: Vec<Marked>,
        cut: u64,
        verify: bool,
        reading: Reading,
    ) -> Result<Self, Error> {
        let (checkpoints, chains): (_, Vec<Chain>) = if cut == 0 {
            origins.into_iter().map(|origin| (origin.checkpoint, Chain::after(origin.position))).unzip()
        } else {
            let partitions =
                machine.partitions().zip(origins).map(|(id, origin)| Restored::new(program, id, origin));
            machine.align(partitions.collect::<Result<_, _>>()?, cut).await?
        };
        let mut entries = Entries {
            reader: Some(machine.reader(machine.name.entry_subjects(machine.layout.id), cut)),
            machine: machine.clone(),
            end: store.extent(&machine.name.journal_stream()).await?.last_sequence,
            fetched: chains.iter().map(|chain| chain.position.sequence).collect(),
            buffer: VecDeque::new(),
        };
        while reading != Reading::Streamed && entries.fetch().await? {}
        let replay = Replay::new(program.clone(), checkpoints, verify)?;
        Ok(Self { machine: machine.clone(), replay, cut, chains, entries })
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

    /// Applies the entries. Says whether it stopped before step `to + 1`.
    async fn run(&mut self, to: Option<u64>) -> Result<bool, Error> {
        while let Some(message) = self.entries.next().await? {
            let partition = message.partition(self.chains.len() as u32)?;
            let Some(Entry::Records(records)) = self.chains[partition.index()].push(&message)? else {
                continue;
            };
            self.replay
                .set_format(codec::version_of(&message.bytes).map_err(|cause| message.damaged(cause))?);
            for record in &records {
                if self.replay.apply_up_to(to, partition, record)?.is_break() {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
