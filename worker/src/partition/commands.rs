//! How this worker's gateways reach its partitions.

use std::sync::Arc;
use std::time::Duration;

use dbam_schemas::PartitionId;
use dbam_schemas::command::Command;
use tokio::time::sleep;
use tracing::Instrument;

use super::{Hosted, LocalMessage, Running};
use crate::gateway::{Gateway, LocalCommand};
use crate::mutex::lock;
use crate::worker::Worker;

const RETRY_PAUSE: Duration = Duration::from_millis(500);

impl Hosted {
    /// Hands a command to the partition here that has the least to pass on. If none can take it now, it is dropped.
    pub(super) fn submit(&self, local: LocalCommand) {
        let running = lock(&self.running);
        let working = |id: PartitionId| running.get(&id).filter(|running| running.status.is_working());
        let receiver: Option<&Running> = match local.command {
            Command::Edit(..) | Command::SetAside(_) => {
                let home = self.program.get().and_then(|program| working(program.home_of(local.request)));
                home.or_else(|| running.keys().find_map(|&id| working(id)))
            }
            _ => running.get(&PartitionId::CONDUCTOR),
        };
        receiver.map(|running| running.mailbox.try_send(LocalMessage::Command(Box::new(local))));
    }

    /// The worker of partition 0 takes every kind of request. Each other worker that has partitions takes edits.
    pub fn adjust_gateway(self: &Arc<Self>, worker: &Arc<Worker>) {
        let is_wanted =
            lock(&self.running).first_key_value().is_some_and(|(&id, _)| id != PartitionId::CONDUCTOR);
        if !is_wanted {
            return self.stop_gateway();
        }
        lock(&self.gateway).get_or_insert_with(|| {
            let (machine, worker) = (self.clone(), worker.clone());
            let serve = async move { worker.lease_guard.gate(machine.serve_edits(&worker)).await };
            self.pool.spawn(serve.instrument(tracing::error_span!("gateway", machine = %self.store.name)))
        });
    }

    pub(super) fn stop_gateway(&self) {
        lock(&self.gateway).take().into_iter().for_each(|task| task.abort());
    }

    async fn serve_edits(&self, worker: &Worker) {
        loop {
            // The partitions report whatever keeps the program from being read.
            if let Ok(program) = self.program.get_or_try_init(|| self.store.program()).await {
                let submit = |command| self.submit(command);
                let Err(error) =
                    Gateway::new(&worker.store, &self.store.name, program, &submit).serve_edits(worker).await;
                tracing::warn!("cannot take edits for now: {error}");
            }
            sleep(RETRY_PAUSE).await;
        }
    }
}
