//! How machines lie in JetStream. Clients and workers both go through this.
//!
//! Buckets are read as the streams that they are, from the leader, because a replica's answer can be stale.

mod api;
mod bucket;
mod chain;
mod checkpoints;
mod edit_queue;
mod events;
mod herald;
mod machine;
mod pieces;
mod reader;
mod registry;
mod retention;
mod streams;

use std::time::Duration;

use async_nats::{ConnectOptions, Event, ServerError};
use tokio::sync::broadcast;

pub(crate) use self::api::Stored;
pub use self::bucket::{Bucket, Mirror, Versioned};
pub use self::chain::Appender;
pub(crate) use self::chain::Chain;
pub use self::edit_queue::{EditQueue, QueuedEdit};
pub use self::events::Events;
pub use self::herald::{Bulletin, Herald};
pub use self::machine::{MachineStore, Restored};
pub(crate) use self::pieces::Assembly;
pub(crate) use self::reader::Reader;
pub use self::registry::Registry;
pub use self::retention::Retention;
use crate::{Access, Error};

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
    /// The server's complaints about permissions, which do not come as answers.
    denials: broadcast::Sender<String>,
    patience: Duration,
}

impl Store {
    /// Connects under a name that the server's monitoring shows. It never receives what it publishes.
    pub async fn connect(access: &Access, name: &str) -> Result<Self, Error> {
        let denials = broadcast::Sender::new(16);
        let sender = denials.clone();
        let options = ConnectOptions::new().name(name).no_echo().event_callback(move |event| {
            match event {
                Event::ServerError(ServerError::Other(text)) => {
                    tracing::debug!("the server complains: {text}");
                    sender.send(text.to_lowercase()).ok();
                }
                Event::Disconnected => tracing::info!("lost the connection to the server"),
                event => tracing::debug!("connection: {event}"),
            }
            std::future::ready(())
        });
        Ok(Self { nats: access.connect(options).await?, denials, patience: PATIENCE })
    }

    /// The same connection, on which a request that gets no answer fails and is not repeated.
    pub fn impatient(&self) -> Self {
        Self { patience: Duration::ZERO, ..self.clone() }
    }

    /// For messages that are not stored.
    pub fn nats(&self) -> &async_nats::Client {
        &self.nats
    }

    /// How many bytes of a value fit in one message.
    pub fn piece_bytes(&self) -> usize {
        self.nats.max_payload().saturating_sub(OVERHEAD_BYTES).clamp(1, LARGEST_PIECE_BYTES)
    }

    /// Resolves when the server refuses a later message to `subject`.
    pub(crate) fn denial(&self, subject: &str) -> impl Future<Output = Error> + use<> {
        let (mut denials, subject) = (self.denials.subscribe(), subject.to_owned());
        async move {
            loop {
                match denials.recv().await {
                    Ok(text) if text.contains(&format!("publish to \"{}\"", subject.to_lowercase())) => {
                        return Error::Forbidden(subject);
                    }
                    Err(broadcast::error::RecvError::Closed) => std::future::pending().await,
                    _ => {}
                }
            }
        }
    }

    fn replicas(&self, wanted: Option<u8>) -> usize {
        let clustered = self.nats.server_info().cluster.is_some();
        wanted.map_or(if clustered { 3 } else { 1 }, usize::from)
    }
}
