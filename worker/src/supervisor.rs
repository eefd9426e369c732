//! Finds the machines, revises their placements, and starts and stops partitions to match.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_nats::Subscriber;
use dbam_cluster::Error;
use dbam_cluster::store::{Mirror, Registry, Store};
use dbam_schemas::stored::{Assignment, Manifest, Placement, Stage, WorkerId};
use dbam_schemas::subjects::{CHANGED, MANIFEST_PREFIX, PLACEMENT_PREFIX};
use dbam_schemas::{LayoutId, MachineName, PartitionId};
use futures_util::{FutureExt, StreamExt};
use tokio::time::{sleep, timeout};

use crate::balance;
use crate::lease::Holder;
use crate::members::Members;
use crate::partition::{Hosted, HostedMachines};
use crate::worker::Worker;

const TURN_INTERVAL: Duration = Duration::from_millis(500);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(3);

/// Works until `stop`, taking a new lease whenever it has lost one.
pub async fn run(
    worker: &Arc<Worker>,
    hosted: &HostedMachines,
    control: &Store,
    registry: &Registry,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let mut changes = control.nats().subscribe(CHANGED).await?;
    let mut stop = pin!(stop);
    loop {
        let mut lease =
            Holder::new(registry.workers.clone(), worker.settings.name.clone(), worker.settings.lease);
        let term = async {
            join(worker, registry, &mut lease).await?;
            let mut supervisor = Supervisor::new(worker, hosted, registry, lease.id());
            tokio::select! {
                () = lease.keep(&worker.lease_guard) => anyhow::Ok(()),
                never = supervisor.turns(&mut changes) => match never {},
            }
        };
        let stopping = tokio::select! {
            outcome = term => outcome.map(|()| false)?,
            () = &mut stop => true,
        };
        // Whatever a partition has not stored it has told nobody, so it can stop at any point.
        worker.lease_guard.end();
        stop_all_but(worker, hosted, &BTreeSet::new());
        if stopping {
            tracing::info!("handing the partitions over");
            if !matches!(timeout(RELEASE_TIMEOUT, lease.release()).await, Ok(Ok(()))) {
                tracing::warn!("could not give the lease up, so the others will wait for it to end");
            }
            registry.announce().await;
            return Ok(());
        }
        tracing::warn!("lost the lease, and dropped every partition");
    }
}

async fn join(worker: &Worker, registry: &Registry, lease: &mut Holder) -> anyhow::Result<()> {
    loop {
        let attempt = async {
            registry.create(worker.settings.replicas).await?;
            lease.acquire(&worker.lease_guard).await
        };
        let Err(error) = attempt.await else { break };
        match error.downcast_ref() {
            Some(passing @ (Error::Unavailable(_) | Error::Full(_) | Error::NoStream(_))) => {
                worker.lease_guard.note_failure(passing);
            }
            _ => return Err(error),
        }
        sleep(TURN_INTERVAL).await;
    }
    tracing::info!(name = %worker.settings.name, "joined");
    Ok(())
}

fn stop_all_but(worker: &Worker, hosted: &HostedMachines, kept: &BTreeSet<LayoutId>) {
    hosted.lock().retain(|layout, machine| {
        if !kept.contains(layout) {
            machine.stop_all_but(&BTreeSet::new());
            worker.metrics.forget(&machine.store.name);
        }
        kept.contains(layout)
    });
}

/// One term of a lease.
struct Supervisor<'a> {
    worker: &'a Arc<Worker>,
    hosted: &'a HostedMachines,
    registry: &'a Registry,
    id: WorkerId,
    manifests: Mirror<Manifest>,
    placements: Mirror<Placement>,
    members: Members,
}

impl<'a> Supervisor<'a> {
    fn new(
        worker: &'a Arc<Worker>,
        hosted: &'a HostedMachines,
        registry: &'a Registry,
        id: WorkerId,
    ) -> Self {
        Self {
            worker,
            hosted,
            registry,
            id,
            manifests: registry.machines.mirror(MANIFEST_PREFIX),
            placements: registry.machines.mirror(PLACEMENT_PREFIX),
            members: Members::new(registry.workers.clone()),
        }
    }

