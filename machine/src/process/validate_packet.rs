//! Checks that a packet could be of this machine, so that nothing later needs to.

use dbam_schemas::message::{
    Candidate, Claim, Draw, DrawnCandidate, Errand, Finding, Message, Packet, Purpose, ReadSet, Rest, Task,
    Trial,
};
use dbam_schemas::record::Change;
use dbam_schemas::{Address, PartitionId, RuleId};

use super::validate::{Checked, Validator, require};
use crate::compiler::view::ViewId;
use crate::scheduler::outlives_phase;
use crate::support::tree;

impl Validator<'_> {
    fn sighting(self, sighting: &DrawnCandidate) -> Checked {
        self.candidate(&sighting.candidate)
    }

    fn candidate(self, candidate: &Candidate) -> Checked {
        let links = candidate.links.iter().filter(|link| !link.is_value());
        let images = candidate.nodes.iter().chain(links).chain(&candidate.roots);
        self.addresses(images.filter(|&&image| image != Address::NONE))
    }

    fn draw(self, draw: &Draw) -> Checked {
        require(self.program.has_guest(draw.guest), "a draw names no guest")?;
        let guest = self.program.guest(draw.guest);
        if let Purpose::Fire(attempt) = draw.purpose {
            require(draw.guest.index() < self.program.rule_count(), "only a redex can fire")?;
            attempt.proposer.into_iter().try_for_each(|proposer| self.partition(proposer))?;
        }
        require(guest.fits(&draw.sighting.candidate), "a candidate does not fit its guest")?;
        self.sighting(&draw.sighting)?;
        draw.tasks.iter().try_for_each(|task| match task {
            Task::Pick { at, step, table, key, parts, .. } => {
                let step = guest.steps.get(*step as usize).filter(|step| step.view == ViewId::of(*table));
                let is_part = |(position, part): (usize, &u8)| {
                    step.is_some_and(|step| usize::from(*part) < step.parts.len())
                        && !parts[..position].contains(part)
                };
                require(
                    !parts.is_empty() && parts.iter().enumerate().all(is_part),
                    "a task does not fit its guest",
                )?;
                self.key(*table, key).and(self.partition(*at))
            }
            Task::Filter(filter) => {
                require((*filter as usize) < guest.filters.len(), "a task does not fit its guest")
            }
            Task::Ascend(_, place) => self.addresses([place]),
        })
    }

    fn claim(self, claim: &Claim) -> Checked {
        self.partition(claim.owner())?;
        match claim {
            Claim::Below { parent, .. } | Claim::Find { at: parent, .. } => self.addresses([parent]),
            Claim::Lodging { left, .. } => {
                require(*left < self.program.settings.partitions, "a search for a process is too long")
            }
            _ => Ok(()),
        }
    }

    fn own_claims(self, claims: &[Claim]) -> Checked {
        require(claims.iter().all(|claim| claim.owner() == self.me), "a claim is for another partition")?;
        claims.iter().try_for_each(|claim| self.claim(claim))
    }

    fn read_set(self, read_set: &ReadSet) -> Checked {
        read_set.nodes.iter().try_for_each(|(node, facts)| self.node(*node, facts))?;
        read_set.lodgings.iter().try_for_each(|&lodging| self.partition(lodging))?;
        self.addresses(&read_set.edges)?;
        read_set.further.iter().try_for_each(|claim| self.claim(claim))
    }

    /// A draw whose rule is to fire.
    fn draw_to_fire(self, draw: &Draw) -> Checked {
        require(matches!(draw.purpose, Purpose::Fire(_)), "only a redex can fire").and(self.draw(draw))
    }

    fn trial(self, trial: &Trial) -> Checked {
        self.changes_at(self.me, &trial.changes)?;
        match &trial.errand {
            Errand::Judge(claims, filters) => filters
                .iter()
                .try_fold((), |(), (rule, candidate)| {
                    let fits =
                        rule.index() < self.program.rule_count() && self.program.redex(*rule).fits(candidate);
                    require(fits && is_complete(self, *rule, candidate), "a candidate does not fit its guest")
                })
                .and(self.own_claims(claims)),
            Errand::Follow { begun, serials, .. } => {
                require(serials.end < 1 << 44 && serials.start <= serials.end, "serials are out of range")
                    .and(self.class(*begun))
            }
            Errand::Draw(draw) => self.draw_to_fire(draw),
            _ => require(false, "an errand is unknown"),
        }
    }

    fn finding(self, from: PartitionId, finding: &Finding) -> Checked {
        let is_own_row =
            |change: &Change| matches!(change, Change::Row { from: sender, .. } if *sender == from);
        require(finding.rows.iter().all(is_own_row), "a row is off its route")
            .and(self.changes(&finding.rows))?;
        for reaction in &finding.reactions {
            let is_plain = reaction.transaction.is_none() && reaction.request.is_none();
            require(is_plain, "a reaction of a trial is decided already")?;
            Self { me: from, ..self }.reaction(reaction)?;
        }
        let Rest::Draw(draw, at) = &finding.rest else { return Ok(()) };
        self.draw_to_fire(draw)?;
        let is_complete = || is_complete(self, RuleId(draw.guest.0), &draw.sighting.candidate);
        at.map_or_else(
            || require(is_complete(), "a candidate does not fit its guest"),
            |at| self.partition(at),
        )
    }

    pub fn sender(self, packet: &Packet) -> Checked {
        require(packet.to == self.me && packet.from != self.me, "a packet is for another partition")?;
        self.partition(packet.from)
    }

    /// A packet that is not `heeded` may be of an earlier program, so what will be dropped of it is not checked.
    /// `applied` is how many of the sender's decisions have been applied here.
    pub fn packet(self, packet: &Packet, is_heeded: bool, mut applied: u64) -> Checked {
        let (from, is_top) = (packet.from, self.me == PartitionId::CONDUCTOR);
        let from_parent =
            || require(tree::parent(self.me) == Some(from), "only a parent in the tree says that");
        let mut messages = packet.messages.iter().filter(|message| is_heeded || outlives_phase(message));
        messages.try_for_each(|message| match message {
            Message::Suggest(row) => self.row(from, row),
            Message::Retract(table, key) => self.routed_key(from, *table, key),
            Message::Grant(grant) => {
                let rules = self.program.rule_count();
                let known = grant.rules.start <= grant.rules.end && grant.rules.end as usize <= rules;
                require(
                    known && grant.except.iter().all(|rule| rule.index() < rules),
                    "a grant names no rule of the system",
                )
            }
            Message::Draw(draw) => self.draw(draw),
            Message::Sighted(_, sighting) => sighting.iter().try_for_each(|sighting| self.sighting(sighting)),
            Message::Survey(claims) => self.own_claims(claims),
            Message::Surveyed(read_set) => self.read_set(read_set),
            Message::Prepare { transaction, claims, .. } => {
                require(transaction.coordinator == from, "only a coordinator prepares")?;
                self.own_claims(claims)
            }
            Message::Vote(_, read_set) => read_set.iter().try_for_each(|read_set| self.read_set(read_set)),
            Message::Commit(decision) => {
                require(decision.transaction.coordinator == from, "only a coordinator commits")?;
                require(decision.number <= applied + 1, "a decision is missing before this one")?;
                applied = applied.max(decision.number);
                self.decision(self.me, decision)
            }
            Message::Try(trial) => {
                require(trial.transaction.coordinator == from, "only a coordinator prepares")
                    .and(self.trial(trial))
            }
            Message::Tried(_, finding) => self.finding(from, finding),
            Message::Holding(digests) => require(!digests.is_empty(), "there are no digests"),
            Message::Expire(buckets, _) => require(*buckets > 0, "there are no buckets"),
            Message::Permit(permit) => {
                require(permit.plan == self.program.fingerprint(), "a permit is for another plan")?;
                from_parent().and(self.permit(permit))
            }
            Message::Brief(briefing) => from_parent().and(self.briefing(briefing)),
            Message::Poll(_) => from_parent(),
            Message::Runs(runs) => runs.chunks(1).try_for_each(|run| self.runs(run)),
            Message::Request(request, _) => {
                let home = self.program.home_of(*request);
                require(home == self.me || home == from && is_top, "a request is off its route")
            }
            Message::Lost(_) | Message::WantsStop(_) | Message::WantsRelease => {
                require(is_top, "only partition 0 stops and releases the machine")
            }
            Message::Hello(_) => require(false, "a hello is not alone"),
            Message::Resumed
            | Message::Polled(_)
            | Message::Answer(..)
            | Message::Forward(_)
            | Message::Where(_)
            | Message::Here(..)
            | Message::ListRuns(_)
            | Message::Greeting { .. }
            | Message::Begin
            | Message::Amend(_)
            | Message::Greet
            | Message::Halt
            | Message::Sweep
            | Message::Locate(_)
            | Message::Outcome(_)
            | Message::Release(_)
            | Message::Step(_)
            | Message::Warning(..)
            | Message::Undo(_) => Ok(()),
        })
    }
}

/// Whether a candidate that fits has all its images and values.
fn is_complete(validator: Validator, rule: RuleId, candidate: &Candidate) -> bool {
    let (links, words, _) = validator.program.redex(rule).split(candidate);
    words.iter().all(|word| word.is_value())
        && validator.addresses(candidate.nodes.iter().chain(links).chain(&candidate.roots)).is_ok()
}
