//! Remembers who is waiting for which of partition 0's replies.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use async_nats::{Message, Subject};
use dbam_schemas::call::Call;
use dbam_schemas::command::Reply;
use dbam_schemas::{RequestId, codec};
use tokio::sync::oneshot;

use crate::replies;

/// A further call is ignored, and its client repeats it.
const MOST_WAITING: usize = 1024;
const MOST_INBOXES_PER_CALL: usize = 16;

#[derive(Default)]
pub struct PendingReplies {
    waiting: HashMap<RequestId, Vec<Subject>>,
    local: HashMap<RequestId, VecDeque<oneshot::Sender<Reply>>>,
    outgoing: Vec<(Subject, Reply)>,
}

impl PendingReplies {
    /// The call in a message, if partition 0 should hear of it.
    pub fn admit(&mut self, message: Message, may_change: bool) -> Result<Option<Call>, String> {
        let inbox = replies::inbox(&message)?;
        let call = match codec::decode::<Call>(&message.payload) {
            Ok(call) if may_change || call.is_query() => Ok(call),
            Ok(_) => Err("the query subject takes only commands that change nothing".to_owned()),
            Err(error) => Err(error.to_string()),
        };
        let call =
            call.inspect_err(|reason| self.outgoing.push((inbox.clone(), Reply::Failed(reason.clone()))))?;
        if let Some(inboxes) = self.waiting.get_mut(&call.request) {
            if inboxes.len() < MOST_INBOXES_PER_CALL && !inboxes.contains(&inbox) {
                inboxes.push(inbox);
            }
        } else if self.waiting.len() < MOST_WAITING {
            self.waiting.insert(call.request, vec![inbox]);
            return Ok(Some(call));
        }
        Ok(None)
    }

    /// Notes who in this worker waits for the next reply to a request.
    pub fn expect(&mut self, request: RequestId, reply: oneshot::Sender<Reply>) {
        self.local.entry(request).or_default().push_back(reply);
    }

    /// Everything that is now to be sent, with where to.
    pub fn address(&mut self, replies: Vec<(RequestId, Reply)>) -> Vec<(Subject, Reply)> {
        for (request, reply) in replies {
            for inbox in self.waiting.remove(&request).unwrap_or_default() {
                self.outgoing.push((inbox, reply.clone()));
            }
            if let Entry::Occupied(mut senders) = self.local.entry(request) {
                senders.get_mut().pop_front().and_then(|first| first.send(reply).ok());
                if senders.get().is_empty() {
                    senders.remove();
                }
            }
        }
        std::mem::take(&mut self.outgoing)
    }
}
