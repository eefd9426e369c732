//! Commands to a machine's partition 0. Each is repeated under one id until it is answered, so that it outlives
//! partition 0's worker and still happens once.

use std::ops::ControlFlow;
use std::time::Duration;

use dbam_schemas::call::{Call, Fault};
use dbam_schemas::command::{Command, Firing, Refusal, Reply, RuleMatches, RunPlan, RunReport, Status};
use dbam_schemas::record::Match;
use dbam_schemas::{MachineName, PartitionId, RequestId, codec};
use tokio::time::{Instant, sleep};

use super::rpc::Rpc;
use super::{Client, MachineStatus};
use crate::Error;
use crate::store::PATIENCE;

const HEALTH_INTERVAL: Duration = Duration::from_secs(1);
/// Lets a worker that was started along with the command come up.
const FIRST_WORKER_WAIT: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_millis(50);

/// An id that no other request has.
pub fn fresh_request() -> RequestId {
    RequestId(rand::random())
}

impl Client {
    /// Sends any command and waits for its reply. [`Reply::Failed`] becomes [`Error::Failed`].
    pub async fn command(
        &self,
        name: &MachineName,
        request: RequestId,
        command: Command,
    ) -> Result<Reply, Error> {
        self.ready_manifest(name).await?;
        self.while_healthy(name, self.call(name, request, command)).await
    }

    /// Waits for stability, then counts each rule's embeddings and lists up to `listed` of them.
    pub async fn matches(&self, name: &MachineName, listed: u64) -> Result<Vec<RuleMatches>, Error> {
        match self.command(name, fresh_request(), Command::Matches(listed)).await? {
            Reply::Matches(rules) => Ok(rules),
            _ => Err(unexpected_reply()),
        }
    }

    /// Fires one step of a rule, at a given match or at any. Repeating a `request` that fired returns the same
    /// firing and fires nothing.
    pub async fn react(
        &self,
        name: &MachineName,
        request: RequestId,
        rule: &str,
        at: Option<Match>,
    ) -> Result<Result<Firing, Refusal>, Error> {
        match self.command(name, request, Command::React(rule.to_owned(), at)).await? {
            Reply::Reacted(outcome) => Ok(outcome),
            _ => Err(unexpected_reply()),
        }
    }

    /// Begins a run in place of any other, and returns once it has begun. The status names it in `run`.
    pub async fn start(&self, name: &MachineName, plan: RunPlan) -> Result<Status, Error> {
        into_status(self.command(name, fresh_request(), Command::Run(plan)).await?)
    }

    /// Begins a run and waits for its end. `watch` is called at least every 50 ms while partition 0 answers,
    /// with the steps of this run up to the last stable point; `Break` pauses the run. If this fails or is
    /// dropped, the run goes on.
    pub async fn run(
        &self,
        name: &MachineName,
        plan: RunPlan,
        mut watch: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<RunReport, Error> {
        self.ready_manifest(name).await?;
        let follow = async {
            let (request, began) = (fresh_request(), Instant::now());
            let mut status = into_status(self.call(name, request, Command::Run(plan)).await?)?;
            let before = status.tally.reactions;
            loop {
                if let Some(report) = status.ended.iter().find(|report| report.request == request) {
                    return Ok(report.clone());
                }
                if status.run != Some(request) {
                    return Err(Error::Failed("the run was ended by a repartition or by other runs".into()));
                }
                let command = match watch(status.tally.reactions.saturating_sub(before)) {
                    ControlFlow::Break(()) => Command::EndRun(request),
                    ControlFlow::Continue(()) => {
                        sleep((began.elapsed() / 16).min(LONGEST_POLL)).await;
                        Command::Status
                    }
                };
                status = into_status(self.call(name, fresh_request(), command).await?)?;
            }
        };
        self.while_healthy(name, follow).await
    }

    /// Ends the run, if there is one, and returns once no reaction is in flight.
    pub async fn pause(&self, name: &MachineName) -> Result<Status, Error> {
        into_status(self.command(name, fresh_request(), Command::Pause).await?)
    }

    async fn call(&self, name: &MachineName, request: RequestId, command: Command) -> Result<Reply, Error> {
        let call = Call { request, command };
        let subject = if call.is_query() { name.query_subject() } else { name.command_subject() };
        match Rpc::open(&self.store, subject).await?.ask(codec::encode(&call)).await? {
            Reply::Failed(reason) => Err(Error::Failed(reason)),
            reply => Ok(reply),
        }
    }

    /// Waits for `work` however long it takes, unless the machine is seen to be unable to do it.
    pub(super) async fn while_healthy<T>(
        &self,
        name: &MachineName,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        tokio::select! {
            outcome = work => outcome,
            Err(error) = self.watch_health(name) => Err(error),
        }
    }

    async fn watch_health(&self, name: &MachineName) -> Result<(), Error> {
        let mut deadline = Instant::now() + FIRST_WORKER_WAIT;
        let mut had_workers = false;
        loop {
            sleep(HEALTH_INTERVAL).await;
            self.ready_manifest(name).await?;
            let status = self.hosting(name).await?;
            let obstacle = obstacle(&status);
            if obstacle.is_none() || (!had_workers && !status.workers.is_empty()) {
                (deadline, had_workers) = (Instant::now() + PATIENCE, true);
            }
            match obstacle {
                Some(error @ Error::Stalled { trouble: Fault::Damaged(_), .. }) => return Err(error),
                Some(error) if Instant::now() >= deadline => return Err(error),
                _ => {}
            }
        }
    }
}

/// The gravest thing that stands in the machine's way.
fn obstacle(status: &MachineStatus) -> Option<Error> {
    if status.workers.is_empty() {
        return Some(Error::NoWorker);
    }
    let lapsed = status.workers.iter().map(|worker| worker.trouble.as_ref()).collect::<Option<Vec<_>>>();
    let faults =
        status.troubles().chain(lapsed.into_iter().flatten().map(|fault| (PartitionId::CONDUCTOR, fault)));
    let gravest = faults.min_by_key(|(_, fault)| !matches!(fault, Fault::Damaged(_)));
    let unhosted = status.partitions.iter().find(|partition| partition.report.is_none());
    let stalled = gravest.map(|(partition, fault)| Error::Stalled { partition, trouble: fault.clone() });
    stalled.or(unhosted.map(|partition| Error::Unhosted(partition.id)))
}

fn into_status(reply: Reply) -> Result<Status, Error> {
    if let Reply::Status(status) = reply { Ok(status) } else { Err(unexpected_reply()) }
}

fn unexpected_reply() -> Error {
    Error::Failed("the reply is to another kind of command; was the request id used before?".into())
}
