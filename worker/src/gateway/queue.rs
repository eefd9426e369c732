//! Carries out the edits of the stream, in order. Each has an id that follows from its sequence, and is
//! acknowledged only after its answer, so one that is read again after a crash does nothing more.

use std::convert::Infallible;
use std::time::Duration;

use dbam_cluster::Error;
use dbam_cluster::store::{EditQueue, QueuedEdit};
use dbam_schemas::RequestId;
use dbam_schemas::command::{Command, RefusalCode};
use dbam_schemas::json::Request;
use futures_util::future::try_join_all;
use futures_util::{FutureExt, StreamExt};
use tokio::task::block_in_place;
use tokio::time::{sleep, timeout};

use super::error::{RequestError, Result};
use super::{Gateway, own_id, read};

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

impl Gateway<'_> {
    pub(super) async fn consume_edits(&self) -> Result<Infallible, Error> {
        let subscription = self.store.nats().subscribe(self.name.edit_subject("*")).await;
        let mut arrivals = subscription.map_err(|error| Error::Unavailable(error.to_string()))?;
        let (mut queue, mut pause) = (EditQueue::new(self.store, self.name), LONGEST_PAUSE);
        loop {
            while let Some(Some(_)) = arrivals.next().now_or_never() {
                pause = SHORTEST_PAUSE;
            }
            match self.consume_some(&mut queue).await {
                Ok(true) => {}
                // An edit is seen to arrive a moment before it is stored, so the pause starts short.
                Ok(false) => match timeout(pause, arrivals.next()).await {
                    Ok(Some(_)) => pause = SHORTEST_PAUSE,
                    Ok(None) => return Err(Error::Unavailable("the connection is closed".into())),
                    Err(_) => pause = (pause * 2).min(LONGEST_PAUSE),
                },
                Err(error) => {
                    if !matches!(error, Error::NoStream(_)) {
                        tracing::warn!("cannot consume the edits for now: {error}");
                    }
                    queue = EditQueue::new(self.store, self.name);
                    sleep(LONGEST_PAUSE).await;
                }
            }
        }
    }

    /// Says whether there were any.
    async fn consume_some(&self, queue: &mut EditQueue) -> Result<bool, Error> {
        let edits = queue.take().await?;
        let Some(last) = edits.last().map(|edit| edit.sequence) else { return Ok(false) };
        let mut replies = Vec::new();
        for edit in &edits {
            let mut id = RequestId::queued(edit.sequence, &edit.body);
            let command = block_in_place(|| self.translate(edit, &mut id));
            replies.push(self.ask(id, command.unwrap_or_else(RequestError::into_command)));
        }
        try_join_all(replies).await.map_err(|error| Error::Failed(error.reason().to_owned()))?;
        queue.acknowledge(last).await?;
        Ok(true)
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
