//! The server's complaints about permissions, which do not come as answers.

use dbam_schemas::subjects::is_reply_subject;
use futures_util::{Stream, stream};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, watch};

use super::Store;
use crate::Error;

const VIOLATIONS_KEPT: usize = 1024;

#[derive(Clone)]
pub(super) struct Violations {
    inbox_prefix: String,
    /// The subjects of refused messages.
    published: broadcast::Sender<String>,
    /// Those of refused subscriptions.
    subscribed: broadcast::Sender<String>,
    /// The server says this once, but no later request on the connection can be answered either.
    inbox_refused: watch::Sender<bool>,
}

impl Violations {
    pub(super) fn new(inbox_prefix: &str) -> Self {
        Self {
            inbox_prefix: format!("{inbox_prefix}."),
            published: broadcast::Sender::new(VIOLATIONS_KEPT),
            subscribed: broadcast::Sender::new(VIOLATIONS_KEPT),
            inbox_refused: watch::Sender::new(false),
        }
    }

    pub(super) fn note(&self, complaint: &str) {
        let mut parts = complaint.split('"');
        let (Some(action), Some(subject)) = (parts.next(), parts.next()) else { return };
        let action = action.to_lowercase();
        if action.ends_with("publish to ") {
            self.published.send(subject.to_owned()).ok();
        } else if action.ends_with("subscription to ") && subject.starts_with(&self.inbox_prefix) {
            self.inbox_refused.send_replace(true);
        } else if action.ends_with("subscription to ") {
            self.subscribed.send(subject.to_owned()).ok();
        }
    }

    /// A new connection subscribes again, perhaps under other permissions.
    pub(super) fn reset(&self) {
        self.inbox_refused.send_replace(false);
    }
}

pub(super) struct RefusedSubscriptions(broadcast::Receiver<String>);

impl RefusedSubscriptions {
    pub(super) async fn wait_for(&mut self, subject: &str) {
        loop {
            match self.0.recv().await {
                Ok(refused) if refused == subject => return,
                Err(RecvError::Closed) => std::future::pending().await,
                _ => {}
            }
        }
    }
}

impl Store {
    /// The subscriptions that the server refuses from now on.
    pub(super) fn refused_subscriptions(&self) -> RefusedSubscriptions {
        RefusedSubscriptions(self.violations.subscribed.subscribe())
    }

    /// Resolves when the server refuses a later request to `subject`, or will not let its answer through.
    pub(crate) fn denial(&self, subject: &str) -> impl Future<Output = Error> + use<> {
        let Violations { inbox_prefix, published, inbox_refused, .. } = &self.violations;
        let (mut published, mut inbox_refused) = (published.subscribe(), inbox_refused.subscribe());
        // A server in the domain takes the domain out of a subject before it checks it.
        let (forms, inbox_prefix) = ([self.route(subject), subject.to_owned()], inbox_prefix.clone());
        let refused_message = async move {
            loop {
                match published.recv().await {
                    Ok(subject) if forms.contains(&subject) => return subject,
                    Err(RecvError::Closed) => std::future::pending().await,
                    _ => {}
                }
            }
        };
        async move {
            tokio::select! {
                subject = refused_message => Error::Forbidden(subject),
                Ok(_) = inbox_refused.wait_for(|&refused| refused) => Error::InboxForbidden(inbox_prefix),
            }
        }
    }

    /// The reply subjects to which the server refuses this connection's answers from now on.
    pub fn refused_answers(&self) -> impl Stream<Item = String> + use<> {
        stream::unfold(self.violations.published.subscribe(), |mut published| async {
            loop {
                match published.recv().await {
                    Ok(subject) if is_reply_subject(&subject) => return Some((subject, published)),
                    Err(RecvError::Closed) => return None,
                    _ => {}
                }
            }
        })
    }
}