    async fn turns(&mut self, changes: &mut Subscriber) -> Infallible {
        let mut failing = false;
        loop {
            match self.worker.lease_guard.gate(self.turn()).await {
                Err(Error::Conflict(_)) => continue,
                Err(error) if !failing => {
                    failing = true;
                    tracing::warn!("cannot revise the placements: {error}");
                }
                outcome => failing = outcome.is_err(),
            }
            timeout(TURN_INTERVAL, changes.next()).await.ok();
            while let Some(Some(_)) = changes.next().now_or_never() {}
        }
    }

    async fn turn(&mut self) -> Result<(), Error> {
        let worker = self.worker;
        // In this order, a placement names no layout and no worker that is newer than what we know of them.
        self.placements.refresh(|error| worker.refuse(error)).await?;
        self.manifests.refresh(|error| worker.refuse(error)).await?;
        let alive = self.members.alive(worker).await?;

        let machines =
            self.manifests.named::<MachineName>().filter(|(_, _, manifest)| manifest.stage == Stage::Ready);
        let machines: Vec<_> = machines.map(|(name, _, manifest)| (name, manifest)).collect();
        stop_all_but(worker, self.hosted, &machines.iter().map(|(_, manifest)| manifest.layout.id).collect());
        let mut totals = BTreeMap::new();
        for (name, manifest) in &machines {
            count_into(&mut totals, &self.assignments(name, manifest), 1);
        }
        let mut outcome = Ok(());
        for (name, manifest) in &machines {
            outcome = outcome.and(self.place(name, manifest, &alive, &mut totals).await);
        }
        outcome
    }

    fn assignments(&self, name: &MachineName, manifest: &Manifest) -> Vec<Assignment> {
        let stored =
            self.placements.get(name.as_str()).value.filter(|stored| stored.layout == manifest.layout.id);
        let mut assignments = stored.map_or_else(Vec::new, |stored| stored.seats.clone());
        assignments.resize(
            manifest.layout.settings.partitions.min(Placement::MAX_SEATS) as usize,
            Assignment::default(),
        );
        assignments
    }

    async fn place(
        &self,
        name: &MachineName,
        manifest: &Manifest,
        alive: &BTreeSet<WorkerId>,
        totals: &mut BTreeMap<WorkerId, isize>,
    ) -> Result<(), Error> {
        let stored = self.assignments(name, manifest);
        let mut placement = Placement { layout: manifest.layout.id, seats: stored.clone() };
        count_into(totals, &stored, -1);
        balance::revise(&mut placement.seats, alive, |id| {
            totals.get(id).map_or(0, |total| total.unsigned_abs())
        });
        count_into(totals, &placement.seats, 1);

        let me = Some(&self.id);
        let mut mine = BTreeSet::new();
        for (partition, assignment) in (0..).map(PartitionId).zip(&mut placement.seats) {
            if assignment.holder.as_ref() == me {
                assignment.holder = assignment.assignee.clone();
                mine.extend((assignment.holder.as_ref() == me).then_some(partition));
            }
        }
        let fresh = || Arc::new(Hosted::new(self.worker, name, manifest));
        let machine = self.hosted.lock().entry(placement.layout).or_insert_with(fresh).clone();
        machine.stop_all_but(&mine);
        if placement.seats != stored {
            let revision = self.placements.get(name.as_str()).revision;
            self.registry.machines.swap(&name.placement_key(), revision, &placement).await?;
            self.registry.announce().await;
        }
        mine.into_iter().for_each(|partition| machine.start(self.worker, partition));
        machine.adjust_gateway(self.worker);
        Ok(())
    }
}

fn count_into(totals: &mut BTreeMap<WorkerId, isize>, assignments: &[Assignment], weight: isize) {
    for assignee in assignments.iter().filter_map(|assignment| assignment.assignee.clone()) {
        *totals.entry(assignee).or_default() += weight;
    }
}
