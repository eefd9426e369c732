//! The state now. A reaction is stored before anything that depends on it, so every prefix of the journal is
//! a consistent state once any unended step is taken back, and the machine need not stop.

use std::sync::Arc;

use dbam_machine::{Program, Replay, Snapshot};
use dbam_schemas::record::{Change, Checkpoint};
use dbam_schemas::{Address, MachineName};

use super::Client;
use crate::Error;
use crate::store::MachineStore;

/// Retention can overtake a reader, which then starts again from newer checkpoints.
const ATTEMPTS: u32 = 16;

/// A whole state, with the rules that give it meaning.
pub struct State {
    /// The machine's rules.
    pub program: Arc<Program>,
    /// The state, whose tally says how many reactions led to it.
    pub snapshot: Snapshot,
}

impl Client {
    /// A whole state with every step that had ended before the call. It needs no worker.
    pub async fn dump(&self, name: &MachineName) -> Result<State, Error> {
        self.inspected_state(&self.open(name, &self.manifest(name).await?), |_| ()).await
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

    async fn inspected_state(
        &self,
        machine: &MachineStore,
        inspect: impl FnMut(&Checkpoint),
    ) -> Result<State, Error> {
        let program = machine.program().await?;
        let checkpoints = self.checkpoints(machine, &program).await?;
        checkpoints.iter().for_each(inspect);
        let mut replay = Replay::new(program, checkpoints, false)?;
        replay.end_history()?;
        Ok(State { snapshot: replay.snapshot()?, program: replay.program().clone() })
    }

    pub(super) async fn checkpoints(
        &self,
        machine: &MachineStore,
        program: &Arc<Program>,
    ) -> Result<Vec<Checkpoint>, Error> {
        let mut attempt = 1;
        loop {
            match machine.checkpoints(program).await {
                Err(Error::Damaged { .. }) if attempt < ATTEMPTS => attempt += 1,
                checkpoints => return checkpoints,
            }
        }
    }
}
