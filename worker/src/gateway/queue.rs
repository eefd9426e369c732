//! Carries out the edits of the stream, in order where they touch the same thing. Each has an id that follows from its sequence, and is
//! acknowledged only after its answer, so one that is read again after a crash does nothing more.

use std::convert::Infallible;
use std::time::Duration;

use dbam_cluster::Error;
use dbam_cluster::store::{EditQueue, QueuedEdit};
use dbam_schemas::RequestId;
use dbam_schemas::command::{Command, RefusalCode};
use dbam_schemas::json::Request;
use futures_util::future::try_join_all;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::error::{RequestError, Result};
use super::order::waves;
use super::{Gateway, own_id, read};

const FAILURE_PAUSE: Duration = Duration::from_secs(2);

impl Gateway<'_> {
    pub(super) async fn consume_edits(&self) -> Result<Infallible, Error> {
        let mut queue = EditQueue::new(self.store, self.name);
        loop {
            if let Err(error) = self.consume_some(&mut queue).await {
                if !matches!(error, Error::NoStream(_)) {
                    tracing::warn!("cannot consume the edits for now: {error}");
                }
                queue = EditQueue::new(self.store, self.name);
                sleep(FAILURE_PAUSE).await;
            }
        }
    }

    async fn consume_some(&self, queue: &mut EditQueue) -> Result<(), Error> {
        let edits = queue.wait().await?;
        let Some(last) = edits.last().map(|edit| edit.sequence) else { return Ok(()) };
        let translate = |edit: &QueuedEdit| {
            let mut id = RequestId::queued(edit.sequence, &edit.body);
            let command = self.translate(edit, &mut id).unwrap_or_else(RequestError::into_command);
            (id, command)
        };
        for wave in waves(block_in_place(|| edits.iter().map(translate).collect())) {
            let replies = wave.into_iter().map(|(id, command)| self.ask(id, command));
            try_join_all(replies).await.map_err(|error| Error::Failed(error.reason().to_owned()))?;
        }
        queue.acknowledge(last).await
    }

    /// An edit that brings its own id goes by that.
    fn translate(&self, edit: &QueuedEdit, id: &mut RequestId) -> Result<Command> {
        let mut request = read(&edit.subject, &edit.body)?;
        *id = own_id(&mut request)?.unwrap_or(*id);
        match &request {
            Request::Apply(apply) => self.translator.apply(apply),
            Request::Edit(edit) => self.translator.edit(edit),
            _ => Err(RequestError::new(RefusalCode::Unreadable, "the stream takes only `apply` and `edit`")),
        }
    }
}
