//! The state now. A reaction is stored before anything that depends on it, so every prefix of the journal is
//! a consistent state, and the machine need not stop.

use std::sync::Arc;

use dbam_machine::{Program, Replay, Snapshot};
use dbam_schemas::MachineName;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Client, PARTITIONS_AT_ONCE};
use crate::Error;
use crate::store::{MachineStore, Restored};

/// Retention can overtake a reader, which then starts again from newer checkpoints.
const ATTEMPTS: u32 = 4;

/// A whole state, with the rules that give it meaning.
pub struct State {
    /// The machine's rules.
    pub program: Arc<Program>,
    /// The state, whose tally says how many reactions led to it.
    pub snapshot: Snapshot,
}

impl Client {
    /// A consistent state with every reaction that was reported before the call. It needs no worker.
    pub async fn dump(&self, name: &MachineName) -> Result<State, Error> {
        self.state_of(&self.open(name, &self.manifest(name).await?)).await
    }

    pub(super) async fn state_of(&self, machine: &MachineStore) -> Result<State, Error> {
        let program = machine.program().await?;
        let mut attempt = 1;
        loop {
            match self.gather(machine, &program).await {
                Err(Error::Damaged { .. }) if attempt < ATTEMPTS => attempt += 1,
                state => return state,
            }
        }
    }

    async fn gather(&self, machine: &MachineStore, program: &Arc<Program>) -> Result<State, Error> {
        let refuse = |error| tracing::debug!("reading the journal in place of a checkpoint: {error}");
        let reads =
            stream::iter(machine.partitions()).map(|partition| machine.restore(program, partition, refuse));
        let partitions: Vec<Restored> = reads.buffered(PARTITIONS_AT_ONCE).try_collect().await?;
        let cut = partitions.iter().map(|partition| partition.position().sequence).max().unwrap_or(0);
        let (checkpoints, _) = machine.align(partitions, cut).await?;
        let replay = Replay::new(program.clone(), checkpoints, false)?;
        Ok(State { snapshot: replay.snapshot()?, program: replay.program().clone() })
    }
}
