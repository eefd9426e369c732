//! The way of a request that changes something: from wherever it came in to its home, and from there to partition 0
//! if it needs the whole machine.
//!
//! **Invariant.** A request is carried out at its home only if the home's journal has neither its answer nor a
//! `Forwarded` for it, and at partition 0 only after such a record. So it happens once, wherever its retries come in.
//!
//! Each stop on the way keeps the request until it has the answer, and sends it again on a new channel.

use std::collections::VecDeque;

use dbam_schemas::command::{Command, Reply};
use dbam_schemas::message::Message;
use dbam_schemas::record::Record;
use dbam_schemas::{ComponentKind, PartitionId, RequestId};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::changes::reply_with;
use super::editor::{Editor, Ending};
use super::{MAX_WAITING_COMMANDS, Requests, overloaded};
use crate::scheduler::Scheduler;

/// How many edits are begun before anything else gets a turn.
const EDITS_PER_SLICE: usize = 256;
/// An edit that has failed so often is tried again only at each tick.
const PROMPT_TRIES: u32 = 4;
/// One that has failed so often while every peer answered is left to partition 0, which cannot lose a lock.
const MOST_TRIES: u32 = 16;
/// How many requests may wait for silent peers: in all the homes together, and at one way in. Further ones are turned
/// away, which leaves room for the requests that can be served.
const MOST_HELD_UP: usize = 1024;
/// After about so many forwarded edits in all, the homes ask for a release again.
const FORWARDED_AT_A_TIME: u32 = 256;

/// A request that came in here.
struct Relayed {
    command: Command,
    copies: u32,
}

/// A request whose home this is.
struct Homed {
    command: Command,
    askers: SmallVec<[PartitionId; 1]>,
    is_forwarded: bool,
    /// How often it has been given up.
    age: u32,
    /// How often it has been begun while no peer was silent.
    tries: u32,
}

#[derive(Default)]
pub(super) struct Home {
    relayed: FxHashMap<RequestId, Relayed>,
    homed: FxHashMap<RequestId, Homed>,
    /// The edits to begin as soon as may be, and those to begin at the next tick.
    ready: VecDeque<RequestId>,
    resting: Vec<RequestId>,
    editor: Editor,
    /// The last phase in which it asked for a release, and the last in which it was told to forward its edits.
    asked_in: Option<u32>,
    forwards_in: Option<u32>,
    /// How many it has forwarded since.
    forwarded: u32,
}

impl Home {
    #[inline]
    pub fn has_work(&self, scheduler: &Scheduler) -> bool {
        !self.ready.is_empty()
            && match scheduler.partition().permit() {
                Some(_) => !scheduler.partition().is_in_doubt() && self.editor.has_room(),
                None => {
                    self.asked_in != Some(scheduler.phase()) || self.forwards_in == Some(scheduler.phase())
                }
            }
    }

    pub fn has_requests(&self) -> bool {
        !self.relayed.is_empty() || !self.homed.is_empty()
    }

    pub fn needs_ticks(&self) -> bool {
        !self.resting.is_empty()
    }

    pub fn tick(&mut self) {
        self.ready.extend(self.resting.drain(..));
    }
}

fn send(scheduler: &mut Scheduler, to: PartitionId, message: Message) {
    scheduler.partition_mut().outbox_mut().send_aside(to, message);
}

fn home_of(scheduler: &Scheduler, request: RequestId) -> PartitionId {
    scheduler.partition().program().home_of(request)
}

impl Requests {
    pub(super) fn relay(&mut self, scheduler: &mut Scheduler, request: RequestId, command: Command) {
        let is_held_up = scheduler.partition().silent().contains(&home_of(scheduler, request));
        if let Some(relayed) = self.home.relayed.get_mut(&request) {
            relayed.copies = relayed.copies.saturating_add(1);
        } else if self.home.relayed.len() >= if is_held_up { MOST_HELD_UP } else { MAX_WAITING_COMMANDS } {
            self.replies.push((request, overloaded()));
        } else {
            send(
                scheduler,
                home_of(scheduler, request),
                Message::Request(request, Box::new(command.clone())),
            );
            self.home.relayed.insert(request, Relayed { command, copies: 1 });
        }
    }

    /// Passes requests and answers on, and takes the edits as far as they go without waiting.
    #[inline]
    pub fn route(&mut self, scheduler: &mut Scheduler) {
        if scheduler.is_hosted() {
            scheduler.take_renewed().into_iter().for_each(|peer| self.repeat_for(scheduler, peer));
            self.take_mail(scheduler);
            for _ in 0..self.home.ready.len().min(EDITS_PER_SLICE) {
                if self.home.has_work(scheduler) {
                    self.begin_next(scheduler);
                    // A lone partition takes no locks for its changes, so each edit must end before the next begins.
                    self.take_mail(scheduler);
                }
            }
        }
    }

