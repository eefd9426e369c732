//! Pins.

use std::time::Duration;

use dbam_schemas::stored::{Assignment, Manifest, Placement};
use dbam_schemas::{MachineName, PartitionId, WorkerName};
use tokio::time::sleep;

use super::Client;
use crate::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(25);

impl Client {
    /// Pins a partition to a running worker and waits until that worker hosts it. `None` hands its placement
    /// back. A pin counts whenever a worker of that name is alive.
    pub async fn assign(
        &self,
        name: &MachineName,
        partition: PartitionId,
        worker: Option<WorkerName>,
    ) -> Result<(), Error> {
        let manifest = self.ready_manifest(name).await?;
        check_partition(&manifest, partition)?;
        if let Some(worker) = &worker {
            let workers = self.workers().await?;
            if workers.iter().all(|report| report.name != *worker) {
                return Err(if workers.is_empty() {
                    Error::NoWorker
                } else {
                    Error::UnknownWorker(worker.clone())
                });
            }
        }
        loop {
            let (mut placement, revision) = self.placement(name, &manifest).await?;
            placement.seats[partition.index()].pin = worker.clone();
            match self.registry.machines.swap(&name.placement_key(), revision, &placement).await {
                Err(Error::Conflict(_)) => {}
                outcome => break outcome.map(drop)?,
            }
        }
        self.registry.announce().await;
        match worker {
            Some(worker) => self.while_healthy(name, self.arrival(name, partition, worker)).await,
            None => Ok(()),
        }
    }

    async fn arrival(
        &self,
        name: &MachineName,
        partition: PartitionId,
        worker: WorkerName,
    ) -> Result<(), Error> {
        loop {
            let status = self.hosting(name).await?;
            let hosting = status
                .partitions
                .get(partition.index())
                .filter(|hosting| hosting.pin.as_ref() == Some(&worker));
            let hosting = hosting.ok_or_else(|| Error::Conflict(name.placement_key()))?;
            if hosting.worker.as_ref() == Some(&worker) && hosting.summary().is_some() {
                return Ok(());
            }
            if !self.leases().await?.contains(&worker) {
                return Err(Error::UnknownWorker(worker));
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    /// The placement of the present layout, with an assignment for each partition, and its revision.
    pub(super) async fn placement(
        &self,
        name: &MachineName,
        manifest: &Manifest,
    ) -> Result<(Placement, u64), Error> {
        let found = self.registry.machines.get_or_none::<Placement>(&name.placement_key()).await?;
        let layout = manifest.layout.id;
        let mut assignments =
            found.value.filter(|found| found.layout == layout).map_or_else(Vec::new, |found| found.seats);
        assignments.resize(manifest.layout.settings.partitions as usize, Assignment::default());
        Ok((Placement { layout, seats: assignments }, found.revision))
    }
}

pub(super) fn check_partition(manifest: &Manifest, partition: PartitionId) -> Result<(), Error> {
    let count = manifest.layout.settings.partitions;
    if partition.0 < count {
        return Ok(());
    }
    Err(Error::Settings(format!(
        "there is no partition {partition}; the last is {}",
        count.saturating_sub(1)
    )))
}
