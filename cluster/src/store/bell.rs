//! Tells a reader that has no consumer when to ask the leader, by listening on the stream's own subject.
//!
//! A message is heard a moment before it is stored, and may then be refused. So what is heard is only a cue, after
//! which the pauses start short and double.

use std::time::Duration;

use async_nats::Subscriber;
use futures_util::StreamExt;
use tokio::time::sleep;

use super::Store;
use super::violations::RefusedSubscriptions;

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
/// For a login that may not listen either.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub(super) struct Bell {
    nats: async_nats::Client,
    subject: String,
    /// It ends with its first message, so nothing piles up for a slow reader.
    listener: Option<Subscriber>,
    /// Absent once the server has refused the subscription.
    refusals: Option<RefusedSubscriptions>,
    pause: Duration,
    longest_pause: Duration,
}

impl Bell {
    pub(super) fn new(store: &Store, subject: &str, longest_pause: Duration) -> Self {
        Self {
            nats: store.nats.clone(),
            subject: subject.to_owned(),
            listener: None,
            refusals: Some(store.refused_subscriptions()),
            pause: SHORTEST_PAUSE,
            longest_pause,
        }
    }

    /// Resolves when something may have been stored.
    pub(super) async fn cue(&mut self) {
        let Some(refusals) = &mut self.refusals else { return sleep(POLL_INTERVAL).await };
        if self.listener.is_none() {
            let Ok(mut listener) = self.nats.subscribe(self.subject.clone()).await else {
                return sleep(POLL_INTERVAL).await;
            };
            listener.unsubscribe_after(1).await.ok();
            (self.listener, self.pause) = (Some(listener), SHORTEST_PAUSE);
        }
        let Some(listener) = &mut self.listener else { return };
        tokio::select! {
            _ = listener.next() => self.listener = None,
            () = refusals.wait_for(&self.subject) => (self.refusals, self.listener) = (None, None),
            () = sleep(self.pause) => self.pause = (2 * self.pause).min(self.longest_pause),
        }
    }
}
