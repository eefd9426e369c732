//! Making and deleting machines. Each ends with one conditional write of the manifest, so that an
//! interruption leaves the old state of affairs or the new one.

use std::time::Duration;

use dbam_machine::{Allocation, Program, Snapshot};
use dbam_schemas::stored::{Layout, Manifest, Marked, Placement, Position, Stage, Storage};
use dbam_schemas::{LayoutId, MachineName, Settings, codec};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Client, PARTITIONS_AT_ONCE};
use crate::Error;
use crate::store::Registry;

/// A store that is silent for longer is not merely choosing a leader.
const ELECTION: Duration = Duration::from_secs(8);

/// How far a load has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The partitions that are stored.
    pub done: u32,
    /// All of them.
    pub total: u32,
}

impl Client {
    /// Partitions a state and stores it as a paused machine. It needs no worker. Until it returns there is no
    /// such machine, and the next load of the name clears away what an interrupted one left.
    pub async fn load(
        &self,
        name: &MachineName,
        program: &Program,
        snapshot: &Snapshot,
        storage: Storage,
        progress: impl FnMut(Progress),
    ) -> Result<(), Error> {
        check_storage(&storage)?;
        let layout = new_layout(program.settings())?;
        // All machines share the registry, so one machine's choice counts only where the default cannot be had.
        match self.registry.create(None).await {
            Err(_) if storage.replicas.is_some() => self.registry.create(storage.replicas).await?,
            outcome => outcome?,
        }
        let (machines, key) = (&self.registry.machines, name.manifest_key());
        let found = machines.get::<Manifest>(&key).await?;
        match found.value.map(|manifest| manifest.stage) {
            Some(Stage::Ready | Stage::Sealed) => return Err(Error::Exists(name.clone())),
            Some(Stage::Deleting) => return Err(Error::Deleting(name.clone())),
            Some(Stage::Loading) | None => {}
        }
        let mut manifest = Manifest { stage: Stage::Loading, storage, layout, earlier: Vec::new() };
        let mut revision = machines.swap(&key, found.revision, &manifest).await?;
        let outcome = async {
            let nodes = snapshot.tally().nodes.unsigned_abs();
            let storage = self.store.create_streams(name, &manifest.storage, nodes).await?;
            report_bounds(name, &manifest.storage, &storage);
            manifest.storage = storage;
            let stream = name.journal_stream();
            manifest.layout.first_sequence = self.store.extent(&stream).await?.last_sequence + 1;
            // This shows that no rival load had begun by then, so the purge cannot touch one.
            revision = machines.swap(&key, revision, &manifest).await?;
            self.store.purge(&stream, &name.journal_subjects(), Some(manifest.layout.first_sequence)).await?;
            self.write_layout(name, &manifest, program, snapshot, progress).await?;
            self.copy_to_journal(name, &manifest, revision).await?;
            self.publish(name, &manifest, revision).await
        }
        .await;
        match outcome {
            // Not sooner, since the next load must be able to clear an interrupted one away.
            Ok(()) => self.protect(name, &manifest.storage).await,
            Err(Error::Full(_) | Error::Rejected(_) | Error::NotClustered | Error::LimitRequired) => {
                self.discard(name, Some(manifest), revision).await.ok();
            }
            Err(_) => {}
        }
        outcome
    }

    /// The machine works without this, so a failure is only a warning.
    async fn protect(&self, name: &MachineName, storage: &Storage) {
        if let Err(error) = self.store.protect(name, storage).await {
            tracing::warn!("{name} is not protected against purges; `dbam limit` tries again: {error}");
        }
    }

    /// Changes the size of the journal at which reactions stop. They resume by themselves once there is room.
    pub async fn set_limit(&self, name: &MachineName, limit_bytes: Option<u64>) -> Result<(), Error> {
        let (mut manifest, revision) = self.versioned_manifest(name).await?;
        manifest.storage.limit_bytes = limit_bytes;
        check_storage(&manifest.storage)?;
        let used = self.store.extent(&name.journal_stream()).await?.bytes;
        // The server would meet a lower limit by dropping the oldest records.
        if limit_bytes.is_some_and(|limit| limit < used.saturating_mul(2)) {
            return Err(Error::Settings(format!(
                "the journal holds {used} bytes; allow at least twice that"
            )));
        }
        self.store.limit_journal(name, &manifest.storage).await?;
        self.registry.machines.swap(&name.manifest_key(), revision, &manifest).await?;
        self.protect(name, &manifest.storage).await;
        Ok(())
    }

    /// Deletes a machine and its history, or what an interrupted load or deletion left under its name.
    /// It works when the store is full.
    pub async fn delete(&self, name: &MachineName) -> Result<(), Error> {
        let store = self.store.with_patience(ELECTION);
        match (Self { registry: Registry::new(&store), store }).delete_in_order(name).await {
            Err(Error::Unavailable(_) | Error::Full(_)) => {}
            outcome => return outcome,
        }
        // Full servers in a cluster stop answering for the manifest too, but they still delete a stream.
        let existed = self.store.remove_all(name).await?;
        match self.delete_in_order(name).await {
            // The first attempt got further than it knew.
            Err(Error::UnknownMachine(_)) if existed => Ok(()),
            outcome => outcome,
        }
    }

