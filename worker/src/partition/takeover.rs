//! Reads a partition back, fences off whoever had it, and starts again whenever it fails.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dbam_cluster::Error;
use dbam_cluster::store::{Appender, EventPublisher, Registry, Restored, Retention};
use dbam_machine::{DurableProcess, Program};
use dbam_schemas::PartitionId;
use dbam_schemas::call::Fault;
use dbam_schemas::record::StoredGamma;
use dbam_schemas::stored::{Entry, Manifest, Stage};
use futures_util::{FutureExt, StreamExt};
use tokio::sync::mpsc;
use tokio::task::block_in_place;
use tokio::time::{sleep, timeout};

use super::checkpointer::Checkpointer;
use super::serve::{self, Serving};
use super::writer::{self, Writer};
use super::{Context, LocalMessage};
use crate::gateway::Gateway;

const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// Damage lasts until an operator mends it, and finding it again takes a whole read.
const DAMAGE_PAUSE: Duration = Duration::from_secs(5);
/// A takeover that lasts longer drops what comes meanwhile, which its senders repeat, so that it cannot pile up.
const INPUTS_KEPT_FOR: Duration = Duration::from_secs(2);

/// Hosts the partition until its task is aborted or its layout ends.
pub async fn host(context: &Context, mut mailbox: mpsc::Receiver<LocalMessage>) {
    loop {
        let outcome = AssertUnwindSafe(take_over_and_serve(context, &mut mailbox)).catch_unwind().await;
        context.status.update(|report| report.summary = None);
        let fault = match outcome {
            Ok(Ok(())) => return,
            Ok(Err(Error::Conflict(_))) => {
                tracing::warn!("fenced off: another writer has the journal");
                None
            }
            Ok(Err(error)) => Some(error.to_trouble()),
            Err(_) => Some(Fault::Damaged("its process panicked; see the worker's log".into())),
        };
        let damaged = matches!(fault, Some(Fault::Damaged(_)));
        if fault.is_some_and(|fault| context.status.report_fault(fault)) && damaged {
            context.worker.metrics.malformed.inc();
        }
        let discard = async { while mailbox.recv().await.is_some() {} };
        timeout(if damaged { DAMAGE_PAUSE } else { RETRY_PAUSE }, discard).await.ok();
    }
}

async fn take_over_and_serve(
    context: &Context,
    mailbox: &mut mpsc::Receiver<LocalMessage>,
) -> Result<(), Error> {
    // Listening from the start saves the peers a retransmission.
    let mut inputs = serve::listen(context, mailbox).await?;
    let discard = async {
        sleep(INPUTS_KEPT_FOR).await;
        while inputs.next().await.is_some() {}
    };
    let taken = tokio::select! {
        taken = take_over(context) => taken?,
        () = discard => None,
    };
    let Some((serving, program)) = taken else { return Ok(()) };
    if context.id != PartitionId::CONDUCTOR {
        return serving.run(inputs).await;
    }
    let submit = |command| context.machine.submit(command);
    let gateway = Gateway::new(&context.worker.store, &context.machine.store.name, program, &submit);
    tokio::select! {
        ended = serving.run(inputs) => ended,
        Err(error) = gateway.serve(&context.worker) => Err(error),
    }
}

/// The partition and its program as loaded, or `None` if its layout has ended.
async fn take_over(context: &Context) -> Result<Option<(Serving<'_>, &Program)>, Error> {
    let Context { worker, machine, id, status } = context;
    let began = Instant::now();
    let permit = machine.recoveries.acquire().await;
    let program: &Arc<Program> = machine.program.get_or_try_init(|| machine.store.program()).await?;
    let mut restored = machine.store.restore(program, *id, |error| worker.refuse(error)).await?;
    let Some(journal) = claim(context, &mut restored).await? else { return Ok(None) };
    let mut publisher = EventPublisher::new(&worker.store, &machine.store.name);
    writer::publish_events(context, &mut publisher, &std::mem::take(&mut restored.bulletin)).await?;
    let gamma = stored_gamma(context).await?;
    let retention = Retention::open(&machine.store, &machine.manifest, *id).await?;
    let checkpointer = Checkpointer::new(context, restored.start, retention);

    let restored_rows =
        gamma.iter().flat_map(|gamma| &gamma.received).map(|(_, rows)| rows.len() as u64).sum();
    let process = block_in_place(|| restored.recovery.start(gamma));
    drop(permit);
    status.update(|report| (report.restored_rows, report.trouble) = (restored_rows, None));
    status.set_summary(process.summary(), &machine.meters);
    machine.meters.takeovers.inc();
    tracing::info!(seconds = began.elapsed().as_secs_f64(), restored_rows, "took over");

    let process = DurableProcess::new(process, program.settings().partitions, worker.store.piece_bytes());
    Ok(Some((Serving::new(context, process, Writer { journal, publisher }, checkpointer), program)))
}

/// Waits while a repartition has the partition sealed. Says whether it failed, so that the layout goes on.
async fn is_reopened(context: &Context, restored: &mut Restored) -> Result<bool, Error> {
    let (machines, store) = (Registry::new(&context.worker.store).machines, &context.machine.store);
    loop {
        let found = machines.get::<Manifest>(&store.name.manifest_key()).await?;
        match found
            .value
            .filter(|manifest| manifest.layout.id == store.layout.id)
            .map(|manifest| manifest.stage)
        {
            Some(Stage::Ready) if restored.is_reopened_at(found.revision) => return Ok(true),
            Some(Stage::Ready | Stage::Sealed) => sleep(RETRY_PAUSE).await,
            _ => return Ok(false),
        }
    }
}

/// Appends to the journal just after what has been read, so that no earlier host can. `None` if it has ended.
async fn claim(context: &Context, restored: &mut Restored) -> Result<Option<Appender>, Error> {
    let store = &context.machine.store;
    while !restored.sealed || is_reopened(context, restored).await? {
        let position = restored.position();
        let mut journal = store.entries(context.id, position);
        journal.stage(&Entry::Claimed(context.worker.settings.name.clone()));
        match writer::flush(context, &mut journal).await {
            Err(Error::Conflict(subject)) => {
                store.catch_up(restored, u64::MAX).await?;
                if restored.position() == position {
                    let cause =
                        format!("message {}, which its checkpoint reflects, is missing", position.sequence);
                    return Err(Error::Damaged { what: subject, cause });
                }
            }
            outcome => return outcome.map(|()| Some(journal)),
        }
    }
    Ok(None)
}

/// Γ follows from the state, so a damaged copy only makes the neighbours send their rows again.
async fn stored_gamma(context: &Context) -> Result<Option<StoredGamma>, Error> {
    match context.machine.store.stored_gamma(context.id).await {
        Err(error @ Error::Damaged { .. }) => {
            context.worker.refuse(error);
            Ok(None)
        }
        outcome => outcome,
    }
}
