//! One layout of one machine: its definition, and each partition's origins and entries.

use std::sync::Arc;

use dbam_machine::{Program, Recovery, common_starts};
use dbam_schemas::record::{Checkpoint, Definition, Record, StepStage};
use dbam_schemas::stored::{Entry, Layout, Marked, Piece, Position};
use dbam_schemas::{MachineName, PartitionId};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use super::{Appender, Bucket, Chain, EventBatch, PARTITIONS_AT_ONCE, Reader, Store};
use crate::Error;

/// What is stored of one layout of a machine.
#[derive(Clone)]
pub struct MachineStore {
    pub(super) store: Store,
    /// The machine.
    pub name: MachineName,
    /// The layout.
    pub layout: Layout,
}

/// A partition that has been read back up to some point of its entries.
pub struct Restored {
    /// Its share and ledger there.
    pub recovery: Recovery,
    /// Where the reading began.
    pub start: Position,
    /// Whether a repartition has fenced its workers off.
    pub sealed: bool,
    /// The revision of the manifest at which the latest such repartition began. Format 1 did not say.
    sealed_at: u64,
    /// The sequence of the entry in which partition 0 last began a step, if that has been read.
    pub(crate) step_began_at: Option<u64>,
    /// The events of what was read. Those of earlier entries have been published.
    pub bulletin: EventBatch,
    partition: PartitionId,
    chain: Chain,
}

impl Restored {
    pub(crate) fn new(program: &Arc<Program>, partition: PartitionId, marked: Marked) -> Result<Self, Error> {
        let recovery = Recovery::new(program.clone(), partition, marked.checkpoint)?;
        Ok(Self {
            recovery,
            start: marked.position,
            sealed: false,
            sealed_at: 0,
            step_began_at: None,
            bulletin: EventBatch::default(),
            partition,
            chain: Chain::after(marked.position),
        })
    }

    /// Whether the repartitions that sealed it have failed, given that the manifest has its layout as ready at
    /// `revision`. They can then never publish, and a worker may claim the partition again.
    pub fn is_reopened_at(&self, revision: u64) -> bool {
        self.sealed_at < revision
    }

    /// How far it has been read.
    pub fn position(&self) -> Position {
        self.chain.position
    }
}

/// A value of the journal, with the sequences of its first and last message.
pub(crate) struct Located<T> {
    pub first: u64,
    pub last: u64,
    pub value: T,
}

impl MachineStore {
    /// Names what is stored. Nothing is read yet.
    pub fn new(store: &Store, name: MachineName, layout: Layout) -> Self {
        Self { store: store.clone(), name, layout }
    }

    pub(crate) fn partitions(&self) -> impl Iterator<Item = PartitionId> + use<> {
        (0..self.layout.settings.partitions).map(PartitionId)
    }

    pub(super) fn share_bucket(&self) -> Bucket {
        Bucket::new(&self.store, &self.name.share_bucket())
    }

    pub(super) fn gamma_bucket(&self) -> Bucket {
        Bucket::new(&self.store, &self.name.gamma_bucket())
    }

    pub(crate) fn reader(&self, filter: String, after: u64) -> Reader {
        let after = after.max(self.layout.first_sequence.saturating_sub(1));
        Reader::new(&self.store, self.name.journal_stream(), filter, after)
    }

    pub(crate) fn appender(&self, subject: String, position: Position) -> Appender {
        Appender::new(&self.store, self.name.journal_stream(), subject, position)
    }

    /// Writes a partition's entries from `position` on. Each failure is left to the caller to retry.
    pub fn entries(&self, partition: PartitionId, position: Position) -> Appender {
        let subject = self.name.entry_subject(self.layout.id, partition);
        Appender::new(&self.store.impatient(), self.name.journal_stream(), subject, position)
    }

    /// The first whole value on a subject after a sequence.
    pub(super) async fn value_after<T: DeserializeOwned>(
        &self,
        subject: &str,
        after: u64,
    ) -> Result<Option<Located<T>>, Error> {
        let mut reader = self.reader(subject.to_owned(), after);
        let mut begun = None;
        while let Some(message) = reader.next().await? {
            let piece: Piece = message.decode()?;
            if piece.index == 0 {
                begun =
                    Some((message.sequence, Chain::after(Position { sequence: piece.previous, bytes: 0 })));
            }
            if let Some((first, chain)) = &mut begun
                && let Some(value) = chain.push(&message)?
            {
                return Ok(Some(Located { first: *first, last: message.sequence, value }));
            }
        }
        Ok(None)
    }

    pub(crate) async fn definition(&self) -> Result<Option<Definition>, Error> {
        Ok(self.value_after(&self.name.definition_subject(self.layout.id), 0).await?.map(|found| found.value))
    }

    /// Reads and compiles the rules, as they were when the layout was loaded.
    pub async fn program(&self) -> Result<Arc<Program>, Error> {
        let missing = || Error::damaged(self.name.journal_stream(), "the rules are missing");
        Ok(Program::new(self.definition().await?.ok_or_else(missing)?, self.layout.settings.clone())?)
    }

    pub(crate) async fn oldest_origin(&self, partition: PartitionId) -> Result<Located<Marked>, Error> {
        let subject = self.name.origin_subject(self.layout.id, partition);
        self.value_after(&subject, 0).await?.ok_or_else(|| Error::damaged(subject, "it holds no state"))
    }

