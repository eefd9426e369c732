//! The JSON side of a machine. Each of its workers takes edits. That of partition 0 also takes the other requests, and
//! the stream of edits.

mod error;
mod order;
mod queue;
mod subjects;
mod terms;
mod translate;

use std::convert::Infallible;
use std::fmt::Display;
use std::time::Duration;

use dbam_cluster::store::{Events, Store};
use dbam_cluster::{Error, fresh_request};
use dbam_machine::Program;
use dbam_schemas::command::{Command, RefusalCode, Reply};
use dbam_schemas::json::{Coded, Matched, Outcome, Request, Response, Watch};
use dbam_schemas::live::{Answer, Found};
use dbam_schemas::record::Definition;
use dbam_schemas::{MachineName, RequestId};
use sha2::{Digest, Sha256};
use tokio::sync::{Mutex, oneshot};
use tokio::task::block_in_place;
use tokio::time::sleep;

use self::error::{RequestError, Result};
use self::translate::Translator;
use crate::worker::Worker;

const RETRY_PAUSE: Duration = Duration::from_millis(20);

/// A command from within a partition's own worker.
pub struct LocalCommand {
    pub request: RequestId,
    pub command: Command,
    pub reply: oneshot::Sender<Reply>,
}

pub struct Gateway<'a> {
    store: &'a Store,
    name: &'a MachineName,
    translator: Translator<'a>,
    submit: &'a (dyn Fn(LocalCommand) + Sync),
    rule_changes: Mutex<()>,
}

impl<'a> Gateway<'a> {
    pub fn new(
        store: &'a Store,
        name: &'a MachineName,
        loaded: &'a Program,
        submit: &'a (dyn Fn(LocalCommand) + Sync),
    ) -> Self {
        Self { store, name, translator: Translator::new(loaded), submit, rule_changes: Mutex::default() }
    }

    /// Serves until the connection closes.
    pub async fn serve(&self, worker: &Worker) -> Result<Infallible, Error> {
        tokio::select! {
            ended = self.serve_subjects(worker, "*") => ended,
            ended = self.consume_edits() => ended,
        }
    }

    /// The same for `edit` requests alone.
    pub async fn serve_edits(&self, worker: &Worker) -> Result<Infallible, Error> {
        self.serve_subjects(worker, "edit").await
    }

    /// Asks again, under the same id, whenever the partition that was asked has gone.
    async fn ask(&self, request: RequestId, command: Command) -> Result<Reply> {
        let is_listing = matches!(command, Command::Query(..) | Command::Standing(_));
        loop {
            let (reply, replied) = oneshot::channel();
            (self.submit)(LocalCommand { request, command: command.clone(), reply });
            match replied.await {
                Ok(Reply::Failed(reason)) if is_listing => return Err(invalid(reason)),
                // A change is refused, so only an overload makes it fail.
                Ok(Reply::Failed(reason)) => return Err(RequestError::new(RefusalCode::Unavailable, reason)),
                Ok(reply) => return Ok(reply),
                Err(_) => sleep(RETRY_PAUSE).await,
            }
        }
    }

    async fn definition(&self) -> Result<Box<Definition>> {
        match self.ask(fresh_request(), Command::Definition).await? {
            Reply::Definition(definition) => Ok(definition),
            _ => Err(invalid("partition 0 gave no definition")),
        }
    }

    async fn respond(&self, mut request: Request) -> Result<Coded<Response>> {
        let id = own_id(&mut request)?.unwrap_or_else(fresh_request);
        let translator = &self.translator;
        let command = match &request {
            Request::Apply(apply) => block_in_place(|| translator.apply(apply)),
            Request::Edit(edit) => translator.edit(edit),
            Request::Unwatch(named) => Ok(translate::unwatch(named)),
            Request::AddRule(rule) => {
                return self.change_rules(id, |definition| translator.add_rule(definition, rule)).await;
            }
            Request::RemoveRule(named) => {
                return self.change_rules(id, |definition| translator.remove_rule(definition, named)).await;
            }
            Request::Query(query) => {
                let command = block_in_place(|| translator.query(query))?;
                return Ok(listing(self.find(command).await?, None));
            }
            Request::Watch(watch) => return self.watch(watch).await,
        };
        self.carry_out(id, command).await
    }

    /// Each change is worked out from the model's text as the one before it left it, so they take turns.
    async fn change_rules(
        &self,
        id: RequestId,
        translate: impl Fn(&Definition) -> Result<Command>,
    ) -> Result<Coded<Response>> {
        let _turn = self.rule_changes.lock().await;
        let mut definition = self.definition().await?;
        loop {
            let response = self.carry_out(id, block_in_place(|| translate(&definition))).await?;
            if response.message.repeated || !matches!(response.message.outcome, Outcome::Refused { .. }) {
                return Ok(response);
            }
            // A client that speaks to partition 0 directly may have come between. A refusal for that reason
            // is not remembered, so the id is still free.
            let outline = std::mem::replace(&mut definition, self.definition().await?).outline;
            if outline == definition.outline {
                return Ok(response);
            }
        }
    }

    async fn carry_out(&self, id: RequestId, command: Result<Command>) -> Result<Coded<Response>> {
        match self.ask(id, command.unwrap_or_else(RequestError::into_command)).await? {
            Reply::Answered { answer, repeated } => Ok(Coded::answered(answer, repeated)),
            _ => Err(invalid("the id is in use by another kind of command")),
        }
    }

    async fn find(&self, command: Command) -> Result<Found> {
        match self.ask(fresh_request(), command).await? {
            Reply::Found(found) => Ok(found),
            _ => Err(invalid("partition 0 gave no matches")),
        }
    }

    async fn watch(&self, watch: &Watch) -> Result<Coded<Response>> {
        let definition = self.definition().await?;
        let command = block_in_place(|| self.translator.watch(&definition, watch))?;
        if let Reply::Answered { answer: answer @ Answer::Refused(_), .. } =
            self.ask(fresh_request(), command).await?
        {
            return Ok(Coded::answered(answer, false));
        }
        let mut events = Events::open(self.store, self.name, None).await?;
        let found = self.find(Command::Standing(watch.name.clone())).await?;
        // A reply waits for the events before it, so those that the listing reflects are all stored.
        let mut position = events.position();
        while let Some(event) = events.stored().await?
            && event.news.observed().is_none_or(|observed| observed.observation <= found.observations)
        {
            position = event.position;
        }
        Ok(listing(found, Some(position)))
    }
}

fn invalid(reason: impl Display) -> RequestError {
    RequestError::new(RefusalCode::Invalid, reason)
}

fn own_id(request: &mut Request) -> Result<Option<RequestId>> {
    let Some(Some(key)) = request.id_mut() else { return Ok(None) };
    // It is likelier an unset variable than a key, and would make every later request a repeat.
    if key.is_empty() {
        return Err(invalid("an id may not be empty"));
    }
    Ok(Some(RequestId(Sha256::digest(key).iter().take(16).fold(0, |id, &byte| id << 8 | u128::from(byte)))))
}

fn listing(Found { count, listed, .. }: Found, position: Option<u64>) -> Coded<Response> {
    let matches = listed.iter().map(|found| Matched::new(&found.matched, &found.arguments)).collect();
    let count = count.try_into().unwrap_or(u64::MAX);
    Coded::new(Outcome::Found { count, matches, position }.into(), None)
}

fn read(subject: &str, body: &[u8]) -> Result<Request> {
    let mut json = serde_json::Deserializer::from_slice(body);
    let request = Request::read(subject.rsplit('.').next().unwrap_or_default(), &mut json)?;
    json.end()?;
    Ok(request)
}
