//! Answers a client's requests for a report on this worker.

use std::sync::Arc;

use dbam_cluster::store::Store;
use dbam_schemas::call::{ReportRequest, WorkerReport};
use dbam_schemas::{codec, subjects};
use futures_util::StreamExt;

use crate::partition::HostedMachines;
use crate::replies;
use crate::worker::Worker;

const REQUESTS_AT_ONCE: usize = 32;

pub async fn spawn(control: &Store, worker: Arc<Worker>, hosted: HostedMachines) -> anyhow::Result<()> {
    let requests = control.nats().subscribe(subjects::report(&worker.settings.name)).await?;
    let control = control.clone();
    tokio::spawn(requests.for_each_concurrent(REQUESTS_AT_ONCE, move |message| {
        let (worker, hosted, control) = (worker.clone(), hosted.clone(), control.clone());
        async move {
            match (codec::decode(&message.payload), replies::inbox(&message)) {
                (Ok(request), Ok(inbox)) => {
                    control.answer(inbox, &report(&worker, &hosted, request).await).await
                }
                (Ok(_), Err(reason)) => worker.refuse(format_args!("a request for a report: {reason}")),
                (Err(error), _) => worker.refuse(format_args!("a request for a report: {error}")),
            }
        }
    }));
    Ok(())
}

async fn report(worker: &Worker, hosted: &HostedMachines, request: ReportRequest) -> WorkerReport {
    let machine = request.layout.and_then(|layout| hosted.lock().get(&layout).cloned());
    let partitions = match machine.filter(|_| worker.lease_guard.is_valid()) {
        Some(machine) => machine.reports().await,
        None => Vec::new(),
    };
    WorkerReport {
        name: worker.settings.name.clone(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        hosted: hosted.lock().values().map(|machine| machine.partitions() as u32).sum(),
        malformed: worker.metrics.malformed.get(),
        trouble: worker.lease_guard.fault(),
        partitions: if worker.lease_guard.is_valid() { partitions } else { Vec::new() },
    }
}
