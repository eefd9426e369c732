//! Drops old history. A partition copies a checkpoint into the journal as a new origin, and then drops what
//! lies before its previous origin. So the journal alone always suffices to recover and to replay.

use dbam_schemas::stored::{Manifest, Marked, Position};
use dbam_schemas::{LayoutId, PartitionId};

use super::MachineStore;
use crate::Error;

/// Keeps one partition within its part of a machine's retention limit.
pub struct Retention {
    machine: MachineStore,
    partition: PartitionId,
    earlier: Vec<LayoutId>,
    /// Between one and two of these are kept.
    stride_bytes: u64,
    newest: Origin,
    /// The last message on the subject of origins, which may be part of one that was never finished.
    last_sequence: u64,
}

struct Origin {
    first_sequence: u64,
    position: Position,
}

impl Retention {
    /// `None` if the machine keeps all its history.
    pub async fn open(
        machine: &MachineStore,
        manifest: &Manifest,
        partition: PartitionId,
    ) -> Result<Option<Self>, Error> {
        let Some(retain_bytes) = manifest.storage.retain_bytes else { return Ok(None) };
        let newest = machine.newest_origin(partition).await?;
        let mut retention = Self {
            machine: machine.clone(),
            partition,
            earlier: manifest.earlier.iter().map(|layout| layout.id).collect(),
            stride_bytes: retain_bytes / 2 / u64::from(machine.layout.settings.partitions),
            newest: Origin { first_sequence: newest.first, position: newest.value.position },
            last_sequence: 0,
        };
        retention.find_end().await?;
        Ok(Some(retention))
    }

    /// Whether enough has been written since the newest origin. Origins never outweigh the entries.
    pub fn is_due(&self, position: Position, checkpoint_bytes: u64) -> bool {
        position.bytes.saturating_sub(self.newest.position.bytes) > self.stride_bytes.max(checkpoint_bytes)
    }

    /// The size in bytes that the entries should not pass before there is a new origin.
    pub fn leeway_end(&self, checkpoint_bytes: u64) -> u64 {
        self.newest.position.bytes + self.stride_bytes.max(checkpoint_bytes) * 3 / 2
    }

    /// Drops all the history that the partition can do without, if the machine has a retention limit.
    pub async fn make_room(
        machine: &MachineStore,
        manifest: &Manifest,
        partition: PartitionId,
    ) -> Result<(), Error> {
        match Self::open(machine, manifest, partition).await? {
            Some(mut retention) => retention.drop_before_newest().await,
            None => Ok(()),
        }
    }

    async fn drop_before_newest(&mut self) -> Result<(), Error> {
        let MachineStore { store, name, layout } = &self.machine;
        let stream = name.journal_stream();
        for &layout in &self.earlier {
            store.purge(&stream, &name.layout_subjects(layout), None).await?;
        }
        self.earlier.clear();
        let origins = name.origin_subject(layout.id, self.partition);
        store.purge(&stream, &origins, Some(self.newest.first_sequence)).await?;
        let entries = name.entry_subject(layout.id, self.partition);
        store.purge(&stream, &entries, Some(self.newest.position.sequence)).await
    }

    /// Makes a stored checkpoint the newest origin, and drops what the one before makes needless.
    pub async fn advance(&mut self, marked: &Marked) -> Result<(), Error> {
        if self.newest.position.sequence > 0 {
            self.drop_before_newest().await?;
        }
        let origins = self.machine.name.origin_subject(self.machine.layout.id, self.partition);
        let before = self.last_sequence;
        let mut appender = self.machine.appender(origins, Position { sequence: before, bytes: 0 });
        let outcome = appender.append(marked).await;
        self.last_sequence = appender.position().sequence;
        match outcome {
            Ok(()) => self.newest = Origin { first_sequence: before + 1, position: marked.position },
            Err(_) => self.find_end().await?,
        }
        outcome
    }

    async fn find_end(&mut self) -> Result<(), Error> {
        let MachineStore { store, name, layout } = &self.machine;
        let last =
            store.last(&name.journal_stream(), &name.origin_subject(layout.id, self.partition)).await?;
        self.last_sequence = last.map_or(0, |last| last.sequence);
        Ok(())
    }
}
