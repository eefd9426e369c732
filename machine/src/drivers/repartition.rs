//! The steps of a repartition, apart from any store.
//!
//! A repartition fences off the old layout's workers, reads its state, stores that as a new layout and then
//! publishes it. Until it is published nothing of the old layout is lost, so a failure at any point is
//! mended by dropping what was written and letting the workers back in.

use std::collections::VecDeque;
use std::sync::Arc;

use dbam_schemas::record::{Checkpoint, Record, StepStage};
use dbam_schemas::{PartitionId, Settings};

use crate::support::tally::has_fired;
use crate::transactions::savepoint::Savepoint;
use crate::{Error, Output, Process, Program, Recovery, Replay, Snapshot};

/// What a repartition needs of a store. `dbam-cluster` and the simulator implement it.
#[doc(hidden)]
pub trait LayoutStore {
    /// Why it failed.
    type Error: From<Error>;

    /// Fences off every partition's worker.
    fn seal(&mut self) -> impl Future<Output = Result<(), Self::Error>>;

    /// The old layout's program as it was loaded, and each partition at the end of its entries.
    fn read(&mut self) -> impl Future<Output = Result<(Arc<Program>, Vec<Checkpoint>), Self::Error>>;

    /// Appends to a sealed partition's entries, unless somebody else has since the seal.
    fn append(
        &mut self,
        partition: PartitionId,
        records: Vec<Record>,
    ) -> impl Future<Output = Result<(), Self::Error>>;

    /// Stores the new layout, which nobody uses yet.
    fn write(
        &mut self,
        program: &Arc<Program>,
        state: &Snapshot,
    ) -> impl Future<Output = Result<(), Self::Error>>;

    /// Makes the new layout the machine's, unless another repartition has begun. After an error it may have.
    fn publish(&mut self) -> impl Future<Output = Result<(), Self::Error>>;

    /// Drops what there is of the new layout.
    fn discard(&mut self) -> impl Future<Output = Result<(), Self::Error>>;

    /// Lets workers claim the old layout again. It fails if any other layout has been published or begun.
    fn reopen(&mut self) -> impl Future<Output = Result<(), Self::Error>>;
}

/// Lays the machine out anew. If that fails, the old layout goes on as it was.
#[doc(hidden)]
pub async fn repartition<S: LayoutStore>(store: &mut S, settings: Settings) -> Result<(), S::Error> {
    if let Err(error) = prepare(store, settings).await {
        // In this order, since the store may be full. The first error is the one to tell.
        store.discard().await.ok();
        store.reopen().await.ok();
        return Err(error);
    }
    let Err(error) = store.publish().await else { return Ok(()) };
    // Only reopening proves that the new layout was not published after all.
    if store.reopen().await.is_ok() {
        store.discard().await.ok();
    }
    Err(error)
}

async fn prepare<S: LayoutStore>(store: &mut S, settings: Settings) -> Result<(), S::Error> {
    store.seal().await?;
    let (mut loaded, mut checkpoints) = store.read().await?;
    if may_be_within_step(&loaded, &checkpoints) {
        // The client now owns every partition, so it does what their next workers would.
        let mut remainder = Remainder::new(&loaded, checkpoints)?;
        while let Some((partition, records)) = remainder.next_append()? {
            store.append(partition, records).await?;
        }
        drop(remainder);
        (loaded, checkpoints) = store.read().await?;
    }
    let mut replay = Replay::new(loaded, checkpoints, false)?;
    replay.end_history()?;
    let state = replay.snapshot()?;
    let program = Program::new(state.measured_for(replay.program().definition.clone()), settings)?;
    drop(replay);
    store.write(&program, &state).await
}

fn may_be_within_step(loaded: &Program, checkpoints: &[Checkpoint]) -> bool {
    let Some(partition_0) = checkpoints.first() else { return false };
    if let Some(savepoint) = Savepoint::find(&partition_0.share) {
        return savepoint.mark.stage != StepStage::Ended;
    }
    let system = partition_0.definition.as_ref().map_or(loaded.system(), |definition| &definition.system);

    system.classes.iter().any(|class| class.instantaneous)
        && checkpoints.iter().any(|checkpoint| has_fired(&checkpoint.ledger.tally))
}

/// Runs every partition on this thread, until the step that they are in has ended.
struct Remainder {
    processes: Vec<Process>,
    ready: VecDeque<PartitionId>,
    has_ended: bool,
}

impl Remainder {
    fn new(loaded: &Arc<Program>, checkpoints: Vec<Checkpoint>) -> Result<Self, Error> {
        let start =
            |(checkpoint, id)| Ok(Recovery::new(loaded.clone(), PartitionId(id), checkpoint)?.start(None));
        let processes = checkpoints.into_iter().zip(0..).map(start).collect::<Result<_, Error>>()?;

        Ok(Self { processes, ready: [PartitionId::CONDUCTOR].into(), has_ended: false })
    }

    /// The records must be stored in this order. What follows the end of the step is left out, so a run that
    /// was in progress goes no further.
    fn next_append(&mut self) -> Result<Option<(PartitionId, Vec<Record>)>, Error> {
        while !self.has_ended {
            let id = self.ready.pop_front().ok_or(Error::Malformed("a step neither goes on nor ends"))?;
            let (process, mut output) = (&mut self.processes[id.index()], Output::default());
            process.work(&mut output);
            let stirred: Vec<_> = output.packets.iter().map(|packet| packet.to).chain([id]).collect();
            output
                .packets
                .into_iter()
                .try_for_each(|packet| self.processes[packet.to.index()].receive(packet))?;
            for id in stirred {
                if self.processes[id.index()].has_work() && !self.ready.contains(&id) {
                    self.ready.push_back(id);
                }
            }
            let is_end =
                |record: &Record| matches!(record, Record::Step(mark) if mark.stage == StepStage::Ended);
            if let Some(end) = output.records.iter().position(is_end) {
                output.records.truncate(end + 1);
                self.has_ended = true;
            }
            if !output.records.is_empty() {
                return Ok(Some((id, output.records)));
            }
        }
        Ok(None)
    }
}
