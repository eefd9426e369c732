//! Answers a client's enquiries about this worker.

use std::sync::Arc;

use dbam_cluster::store::Store;
use dbam_schemas::call::{ReportRequest, WorkerReport};
use dbam_schemas::{codec, subjects};
use futures_util::StreamExt;

use crate::replies;
use crate::worker::Worker;

const ENQUIRIES_AT_ONCE: usize = 32;

pub async fn spawn(control: &Store, worker: Arc<Worker>) -> anyhow::Result<()> {
    let enquiries = control.nats().subscribe(subjects::report(&worker.settings.name)).await?;
    let control = control.clone();
    tokio::spawn(enquiries.for_each_concurrent(ENQUIRIES_AT_ONCE, move |message| {
        let (worker, control) = (worker.clone(), control.clone());
        async move {
            match (codec::decode(&message.payload), replies::inbox(&message)) {
                (Ok(enquiry), Ok(inbox)) => control.answer(inbox, &report(&worker, enquiry).await).await,
                (Ok(_), Err(reason)) => worker.refuse(format_args!("an enquiry: {reason}")),
                (Err(error), _) => worker.refuse(format_args!("an enquiry: {error}")),
            }
        }
    }));
    Ok(())
}

async fn report(worker: &Worker, enquiry: ReportRequest) -> WorkerReport {
    let machine = enquiry.layout.and_then(|layout| worker.hosted().get(&layout).cloned());
    let partitions = match machine.filter(|_| worker.tenure.is_valid()) {
        Some(machine) => machine.reports().await,
        None => Vec::new(),
    };
    WorkerReport {
        name: worker.settings.name.clone(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        hosted: worker.hosted().values().map(|machine| machine.partitions() as u32).sum(),
        malformed: worker.metrics.malformed.get(),
        trouble: worker.tenure.trouble(),
        partitions: if worker.tenure.is_valid() { partitions } else { Vec::new() },
    }
}
