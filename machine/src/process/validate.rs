//! Checks that a packet, record or checkpoint could be of this machine, so that nothing later needs to.

use dbam_schemas::message::{Claim, Draw, DrawnCandidate, Message, Packet, Purpose, ReadSet, Row, Task};
use dbam_schemas::record::{Change, Checkpoint, Decision, NodeFacts, Record, RunState};
use dbam_schemas::values::{split, unpack_all};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId, TableId};

use crate::Error;
use crate::compiler::Program;
use crate::compiler::view::ViewId;

use crate::transactions::savepoint::{Savepoint, undoing};

type Checked = Result<(), Error>;

fn require(holds: bool, otherwise: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(Error::Malformed(otherwise)) }
}

#[inline]
fn is_address(program: &Program, address: Address) -> bool {
    let (face, id) = (&program.definition.face, address.id());
    address.owner().0 < program.settings.partitions
        && match id.kind() {
            ComponentKind::Root => id.serial() < face.roots.into(),
            ComponentKind::Name => id != ComponentId::NONE && id.serial() < face.names.len() as u64,
            ComponentKind::Node | ComponentKind::Edge => true,
        }
}

/// Checks what is addressed to, or stored by, one partition.
#[derive(Clone, Copy)]
pub(crate) struct Validator<'a> {
    pub program: &'a Program,
    pub me: PartitionId,
}

impl Validator<'_> {
    fn partition(self, partition: PartitionId) -> Checked {
        require(partition.0 < self.program.settings.partitions, "the machine has no such partition")
    }

    fn addresses<'a>(self, addresses: impl IntoIterator<Item = &'a Address>) -> Checked {
        require(
            addresses.into_iter().all(|&address| is_address(self.program, address)),
            "an address is not of this machine",
        )
    }

    fn node(self, node: Address, facts: &NodeFacts) -> Checked {
        let (ports, arguments) = facts.ports_and_arguments();
        self.addresses([&node, &facts.parent].into_iter().chain(ports))?;
        let is_place = |address: &Address| address.is(ComponentKind::Node) || address.is(ComponentKind::Root);
        let control = self.program.system().signature.get(facts.control);
        require(
            control.is_some_and(|control| control.arity as usize == ports.len()),
            "a node does not fit the signature",
        )?;
        let is_packed =
            || self.program.controls.first(facts.control) == facts.control && unpack_all(arguments).is_some();
        require(arguments.is_empty() || is_packed(), "a node's values are malformed")?;
        let kinds = node.is(ComponentKind::Node) && is_place(&facts.parent) && !ports.iter().any(is_place);
        require(kinds && facts.parent.id() != node.id(), "a node's parent or link is of the wrong kind")
    }

    fn changes(self, changes: &[Change]) -> Checked {
        changes.iter().try_for_each(|change| match change {
            Change::Remove(node) => self.addresses([node]),
            Change::Put(node, facts) => self.node(*node, facts),
            Change::Count { of, partition, .. } => self.addresses([of]).and(self.partition(*partition)),
            Change::Savepoint(_) => Err(Error::Malformed("a savepoint is out of place")),
        })
    }

    fn changes_at(self, owner: PartitionId, changes: &[Change]) -> Checked {
        require(changes.iter().all(|change| change.owner() == owner), "a change is for another partition")?;
        self.changes(changes)
    }

    fn decision(self, participant: PartitionId, decision: &Decision) -> Checked {
        self.partition(decision.transaction.coordinator)?;
        self.changes_at(participant, &decision.changes)
    }

    fn class(self, class: Option<u32>) -> Checked {
        let classes = &self.program.system().classes;
        require(
            class.is_none_or(|class| classes.get(class as usize).is_some_and(|class| class.instantaneous)),
            "no such instantaneous class",
        )
    }

    fn agenda(self, agenda: &RunState) -> Checked {
        self.class(agenda.exhausting)
    }

    pub fn record(self, record: &Record) -> Checked {
        match record {
            Record::Reacted(reaction) => {
                let kind = self.program.rule(reaction.rule).map(|_| self.program.plan(reaction.rule).kind);
                require(kind == Some(reaction.kind), "a reaction names no rule of the system")?;
                match reaction.transaction {
                    Some(transaction) => require(
                        transaction.coordinator == self.me,
                        "another partition decided this reaction",
                    )?,
                    None => return self.changes_at(self.me, &reaction.changes),
                }
                self.changes(&reaction.changes)
            }
            Record::Applied(decision) => self.decision(self.me, decision),
            Record::Edited(edit) => {
                require(edit.transaction.coordinator == self.me, "another partition decided this edit")
                    .and(self.changes(&edit.changes))
            }
            Record::Joined(_)
            | Record::Amended(_)
            | Record::Refused(..)
            | Record::Observed(_)
            | Record::Step(_)
            | Record::Paused(_) => Ok(()),
            Record::Agenda(agenda) => self.agenda(agenda),
            Record::Exhausting(class) => self.class(*class),
        }
    }

    pub fn checkpoint(self, checkpoint: &Checkpoint) -> Checked {
        self.partition(self.me)?;
        for (&peer, account) in &checkpoint.ledger.accounts {
            self.partition(peer)?;
            account.unconfirmed.iter().try_for_each(|decision| self.decision(peer, decision))?;
        }
        self.agenda(&checkpoint.ledger.agenda)?;
        checkpoint.ledger.face_owners.iter().try_for_each(|&owner| self.partition(owner))?;
        let savepoint = Savepoint::find(&checkpoint.share);
        savepoint.iter().try_for_each(|savepoint| self.changes_at(self.me, &undoing(savepoint)))?;
        self.changes_at(
            self.me,
            &checkpoint.share[..checkpoint.share.len() - usize::from(savepoint.is_some())],
        )
    }

    fn key(self, table: TableId, key: &[Address]) -> Checked {
        let plan = self
            .program
            .views
            .get(ViewId::of(table).0 as usize)
            .ok_or(Error::Malformed("Γ has no such table"))?;
        let climbs = table == ViewId::of(table).climbing();
        let (key, _) = split(key);
        let fits =
            key.len() == plan.view.key.len() + usize::from(climbs) && (!climbs || plan.view.climb.is_some());
        require(fits, "a key does not fit its table")?;
        self.addresses(key.iter().filter(|column| !column.is_value()))
    }

    fn routed_key(self, from: PartitionId, table: TableId, key: &[Address]) -> Checked {
        self.key(table, key)?;
        let recipient = self.program.destination(from, self.program.route(table), key);
        require(recipient == self.me && from != self.me, "a row is off its route")
    }

    pub fn row(self, from: PartitionId, row: &Row) -> Checked {
        self.partition(from)?;
        self.routed_key(from, row.table, &row.key)?;
        require(
            row.counts.len() == self.program.producer(row.table).terms.width(),
            "a row's counts do not fit its table",
        )
    }

    fn sighting(self, DrawnCandidate { candidate, .. }: &DrawnCandidate) -> Checked {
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
            Claim::Below { parent, .. } => self.addresses([parent]),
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

    /// `applied` is how many of the sender's decisions have been applied here.
    pub fn packet(self, packet: &Packet, mut applied: u64) -> Checked {
        let from = packet.from;
        require(packet.to == self.me && from != self.me, "a packet is for another partition")?;
        self.partition(from)?;
        packet.messages.iter().try_for_each(|message| match message {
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
            Message::Greeting { .. }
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
