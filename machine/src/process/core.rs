//! The state of one process, and what it does with each message.

use std::collections::VecDeque;
use std::sync::Arc;

use dbam_schemas::message::{Draw, Message, Packet, Purpose, Tally};
use dbam_schemas::record::{Change, Record, StepMark, StepStage};
use dbam_schemas::{Collection, GuestId, PartitionId, RuleId};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::books::Books;
use super::post::Post;
use super::proposer::Proposer;
use super::validate;
use crate::commit::hearing::absorb;
use crate::commit::{Coordinator, Participant};
use crate::conductor::Desk;
use crate::gamma::{Gamma, Progress, new_draw};
use crate::offers::Offers;
use crate::program::Program;
use crate::program::guest::StepId;
use crate::program::layout::Count;
use crate::share::Share;
use crate::tree;

/// How many reactions a process proposes before it lets others have a turn.
const SLICE: u32 = 128;

pub(crate) struct Core {
    /// The current revision. Methods take it as an argument, so that they can borrow the rest.
    pub program: Arc<Program>,
    pub id: PartitionId,
    pub share: Share,
    pub gamma: Gamma,
    pub offers: Offers,
    pub books: Books,
    pub post: Post,
    pub proposer: Proposer,
    pub coordinator: Coordinator,
    pub participant: Participant,
    pub random: Xoshiro256PlusPlus,
    /// Used at partition 0 alone.
    pub desk: Desk,
    /// Draws wait until Γ is up to date.
    pub draws: VecDeque<Draw>,
    /// The records that are yet to be handed out. Unset where nobody stores them.
    pub records: Option<Vec<Record>>,
    /// If set, the changes that would undo those made so far, last first.
    pub trail: Option<Vec<Change>>,
    /// Someone has tripped over a dead embedding here, so a lazy process retracts what it has held back.
    pub tripped: bool,
    /// Nothing is held back until the next round.
    pub(super) sweeping: bool,
    /// Its peers may hold rows of another epoch or another program, so it sends none until it has greeted them.
    pub(super) muted: bool,
}

impl Core {
    pub fn new(program: &Arc<Program>, mut share: Share, books: Books) -> Box<Self> {
        let id = share.owner;
        let mut post = Post::new(id);
        post.step = books.mark();
        let mut gamma = Gamma::new(program, id);
        gamma.build(program, &mut share);
        let mut core = Box::new(Self {
            program: program.clone(),
            id,
            share,
            gamma,
            offers: Offers::new(program.rules.len()),
            books,
            post,
            proposer: Proposer::default(),
            coordinator: Coordinator::default(),
            participant: Participant::default(),
            random: Xoshiro256PlusPlus::seed_from_u64(program.settings.seed),
            desk: Desk::default(),
            draws: VecDeque::new(),
            records: None,
            trail: None,
            tripped: false,
            sweeping: false,
            muted: true,
        });
        core.refresh(program);
        core
    }

    /// Quotas lapse with their round.
    #[inline]
    pub fn enter_round(&mut self, round: u64) {
        if round > self.post.round {
            self.post.round = round;
            self.proposer.halt();
            self.sweeping = false;
        }
    }

    pub fn receive(&mut self, program: &Program, packet: Packet) {
        self.enter_round(packet.round);
        self.post.note_arrival(&packet);
        self.books.confirm(packet.from, packet.applied);
        packet.messages.into_iter().for_each(|message| self.handle(program, packet.from, message));
    }

    pub fn handle(&mut self, program: &Program, from: PartitionId, message: Message) {
        if matches!(
            message,
            Message::Amend(_)
                | Message::Greet
                | Message::Halt
                | Message::Sweep
                | Message::Locate(_)
                | Message::Undo(_)
        ) {
            self.pass_down(program, &message);
        }
        match message {
            Message::Suggest(row) => {
                self.gamma.suggest(program, from, &row);
                self.proposer.encourage();
            }
            Message::Retract(table, key) => {
                self.gamma.retract(program, from, table, &key);
                self.proposer.encourage();
            }
            Message::Greeting { suggested, holding } => {
                self.answer_greeting(program, from, [suggested, holding])
            }
            // The process has acted on these as their packet came in.
            Message::Begin | Message::Amend(_) => {}
            Message::Greet => self.greet(program),
            Message::Grant(grant) => self.take_grant(program, grant),
            Message::Halt => self.proposer.halt(),
            Message::Sweep => self.sweeping = true,
            Message::Draw(draw) => self.draws.push_back(*draw),
            Message::Sighted(ticket, sighting) => {
                self.desk.sighted.extend(sighting.map(|sighting| (ticket, *sighting)))
            }
            Message::Locate(ids) => self.locate(&ids),
            Message::Survey(claims) => self.survey(program, &claims),
            Message::Surveyed(findings) => drop(absorb(&mut self.desk.surveyed, findings)),
            Message::Outcome(committed) => self.proposer.hear(committed),
            Message::Prepare { transaction, age, claims } => self.prepare(program, transaction, age, claims),
            Message::Vote(transaction, vote) => self.count_vote(program, transaction, vote),
            Message::Commit(decision) => self.accept(program, decision),
            Message::Release(transaction) => self.release(program, transaction),
            Message::Step(mark) => self.hear_of_step(mark),
            Message::Undo(number) => self.undo(program, number),
        }
    }

    fn hear_of_step(&mut self, mark: StepMark) {
        // Partition 0 is where marks come from.
        if self.id != PartitionId::CONDUCTOR && Some(mark) > self.post.step {
            self.post.step = Some(mark);
            self.books
                .savepoint
                .take_if(|savepoint| savepoint.mark.number < mark.number || mark.stage == StepStage::Ended);
        }
    }