    pub(crate) async fn newest_origin(&self, partition: PartitionId) -> Result<Located<Marked>, Error> {
        let subject = self.name.origin_subject(self.layout.id, partition);
        let mut newest = self.oldest_origin(partition).await?;
        while let Some(newer) = self.value_after(&subject, newest.last).await? {
            newest = newer;
        }
        Ok(newest)
    }

    /// Reads a partition back to the end of its entries: from its checkpoint, or else from the journal
    /// alone. A checkpoint that cannot be used is passed to `refuse`.
    pub async fn restore(
        &self,
        program: &Arc<Program>,
        partition: PartitionId,
        refuse: impl FnOnce(Error),
    ) -> Result<Restored, Error> {
        let from = async |marked| {
            let mut restored = Restored::new(program, partition, marked)?;
            self.catch_up(&mut restored, u64::MAX).await.map(|()| restored)
        };
        let outcome = match self.stored_share(partition).await {
            Ok(Some(marked)) => from(marked).await.map(Some),
            other => other.map(|_| None),
        };
        match outcome {
            Ok(Some(restored)) => return Ok(restored),
            Ok(None) => {}
            Err(error @ (Error::Damaged { .. } | Error::Machine(_))) => refuse(error),
            Err(error) => return Err(error),
        }
        from(self.newest_origin(partition).await?.value).await
    }

    /// Applies the partition's further entries, as far as the stream's sequence `until`.
    pub async fn catch_up(&self, restored: &mut Restored, until: u64) -> Result<(), Error> {
        let subject = self.name.entry_subject(self.layout.id, restored.partition);
        let mut reader = self.reader(subject, restored.position().sequence);
        while let Some(message) = reader.next().await? {
            if message.sequence > until {
                // Retention may have dropped the entries before it, which would pass for there being none.
                return restored.chain.check(&message).map(drop);
            }
            match restored.chain.push(&message)? {
                Some(Entry::Records(records)) => {
                    let applied = records.iter().try_for_each(|record| restored.recovery.replay(record));
                    applied.map_err(|error| message.damaged(error))?;
                    if records
                        .iter()
                        .any(|record| matches!(record, Record::Step(mark) if mark.stage == StepStage::Begun))
                    {
                        restored.step_began_at = Some(message.sequence);
                    }
                    restored.bulletin.push(message.sequence, EventBatch::events_of(&records));
                }
                Some(Entry::Sealed) => restored.sealed = true,
                Some(Entry::SealedAt(revision)) => {
                    (restored.sealed, restored.sealed_at) = (true, restored.sealed_at.max(revision))
                }
                Some(Entry::Claimed(_)) => (restored.sealed, restored.sealed_at) = (false, 0),
                None => {}
            }
        }
        Ok(())
    }

    /// Checks that the partition's next message after a sequence, if it has one, follows directly on it.
    pub(crate) async fn check_next(&self, partition: PartitionId, sequence: u64) -> Result<(), Error> {
        let next = self.reader(self.name.entry_subject(self.layout.id, partition), sequence).next().await?;
        next.map_or(Ok(()), |message| Chain::after(Position { sequence, bytes: 0 }).check(&message).map(drop))
    }

    /// Every partition as it is now, at one cut of the journal.
    pub(crate) async fn checkpoints(&self, program: &Arc<Program>) -> Result<Vec<Checkpoint>, Error> {
        let refuse = |error| tracing::debug!("reading the journal in place of a checkpoint: {error}");
        let reads = stream::iter(self.partitions()).map(|partition| self.restore(program, partition, refuse));
        let partitions: Vec<Restored> = reads.buffered(PARTITIONS_AT_ONCE).try_collect().await?;
        let end = self.store.extent(&self.name.journal_stream()).await?.last_sequence;
        let [_, cut] = common_starts(partitions.iter().map(|partition| (partition.position(), end)));
        Ok(self.align(partitions, cut).await?.0)
    }

    /// Brings every partition to one cut of the journal. The chains let a caller read on from there.
    pub(crate) async fn align(
        &self,
        partitions: Vec<Restored>,
        cut: u64,
    ) -> Result<(Vec<Checkpoint>, Vec<Chain>), Error> {
        let reads = stream::iter(partitions).map(|mut restored| async move {
            self.catch_up(&mut restored, cut).await?;
            Ok((restored.recovery.checkpoint(), restored.chain))
        });
        reads.buffered(PARTITIONS_AT_ONCE).try_collect().await
    }

    /// Fences off a partition's worker, for a repartition that began at a revision of the manifest. Only the
    /// appender that this returns can go on.
    pub(crate) async fn seal(&self, partition: PartitionId, revision: u64) -> Result<Appender, Error> {
        let subject = self.name.entry_subject(self.layout.id, partition);
        loop {
            let last = self.store.last(&self.name.journal_stream(), &subject).await?;
            let position = Position { sequence: last.map_or(0, |last| last.sequence), bytes: 0 };
            let mut appender = self.appender(subject.clone(), position);
            match appender.append(&Entry::SealedAt(revision)).await {
                Err(Error::Conflict(_)) => {}
                outcome => return outcome.map(|()| appender),
            }
        }
    }
}
