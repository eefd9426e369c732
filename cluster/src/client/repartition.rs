//! Lays a machine out anew.

use dbam_machine::Program;
use dbam_schemas::stored::Stage;
use dbam_schemas::{MachineName, PartitionId, Settings};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::lifecycle::new_layout;
use super::{Client, PARTITIONS_AT_ONCE, Progress, State};
use crate::Error;
use crate::store::Herald;

impl Client {
    /// Lays a machine out anew, keeping its state, its component ids and its history. It needs no worker, and
    /// leaves the machine paused and without pins. If it is interrupted, the machine can be read but not run
    /// until it is repeated.
    pub async fn repartition(
        &self,
        name: &MachineName,
        settings: Settings,
        progress: impl FnMut(Progress),
    ) -> Result<(), Error> {
        let (mut manifest, revision) = self.versioned_manifest(name).await?;
        let mut layout = new_layout(&settings)?;
        let old = self.open(name, &manifest);
        // Settings that do not fit must be refused while the machine can still run.
        Program::new(self.program(name).await?.definition().clone(), settings.clone())?;

        manifest.stage = Stage::Sealed;
        let revision = self.registry.machines.swap(&name.manifest_key(), revision, &manifest).await?;
        self.registry.announce().await;
        let seals = stream::iter(old.partitions()).map(|partition| old.seal(partition));
        seals.buffer_unordered(PARTITIONS_AT_ONCE).try_collect::<()>().await?;
        let State { program, snapshot } = self.state_of(&old).await?;
        let program = Program::new(program.definition().clone(), settings)?;
        // The next layout's worker will not read these entries, and the last may not have got to their events.
        let conductor = old.restore(&old.program().await?, PartitionId::CONDUCTOR, drop).await?;
        Herald::new(&self.store, name).publish(&conductor.bulletin).await?;

        layout.first_sequence = self.store.extent(&name.journal_stream()).await?.last_sequence + 1;
        manifest.earlier.push(std::mem::replace(&mut manifest.layout, layout));
        let write = async {
            self.write_layout(name, &manifest, &program, &snapshot, progress).await?;
            self.copy_to_journal(name, &manifest, revision).await
        };
        if let Err(error) = write.await {
            let written = name.layout_subjects(manifest.layout.id);
            self.store.impatient().purge(&name.journal_stream(), &written, None).await.ok();
            return Err(error);
        }
        self.publish(name, &manifest, revision).await?;
        self.store.purge_checkpoints(name, old.layout.id).await
    }
}