    fn take_mail(&mut self, scheduler: &mut Scheduler) {
        scheduler.take_own_messages();
        while scheduler.has_mail_for_requests() {
            while let Some((from, message)) = scheduler.take_for_requests() {
                self.handle(scheduler, from, message);
            }
            for (transaction, news) in scheduler.partition_mut().take_edit_news() {
                let Some(request) = self.home.editor.request_of(transaction) else { continue };
                if let Some(ending) = self.home.editor.go_on(scheduler.partition_mut(), transaction, news) {
                    self.end_edit(scheduler, request, ending);
                }
            }
            scheduler.take_own_messages();
        }
    }

    fn handle(&mut self, scheduler: &mut Scheduler, from: PartitionId, message: Message) {
        let me = scheduler.partition().id();
        match message {
            Message::Request(request, command) if home_of(scheduler, request) == me => {
                self.take_at_home(scheduler, request, *command, from)
            }
            Message::Request(request, command) => self.take_forwarded(scheduler, request, *command, from),
            Message::Answer(request, reply) if home_of(scheduler, request) != me => {
                self.answer_client(request, *reply)
            }
            Message::Answer(request, reply)
                if self.home.homed.get(&request).is_some_and(|homed| homed.is_forwarded) =>
            {
                self.answer(scheduler, request, *reply)
            }
            Message::WantsRelease => self.queue.hear_wants_release(scheduler, from),
            Message::Forward(phase) => (self.home.forwards_in, self.home.forwarded) = (Some(phase), 0),
            Message::Where(id) => {
                let state = scheduler.partition().matcher().state();
                let is_here =
                    state.node(id).is_some() || id.kind() == ComponentKind::Edge && state.size(id) > 0;
                send(scheduler, from, Message::Here(id, is_here));
            }
            Message::Here(id, is_here) => {
                for (request, ending) in self.home.editor.hear_here(from, id, is_here) {
                    self.end_edit(scheduler, request, ending);
                }
            }
            _ => {}
        }
    }

    fn take_at_home(
        &mut self,
        scheduler: &mut Scheduler,
        request: RequestId,
        command: Command,
        asker: PartitionId,
    ) {
        if let Some(homed) = self.home.homed.get_mut(&request) {
            return homed.askers.extend((!homed.askers.contains(&asker)).then_some(asker));
        }
        if self.home.homed.len() >= MAX_WAITING_COMMANDS {
            return self.send_answer(scheduler, asker, request, overloaded());
        }
        let is_edit = matches!(command, Command::Edit(..));
        self.home.homed.insert(
            request,
            Homed { command, askers: [asker].into(), is_forwarded: false, age: 0, tries: 0 },
        );
        if self.answer_if_known(scheduler, request) {
            return;
        }
        if is_edit && !scheduler.partition().ledger().dealings().has_forwarded(request) {
            self.home.ready.push_back(request);
        } else {
            self.forward(scheduler, request);
        }
    }

    /// Says whether the journal had an answer. On a stopped machine, partition 0's last answer may yet be undone.
    fn answer_if_known(&mut self, scheduler: &mut Scheduler, request: RequestId) -> bool {
        let partition = scheduler.partition();
        let is_final = partition.id() != PartitionId::CONDUCTOR || scheduler.is_released();
        let known = partition.ledger().memory().answer_to(request).filter(|_| is_final);
        let Some((answer, homed)) = known.zip(self.home.homed.get(&request)) else { return false };
        self.answer(scheduler, request, reply_with(&homed.command, answer.clone(), true));
        true
    }

    fn begin_next(&mut self, scheduler: &mut Scheduler) {
        let phase = scheduler.phase();
        let takes_edits = match scheduler.partition().permit() {
            Some(permit) => permit.takes_edits,
            None if self.home.forwards_in == Some(phase) => {
                self.home.forwarded += scheduler.partition().program().settings.partitions;
                if self.home.forwarded >= FORWARDED_AT_A_TIME {
                    (self.home.forwards_in, self.home.asked_in) = (None, None);
                }
                false
            }
            None => {
                self.home.asked_in = Some(phase);
                return send(scheduler, PartitionId::CONDUCTOR, Message::WantsRelease);
            }
        };
        let Some(request) = self.home.ready.pop_front() else { return };
        if self.answer_if_known(scheduler, request) {
            return;
        }
        // A briefing may have come since the request did.
        let takes_edits = takes_edits && !scheduler.partition().ledger().dealings().has_forwarded(request);
        let ending = match self.home.homed.get_mut(&request) {
            Some(Homed { command: Command::Edit(controls, operations), age, tries, .. })
                if takes_edits && *tries < MOST_TRIES =>
            {
                *tries += u32::from(scheduler.partition().silent().is_empty());
                self.home.editor.begin(scheduler.partition_mut(), request, (controls, operations), *age)
            }
            _ => Some(Ending::NeedsStop),
        };
        ending.into_iter().for_each(|ending| self.end_edit(scheduler, request, ending));
    }

