//! The commands that wait at partition 0 for a stopped machine, and the turns that they take with the run.

use std::collections::{BTreeSet, VecDeque};
use std::task::Poll;

use dbam_schemas::command::{Command, Reply};
use dbam_schemas::message::Message;
use dbam_schemas::{PartitionId, RequestId};

use super::changes::answer_while_released;
use super::{Job, MAX_WAITING_COMMANDS, Observed, overloaded};
use crate::scheduler::{GlobalScheduler, Lendable, Scheduler, Task};

/// A machine with nothing to do stays stopped so long, since one command is often followed by another.
const LINGERING_TICKS: u32 = 3;

/// What the next task is for.
#[derive(Clone, Copy, Default, PartialEq)]
enum Turn {
    Recovering,
    /// The run goes on until it ends, gives way or is released.
    Running,
    /// So many commands are served before the run gets its next turn.
    Serving(usize),
    #[default]
    Idle,
}

struct Waiting {
    request: RequestId,
    command: Command,
    /// Who has forwarded it, unless a client asked here.
    home: Option<PartitionId>,
}

#[derive(Default)]
pub(super) struct Queue {
    /// A command stays here until it is answered, so that the next phase takes it up again.
    waiting: VecDeque<Waiting>,
    turn: Turn,
    task: Option<Task<Scheduler, (Option<Reply>, Observed)>>,
    observed: Observed,
    /// The run has had its turn on a released machine, so the commands come next.
    was_released: bool,
    /// Those that have edits, and wait to hear whether the machine will be released.
    homes: BTreeSet<PartitionId>,
    /// How much longer an idle machine stays stopped, unless it has turned out that it must.
    ticks_left: Option<u32>,
}

impl Queue {
    /// Returns the reply, if there is one at once.
    pub fn push(
        &mut self,
        scheduler: &mut Scheduler,
        request: RequestId,
        command: Command,
        home: Option<PartitionId>,
    ) -> Option<Reply> {
        if scheduler.is_released()
            && self.waiting.iter().all(|waiting| waiting.request != request)
            && let Some(reply) = answer_while_released(scheduler.partition_mut(), request, &command)
        {
            return Some(reply);
        }
        if self.waiting.len() >= MAX_WAITING_COMMANDS {
            return Some(overloaded());
        }
        scheduler.set_waiting_request(true);
        scheduler.halt_round();
        self.waiting.push_back(Waiting { request, command, home });
        None
    }

    pub fn hear_wants_release(&mut self, scheduler: &mut Scheduler, home: PartitionId) {
        if !scheduler.is_released() {
            self.homes.insert(home);
            self.want_release(scheduler);
        }
    }

    fn want_release(&mut self, scheduler: &mut Scheduler) {
        scheduler.set_wants_release(true);
        scheduler.halt_round();
        if self.turn == Turn::Idle {
            self.turn = Turn::Running;
        }
    }

    pub fn needs_ticks(&self, scheduler: &Scheduler) -> bool {
        self.ticks_left.is_some() && self.turn == Turn::Idle && !scheduler.is_released()
    }

    pub fn tick(&mut self, scheduler: &mut Scheduler) {
        if self.needs_ticks(scheduler) {
            self.ticks_left = self.ticks_left.and_then(|left| left.checked_sub(1));
            if self.ticks_left.is_none() {
                self.want_release(scheduler);
            }
        }
    }

    #[inline]
    pub fn has_work(&self, scheduler: &Scheduler) -> bool {
        scheduler.has_new_stop()
            || (self.turn != Turn::Idle || !self.waiting.is_empty()) && scheduler.is_ready_for_task()
    }

    pub fn work(&mut self, scheduler: &mut Lendable<Scheduler>, replies: &mut Vec<(RequestId, Reply)>) {
        while self.has_work(scheduler) {
            if scheduler.take_new_stop() {
                // The task in progress is dropped, since its answers will never come.
                (self.turn, self.task, self.observed) = (Turn::Recovering, None, None);
                continue;
            }
            let mut task = self.task.take().unwrap_or_else(|| self.next_task());
            let Poll::Ready((reply, observed)) = task.resume(scheduler) else {
                self.task = Some(task);
                break;
            };
            self.observed = observed;
            match reply.and_then(|reply| Some((self.waiting.pop_front()?, reply))) {
                Some((Waiting { request, home: Some(home), .. }, reply)) => scheduler
                    .partition_mut()
                    .outbox_mut()
                    .send_aside(home, Message::Answer(request, Box::new(reply))),
                Some((Waiting { request, .. }, reply)) => replies.push((request, reply)),
                None => {}
            }
            scheduler.set_waiting_request(!self.waiting.is_empty());
            self.turn = self.next_turn(scheduler);
            if self.turn == Turn::Idle && self.waiting.is_empty() {
                scheduler.note_idle();
            }
        }
    }

    fn next_turn(&mut self, scheduler: &mut Scheduler) -> Turn {
        if self.turn != Turn::Running {
            self.ticks_left = scheduler.is_hosted().then_some(LINGERING_TICKS);
        }
        let was_released = std::mem::replace(&mut self.was_released, scheduler.is_released());
        match self.turn {
            Turn::Serving(left @ 2..) => Turn::Serving(left - 1),
            Turn::Recovering if was_released && !self.waiting.is_empty() => Turn::Serving(self.waiting.len()),
            Turn::Serving(_) | Turn::Recovering => Turn::Running,
            Turn::Running | Turn::Idle => {
                let (homes, phase) = (std::mem::take(&mut self.homes), scheduler.phase());
                if !scheduler.set_wants_release(false) || scheduler.is_released() {
                    return Turn::Idle;
                }
                homes.into_iter().for_each(|home| {
                    scheduler.partition_mut().outbox_mut().send_aside(home, Message::Forward(phase))
                });
                // The run may only have given way.
                if self.waiting.is_empty() { Turn::Running } else { Turn::Idle }
            }
        }
    }

    fn next_task(&mut self) -> Task<Scheduler, (Option<Reply>, Observed)> {
        if self.turn == Turn::Idle {
            self.turn = Turn::Serving(self.waiting.len());
        }
        let (turn, observed) = (self.turn, self.observed);
        let front = self.waiting.front().filter(|_| matches!(turn, Turn::Serving(_)));
        let command = front.map(|waiting| (waiting.request, waiting.command.clone()));
        Task::new(async move |loan| {
            let (mut job, mut reply) = (Job { machine: GlobalScheduler::new(loan), observed }, None);
            match command {
                Some((request, command)) => reply = Some(job.serve(request, command).await),
                None if turn == Turn::Recovering => job.machine.recover().await,
                None => job.run().await,
            }
            job.machine.finish();
            (reply, job.observed)
        })
    }
}
