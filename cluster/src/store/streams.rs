//! The streams and buckets of one machine.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use dbam_schemas::stored::Storage;
use dbam_schemas::subjects::checkpoints;
use dbam_schemas::{LayoutId, MachineName};
use futures_util::future::join_all;
use serde_json::{Map, Value};

use super::quota::Quota;
use super::{Bucket, Registry, Store};
use crate::Error;

/// The least that a stream of events keeps under a retention limit.
const LEAST_EVENT_BYTES: u64 = 1 << 20;
/// The server sets a limit in bytes aside at once. Above this, events are limited by their number instead.
const MOST_RESERVED_EVENT_BYTES: u64 = 16 << 20;
const TYPICAL_EVENT_BYTES: u64 = 320;
/// Where every stream needs a limit, the journal's is divided by these for the edits, the events and each bucket.
const PARTS: [u64; 4] = [16, 2, 4, 4];

impl Store {
    fn checkpoint_buckets(&self, name: &MachineName) -> [Bucket; 2] {
        [name.share_bucket(), name.gamma_bucket()].map(|bucket| Bucket::new(self, &bucket))
    }

    /// The streams that have no limit unless the account requires one, in the order of [`PARTS`].
    fn companions(&self, name: &MachineName, storage: &Storage) -> [Config; 4] {
        let stream = |name, subjects| Config { name, subjects, ..Config::default() };
        let edits = stream(name.edit_stream(), vec![name.edit_subject("apply"), name.edit_subject("edit")]);
        let mut events = stream(name.event_stream(), vec![name.event_subject()]);
        if let Some(bytes) = storage.retain_bytes {
            if bytes <= MOST_RESERVED_EVENT_BYTES {
                events.max_bytes = signed(bytes.max(LEAST_EVENT_BYTES));
            } else {
                events.max_messages = signed(bytes / TYPICAL_EVENT_BYTES);
            }
        }
        let [share, gamma] = self.checkpoint_buckets(name).map(|bucket| bucket.config(Duration::ZERO));
        [edits, events, share, gamma]
    }

    /// Makes a machine's streams for a state of so many nodes. Returns the storage that it got, which has a
    /// journal limit if the account requires one.
    pub(crate) async fn create_streams(
        &self,
        name: &MachineName,
        storage: &Storage,
        nodes: u64,
    ) -> Result<Storage, Error> {
        match self.create_within(name, storage, None).await {
            Err(Error::LimitRequired) => {}
            outcome => return outcome.map(|()| storage.clone()),
        }
        // The shared buckets show how many replicas a stream gets by default.
        let shared = self.settings(&Registry::new(self).machines.stream).await?;
        let quota = self.quota(storage.replicas.map_or(replicas(&shared), u64::from)).await?;
        let bounded = quota.bound(storage, nodes);
        self.create_within(name, &bounded, Some(quota)).await.map(|()| bounded)
    }

    async fn create_within(
        &self,
        name: &MachineName,
        storage: &Storage,
        quota: Option<Quota>,
    ) -> Result<(), Error> {
        // At a limit the server must refuse a new message, never drop an old one.
        let journal = Config {
            name: name.journal_stream(),
            subjects: vec![name.journal_subjects()],
            max_bytes: storage.limit_bytes.map_or(-1, signed),
            discard: DiscardPolicy::New,
            ..Config::default()
        };
        let mut companions = self.companions(name, storage);
        if let Some((quota, limit)) = quota.zip(storage.limit_bytes) {
            for (config, parts) in companions.iter_mut().zip(PARTS) {
                if storage.retain_bytes.is_none() || config.name != name.event_stream() {
                    config.discard = DiscardPolicy::New;
                }
                let own = u64::try_from(config.max_bytes).ok().filter(|&bytes| bytes > 0);
                config.max_bytes = signed(own.map_or(quota.part(limit, parts), |bytes| quota.cap(bytes)));
            }
        }
        // Each is waited for, so that none appears after a failed load has cleaned up.
        let configs = [journal].into_iter().chain(companions);
        let outcomes = join_all(configs.map(|config| self.configure(config, storage.replicas))).await;
        outcomes.into_iter().collect::<Result<(), _>>()?;
        if storage.edge_bytes == 0 {
            return self.remove(&name.edge_stream()).await.map(drop);
        }
        let edges = Config {
            name: name.edge_stream(),
            subjects: vec![name.edge_subjects()],
            max_bytes: signed(storage.edge_bytes),
            no_ack: true,
            ..Config::default()
        };
        self.configure(edges, storage.replicas).await
    }

