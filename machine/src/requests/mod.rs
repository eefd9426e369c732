//! Requests: what clients ask of a machine, and what they are told.
//!
//! On a cluster, a request that changes something goes to its home, which carries an edit out by itself if the
//! machine is released. Everything else waits in partition 0's queue. There the run and the commands take turns
//! with the global scheduler, one [`Job`] at a time, so each finds a stable machine in a whole state.
//!
//! | File | Serves |
//! |---|---|
//! | `home.rs` | The way of a request to its home and on to partition 0, and of its answer back |
//! | `editor.rs`, `directory.rs` | Edits on a released machine |
//! | `queue.rs` | Partition 0's queue |
//! | `status.rs` | The status of a released machine |
//! | `commands.rs` | Every [`Command`] on a stopped machine: this is where a new one goes |
//! | `changes.rs` | Those that change something, and so happen once for each request id |
//! | `edit.rs`, `edit_builder.rs` | What an edit must read, and what it changes |
//! | `amend.rs` | New controls, rules and patterns |
//! | `queries.rs` | Matches, patterns and standing queries |

mod amend;
mod changes;
mod commands;
mod directory;
mod edit;
mod edit_builder;
mod editor;
mod home;
mod queries;
mod queue;
mod status;

use dbam_schemas::command::{Command, Reply};
use dbam_schemas::{PartitionId, RequestId};

use self::home::Home;
use self::queue::Queue;
use self::status::Statuses;
use crate::scheduler::{GlobalScheduler, Lendable, Scheduler};

/// Past this many in any one queue, a client is told to come back later.
const MAX_WAITING_COMMANDS: usize = 10_000;

fn overloaded() -> Reply {
    Reply::Failed("too many commands are waiting; try again".to_owned())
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
    home: Home,
    /// These two are used at partition 0 alone.
    queue: Queue,
    statuses: Statuses,
    replies: Vec<(RequestId, Reply)>,
}

impl Requests {
    /// Answers a command at once if it can, and otherwise passes it on or queues it.
    pub fn submit(&mut self, scheduler: &mut Scheduler, request: RequestId, command: Command) {
        let reply = match command {
            _ if scheduler.is_hosted() && changes::is_change(&command) => {
                return self.relay(scheduler, request, command);
            }
            _ if scheduler.partition().id() != PartitionId::CONDUCTOR => {
                Reply::Failed("only partition 0 takes commands".to_owned())
            }
            Command::Status if scheduler.is_released() => match self.statuses.ask(scheduler, request) {
                true => return,
                false => overloaded(),
            },
            Command::Status => Reply::Status(scheduler.status()),
            Command::Warnings => Reply::Warnings(scheduler.warnings()),
            Command::Definition => {
                Reply::Definition(Box::new(scheduler.partition().program().definition.clone()))
            }
            Command::Verdict(number, is_allowed) => {
                scheduler.give_verdict(number, is_allowed);
                Reply::Status(scheduler.status())
            }
            _ => match self.queue.push(scheduler, request, command, None) {
                Some(reply) => reply,
                None => return,
            },
        };
        self.replies.push((request, reply));
    }

    #[inline]
    pub fn has_work(&self, scheduler: &Scheduler) -> bool {
        self.queue.has_work(scheduler) || self.has_routing(scheduler)
    }

    /// Whether [`Self::route`] would do anything.
    #[inline]
    pub fn has_routing(&self, scheduler: &Scheduler) -> bool {
        scheduler.has_mail_for_requests() || self.home.has_work(scheduler)
    }

    /// Whether a request that changes something waits here for its answer.
    pub fn has_changes_under_way(&self) -> bool {
        self.home.has_requests()
    }

    pub fn needs_ticks(&self, scheduler: &Scheduler) -> bool {
        self.home.needs_ticks() || self.queue.needs_ticks(scheduler) || self.statuses.needs_ticks()
    }

    pub fn tick(&mut self, scheduler: &mut Scheduler) {
        self.home.tick();
        self.queue.tick(scheduler);
        self.statuses.tick();
    }

    /// Goes on with partition 0's queue until it must wait for the machine, and appends the answers so far to `replies`.
    pub fn work(&mut self, scheduler: &mut Lendable<Scheduler>, replies: &mut Vec<(RequestId, Reply)>) {
        self.queue.work(scheduler, &mut self.replies);
        self.statuses.answer(scheduler, &mut self.replies);
        replies.append(&mut self.replies);
        replies.extend(
            scheduler
                .take_policy_request()
                .map(|policy_request| (RequestId(policy_request.number), Reply::Ballot(policy_request))),
        );
    }
}
