//! What a process and its conductor leave for each other.

use std::collections::VecDeque;
use std::sync::Arc;

use dbam_schemas::command::{Command, Reply, RunReport, Status};
use dbam_schemas::message::{Findings, Message, Sighting, Tally};
use dbam_schemas::{PartitionId, RequestId, RuleId};

use crate::Program;
use crate::policy::Policy;
use crate::process::Core;

/// Past this a client is told to come back later.
const MAX_WAITING_COMMANDS: usize = 10_000;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Wait {
    #[default]
    Stability,
    Command,
    Verdict {
        ballot: u128,
        or_command: bool,
    },
}

#[derive(Default)]
pub(crate) struct Desk {
    pub(super) waiting: Wait,
    /// A command stays here until it is answered, so that the next epoch's conductor takes it up again.
    pub(super) commands: VecDeque<(RequestId, Command)>,
    pub replies: Vec<(RequestId, Reply)>,
    pub sighted: Vec<(u32, Sighting)>,
    pub surveyed: Findings,
    pub(super) verdict: Option<bool>,
    pub installed_policy: Option<Box<dyn Policy>>,
    /// The built-in policy of the run, once it has been needed.
    pub(super) run_policy: Option<Box<dyn Policy>>,
    /// As of the last stable point.
    pub(super) totals: Tally,
    /// As they were before the step in progress.
    pub(super) whole_totals: Option<Tally>,
    pub recovered: bool,
    /// A round is under way that a command should cut short.
    pub(super) interruptible: bool,
    pub(super) serial_because: Option<Arc<str>>,
    /// The rules whose weights a draw has corrected for the moment.
    pub(super) reweighed: Vec<RuleId>,
}

impl Core {
    pub fn calls_conductor(&self) -> bool {
        match self.desk.waiting {
            Wait::Stability => self.is_stable(),
            Wait::Command => !self.desk.commands.is_empty(),
            Wait::Verdict { or_command, .. } => {
                self.desk.verdict.is_some() || or_command && !self.desk.commands.is_empty()
            }
        }
    }

    pub fn command(&mut self, program: &Program, request: RequestId, command: Command) {
        let reply = match command {
            _ if self.id != PartitionId::CONDUCTOR => {
                Reply::Failed("only partition 0 takes commands".to_owned())
            }
            Command::Status => Reply::Status(self.status()),
            Command::Definition => Reply::Definition(Box::new(self.program.definition.clone())),
            Command::Verdict(number, allowed) => {
                if matches!(self.desk.waiting, Wait::Verdict { ballot, .. } if ballot == number) {
                    self.desk.verdict = Some(allowed);
                }
                Reply::Status(self.status())
            }
            _ if self.desk.commands.len() >= MAX_WAITING_COMMANDS => {
                Reply::Failed("too many commands are waiting; try again".to_owned())
            }
            _ => {
                if std::mem::take(&mut self.desk.interruptible) {
                    self.handle(program, PartitionId::CONDUCTOR, Message::Halt);
                }
                return self.desk.commands.push_back((request, command));
            }
        };
        self.desk.replies.push((request, reply));
    }

    pub(super) fn status(&self) -> Status {
        let (desk, agenda) = (&self.desk, &self.books.ledger.agenda);
        let totals = desk.whole_totals.as_ref().unwrap_or(&desk.totals);
        Status {
            stable: desk.waiting != Wait::Stability,
            recovered: desk.recovered,
            run: agenda.run.as_ref().map(|run| run.request),
            serial_because: agenda.run.as_ref().and(desk.serial_because.as_deref()).map(str::to_owned),
            tally: Tally { time: self.time_after(totals), ..*totals },
            ended: agenda.ended.clone(),
        }
    }

    /// A run that ends at a given time leaves the clock there, past its last reaction.
    pub(super) fn clock(&self) -> f64 {
        self.time_after(&self.desk.totals)
    }

    fn time_after(&self, totals: &Tally) -> f64 {
        let ended = self.books.ledger.agenda.ended.last();
        ended.map_or(0.0, |report| report.tally.time).max(totals.time)
    }

    pub fn report_of(&self, request: RequestId) -> Option<&RunReport> {
        self.books.ledger.agenda.ended.iter().rfind(|report| report.request == request)
    }
}
