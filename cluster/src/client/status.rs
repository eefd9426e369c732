//! How things stand, as far as those who answer can tell.

use std::collections::BTreeMap;
use std::time::Duration;

use dbam_machine::Program;
use dbam_schemas::call::{Call, Fault, PartitionReport, ReportRequest, WorkerReport};
use dbam_schemas::command::{Command, Reply, Status, Summary};
use dbam_schemas::stored::{Lease, Manifest};
use dbam_schemas::subjects::{self, MANIFEST_PREFIX};
use dbam_schemas::{LayoutId, MachineName, PartitionId, WorkerName, codec};
use futures_util::future::join_all;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::rpc::Rpc;
use super::{Client, fresh_request, is_machine};
use crate::Error;
use crate::store::{Bucket, Mirror};

/// A worker or partition 0 that takes longer is left out.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);

/// A machine at a glance. While it runs, the partitions answer at slightly different times.
#[derive(Clone, Debug)]
pub struct MachineStatus {
    /// Its settings and storage.
    pub manifest: Manifest,
    /// Partition 0's view, if it answered.
    pub conductor: Option<Status>,
    /// Every partition, in order.
    pub partitions: Vec<PartitionStatus>,
    /// The workers that answered, whether they host any of it or not. Their lists of partitions are empty.
    pub workers: Vec<WorkerReport>,
    /// The size of its journal.
    pub journal_bytes: u64,
}

/// One partition of a [`MachineStatus`].
#[derive(Clone, Debug)]
pub struct PartitionStatus {
    /// Which.
    pub id: PartitionId,
    /// The worker that holds it, if that worker answered.
    pub worker: Option<WorkerName>,
    /// The worker that it is pinned to.
    pub pin: Option<WorkerName>,
    /// What its worker says of it.
    pub report: Option<PartitionReport>,
}

impl PartitionStatus {
    /// Its totals and its traffic, if it is running.
    pub fn summary(&self) -> Option<&Summary> {
        self.report.as_ref()?.summary.as_ref()
    }
}

impl MachineStatus {
    /// Whether every partition is running, so that the sums cover the whole machine. Otherwise
    /// [`Client::dump`] has the totals.
    pub fn is_complete(&self) -> bool {
        self.partitions.iter().all(|partition| partition.summary().is_some())
    }

    /// Whether no message is in flight and no partition has work.
    pub fn is_stable(&self) -> bool {
        self.is_complete() && self.conductor.as_ref().is_some_and(|status| status.stable && status.recovered)
    }

    /// The steps that are stored.
    pub fn reactions(&self) -> u64 {
        self.summaries().map(|summary| summary.tally.reactions).sum()
    }

    /// The nodes of the state.
    pub fn nodes(&self) -> u64 {
        self.summaries().flat_map(|summary| &summary.controls).map(|&(_, count)| count).sum()
    }

    /// How many nodes there are of each control name, 0 included.
    pub fn controls(&self, program: &Program) -> BTreeMap<String, u64> {
        let counts = self.summaries().flat_map(|summary| &summary.controls);
        program.system().signature.totals_by_name(counts.copied())
    }

    /// Reactions a second, over the last second or two.
    pub fn reaction_rate(&self) -> f64 {
        self.partitions
            .iter()
            .filter_map(|partition| partition.report.as_ref())
            .map(|report| report.reaction_rate)
            .sum()
    }

    /// What keeps partitions from working.
    pub fn troubles(&self) -> impl Iterator<Item = (PartitionId, &Fault)> {
        self.partitions
            .iter()
            .filter_map(|partition| Some((partition.id, partition.report.as_ref()?.trouble.as_ref()?)))
    }

    fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.partitions.iter().filter_map(PartitionStatus::summary)
    }
}

impl Client {
    /// Every machine, by name.
    pub async fn machines(&self) -> Result<Vec<(MachineName, Manifest)>, Error> {
        let manifests = read_all::<Manifest>(&self.registry.machines, MANIFEST_PREFIX).await?;
        let machines = manifests.named().filter(|(_, _, manifest)| is_machine(manifest));
        Ok(machines.map(|(name, _, manifest)| (name, manifest.clone())).collect())
    }

