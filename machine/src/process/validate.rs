//! Checks that a record or a checkpoint could be of this machine, so that nothing later needs to.

use dbam_schemas::message::{Briefing, IdRun, Permit, Row};
use dbam_schemas::record::{Change, Checkpoint, Dealings, Decision, NodeFacts, Reaction, Record, RunState};
use dbam_schemas::values::{split, unpack_all};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId, TableId};

use crate::Error;
use crate::compiler::Program;
use crate::matcher::fits_table;
use crate::transactions::savepoint::{Savepoint, undoing};

pub(super) type Checked = Result<(), Error>;

pub(super) fn require(holds: bool, otherwise: &'static str) -> Checked {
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
    pub(super) fn partition(self, partition: PartitionId) -> Checked {
        require(partition.0 < self.program.settings.partitions, "the machine has no such partition")
    }

    pub(super) fn addresses<'a>(self, addresses: impl IntoIterator<Item = &'a Address>) -> Checked {
        require(
            addresses.into_iter().all(|&address| is_address(self.program, address)),
            "an address is not of this machine",
        )
    }

    pub(super) fn node(self, node: Address, facts: &NodeFacts) -> Checked {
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

    pub(super) fn changes(self, changes: &[Change]) -> Checked {
        changes.iter().try_for_each(|change| match change {
            Change::Remove(node) => self.addresses([node]),
            Change::Put(node, facts) => self.node(*node, facts),
            Change::Count { of, partition, .. } => self.addresses([of]).and(self.partition(*partition)),
            // Its table may be of an earlier program, so the matcher checks that.
            Change::Row { from, to, row } => {
                require(from != to, "a row is off its route")
                    .and(self.partition(*from))
                    .and(self.partition(*to))?;
                self.addresses(split(&row.key).0.iter().filter(|column| !column.is_value()))
            }
            Change::Savepoint(_) | Change::Dealings(_) => {
                Err(Error::Malformed("bookkeeping is among the changes"))
            }
        })
    }

    pub(super) fn changes_at(self, owner: PartitionId, changes: &[Change]) -> Checked {
        require(changes.iter().all(|change| change.owner() == owner), "a change is for another partition")?;
        self.changes(changes)
    }

    pub(super) fn decision(self, participant: PartitionId, decision: &Decision) -> Checked {
        self.partition(decision.transaction.coordinator)?;
        self.changes_at(participant, &decision.changes)
    }

    pub(super) fn class(self, class: Option<u32>) -> Checked {
        let classes = &self.program.system().classes;
        require(
            class.is_none_or(|class| classes.get(class as usize).is_some_and(|class| class.instantaneous)),
            "no such instantaneous class",
        )
    }

    fn agenda(self, agenda: &RunState) -> Checked {
        self.class(agenda.exhausting)
    }

    pub(super) fn permit(self, permit: &Permit) -> Checked {
        let classes = self.program.system().classes.len();
        let is_known = permit.followed as usize + usize::from(permit.has_turn) <= classes
            && permit.except.iter().all(|rule| rule.index() < self.program.rule_count());
        require(is_known && permit.phase.is_multiple_of(2), "a permit does not fit the system")
    }

    fn peers<'a>(self, peers: impl IntoIterator<Item = &'a PartitionId>) -> Checked {
        peers.into_iter().try_for_each(|&peer| {
            self.partition(peer).and(require(peer != self.me, "a partition is its own peer"))
        })
    }

    pub(super) fn runs(self, runs: &[IdRun]) -> Checked {
        require(runs.is_sorted(), "runs of ids are out of order")?;
        runs.iter().try_for_each(|&(first, _, owner)| {
            require(first.kind() == ComponentKind::Node, "a run is not of nodes").and(self.partition(owner))
        })
    }

    pub(super) fn briefing(self, briefing: &Briefing) -> Checked {
        briefing
            .face_owners
            .iter()
            .try_for_each(|&owner| self.partition(owner))
            .and(self.runs(&briefing.runs))
    }

    fn dealings(self, dealings: &Dealings) -> Checked {
        self.peers(dealings.peers.iter().chain(dealings.coordinators.iter().map(|(peer, _)| peer)))?;
        dealings.permit.iter().try_for_each(|permit| self.permit(permit))?;
        self.runs(dealings.runs.as_deref().unwrap_or_default())
    }

    pub(super) fn reaction(self, reaction: &Reaction) -> Checked {
        let kind = self.program.rule(reaction.rule).map(|_| self.program.plan(reaction.rule).kind);
        require(kind == Some(reaction.kind), "a reaction names no rule of the system")?;
        let Some(transaction) = reaction.transaction else {
            return self.changes_at(self.me, &reaction.changes);
        };
        require(transaction.coordinator == self.me, "another partition decided this reaction")?;
        self.changes(&reaction.changes)
    }

    pub fn record(self, record: &Record) -> Checked {
        match record {
            Record::Reacted(reaction) => self.reaction(reaction),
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
            | Record::Paused(_)
            | Record::Stopped(_)
            | Record::Forwarded(_) => Ok(()),
            Record::Met(peer) | Record::Voted(peer, _) => self.peers([peer]),
            Record::Cleared(peers) => self.peers(peers),
            Record::Released(permit, rows) => self.permit(permit).and(self.changes_at(self.me, rows)),
            Record::Grouped { rows, .. } => self.changes(rows),
            Record::Briefed(briefing) => self.briefing(briefing),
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
        match &checkpoint.share[..checkpoint.share.len() - usize::from(savepoint.is_some())] {
            [writes @ .., Change::Dealings(dealings)] => {
                self.changes_at(self.me, writes).and(self.dealings(dealings))
            }
            writes => self.changes_at(self.me, writes),
        }
    }

    pub(super) fn key(self, table: TableId, key: &[Address]) -> Checked {
        require(fits_table(self.program, table, key), "a key does not fit any table of Γ")?;
        self.addresses(split(key).0.iter().filter(|column| !column.is_value()))
    }

    pub(super) fn routed_key(self, from: PartitionId, table: TableId, key: &[Address]) -> Checked {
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
}
