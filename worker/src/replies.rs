//! Decides which reply subjects are answered. A request that gets no answer is logged and counted.

use std::sync::Arc;

use async_nats::{Message, Subject};
use dbam_cluster::store::Store;
use dbam_schemas::subjects::is_reply_subject;
use futures_util::StreamExt;

use crate::worker::Worker;

/// Where to answer a request, or why it must be refused.
pub fn inbox(request: &Message) -> Result<Subject, String> {
    match &request.reply {
        Some(inbox) if is_reply_subject(inbox) => Ok(inbox.clone()),
        Some(other) => Err(format!(
            "its reply subject {:.100} is not an inbox",
            other.as_str().escape_debug().to_string()
        )),
        None => Err("it has no reply subject".to_owned()),
    }
}

/// Reports the answers that the server does not let this worker send.
pub fn report_refusals(store: &Store, worker: Arc<Worker>) {
    tokio::spawn(store.refused_answers().for_each(move |inbox| {
        let inbox = inbox.escape_debug().to_string();
        worker.refuse(format_args!(
            "an answer: this NATS user may not publish to the reply subject {inbox:.100}"
        ));
        std::future::ready(())
    }));
}
