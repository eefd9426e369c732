//! Rebuilds a state from its history, and checks each reaction on one process.

mod verify;

use std::collections::BTreeMap;
use std::sync::Arc;

use dbam_schemas::message::Tally;
use dbam_schemas::record::{Change, Checkpoint, Ledger, NodeFacts, Record};
use dbam_schemas::{Address, ComponentId, PartitionId, Settings, Strategy};

use crate::conductor::{Conductor, at_once};
use crate::process::books::{Books, count, decided_by, serial_after, sum};
use crate::process::validate::Validator;
use crate::process::{Core, program_at};
use crate::share::Share;
use crate::{Error, Program, Snapshot};

/// Rebuilds the whole state from a history.
pub struct Replay {
    program: Arc<Program>,
    state: State,
    /// The totals of all partitions, with the conductor's memory.
    books: Books,
}

enum State {
    Plain(Box<Share>),
    Verified(Conductor),
}

/// The same change on a machine of one partition, where nothing is counted from afar.
fn gathered(change: &Change) -> Option<Change> {
    let here = |address: &Address| Address::new(address.id(), PartitionId::CONDUCTOR);
    match change {
        Change::Remove(node) => Some(Change::Remove(here(node))),
        Change::Put(node, NodeFacts { control, parent, links }) => Some(Change::Put(
            here(node),
            NodeFacts { control: *control, parent: here(parent), links: links.iter().map(here).collect() },
        )),
        Change::Count { .. } => None,
    }
}

/// What each node is after all of `changes`.
fn outcome<'a>(changes: impl IntoIterator<Item = &'a Change>) -> BTreeMap<ComponentId, Option<NodeFacts>> {
    let last = changes.into_iter().filter_map(gathered).filter_map(|change| match change {
        Change::Remove(node) => Some((node.id(), None)),
        Change::Put(node, facts) => Some((node.id(), Some(facts))),
        Change::Count { .. } => None,
    });
    last.collect()
}

impl Replay {
    /// `checkpoints` has one for each partition, in order, all at one cut of the journal. Decisions that a
    /// participant had not yet applied at the cut are settled. With `verify`, each reaction is checked on the
    /// one-process engine, priorities and conditions included.
    pub fn new(program: Arc<Program>, checkpoints: Vec<Checkpoint>, verify: bool) -> Result<Self, Error> {
        if checkpoints.len() != program.settings.partitions as usize {
            return Err(Error::Malformed("there is not one checkpoint for each partition"));
        }
        // Partition 0 is the first to take an amendment, and signatures only grow.
        let program = program_at(program, &checkpoints[PartitionId::CONDUCTOR.index()])?;
        let mut pending = vec![Vec::new(); checkpoints.len()];
        for (checkpoint, me) in checkpoints.iter().zip((0..).map(PartitionId)) {
            Validator { program: &program, me }.checkpoint(checkpoint)?;
            for (participant, account) in &checkpoint.ledger.accounts {
                let applied = checkpoints[participant.index()]
                    .ledger
                    .accounts
                    .get(&me)
                    .map_or(0, |account| account.applied);
                let unapplied: Vec<_> =
                    account.unconfirmed.iter().filter(|decision| decision.number > applied).collect();
                if applied.checked_add(unapplied.len() as u64) != Some(account.decided) {
                    return Err(Error::Malformed("the checkpoints are not at one cut of the journal"));
                }
                pending[participant.index()]
                    .extend(unapplied.into_iter().flat_map(|decision| decision.changes.clone()));
            }
        }
        let (mut share, mut tally, mut next_serial) =
            (Share::new(PartitionId::CONDUCTOR), Tally::default(), 0);
        let Ledger { agenda, memory, .. } = &checkpoints[PartitionId::CONDUCTOR.index()].ledger;
        let (exhausting, agenda, memory) = (agenda.exhausting, agenda.clone(), memory.clone());
        for (checkpoint, pending) in checkpoints.into_iter().zip(pending) {
            let settled = outcome(&pending);
            let is_unsettled =
                |change: &Change| matches!(change, Change::Put(node, _) if !settled.contains_key(&node.id()));
            checkpoint
                .share
                .iter()
                .filter_map(gathered)
                .filter(is_unsettled)
                .for_each(|change| share.apply_all([&change]));
            for (id, facts) in settled {
                share.apply_all(&facts.map(|facts| Change::Put(share.address(id), facts)));
            }
            tally = sum(&tally, &checkpoint.ledger.tally);
            next_serial = next_serial.max(checkpoint.ledger.next_serial);
        }
        let books = Books::new(
            PartitionId::CONDUCTOR,
            Ledger { tally, next_serial, agenda, memory, ..Ledger::default() },
        );
        let mut replay = Self { program, state: State::Plain(Box::new(share)), books };
        if verify {
            replay.snapshot()?;
            replay.start_engine(exhausting, replay.program.settings.predicates)?;
        }
        Ok(replay)
    }

