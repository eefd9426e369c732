//! Several clients at once. Some give up, some send a request again long after its answer, and meanwhile the
//! machine is dumped, replayed and repartitioned.

use dbam_machine::Snapshot;
use dbam_schemas::command::{Command, Reply, RunPlan};
use dbam_schemas::live::Answer;
use dbam_schemas::record::Record;
use dbam_schemas::{PartitionId, RequestId};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::oracle::{is_limit, matches_in};
use crate::scenario::Client;

struct Call {
    request: RequestId,
    command: Command,
    /// The oldest whole state that its answer may show.
    since: usize,
    /// The host that it was last sent to.
    sent_to: u64,
    /// Whether its client sends it again when that host has lost its partition.
    is_patient: bool,
    answer: Option<Reply>,
}

impl Client {
    pub fn crowd(&mut self) -> Option<()> {
        let (mut calls, only_edits) = (Vec::new(), self.world.random.random_bool(0.5));
        let is_detached = only_edits && self.world.random.random_bool(0.6);
        if is_detached {
            self.ask_anew(Command::Run(RunPlan { detached: true, ..RunPlan::default() }))?;
        }
        for _ in 0..self.world.random.random_range(2..14) {
            match self.world.random.random_range(0..16) {
                0 | 1 => self.check_dump()?,
                2 => self.check_replay(),
                3 => self.repartition()?,
                4 => self.repeat_one(&calls),
                _ => calls.extend(self.begin_call(only_edits)),
            }
            // Whatever comes next is most telling in the middle of a step.
            for _ in 0..*[0, 10, 200].choose(&mut self.world.random).unwrap() {
                self.step()?;
                self.attend(&mut calls);
                if self.oracle.is_within_step && self.world.random.random_bool(0.1) {
                    break;
                }
            }
        }
        while calls.iter().any(|call| call.is_patient && call.answer.is_none()) {
            let is_alive = self.step()?;
            assert!(self.attend(&mut calls) || is_alive, "a patient client is never answered");
        }
        if is_detached {
            self.end_detached_run()?;
        }
        self.rest()?;
        self.attend(&mut calls);
        self.check_replay();
        self.check_dump()
    }

    /// A run that waits for more to do may rest only when no rule applies.
    fn end_detached_run(&mut self) -> Option<()> {
        if self.world.random.random_bool(0.5) && self.rest()?.run.is_some() {
            self.world.coverage.note("resting runs", 1);
            let turn = self.oracle.turn();
            assert!(turn.as_ref().is_none_or(|turn| turn.rules.is_empty()), "it rests, but {turn:?}");
        }
        self.ask_anew(Command::Pause).map(drop)
    }

    fn begin_call(&mut self, only_edits: bool) -> Option<Call> {
        let (request, program) = (self.new_request(), self.oracle.program.clone());
        let random = &mut self.world.random;
        let command = match random.random_range(0..10) {
            6 => Command::Status,
            _ if only_edits => self.random_edit(request)?,
            0..=2 => Command::Run(RunPlan { steps: Some(random.random_range(0..12)), ..RunPlan::default() }),
            3 => Command::Pause,
            4 => Command::React(program.system().rules.choose(random)?.name.clone(), None),
            5 => Command::Predicates,
            _ => self.random_change(request)?,
        };
        let (since, is_patient) = (self.oracle.oldest_visible(), self.world.random.random_bool(0.6));
        self.world.coverage.note("clients that give up", (!is_patient).into());
        let sent_to = self.send(request, &command);
        Some(Call { request, command, since, sent_to, is_patient, answer: None })
    }

    /// Returns the host that has it.
    pub fn send(&mut self, request: RequestId, command: &Command) -> u64 {
        use Command::{Amend, Apply, Edit, React};
        let is_change = matches!(command, React(..) | Apply(..) | Edit(..) | Amend { .. });
        let partitions = if is_change { self.world.program.settings().partitions } else { 1 };
        let partition = PartitionId(self.world.random.random_range(0..partitions));
        let host = self.world.owner(partition);
        self.world.command(host, request, command.clone());
        self.world.hosts[host].id
    }

    fn repeat_one(&mut self, calls: &[Call]) {
        if let Some(call) = calls.choose(&mut self.world.random) {
            self.send(call.request, &call.command);
        }
    }

    /// Checks the answers that have come, and asks again where that is due. Says whether anything happened.
    fn attend(&mut self, calls: &mut [Call]) -> bool {
        self.referee();
        let replies = std::mem::take(&mut self.world.replies);
        let mut is_stirred = !replies.is_empty();
        for (request, reply) in replies {
            let Some(call) = calls.iter_mut().find(|call| call.request == request) else { continue };
            self.check_answer(call, &reply);
            call.answer = Some(reply);
        }
        for call in calls.iter_mut().filter(|call| call.is_patient && call.answer.is_none()) {
            if !self.world.is_owner(call.sent_to) {
                (call.sent_to, is_stirred) = (self.send(call.request, &call.command), true);
            }
        }
        is_stirred
    }

    fn check_answer(&self, call: &Call, reply: &Reply) {
        let (oracle, system) = (&self.oracle, self.oracle.program.system());
        let record = oracle.carried_out.get(&call.request);
        match (reply, &call.answer) {
            (Reply::Answered { answer, .. }, Some(Reply::Answered { answer: first, .. })) => {
                assert_eq!(answer, first)
            }
            (Reply::Reacted(outcome), Some(Reply::Reacted(first))) => assert_eq!(outcome, first),
            _ => {}
        }
        match reply {
            Reply::Answered { answer: Answer::Fired(_), .. } | Reply::Reacted(Ok(_)) => {
                assert!(matches!(record, Some(Record::Reacted(_))), "acknowledged, but not stored")
            }
            Reply::Answered { answer: Answer::Edited(_), .. } => {
                assert!(matches!(record, Some(Record::Edited(_))), "acknowledged, but not stored")
            }
            Reply::Answered { answer: Answer::Refused(_), .. } | Reply::Reacted(Err(_)) => {
                assert!(matches!(record, Some(Record::Refused(..))), "refused, but {record:?}")
            }
            Reply::Predicates(counts) => oracle.check_seen(call.since, "a count", |state| {
                let count = |pattern| matches_in(state, pattern, system).count() as u128;
                system.predicates.iter().map(|predicate| count(&predicate.pattern)).eq(counts.iter().copied())
            }),
            Reply::Status(status) if status.recovered => {
                let totals = (status.tally.reactions, status.tally.instantaneous, status.tally.nodes);
                // The totals are those of the last stable point, which a round leaves behind.
                let is_it = |state: &Snapshot| {
                    (state.tally().reactions, state.tally().instantaneous, state.tally().nodes) == totals
                };
                if status.stable || !self.world.has_been_released {
                    return oracle.check_seen(0, "a status", is_it);
                }
                // The partitions of a released machine answer at different times, but count only what is stored.
                let most = oracle.whole_states.iter().map(|state| state.tally().reactions).max();
                assert!(Some(status.tally.reactions) <= most, "a status counts what is not stored");
            }
            Reply::Failed(cause) => assert!(is_limit(cause), "{cause}"),
            _ => {}
        }
    }
}
