//! Lays a machine out anew. [`dbam_machine::repartition`] has the order of the steps.

use std::sync::Arc;

use dbam_machine::repartition::{LayoutStore, repartition};
use dbam_machine::{Program, Snapshot};
use dbam_schemas::record::{Checkpoint, Record};
use dbam_schemas::stored::{Entry, Layout, Manifest, Stage};
use dbam_schemas::{MachineName, PartitionId, Settings};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::lifecycle::new_layout;
use super::{Client, PARTITIONS_AT_ONCE, Progress};
use crate::Error;
use crate::store::{Appender, EventPublisher, MachineStore, Reader};

/// One attempt.
struct Repartition<'a, P> {
    client: &'a Client,
    old: MachineStore,
    /// As it was before the attempt.
    before: Manifest,
    /// The revision at which the attempt marked the manifest as sealed.
    revision: u64,
    /// The journal's last sequence just before that. No later attempt has written up to here.
    began_after: u64,
    /// The program of the old layout, as it was loaded.
    loaded: Arc<Program>,
    layout: Layout,
    /// For each partition, once they are all sealed.
    seals: Vec<Appender>,
    has_copied_manifest: bool,
    progress: P,
}

impl Client {
    /// Lays a machine out anew, keeping its state, its component ids and its history. It needs no worker, and
    /// leaves the machine paused and without pins. A step that is in progress is finished first.
    ///
    /// If it fails, as for want of room, the old layout goes on. If it is killed, the machine can be read but
    /// not run until it is repeated.
    pub async fn repartition(
        &self,
        name: &MachineName,
        settings: Settings,
        progress: impl FnMut(Progress),
    ) -> Result<(), Error> {
        let (before, revision) = self.versioned_manifest(name).await?;
        let layout = new_layout(&settings)?;
        // Settings that do not fit are refused without stopping the machine.
        Program::new(self.program(name).await?.definition().clone(), settings.clone())?;

        let old = self.open(name, &before);
        let loaded = old.program().await?;

        let began_after = self.store.extent(&name.journal_stream()).await?.last_sequence;
        let sealed = Manifest { stage: Stage::Sealed, ..before.clone() };
        let revision = self.registry.machines.swap(&name.manifest_key(), revision, &sealed).await?;
        self.registry.announce().await;
        let mut attempt = Repartition {
            client: self,
            old,
            loaded,
            before,
            revision,
            began_after,
            layout,
            seals: Vec::new(),
            has_copied_manifest: false,
            progress,
        };
        repartition(&mut attempt, settings).await?;
        self.store.purge_checkpoints(name, attempt.old.layout.id).await
    }
}

impl<P> Repartition<'_, P> {
    fn next_manifest(&self) -> Manifest {
        let mut manifest = self.before.clone();
        manifest.earlier.push(std::mem::replace(&mut manifest.layout, self.layout.clone()));
        manifest
    }

    /// Drops the layouts that killed attempts left unpublished. Each begins with its definition.
    async fn drop_unpublished(&self) -> Result<(), Error> {
        let (store, name) = (&self.client.store, &self.old.name);
        let known: Vec<_> = self.before.layouts().map(|layout| layout.id).collect();
        let mut reader = Reader::new(store, name.journal_stream(), name.definition_subjects(), 0);
        while let Some(message) = reader.next().await?.filter(|message| message.sequence <= self.began_after)
        {
            if let Some(layout) = name.layout_of(&message.subject).filter(|layout| !known.contains(layout)) {
                store.purge(&name.journal_stream(), &name.layout_subjects(layout), None).await?;
            }
        }
        Ok(())
    }
}

impl<P: FnMut(Progress)> LayoutStore for Repartition<'_, P> {
    type Error = Error;

    async fn seal(&mut self) -> Result<(), Error> {
        self.drop_unpublished().await?;
        let (old, revision) = (&self.old, self.revision);
        let seals = stream::iter(old.partitions()).map(|partition| old.seal(partition, revision));
        self.seals = seals.buffered(PARTITIONS_AT_ONCE).try_collect().await?;
        Ok(())
    }

    async fn read(&mut self) -> Result<(Arc<Program>, Vec<Checkpoint>), Error> {
        Ok((self.loaded.clone(), self.client.checkpoints(&self.old, &self.loaded).await?))
    }

    async fn append(&mut self, partition: PartitionId, records: Vec<Record>) -> Result<(), Error> {
        self.seals[partition.index()].append(&Entry::Records(records)).await
    }

    async fn write(&mut self, program: &Arc<Program>, state: &Snapshot) -> Result<(), Error> {
        let (client, old) = (self.client, &self.old);
        // The next layout's worker will not read these entries, and the last may not have got to their events.
        let partition_0 = old.restore(&self.loaded, PartitionId::CONDUCTOR, drop).await?;
        EventPublisher::new(&client.store, &old.name).publish(&partition_0.bulletin).await?;

        self.layout.first_sequence = client.store.extent(&old.name.journal_stream()).await?.last_sequence + 1;
        let manifest = self.next_manifest();
        client.write_layout(&old.name, &manifest, program, state, &mut self.progress).await?;
        self.has_copied_manifest = true;
        client.copy_to_journal(&old.name, &manifest, self.revision).await
    }

    async fn publish(&mut self) -> Result<(), Error> {
        self.client.publish(&self.old.name, &self.next_manifest(), self.revision).await
    }

    async fn discard(&mut self) -> Result<(), Error> {
        let name = &self.old.name;
        self.client.store.purge(&name.journal_stream(), &name.layout_subjects(self.layout.id), None).await
    }

    async fn reopen(&mut self) -> Result<(), Error> {
        let (client, name) = (self.client, &self.old.name);
        let (mut manifest, revision) = client.versioned_manifest(name).await?;
        let is_old = manifest.layout.id == self.old.layout.id;
        if is_old && manifest.stage == Stage::Ready {
            return Ok(());
        }
        // Besides a rival, only a change of the limit writes to a sealed manifest. If both have, the rival fails too.
        let is_ours = revision == self.revision || manifest.storage != self.before.storage;
        if !is_old || !is_ours {
            return Err(Error::Conflict(name.manifest_key()));
        }
        manifest.stage = Stage::Ready;
        let revision = client.registry.machines.swap(&name.manifest_key(), revision, &manifest).await?;
        client.registry.announce().await;
        if self.has_copied_manifest {
            // The copy is read only if the bucket has lost the manifest.
            client.copy_to_journal(name, &manifest, revision).await.ok();
        }
        Ok(())
    }
}