    fn share(&self) -> &Share {
        match &self.state {
            State::Plain(share) => share,
            State::Verified(engine) => &engine.core.share,
        }
    }

    fn start_engine(&mut self, exhausting: Option<u32>, predicates: bool) -> Result<(), Error> {
        let settings = Settings {
            partitions: 1,
            strategy: Strategy::Locality,
            predicates,
            ..self.program.settings.clone()
        };
        let program = Program::new(self.program.definition.clone(), settings)?;
        let share = match &mut self.state {
            State::Plain(share) => &mut **share,
            State::Verified(engine) => &mut engine.core.share,
        };
        let mut core = Core::new(
            &program,
            std::mem::replace(share, Share::new(PartitionId::CONDUCTOR)),
            Ledger::default(),
        );
        core.books.ledger.agenda.exhausting = exhausting;
        self.state = State::Verified(Conductor::solo(core));
        Ok(())
    }

    /// Takes every partition's records, in the journal's order. The error names the first bad reaction.
    pub fn apply(&mut self, partition: PartitionId, record: &Record) -> Result<(), Error> {
        if let (Record::Amended(amendment), PartitionId::CONDUCTOR) = (record, partition) {
            self.program = self.program.amended(amendment)?;
            if let State::Verified(engine) = &mut self.state {
                engine.program = engine.program.amended(amendment)?;
                engine.core.adopt(engine.program.clone(), amendment.clone());
                engine.core.books.ledger.agenda.exhausting = None;
                at_once(engine.synchronise());
            }
        }
        if let Some((changes, first_serial)) = decided_by(record) {
            Validator { program: &self.program, me: partition }.record(record)?;
            match &mut self.state {
                State::Plain(share) => {
                    changes.iter().filter_map(gathered).for_each(|change| share.apply_all([&change]))
                }
                State::Verified(engine) => {
                    let step = self.books.ledger.tally.reactions + u64::from(record.is_step());
                    verify::step(engine, partition, record, step)?;
                }
            }
            let ledger = &mut self.books.ledger;
            count(&mut ledger.tally, record);
            ledger.next_serial = ledger.next_serial.max(serial_after(partition, changes, first_serial));
        }
        if partition == PartitionId::CONDUCTOR {
            self.books.remember(record);
        }
        Ok(())
    }

    /// The program, at the revision that the history has reached.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// `reactions` counts the steps since the machine was first loaded. To replay up to step N, stop before
    /// the first record that [`Record::is_step`] once it is N.
    pub fn tally(&self) -> Tally {
        Tally { nodes: self.share().len() as i64, ..self.books.ledger.tally }
    }

    /// Each predicate's embeddings now. It needs `verify`.
    pub fn predicates(&mut self) -> Result<Vec<u128>, Error> {
        match &mut self.state {
            State::Plain(_) => Err(Error::Settings("only a verifying replay counts predicates".to_owned())),
            State::Verified(engine) if engine.program.settings.predicates => {
                at_once(engine.count_predicates())
            }
            State::Verified(engine) => {
                let exhausting = engine.core.books.ledger.agenda.exhausting;
                self.start_engine(exhausting, true)?;
                self.predicates()
            }
        }
    }

    /// The state now.
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        let (state, ledger) =
            (Snapshot::assemble(&self.program.definition.face, self.share().nodes())?, &self.books.ledger);
        Ok(state.with_history(ledger.tally, ledger.next_serial, ledger))
    }
}
