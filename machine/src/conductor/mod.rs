//! The conductor: the part of partition 0 that settles what concerns the whole machine.
//!
//! It sees counts and single embeddings, never the state. At each stable point it finds whose turn it is, and
//! either draws one occurrence or lets every process propose. Its steps wait for the machine again and again,
//! so they are written as `async` functions that the process polls by hand. All that must outlive a restart
//! is in the journalled agenda.

mod amend;
mod choice;
mod commands;
mod desk;
mod draft;
mod edit;
mod podium;
mod queries;
mod requests;
mod run;
mod step;
mod survey;
mod voting;

use std::sync::Arc;

use dbam_schemas::message::{Attempt, Candidate, Message, Purpose, Tally};
use dbam_schemas::{Collection, GuestId, PartitionId, RuleId};
use rustc_hash::FxHashMap;

pub(crate) use self::desk::Desk;
use self::desk::Wait;
use self::podium::Handover;
pub(crate) use self::podium::{Held, Podium, at_once};
use self::survey::Glimpse;
pub(crate) use self::survey::Mismatch;
use crate::gamma::new_draw;
use crate::process::Core;
use crate::process::books::wrapping_sum;
use crate::program::layout::Count;
use crate::{Error, Program};

/// How often it may find the machine stable at once before it lets its process see to other things.
const BREATH: u32 = 256;

/// Where a rule is to fire.
#[derive(Clone)]
pub(crate) enum Site {
    /// At the candidate with this number, unseen.
    Rank(Count),
    Known(Box<Candidate>),
}

pub(crate) struct Conductor {
    pub program: Arc<Program>,
    pub core: Held,
    /// Unset if it has its core to itself, and never waits.
    handover: Option<Handover>,
    unbroken: u32,
    /// What it has seen of each condition's pattern since the last reaction.
    glimpses: FxHashMap<GuestId, Glimpse>,
    /// How many reactions there had been when the standing queries were last observed.
    observed_at: Option<u64>,
}

impl Conductor {
    /// Conducts a machine of one partition, outside any process.
    pub fn solo(core: Box<Core>) -> Self {
        Self::new(Held::new(core), None)
    }

    fn new(core: Held, handover: Option<Handover>) -> Self {
        Self {
            program: core.program.clone(),
            core,
            handover,
            unbroken: 0,
            glimpses: FxHashMap::default(),
            observed_at: None,
        }
    }

    async fn wait(&mut self, until: Wait) {
        self.unbroken = 0;
        match &self.handover {
            Some(handover) => {
                self.core.desk.waiting = until;
                handover.lend(&mut self.core).await;
                self.core.desk.waiting = Wait::Stability;
            }
            None => self.core.work(&self.program),
        }
    }

    /// Returns when every message has arrived and no process has work.
    async fn settle(&mut self) {
        self.core.work(&self.program);
        self.unbroken += 1;
        while !self.core.is_stable() || self.unbroken >= BREATH {
            self.wait(Wait::Stability).await;
        }
    }

    /// Settles after the state has changed. Γ and the totals are then exact.
    pub async fn synchronise(&mut self) {
        self.settle().await;
        self.end_round();
        if self.core.desk.totals.withholding {
            let is_leased = self.program.settings.collection == Collection::Lease;
            self.collect(if is_leased { Message::Greet } else { Message::Sweep }).await;
        }
        self.glimpses.clear();
    }

    /// Has the two ends of every overlay edge agree, whatever either has lost or kept too long.
    async fn greet(&mut self) {
        self.end_round();
        self.collect(Message::Greet).await;
    }

    async fn collect(&mut self, how: Message) {
        self.core.handle(&self.program, PartitionId::CONDUCTOR, how);
        self.settle().await;
        self.core.post.gathered.withholding = false;
        self.end_round();
    }

    fn end_round(&mut self) {
        let core = &mut *self.core;
        core.enter_round(core.post.round + 1);
        core.desk.totals = wrapping_sum(&core.post.gathered, &core.tally());
    }

    fn totals(&self) -> &Tally {
        &self.core.desk.totals
    }

    /// Reactions of both kinds.
    fn fired(&self) -> u64 {
        self.totals().reactions.wrapping_add(self.totals().instantaneous)
    }

    /// Says whether it committed.
    async fn attempt(&mut self, rule: RuleId, site: Site, attempt: Attempt) -> bool {
        self.begin_step(0);
        let (program, before) = (&*self.program, self.fired());
        let (guest, purpose) = (GuestId(rule.0), Purpose::Fire(attempt));
        match site {
            Site::Rank(rank) => self.core.draw(program, guest, purpose, &program.redex(rule).factors, rank),
            // A request is decided here, where a retry will look for it.
            Site::Known(candidate)
                if attempt.request.is_some() || candidate.nodes[0].owner() == PartitionId::CONDUCTOR =>
            {
                self.core.fire(program, rule, &candidate, attempt);
            }
            Site::Known(candidate) => {
                let (mut draw, owner) = (new_draw(program, guest, purpose), candidate.nodes[0].owner());
                draw.sighting.candidate = *candidate;
                self.core.post.send(owner, Message::Draw(Box::new(draw)));
            }
        }
        self.synchronise().await;
        self.fired() > before
    }

    /// Fires an occurrence that was found at this stable point.
    pub async fn fire(&mut self, rule: RuleId, site: Site, time: Option<f64>) -> Result<(), Error> {
        if !self.attempt(rule, site, Attempt { time, ..Attempt::default() }).await {
            return Err(Error::Malformed("Γ offers an embedding that the state does not have"));
        }
        self.check_size()
    }

    fn check_size(&self) -> Result<(), Error> {
        let (nodes, limit) = (self.totals().nodes, self.program.settings.max_nodes);
        if u64::try_from(nodes).is_ok_and(|nodes| nodes > limit) {
            return Err(Error::Limit(format!(
                "the state has grown to {nodes} nodes, past the limit of {limit} (max-nodes)"
            )));
        }
        Ok(())
    }
}
