//! How machines lie in JetStream. Clients and workers both go through this.
//!
//! Buckets are read as the streams that they are, from the leader, because a replica's answer can be stale.

mod admin;
mod api;
mod bell;
mod bucket;
mod chain;
mod checkpoints;
mod consumer;
mod edit_queue;
mod events;
mod machine;
mod pieces;
mod publisher;
mod quota;
mod reader;
mod registry;
mod retention;
mod streams;
mod violations;

use std::time::Duration;

use async_nats::{ConnectOptions, Event, ServerError};

pub(crate) use self::api::Stored;
pub use self::bucket::{Bucket, Mirror, Versioned};
pub use self::chain::Appender;
pub(crate) use self::chain::Chain;
pub use self::edit_queue::{EditQueue, QueuedEdit};
pub use self::events::Events;
pub use self::machine::{MachineStore, Restored};
pub(crate) use self::pieces::Assembly;
pub use self::publisher::{EventBatch, EventPublisher};
pub(crate) use self::reader::Reader;
pub use self::registry::Registry;
pub use self::retention::Retention;
use self::violations::Violations;
use crate::{Access, Connection, Error};

crate::compat::former_names!(store);

/// Outlasts the election of a stream's leader.
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);
/// How many partitions a client reads or writes at once.
pub(crate) const PARTITIONS_AT_ONCE: usize = 8;
/// Room for headers, and for what wraps a piece or a segment.
const OVERHEAD_BYTES: usize = 1024;
const LARGEST_PIECE_BYTES: usize = 256 << 10;

/// A connection to the servers. Clones share it.
#[derive(Clone)]
pub struct Store {
    nats: async_nats::Client,
    /// The JetStream domain, if one was asked for.
    domain: Option<String>,
    violations: Violations,
    patience: Duration,
}

impl Store {
    /// Connects under a name that the server's monitoring shows. It never receives what it publishes.
    pub async fn connect(access: &Access, name: &str) -> Result<Self, Error> {
        Self::connect_with(&access.clone().into(), name).await
    }

    /// Likewise, with the options that only some servers need.
    pub async fn connect_with(connection: &Connection, name: &str) -> Result<Self, Error> {
        let connection = connection.resolve()?;
        let violations = Violations::new(connection.inbox_prefix());
        let heard = violations.clone();
        let options = ConnectOptions::new().name(name).no_echo().event_callback(move |event| {
            match event {
                Event::ServerError(ServerError::Other(text)) => {
                    tracing::debug!("the server complains: {text}");
                    heard.note(&text);
                }
                Event::Disconnected => {
                    tracing::info!("lost the connection to the server");
                    heard.reset();
                }
                event => tracing::debug!("connection: {event}"),
            }
            std::future::ready(())
        });
        let (nats, domain) = (connection.open(options).await?, connection.domain().map(str::to_owned));
        Ok(Self { nats, domain, violations, patience: PATIENCE })
    }

    /// The same connection, on which a request that gets no answer fails and is not repeated.
    pub fn impatient(&self) -> Self {
        self.with_patience(Duration::ZERO)
    }

    pub(crate) fn with_patience(&self, patience: Duration) -> Self {
        Self { patience, ..self.clone() }
    }

    /// For messages that are not stored.
    pub fn nats(&self) -> &async_nats::Client {
        &self.nats
    }

    /// How many bytes of a value fit in one message.
    pub fn piece_bytes(&self) -> usize {
        self.nats.max_payload().saturating_sub(OVERHEAD_BYTES).clamp(1, LARGEST_PIECE_BYTES)
    }

    /// The subject that takes a message to the domain. Only JetStream's own subjects stop at a domain's border.
    fn route(&self, subject: &str) -> String {
        match (&self.domain, subject.strip_prefix("$JS.API.")) {
            (Some(domain), Some(request)) => format!("$JS.{domain}.API.{request}"),
            (Some(domain), None) if subject.starts_with("$KV.") => format!("$JS.{domain}.API.{subject}"),
            _ => subject.to_owned(),
        }
    }
}