    /// Sets the journal's limit. The streams whose limits are a part of it grow with it.
    pub(crate) async fn limit_journal(&self, name: &MachineName, storage: &Storage) -> Result<(), Error> {
        self.amend(&name.journal_stream(), "max_bytes", storage.limit_bytes.map_or(-1, signed).into())
            .await?;
        let Some(limit) = storage.limit_bytes else { return Ok(()) };
        for (config, parts) in self.companions(name, storage).into_iter().zip(PARTS) {
            let settings = match self.settings(&config.name).await {
                Err(Error::NoStream(_)) => continue,
                settings => settings?,
            };
            let now = settings.get("max_bytes").and_then(Value::as_u64).filter(|&bytes| bytes > 0);
            let is_small = config.max_bytes == 0 && now.is_some_and(|bytes| bytes < limit / parts);
            // In another account it is an operator who has set that limit.
            if is_small && self.quota(replicas(&settings)).await?.requires_limits {
                self.amend(&config.name, "max_bytes", (limit / parts).into()).await?;
            }
        }
        Ok(())
    }

    /// Has the server refuse to purge the history that nothing needs to purge. A permission cannot do that,
    /// since it cannot match part of a stream's name.
    ///
    /// It cannot be undone. So it is left out where there are no logins to tell apart, and where this login
    /// could then not clear away a failed repartition.
    pub(crate) async fn protect(&self, name: &MachineName, storage: &Storage) -> Result<(), Error> {
        let journal = name.journal_stream();
        if !self.nats.server_info().auth_required || !self.may_drop_messages(&journal).await? {
            return Ok(());
        }
        if storage.retain_bytes.is_none() {
            self.amend(&journal, "deny_purge", true.into()).await?;
        }
        // Release 0.1.0 made this bucket so that one message could replace all the others.
        self.amend(&Registry::new(self).machines.stream, "allow_rollup_hdrs", false.into()).await?;
        match self.amend(&name.event_stream(), "deny_purge", true.into()).await {
            Err(Error::NoStream(_)) => Ok(()),
            outcome => outcome,
        }
    }

    pub(crate) fn streams_of(&self, name: &MachineName) -> [String; 6] {
        let [share, gamma] = self.checkpoint_buckets(name).map(|bucket| bucket.stream);
        [name.journal_stream(), name.edge_stream(), name.edit_stream(), name.event_stream(), share, gamma]
    }

    /// Deletes a machine's streams, and says whether there were any.
    pub(crate) async fn remove_all(&self, name: &MachineName) -> Result<bool, Error> {
        let streams = self.streams_of(name);
        // At once, since the one that fills the store may be what keeps another from answering.
        let outcomes = join_all(streams.iter().map(|stream| self.remove(stream))).await;
        outcomes.into_iter().try_fold(false, |any, existed| Ok(any | existed?))
    }

    pub(crate) async fn purge_checkpoints(&self, name: &MachineName, layout: LayoutId) -> Result<(), Error> {
        for bucket in self.checkpoint_buckets(name) {
            self.purge(&bucket.stream, &bucket.subject(&checkpoints(layout)), None).await?;
        }
        Ok(())
    }
}

fn replicas(settings: &Map<String, Value>) -> u64 {
    settings.get("num_replicas").and_then(Value::as_u64).unwrap_or(1)
}

fn signed(bytes: u64) -> i64 {
    bytes.try_into().unwrap_or(i64::MAX)
}
