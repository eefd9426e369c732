//! Remembers who is waiting for which of partition 0's replies.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use async_nats::{Message, Subject};
use dbam_schemas::call::Call;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::{RequestId, codec};
use tokio::sync::oneshot;

use crate::replies;

/// A further call is turned away.
const MOST_WAITING: usize = 1024;
/// Further places for the calls by which an operator sees an overload, or stops a run.
const RESERVED: usize = 256;
const MOST_INBOXES_PER_CALL: usize = 16;

pub enum Admission {
    /// Partition 0 should hear of it.
    New(Call),
    /// It waits already.
    Repeat,
    /// Too many wait, and its sender is told so.
    TurnedAway,
}

#[derive(Default)]
pub struct PendingReplies {
    waiting: HashMap<RequestId, Vec<Subject>>,
    local: HashMap<RequestId, VecDeque<oneshot::Sender<Reply>>>,
    outgoing: Vec<(Subject, Reply)>,
}

impl PendingReplies {
    /// An error says why the message is malformed.
    pub fn admit(&mut self, message: Message, may_change: bool) -> Result<Admission, String> {
        let inbox = replies::inbox(&message)?;
        let call = match codec::decode::<Call>(&message.payload) {
            Ok(call) if may_change || call.is_query() => Ok(call),
            Ok(_) => Err("the query subject takes only commands that change nothing".to_owned()),
            Err(error) => Err(error.to_string()),
        };
        let call =
            call.inspect_err(|reason| self.outgoing.push((inbox.clone(), Reply::Failed(reason.clone()))))?;
        if let Some(inboxes) = self.waiting.get_mut(&call.request) {
            if !inboxes.contains(&inbox) {
                inboxes.push(inbox);
            }
            // The oldest sender is the likeliest to have left.
            if inboxes.len() > MOST_INBOXES_PER_CALL {
                let reason = "the command still waits, and is answered to those who have repeated it since";
                self.outgoing.push((inboxes.remove(0), Reply::Failed(reason.into())));
            }
            return Ok(Admission::Repeat);
        }
        let is_urgent = matches!(call.command, Command::Status | Command::Pause | Command::EndRun(_));
        if self.waiting.len() >= MOST_WAITING + if is_urgent { RESERVED } else { 0 } {
            let reason = format!("the machine is overloaded: {MOST_WAITING} commands wait; try again later");
            self.outgoing.push((inbox, Reply::Failed(reason)));
            return Ok(Admission::TurnedAway);
        }
        self.waiting.insert(call.request, vec![inbox]);
        Ok(Admission::New(call))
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