    /// Every worker that answers, by name.
    pub async fn workers(&self) -> Result<Vec<WorkerReport>, Error> {
        self.reports(None).await
    }

    /// How a machine stands. It succeeds with no worker up, and then has no view from partition 0 and no reports.
    pub async fn status(&self, name: &MachineName) -> Result<MachineStatus, Error> {
        let conductor = match self.ask_once(name, Command::Status).await? {
            Some(Reply::Status(status)) => Some(status),
            _ => None,
        };
        Ok(MachineStatus { conductor, ..self.hosting(name).await? })
    }

    /// A warning for each rule or pattern in which an expression has had no value. It does not wait for a stable
    /// machine. Warnings are not stored, so there are none while no worker runs partition 0.
    pub async fn warnings(&self, name: &MachineName) -> Result<Vec<String>, Error> {
        match self.ask_once(name, Command::Warnings).await? {
            Some(Reply::Warnings(warnings)) => Ok(warnings),
            _ => self.manifest(name).await.map(|_| Vec::new()),
        }
    }

    /// Partition 0's reply, if it is there to give one.
    pub(super) async fn ask_once(
        &self,
        name: &MachineName,
        command: Command,
    ) -> Result<Option<Reply>, Error> {
        let ask = async {
            let call = codec::encode(&Call { request: fresh_request(), command });
            Rpc::open(&self.store, name.query_subject()).await?.ask_once(call).await
        };
        timeout(ANSWER_TIMEOUT, ask).await.unwrap_or(Ok(None))
    }

    /// A status without partition 0's view.
    pub(super) async fn hosting(&self, name: &MachineName) -> Result<MachineStatus, Error> {
        let manifest = self.manifest(name).await?;
        let (placement, _) = self.placement(name, &manifest).await?;
        let mut workers = self.reports(Some(manifest.layout.id)).await?;
        let mut reports = BTreeMap::new();
        for worker in &mut workers {
            reports
                .extend(worker.partitions.drain(..).map(|report| ((worker.name.clone(), report.id), report)));
        }
        let partitions = (0..).map(PartitionId).zip(placement.seats).map(|(id, assignment)| {
            let holder = assignment.holder.map(|holder| holder.name);
            let worker = holder.filter(|holder| workers.iter().any(|worker| worker.name == *holder));
            let report = worker.clone().and_then(|worker| reports.remove(&(worker, id)));
            PartitionStatus { id, worker, pin: assignment.pin, report }
        });
        let partitions = partitions.collect();
        let journal_bytes = self.store.extent(&name.journal_stream()).await?.bytes;
        Ok(MachineStatus { manifest, conductor: None, partitions, workers, journal_bytes })
    }

    pub(super) async fn leases(&self) -> Result<Vec<WorkerName>, Error> {
        Ok(read_all::<Lease>(&self.registry.workers, "").await?.named().map(|(name, ..)| name).collect())
    }

    async fn reports(&self, layout: Option<LayoutId>) -> Result<Vec<WorkerReport>, Error> {
        let requests = self.leases().await?.into_iter().map(|worker| async move {
            let ask = async {
                let rpc = Rpc::open(&self.store, subjects::report(&worker)).await?;
                rpc.ask_once::<WorkerReport>(codec::encode(&ReportRequest { layout })).await
            };
            timeout(ANSWER_TIMEOUT, ask).await.unwrap_or(Ok(None))
        });
        join_all(requests).await.into_iter().filter_map(Result::transpose).collect()
    }
}

async fn read_all<T: DeserializeOwned>(bucket: &Bucket, prefix: &str) -> Result<Mirror<T>, Error> {
    let mut mirror = bucket.mirror(prefix);
    match mirror.refresh(|error| tracing::warn!("{error}")).await {
        Ok(()) | Err(Error::NoStream(_)) => Ok(mirror),
        Err(error) => Err(error),
    }
}