    /// Call this before committing anything. It takes a savepoint, the first time in each step.
    #[inline]
    pub fn join_step(&mut self) {
        if let Some(mark) = self.post.step.filter(|mark| mark.stage == StepStage::Begun)
            && self.books.mark() < Some(mark)
        {
            self.write(Record::Step(mark));
        }
    }

    /// Takes back its part of a step, on a stable machine. It is harmless to repeat.
    fn undo(&mut self, program: &Program, number: u64) {
        if let Some(changes) = self.books.undoing(number) {
            self.write(Record::Step(StepMark { number, stage: StepStage::Undone }));
            changes.iter().for_each(|change| self.apply(program, change));
        }
    }

    pub(super) fn pass_down(&mut self, program: &Program, message: &Message) {
        tree::children(self.id, program.settings.partitions)
            .for_each(|child| self.post.send(child, message.clone()));
    }

    /// Does everything that has been asked of it, and proposes for one slice.
    pub fn work(&mut self, program: &Program) {
        let mut proposals = 0;
        loop {
            while let Some(message) = self.post.take_own() {
                self.handle(program, self.id, message);
            }
            self.refresh(program);
            match self.draws.pop_front() {
                Some(draw) => self.pursue(program, draw),
                None if proposals < SLICE && self.propose(program) => proposals += 1,
                None => break,
            }
        }
        if !program.is_alone() && !self.muted {
            let collection = program.settings.collection;
            let lazy = !self.sweeping
                && (collection == Collection::Lease || collection == Collection::Lazy && !self.tripped);
            self.gamma.announce(program, lazy, |to, message| self.post.send(to, message));
            self.tripped = false;
        }
    }

    /// Draws the `rank`th candidate that these factors of a guest count.
    #[inline]
    pub fn draw(
        &mut self,
        program: &Program,
        guest: GuestId,
        purpose: Purpose,
        factors: &[StepId],
        rank: Count,
    ) {
        let mut draw = new_draw(program, guest, purpose);
        let progress = self.gamma.aim(program, &self.share, &mut draw, factors, rank);
        self.follow_up(program, draw, progress);
    }

    /// Takes a draw as far as it goes here.
    pub fn pursue(&mut self, program: &Program, mut draw: Draw) {
        let progress = self.gamma.advance(program, &self.share, &mut draw);
        self.follow_up(program, draw, progress);
    }

    /// The process that completes a draw fires it.
    #[inline]
    fn follow_up(&mut self, program: &Program, draw: Draw, progress: Progress) {
        let is_complete = match progress {
            Progress::At(partition) if partition.0 < program.settings.partitions => {
                return self.post.send(partition, Message::Draw(Box::new(draw)));
            }
            Progress::Complete => validate::is_filled(program, &draw.sighting.candidate),
            Progress::At(_) | Progress::Failed => false,
        };
        self.tripped |= !is_complete;
        match draw.purpose {
            Purpose::Fire(attempt) if is_complete => {
                self.fire(program, RuleId(draw.guest.0), &draw.sighting.candidate, attempt)
            }
            Purpose::Fire(attempt) => self.abandon(attempt),
            Purpose::Inspect(ticket) if is_complete && self.id == PartitionId::CONDUCTOR => {
                self.desk.sighted.push((ticket, draw.sighting))
            }
            Purpose::Inspect(ticket) => self.post.send(
                PartitionId::CONDUCTOR,
                Message::Sighted(ticket, is_complete.then(|| Box::new(draw.sighting))),
            ),
        }
    }

    #[inline]
    pub fn apply(&mut self, program: &Program, change: &Change) {
        if let (Some(trail), &(Change::Remove(node) | Change::Put(node, _))) = (&mut self.trail, change) {
            trail.push(
                self.share
                    .node(node.id())
                    .map_or(Change::Remove(node), |facts| Change::Put(node, facts.clone())),
            );
        }
        self.books.note(&self.share, change);
        self.gamma.update(program, &mut self.share, change);
    }

    #[inline]
    pub fn write(&mut self, record: Record) {
        self.books.enter(&record, |participant, decision| {
            self.post.send(participant, Message::Commit(decision.clone()))
        });
        if let Some(records) = &mut self.records {
            records.push(record);
        }
    }

    /// Brings Γ and the offers up to date.
    #[inline]
    pub fn refresh(&mut self, program: &Program) {
        self.gamma.propagate(program, &self.share);
        let mut last = None;
        while let Some(rule) = self.gamma.pop_changed_rule() {
            if last.replace(rule) != Some(rule) {
                self.reoffer(program, rule);
            }
        }
    }

    pub fn reoffer(&mut self, program: &Program, rule: RuleId) {
        let (guest, weight) = (program.redex(rule), program.rules[rule.index()].weight);
        let all = self.gamma.count(guest, &guest.factors);
        let own = if guest.own_factors[0] == guest.factors[0] {
            all
        } else {
            self.gamma.count(guest, &guest.own_factors)
        };
        // Uncapped, a rule with a product of matches would leave its rivals no turn.
        let own =
            if self.proposer.excludes(rule) { 0 } else { own.min(self.share.len() as Count + 1) as u64 };
        self.offers.set(
            rule,
            all > 0,
            weight * u64::try_from(all).map_or_else(|_| all as f64, |all| all as f64),
            weight * own as f64,
        );
    }

    /// Its ledger's totals, with the nodes that it holds.
    pub fn tally(&self) -> Tally {
        Tally {
            nodes: self.share.len() as i64,
            withholding: self.gamma.is_withholding(),
            ..self.books.ledger.tally
        }
    }

    /// At partition 0, after `work`: whether the whole machine is stable.
    #[inline]
    pub fn is_stable(&self) -> bool {
        self.post.is_settled() && !self.can_propose()
    }
}