    fn end_edit(&mut self, scheduler: &mut Scheduler, request: RequestId, ending: Ending) {
        let Some(homed) = self.home.homed.get_mut(&request) else { return };
        match ending {
            Ending::Committed(answer) => {
                self.answer(scheduler, request, Reply::Answered { answer, repeated: false })
            }
            Ending::Again => self.home.ready.push_back(request),
            Ending::GivenUp => {
                homed.age = homed.age.saturating_add(1);
                let partition = scheduler.partition();
                let most = MOST_HELD_UP.div_ceil(partition.program().settings.partitions as usize);
                if homed.age < PROMPT_TRIES {
                    self.home.ready.push_back(request)
                } else if self.home.resting.len() < most || partition.silent().is_empty() {
                    self.home.resting.push(request)
                } else {
                    self.answer(scheduler, request, overloaded())
                }
            }
            Ending::NeedsStop => self.forward(scheduler, request),
            // Events follow from partition 0's records, so that is where a refusal is stored.
            Ending::Refused(reason) => {
                homed.command = Command::SetAside(reason);
                self.forward(scheduler, request);
            }
        }
    }

    fn forward(&mut self, scheduler: &mut Scheduler, request: RequestId) {
        let Some(homed) = self.home.homed.get_mut(&request) else { return };
        homed.is_forwarded = true;
        let (command, partition) = (homed.command.clone(), scheduler.partition_mut());
        if partition.id() == PartitionId::CONDUCTOR {
            return self.take_forwarded(scheduler, request, command, PartitionId::CONDUCTOR);
        }
        if !partition.ledger().dealings().has_forwarded(request) {
            partition.write(Record::Forwarded(request));
        }
        send(scheduler, PartitionId::CONDUCTOR, Message::Request(request, Box::new(command)));
    }

    /// At partition 0.
    fn take_forwarded(
        &mut self,
        scheduler: &mut Scheduler,
        request: RequestId,
        command: Command,
        home: PartitionId,
    ) {
        if let Some(reply) = self.queue.push(scheduler, request, command, Some(home)) {
            send(scheduler, home, Message::Answer(request, Box::new(reply)));
        }
    }

    fn answer(&mut self, scheduler: &mut Scheduler, request: RequestId, mut reply: Reply) {
        for asker in self.home.homed.remove(&request).into_iter().flat_map(|homed| homed.askers) {
            self.send_answer(scheduler, asker, request, reply.clone());
            mark_repeated(&mut reply);
        }
    }

    fn send_answer(
        &mut self,
        scheduler: &mut Scheduler,
        asker: PartitionId,
        request: RequestId,
        reply: Reply,
    ) {
        if asker == scheduler.partition().id() {
            self.answer_client(request, reply);
        } else {
            send(scheduler, asker, Message::Answer(request, Box::new(reply)));
        }
    }

    fn answer_client(&mut self, request: RequestId, mut reply: Reply) {
        for _ in 0..self.home.relayed.remove(&request).map_or(0, |relayed| relayed.copies) {
            self.replies.push((request, reply.clone()));
            mark_repeated(&mut reply);
        }
    }

    /// Sends again whatever waits for an answer from a peer that may have missed it.
    fn repeat_for(&mut self, scheduler: &mut Scheduler, peer: PartitionId) {
        let is_top = peer == PartitionId::CONDUCTOR;
        let relayed = self.home.relayed.iter().filter(|&(&request, _)| home_of(scheduler, request) == peer);
        let forwarded = self.home.homed.iter().filter(|(_, homed)| is_top && homed.is_forwarded);
        let relayed = relayed.map(|(&request, relayed)| (request, relayed.command.clone()));
        let again: Vec<_> =
            relayed.chain(forwarded.map(|(&request, homed)| (request, homed.command.clone()))).collect();
        again.into_iter().for_each(|(request, command)| {
            send(scheduler, peer, Message::Request(request, Box::new(command)))
        });
        self.home.editor.repeat_searches(scheduler.partition_mut(), peer);
        self.home.asked_in.take_if(|_| is_top);
    }
}

fn mark_repeated(reply: &mut Reply) {
    if let Reply::Answered { repeated, .. } = reply {
        *repeated = true;
    }
}
