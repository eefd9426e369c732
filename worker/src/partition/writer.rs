//! A partition's writes, which wait out a store that is full or away.

use std::time::Duration;

use dbam_cluster::Error;
use dbam_cluster::store::{Appender, EventBatch, EventPublisher, Retention};
use tokio::time::sleep;

use super::Context;

const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// Where a partition writes.
pub struct Writer {
    pub journal: Appender,
    pub publisher: EventPublisher,
}

/// Reports a store that is full or away, and says after a pause that the write should be tried again.
async fn should_retry(context: &Context, outcome: &Result<(), Error>) -> bool {
    let Err(error @ (Error::Unavailable(_) | Error::Full(_))) = outcome else { return false };
    context.status.report_fault(error.to_trouble());
    sleep(RETRY_PAUSE).await;
    true
}

/// Stores what is staged, waiting for as long as the store is full or away.
pub async fn flush(context: &Context, journal: &mut Appender) -> Result<(), Error> {
    let (machine, mut made_room) = (&context.machine, false);
    loop {
        let outcome = journal.flush().await;
        if matches!(outcome, Err(Error::Full(_))) && !made_room {
            made_room = Retention::make_room(&machine.store, &machine.manifest, context.id).await.is_ok();
            if made_room {
                continue;
            }
        }
        if !should_retry(context, &outcome).await {
            return outcome;
        }
    }
}

/// Publishes events, waiting likewise. Replies and checkpoints wait for this, so a takeover finds any that are
/// missing among the entries after the checkpoint.
pub async fn publish_events(
    context: &Context,
    publisher: &mut EventPublisher,
    batch: &EventBatch,
) -> Result<(), Error> {
    loop {
        let outcome = publisher.publish(batch).await;
        if !should_retry(context, &outcome).await {
            return outcome;
        }
    }
}
