//! Lets an operator follow one transaction through the logs of several workers.

use dbam_schemas::message::{Message, Packet};

pub(super) fn trace_transactions(packet: &Packet) {
    if !tracing::enabled!(tracing::Level::DEBUG) {
        return;
    }
    for message in &packet.messages {
        let (transaction, step) = match message {
            Message::Prepare { transaction, .. } => (transaction, "prepare"),
            Message::Vote(transaction, Some(_)) => (transaction, "vote for"),
            Message::Vote(transaction, None) => (transaction, "vote against"),
            Message::Commit(decision) => (&decision.transaction, "commit"),
            Message::Try(trial) => (&trial.transaction, "trial"),
            Message::Tried(transaction, _) => (transaction, "finding"),
            Message::Release(transaction) => (transaction, "release"),
            _ => continue,
        };
        tracing::debug!(%transaction, from = %packet.from, "received {step}");
    }
}