    async fn delete_in_order(&self, name: &MachineName) -> Result<(), Error> {
        let (machines, key) = (&self.registry.machines, name.manifest_key());
        let found = match machines.get::<Manifest>(&key).await {
            Ok(found) if found.value.is_none() => return Err(Error::UnknownMachine(name.clone())),
            Err(Error::Damaged { .. }) => machines.get_or_none(&key).await?,
            found => found?,
        };
        self.discard(name, found.value, found.revision).await
    }

    async fn discard(
        &self,
        name: &MachineName,
        manifest: Option<Manifest>,
        mut revision: u64,
    ) -> Result<(), Error> {
        let (machines, key) = (&self.registry.machines, name.manifest_key());
        if let Some(manifest) = manifest {
            match machines.swap(&key, revision, &Manifest { stage: Stage::Deleting, ..manifest }).await {
                // Deleting is how an operator makes room.
                Err(Error::Full(_)) => {}
                outcome => revision = outcome?,
            }
            self.registry.announce().await;
        }
        for stream in self.store.streams_of(name) {
            // Streams go by the machine's name, which a later load may have taken.
            self.check_revision(name, revision).await?;
            self.store.remove(&stream).await?;
        }
        let placement = machines.get_or_none::<Placement>(&name.placement_key()).await?;
        // A placement that stays behind names a layout that is gone, and is ignored.
        machines.clear(&name.placement_key(), placement.revision).await.ok();
        machines.clear(&key, revision).await
    }

    pub(super) async fn write_layout(
        &self,
        name: &MachineName,
        manifest: &Manifest,
        program: &Program,
        snapshot: &Snapshot,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), Error> {
        let (machine, layout) = (self.open(name, manifest), manifest.layout.id);
        let mut so_far = Progress { done: 0, total: program.settings().partitions };
        progress(so_far);
        machine
            .appender(name.definition_subject(layout), Position::default())
            .append(program.definition())
            .await?;
        let allocation = Allocation::new(program, snapshot);
        let writes = stream::iter(machine.partitions()).map(|partition| {
            let mut appender = machine.appender(name.origin_subject(layout, partition), Position::default());
            appender.stage(&Marked {
                position: Position::default(),
                checkpoint: allocation.checkpoint(partition),
            });
            async move { appender.flush().await }
        });
        let mut writes = writes.buffer_unordered(PARTITIONS_AT_ONCE);
        while writes.try_next().await?.is_some() {
            so_far.done += 1;
            progress(so_far);
        }
        Ok(())
    }

    async fn check_revision(&self, name: &MachineName, revision: u64) -> Result<(), Error> {
        let key = name.manifest_key();
        let found = self.registry.machines.get_or_none::<Manifest>(&key).await?;
        if found.revision == revision { Ok(()) } else { Err(Error::Conflict(key)) }
    }

    /// Lets the journal be replayed alone. Of two rivals, the one that has been superseded never writes last.
    pub(super) async fn copy_to_journal(
        &self,
        name: &MachineName,
        manifest: &Manifest,
        revision: u64,
    ) -> Result<(), Error> {
        let (stream, subject) = (name.journal_stream(), name.manifest_subject());
        let ready = codec::encode(&Manifest { stage: Stage::Ready, ..manifest.clone() });
        loop {
            let last = self.store.last(&stream, &subject).await?.map_or(0, |last| last.sequence);
            self.check_revision(name, revision).await?;
            match self.store.write_after(&stream, &subject, last, ready.clone().into()).await {
                Err(Error::Conflict(_)) => {}
                outcome => return outcome.map(drop),
            }
        }
    }

    pub(super) async fn publish(
        &self,
        name: &MachineName,
        manifest: &Manifest,
        revision: u64,
    ) -> Result<(), Error> {
        let ready = Manifest { stage: Stage::Ready, ..manifest.clone() };
        self.registry.machines.swap(&name.manifest_key(), revision, &ready).await?;
        self.registry.announce().await;
        Ok(())
    }
}

pub(super) fn new_layout(settings: &Settings) -> Result<Layout, Error> {
    let most = Placement::MAX_SEATS;
    if settings.partitions > most {
        return Err(Error::Settings(format!("a machine in a cluster has at most {most} partitions")));
    }
    Ok(Layout { id: LayoutId(rand::random()), settings: settings.clone(), first_sequence: 0 })
}

/// Says what an account that requires limits has changed.
fn report_bounds(name: &MachineName, asked: &Storage, got: &Storage) {
    if let (None, Some(limit)) = (asked.limit_bytes, got.limit_bytes) {
        tracing::warn!(
            "this NATS account requires limits, so {name} stops when its journal has {limit} bytes; \
             `dbam limit` changes that"
        );
    }
    if let Some(retain) = got.retain_bytes.filter(|_| got.retain_bytes != asked.retain_bytes) {
        tracing::warn!(
            "{name} retains only {retain} bytes, half of that; for more, load it with --journal-limit"
        );
    }
}

fn check_storage(storage: &Storage) -> Result<(), Error> {
    let problem = match *storage {
        Storage { replicas: Some(0 | 6..), .. } => "a machine has from 1 to 5 replicas",
        Storage { limit_bytes: Some(0), .. } => "the journal's limit must be more than 0 bytes",
        Storage { retain_bytes: Some(retain), limit_bytes: Some(limit), .. } if limit / 2 < retain => {
            "the journal's limit must be at least twice what it retains"
        }
        _ => return Ok(()),
    };
    Err(Error::Settings(problem.to_owned()))
}
