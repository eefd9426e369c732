//! What can go wrong, and what to do about it.

use dbam_schemas::call::Fault;
use dbam_schemas::{MachineName, PartitionId, WorkerName};

use crate::server_version::OLDEST_SERVER;

/// Why an operation on a cluster failed. No message holds a secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{0}")]
    Settings(String),
    /// Nothing answers at the address.
    #[error(
        "cannot reach a NATS server at {servers} ({cause}); give its address with --server or NATS_URL, \
         or start one with `dbam up`"
    )]
    NoServer {
        /// The addresses, without credentials.
        servers: String,
        /// What the last attempt met.
        cause: String,
    },
    /// The server refused the credentials, or their absence.
    #[error("the server at {0} refused the login; check --user and --password, --token, --nkey or --creds")]
    Login(String),
    /// No secure connection could be made.
    #[error("TLS with the server at {servers} failed ({cause}); check --tlsca, --tlscert and --tlskey")]
    Tls {
        /// The addresses, without credentials.
        servers: String,
        /// What went wrong.
        cause: String,
    },
    /// The server's permissions forbid this subject.
    #[error("this NATS user may not publish to {0}; log in with a role that may")]
    Forbidden(String),
    /// The server's permissions forbid receiving answers under this prefix.
    #[error("this NATS user may not subscribe to {0}>; give the prefix that it may use with --inbox-prefix")]
    InboxForbidden(String),
    /// The server has this version.
    #[error("nats-server {0} is too old; upgrade it to {OLDEST_SERVER} or later")]
    OldServer(String),
    /// The server or the account has no JetStream.
    #[error("JetStream is off; start nats-server with --jetstream, and enable it for this account")]
    NoJetStream,
    /// The store did not answer in time. A write may still have landed.
    #[error(
        "the store does not answer ({0}); check that the NATS servers are up, and try again. If they are, it is \
         likely that the store is full: `dbam delete` a large machine"
    )]
    Unavailable(String),
    /// The store has no room.
    #[error("the store is full ({0}); raise its limit or delete a machine")]
    Full(String),
    /// The store refused a request, and would again.
    #[error("the server refused a request: {0}")]
    Rejected(String),
    /// The account refuses a stream that has no limit on its size.
    #[error("this NATS account requires a size limit on every stream")]
    LimitRequired,
    /// The store is one server, and several replicas were asked for.
    #[error("the store is not a cluster of servers, so it cannot keep replicas; use --replicas 1")]
    NotClustered,
    /// This stream refuses to be purged.
    #[error("the stream {0} is protected against purges")]
    Protected(String),
    /// This stream or bucket does not exist.
    #[error("the stream {0} does not exist")]
    NoStream(String),
    /// Somebody else wrote to this subject first.
    #[error("another client changed {0} at the same time; try again")]
    Conflict(String),
    /// Stored or received bytes cannot be read.
    #[error("{what} is damaged: {cause}")]
    Damaged {
        /// Where they are.
        what: String,
        /// What is wrong with them.
        cause: String,
    },
    /// No machine has the name.
    #[error("there is no machine named {0}; `dbam status` lists the machines, and `dbam load` makes one")]
    UnknownMachine(MachineName),
    /// A machine has the name.
    #[error("a machine named {0} exists already; choose another name, or `dbam delete -m {0}` first")]
    Exists(MachineName),
    /// A deletion has begun and not ended.
    #[error("{0} is being deleted; if that was interrupted, finish it with `dbam delete -m {0}`")]
    Deleting(MachineName),
    /// A repartition has begun and not ended.
    #[error("{0} is being repartitioned; if that was interrupted, finish it with `dbam repartition -m {0}`")]
    Sealed(MachineName),
    /// No worker answers.
    #[error("no worker is running; start `dbam-worker` against this server")]
    NoWorker,
    /// No worker of this name answers.
    #[error("no worker named {0} is running; `dbam status` lists the workers")]
    UnknownWorker(WorkerName),
    /// Workers are running, but none of them has this partition.
    #[error("no worker has taken partition {0} over; see the workers' logs")]
    Unhosted(PartitionId),
    /// A partition cannot work. What was asked may still happen once it can.
    #[error("partition {partition} cannot go on: {trouble}")]
    Stalled {
        /// Which.
        partition: PartitionId,
        /// Why.
        trouble: Fault,
    },
    /// Partition 0 could not do what was asked.
    #[error("{0}")]
    Failed(String),
    /// The journal does not hold the reaction that was asked for.
    #[error("{0}")]
    History(String),
    /// A local server or worker could not be started.
    #[error("{0}")]
    Local(String),
    /// The engine refused a model, a state or a record.
    #[error(transparent)]
    Machine(#[from] dbam_machine::Error),
}

impl Error {
    pub(crate) fn damaged(what: impl ToString, cause: impl ToString) -> Self {
        Self::Damaged { what: what.to_string(), cause: cause.to_string() }
    }

    /// How a worker reports this.
    pub fn to_trouble(&self) -> Fault {
        match self {
            Self::Full(cause) => Fault::StoreFull(cause.clone()),
            Self::Unavailable(cause) => {
                Fault::StoreUnavailable(format!("{cause}; its servers may be down, or full"))
            }
            Self::Damaged { .. } | Self::Machine(_) => Fault::Damaged(self.to_string()),
            _ => Fault::StoreUnavailable(self.to_string()),
        }
    }
}
