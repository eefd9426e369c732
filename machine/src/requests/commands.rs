//! What each command does, and how the run goes on between commands.

use dbam_schemas::command::{Command, Reply, Status, Stop};
use dbam_schemas::record::{ActiveRun, Record};
use dbam_schemas::{Order, RequestId};

use super::Job;
use super::changes::reply_with;
use crate::error::Error;
use crate::matcher::inspect::Inspect;
use crate::scheduler::Pace;

impl Job {
    pub(super) async fn serve(&mut self, request: RequestId, command: Command) -> Reply {
        self.try_serve(request, command).await.unwrap_or_else(|error| Reply::Failed(error.to_string()))
    }

    async fn try_serve(&mut self, request: RequestId, command: Command) -> Result<Reply, Error> {
        match command {
            // These never wait in the queue.
            Command::Status | Command::Definition | Command::Warnings | Command::Verdict(..) => {}
            Command::Run(_) | Command::Pause if self.is_known(request) => {}
            Command::Run(plan) => self.machine.begin_run(request, plan)?,
            Command::Pause => {
                self.end_run(Stop::Paused).await;
                self.machine.partition_mut().write(Record::Paused(request));
            }
            Command::EndRun(run) if self.is_running(run) => self.end_run(Stop::Paused).await,
            Command::EndRun(_) => {}
            Command::React(..)
            | Command::Apply(..)
            | Command::Edit(..)
            | Command::Amend { .. }
            | Command::SetAside(_) => {
                let (answer, repeated) = self.change_once(request, &command).await;
                return Ok(reply_with(&command, answer, repeated));
            }
            Command::Matches(listed) => return self.matches(listed).await.map(Reply::Matches),
            Command::Query(controls, instances, listed) => {
                return self.query(&controls, &instances, listed).await.map(Reply::Found);
            }
            Command::Standing(name) => return self.standing(&name).await.map(Reply::Found),
            Command::Predicates => return self.machine.count_predicates().await.map(Reply::Predicates),
        }
        let status = self.machine.status();
        Ok(Reply::Status(Status { stable: status.run.is_none(), ..status }))
    }

    fn is_running(&self, request: RequestId) -> bool {
        self.machine.active_run().is_some_and(|run| run.request == request)
    }

    /// Format 1 remembered a run only while it was listed.
    fn is_known(&self, request: RequestId) -> bool {
        let is_listed = self
            .machine
            .partition()
            .ledger()
            .run_state()
            .ended
            .iter()
            .any(|report| report.request == request);
        self.answer_to(request).is_some() || self.is_running(request) || is_listed
    }

    async fn end_run(&mut self, stop: Stop) {
        self.observe(true).await;
        self.machine.end_run(stop);
    }

    /// Carries the run forward, if there is one, until it ends, rests, gives way to a command or is released.
    pub(super) async fn run(&mut self) {
        if let Some(run) = self.machine.active_run().cloned() {
            let mut outcome = self.advance(&run).await;
            if self.machine.take_undone_round() && outcome.is_err() {
                outcome = self.advance(&ActiveRun { order: Order::Serial, ..run }).await;
            }
            match outcome {
                Ok(Pace::Over(stop)) => self.end_run(stop).await,
                Ok(_) => {}
                Err(error) => self.end_run(Stop::Failed(error.to_string())).await,
            }
        }
        if self.machine.is_released() {
            return;
        }
        self.observe(!self.machine.has_waiting_request()).await;
        if !self.machine.renew_long_phase() && self.machine.wants_release() {
            self.machine.release_at_rest().await;
        }
    }

    /// A step that fails is undone.
    async fn advance(&mut self, run: &ActiveRun) -> Result<Pace, Error> {
        let outcome = self.take_turns(run).await;
        if outcome.is_err() {
            self.machine.undo_step().await;
        }
        outcome
    }

    async fn take_turns(&mut self, run: &ActiveRun) -> Result<Pace, Error> {
        let mut pace = Pace::Starting;
        while !matches!(pace, Pace::Resting | Pace::Over(_)) {
            let turn = self.machine.finish_step(run.order).await?;
            self.observe(matches!(pace, Pace::Vetoed)).await;
            pace = self.machine.take_turn(run, turn, &pace).await?;
        }
        // A round that fired nothing leaves its step begun.
        self.machine.finish_begun_step().await.map(|()| pace)
    }
}
