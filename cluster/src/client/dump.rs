//! The state now. A reaction is stored before anything that depends on it, so every prefix of the journal is
//! a consistent state, and the machine need not stop.

use std::sync::Arc;

use dbam_machine::{Program, Replay, Snapshot};
use dbam_schemas::record::{Change, Checkpoint};
use dbam_schemas::{Address, MachineName};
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

    /// A dump, with the address of each node in the order of their ids. A node that a decided reaction is
    /// still making or handing over may have no address, or two.
    pub async fn dump_with_addresses(&self, name: &MachineName) -> Result<(State, Vec<Address>), Error> {
        let (machine, mut addresses) = (self.open(name, &self.manifest(name).await?), Vec::new());
        let note = |checkpoint: &Checkpoint| {
            let address =
                |change: &Change| if let Change::Put(node, _) = change { Some(*node) } else { None };
            addresses.extend(checkpoint.share.iter().filter_map(address));
        };
        let state = self.inspected_state(&machine, note).await?;
        addresses.sort_unstable();
        Ok((state, addresses))
    }

    pub(super) async fn state_of(&self, machine: &MachineStore) -> Result<State, Error> {
        self.inspected_state(machine, |_| ()).await
    }

    async fn inspected_state(
        &self,
        machine: &MachineStore,
        mut inspect: impl FnMut(&Checkpoint),
    ) -> Result<State, Error> {
        let program = machine.program().await?;
        let mut attempt = 1;
        loop {
            match self.gather(machine, &program, &mut inspect).await {
                Err(Error::Damaged { .. }) if attempt < ATTEMPTS => attempt += 1,
                state => return state,
            }
        }
    }

    async fn gather(
        &self,
        machine: &MachineStore,
        program: &Arc<Program>,
        inspect: &mut impl FnMut(&Checkpoint),
    ) -> Result<State, Error> {
        let refuse = |error| tracing::debug!("reading the journal in place of a checkpoint: {error}");
        let reads =
            stream::iter(machine.partitions()).map(|partition| machine.restore(program, partition, refuse));
        let partitions: Vec<Restored> = reads.buffered(PARTITIONS_AT_ONCE).try_collect().await?;
        let cut = partitions.iter().map(|partition| partition.position().sequence).max().unwrap_or(0);
        let (checkpoints, _) = machine.align(partitions, cut).await?;
        checkpoints.iter().for_each(inspect);
        let replay = Replay::new(program.clone(), checkpoints, false)?;
        Ok(State { snapshot: replay.snapshot()?, program: replay.program().clone() })
    }
}
