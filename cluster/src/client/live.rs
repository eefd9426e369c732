//! The JSON requests and events, which any other NATS client may use too.

use dbam_schemas::MachineName;
use dbam_schemas::json::{Coded, Outcome, Request, Response};
use serde_json::json;

use super::rpc::Rpc;
use super::{Client, fresh_request};
use crate::Error;
use crate::store::Events;

impl Client {
    /// Sends a request until it is answered. One that has no id gets one, so that it happens once.
    /// [`Outcome::Failed`] becomes [`Error::Failed`].
    pub async fn request(&self, name: &MachineName, request: Request) -> Result<Response, Error> {
        match self.request_with_code(name, request).await?.message {
            Response { outcome: Outcome::Failed { reason }, .. } => Err(Error::Failed(reason)),
            response => Ok(response),
        }
    }

    /// Likewise, with the code of a refusal or a failure. Here [`Outcome::Failed`] is a response like any other.
    pub async fn request_with_code(
        &self,
        name: &MachineName,
        mut request: Request,
    ) -> Result<Coded<Response>, Error> {
        self.ready_manifest(name).await?;
        if let Some(id) = request.id_mut() {
            id.get_or_insert_with(|| format!("{:032x}", fresh_request().0));
        }
        let (subject, body) = (name.api_subject(request.verb()), json!(request).to_string());
        let most = self.store.nats().max_payload();
        if body.len() > most {
            return Err(Error::Settings(format!("a request may have at most {most} bytes; split this one")));
        }
        let ask = async { Rpc::open(&self.store, subject.clone()).await?.ask_bytes(body.into()).await };
        let answer = self.while_healthy(name, ask).await?;
        serde_json::from_slice(&answer)
            .map_err(|cause| Error::damaged(format!("an answer on {subject}"), cause))
    }

    /// Follows a machine's events after a position, or from now on. It needs no worker.
    pub async fn events(&self, name: &MachineName, after: Option<u64>) -> Result<Events, Error> {
        self.manifest(name).await?;
        Events::open(&self.store, name, after).await
    }
}
