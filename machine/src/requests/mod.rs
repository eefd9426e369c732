//! Requests: what clients ask of partition 0, and what they are told.
//!
//! Commands wait in a queue. The run and the commands take turns with the global scheduler, one [`Job`] at a
//! time, so each finds a stable machine in a whole state.
//!
//! | File | Serves |
//! |---|---|
//! | `commands.rs` | Every [`Command`]: this is where a new one goes |
//! | `changes.rs` | Those that change something, and so happen once for each request id |
//! | `edit.rs`, `edit_builder.rs` | Edits by component id |
//! | `amend.rs` | New controls, rules and patterns |
//! | `queries.rs` | Matches, patterns and standing queries |

mod amend;
mod changes;
mod commands;
mod edit;
mod edit_builder;
mod queries;

use std::collections::VecDeque;
use std::task::Poll;

use dbam_schemas::command::{Command, Reply};
use dbam_schemas::{PartitionId, RequestId};

use crate::scheduler::{GlobalScheduler, Lendable, Scheduler, Task};

/// Past this a client is told to come back later.
const MAX_WAITING_COMMANDS: usize = 10_000;

/// What the next task is for.
#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    Recovering,
    /// The run goes on until it ends or gives way.
    Running,
    /// So many commands are served before the run gets its next turn.
    Serving(usize),
    #[default]
    Idle,
}

/// The revision of the program and the number of reactions at which the standing queries were last observed.
type Observed = Option<(u64, u64)>;

/// What a task works with.
struct Job {
    machine: GlobalScheduler,
    observed: Observed,
}

#[derive(Default)]
pub(crate) struct Requests {
    /// A command stays here until it is answered, so that the next epoch takes it up again.
    queue: VecDeque<(RequestId, Command)>,
    replies: Vec<(RequestId, Reply)>,
    phase: Phase,
    task: Option<Task<Scheduler, (Option<Reply>, Observed)>>,
    observed: Observed,
}

impl Requests {
    /// For a new epoch at partition 0. The task in progress is dropped, since its answers will never come.
    pub fn restart(&mut self) {
        (self.phase, self.task, self.observed) = (Phase::Recovering, None, None);
    }

    /// Answers a command at once if it needs no stable machine, and otherwise queues it.
    pub fn submit(&mut self, scheduler: &mut Scheduler, request: RequestId, command: Command) {
        let reply = match command {
            _ if scheduler.partition().id() != PartitionId::CONDUCTOR => {
                Reply::Failed("only partition 0 takes commands".to_owned())
            }
            Command::Status => Reply::Status(scheduler.status()),
            Command::Warnings => Reply::Warnings(scheduler.warnings()),
            Command::Definition => {
                Reply::Definition(Box::new(scheduler.partition().program().definition.clone()))
            }
            Command::Verdict(number, is_allowed) => {
                scheduler.give_verdict(number, is_allowed);
                Reply::Status(scheduler.status())
            }
            _ if self.queue.len() >= MAX_WAITING_COMMANDS => {
                Reply::Failed("too many commands are waiting; try again".to_owned())
            }
            _ => {
                scheduler.set_waiting_request(true);
                scheduler.halt_round();
                return self.queue.push_back((request, command));
            }
        };
        self.replies.push((request, reply));
    }

    #[inline]
    pub fn has_work(&self, scheduler: &Scheduler) -> bool {
        (self.phase != Phase::Idle || !self.queue.is_empty()) && scheduler.is_ready_for_task()
    }

    /// Goes on until it must wait for the machine, and appends the answers so far to `replies`.
    pub fn work(&mut self, scheduler: &mut Lendable<Scheduler>, replies: &mut Vec<(RequestId, Reply)>) {
        while self.has_work(scheduler) {
            let mut task = self.task.take().unwrap_or_else(|| self.next_task());
            let Poll::Ready((reply, observed)) = task.resume(scheduler) else {
                self.task = Some(task);
                break;
            };
            self.observed = observed;
            self.replies.extend(reply.and_then(|reply| Some((self.queue.pop_front()?.0, reply))));
            scheduler.set_waiting_request(!self.queue.is_empty());
            self.phase = match self.phase {
                Phase::Serving(left @ 2..) => Phase::Serving(left - 1),
                Phase::Serving(_) | Phase::Recovering => Phase::Running,
                Phase::Running | Phase::Idle => Phase::Idle,
            };
            if self.phase == Phase::Idle && self.queue.is_empty() {
                scheduler.note_idle();
            }
        }
        replies.append(&mut self.replies);
        replies.extend(
            scheduler
                .take_policy_request()
                .map(|policy_request| (RequestId(policy_request.number), Reply::Ballot(policy_request))),
        );
    }

    fn next_task(&mut self) -> Task<Scheduler, (Option<Reply>, Observed)> {
        if self.phase == Phase::Idle {
            self.phase = Phase::Serving(self.queue.len());
        }
        let (phase, observed) = (self.phase, self.observed);
        let command = self.queue.front().filter(|_| matches!(phase, Phase::Serving(_))).cloned();
        Task::new(async move |loan| {
            let (mut job, mut reply) = (Job { machine: GlobalScheduler::new(loan), observed }, None);
            match command {
                Some((request, command)) => reply = Some(job.serve(request, command).await),
                None if phase == Phase::Recovering => job.machine.recover().await,
                None => job.run().await,
            }
            job.machine.release();
            (reply, job.observed)
        })
    }
}
