//! The partitions of one machine that this worker hosts, each a task around a `DurableProcess`.

mod checkpointer;
mod commands;
mod external_policy;
mod pending_replies;
mod serve;
mod status;
mod takeover;
mod writer;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use dbam_cluster::store::MachineStore;
use dbam_machine::Program;
use dbam_schemas::call::PartitionReport;
use dbam_schemas::frame::{Envelope, Frame};
use dbam_schemas::stored::Manifest;
use dbam_schemas::{LayoutId, MachineName, PartitionId, codec};
use futures_util::future::join_all;
use tokio::sync::{OnceCell, Semaphore, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tracing::Instrument;

use self::status::SharedStatus;
use crate::gateway::LocalCommand;
use crate::metrics::Meters;
use crate::mutex::lock;
use crate::threads::Pool;
use crate::worker::Worker;

/// Past this a frame is dropped, as the network might drop it.
const MAILBOX_CAPACITY: usize = 8192;
/// Reading a partition back and checkpointing it each hold a second copy of it, so few may at once. Each machine
/// counts its own, since one whose journal is full keeps them waiting.
const COPIES_AT_ONCE: usize = 4;
/// A partition that is slower to sum itself up is reported as it last was.
const SUMMARY_TIMEOUT: Duration = Duration::from_secs(1);

/// What a partition gets from within its own worker.
enum LocalMessage {
    Frame(Frame),
    Command(Box<LocalCommand>),
    /// Bring the status up to date, and then say so.
    Summarise(oneshot::Sender<()>),
}

/// The worker's end of a partition's task.
struct Running {
    task: JoinHandle<()>,
    mailbox: mpsc::Sender<LocalMessage>,
    status: Arc<SharedStatus>,
}

/// The machines of which this worker has partitions. Its clones share them.
#[derive(Clone, Default)]
pub struct HostedMachines(Arc<Mutex<BTreeMap<LayoutId, Arc<Hosted>>>>);

impl HostedMachines {
    pub fn lock(&self) -> MutexGuard<'_, BTreeMap<LayoutId, Arc<Hosted>>> {
        lock(&self.0)
    }
}

/// One layout of one machine.
pub struct Hosted {
    pub store: MachineStore,
    pub meters: Meters,
    manifest: Manifest,
    pool: Arc<Pool>,
    program: OnceCell<Arc<Program>>,
    recoveries: Semaphore,
    checkpoints: Arc<Semaphore>,
    running: Mutex<BTreeMap<PartitionId, Running>>,
    /// The task that takes edits, where partition 0 is elsewhere.
    gateway: Mutex<Option<JoinHandle<()>>>,
}

/// What the parts of a partition's task share.
#[derive(Clone)]
struct Context {
    worker: Arc<Worker>,
    machine: Arc<Hosted>,
    id: PartitionId,
    status: Arc<SharedStatus>,
}

impl Hosted {
    pub fn new(worker: &Worker, name: &MachineName, manifest: &Manifest) -> Self {
        Self {
            store: MachineStore::new(&worker.store, name.clone(), manifest.layout.clone()),
            meters: worker.metrics.meters(name),
            manifest: manifest.clone(),
            pool: worker.threads.pool(),
            program: OnceCell::new(),
            recoveries: Semaphore::new(COPIES_AT_ONCE),
            checkpoints: Arc::new(Semaphore::new(COPIES_AT_ONCE)),
            running: Mutex::default(),
            gateway: Mutex::default(),
        }
    }

    /// How many are hosted.
    pub fn partitions(&self) -> usize {
        lock(&self.running).len()
    }

    /// Hosts a partition, unless it is hosted.
    pub fn start(self: &Arc<Self>, worker: &Arc<Worker>, id: PartitionId) {
        lock(&self.running).entry(id).or_insert_with(|| {
            let (mailbox, received) = mpsc::channel(MAILBOX_CAPACITY);
            let status = Arc::new(SharedStatus::new(id));
            let context =
                Context { worker: worker.clone(), machine: self.clone(), id, status: status.clone() };
            let host =
                async move { context.worker.lease_guard.gate(takeover::host(&context, received)).await };
            let span = tracing::error_span!("partition", machine = %self.store.name, partition = id.0);
            Running { task: self.pool.spawn(host.instrument(span)), mailbox, status }
        });
    }

    /// A task may take one more step after this, which its successor's claim on the journal makes harmless.
    pub fn stop_all_but(&self, kept: &BTreeSet<PartitionId>) {
        if kept.is_empty() {
            self.stop_gateway();
        }
        lock(&self.running).retain(|id, running| {
            if !kept.contains(id) {
                running.task.abort();
                tracing::info!(machine = %self.store.name, partition = id.0, "let go");
            }
            kept.contains(id)
        });
    }

    pub async fn reports(&self) -> Vec<PartitionReport> {
        let ask = |running: &Running| {
            let (done, wait) = oneshot::channel();
            running.mailbox.try_send(LocalMessage::Summarise(done)).ok().map(|()| wait)
        };
        let waits: Vec<_> = lock(&self.running)
            .values()
            .filter(|running| running.status.is_working())
            .filter_map(ask)
            .collect();
        timeout(SUMMARY_TIMEOUT, join_all(waits)).await.ok();
        lock(&self.running).values().map(|running| running.status.report()).collect()
    }

    /// A frame for a partition of this worker goes straight to it, and to the server only to be recorded.
    async fn send(&self, worker: &Worker, frame: Frame) {
        let (name, overlay) = (&self.store.name, frame.is_overlay());
        let mailbox = lock(&self.running).get(&frame.to).map(|running| running.mailbox.clone());
        let envelope = Envelope { layout: self.store.layout.id, frame };
        if mailbox.is_none() || (overlay && self.manifest.storage.edge_bytes > 0) {
            let Frame { from, to, .. } = envelope.frame;
            let subject = if overlay { name.edge_subject(from, to) } else { name.peer_subject(from, to) };
            // The channel sends again whatever is lost.
            worker.store.nats().publish(subject, codec::encode(&envelope).into()).await.ok();
        }
        if let Some(mailbox) = mailbox {
            mailbox.try_send(LocalMessage::Frame(envelope.frame)).ok();
        }
    }
}
