//! What an operator does to a cluster.

mod assign;
mod command;
mod dump;
mod edge;
mod lifecycle;
mod live;
mod repartition;
mod replay;
mod rpc;
mod status;
mod steps;

use std::sync::Arc;

use dbam_machine::Program;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::stored::{Manifest, Stage};
use dbam_schemas::{MachineName, PartitionId};

pub use self::command::fresh_request;
pub use self::dump::State;
pub use self::edge::EdgeMessage;
pub use self::lifecycle::Progress;
pub use self::replay::{ReplayOptions, Replayed};
pub use self::status::{MachineStatus, PartitionStatus};
pub use self::steps::Steps;
use crate::store::{MachineStore, PARTITIONS_AT_ONCE, Registry, Store};
use crate::{Access, Connection, Error};

/// A connection to a cluster. Clones share it. It needs a Tokio runtime with IO and time.
///
/// Every method rides out the loss of a worker or of a stream's leader, and fails with advice, not hangs,
/// when the cluster cannot serve it.
#[derive(Clone)]
pub struct Client {
    store: Store,
    registry: Registry,
}

impl Client {
    /// Connects, and checks that the server is new enough and has JetStream.
    pub async fn connect(access: &Access) -> Result<Self, Error> {
        Self::connect_with(&access.clone().into()).await
    }

    /// Likewise, with the options that only some servers need.
    pub async fn connect_with(connection: &Connection) -> Result<Self, Error> {
        let store = Store::connect_with(connection, "dbam").await?;
        Ok(Self { registry: Registry::new(&store), store })
    }

    /// How a machine is laid out and stored.
    pub async fn manifest(&self, name: &MachineName) -> Result<Manifest, Error> {
        self.versioned_manifest(name).await.map(|(manifest, _)| manifest)
    }

    /// A machine's rules as they are now, compiled. It needs no worker.
    pub async fn program(&self, name: &MachineName) -> Result<Arc<Program>, Error> {
        let machine = self.open(name, &self.manifest(name).await?);
        match self.ask_once(name, Command::Definition).await? {
            Some(Reply::Definition(definition)) => Ok(Program::new(*definition, machine.layout.settings)?),
            _ => {
                let partition_0 =
                    machine.restore(&machine.program().await?, PartitionId::CONDUCTOR, drop).await?;
                Ok(partition_0.recovery.program().clone())
            }
        }
    }

    async fn versioned_manifest(&self, name: &MachineName) -> Result<(Manifest, u64), Error> {
        let found = self.registry.machines.get::<Manifest>(&name.manifest_key()).await?;
        let manifest = found.value.filter(is_machine).ok_or_else(|| Error::UnknownMachine(name.clone()))?;
        Ok((manifest, found.revision))
    }

    /// The manifest of a machine that workers host.
    async fn ready_manifest(&self, name: &MachineName) -> Result<Manifest, Error> {
        let manifest = self.manifest(name).await?;
        if manifest.stage == Stage::Sealed { Err(Error::Sealed(name.clone())) } else { Ok(manifest) }
    }

    fn open(&self, name: &MachineName, manifest: &Manifest) -> MachineStore {
        MachineStore::new(&self.store, name.clone(), manifest.layout.clone())
    }
}

fn is_machine(manifest: &Manifest) -> bool {
    matches!(manifest.stage, Stage::Ready | Stage::Sealed)
}
