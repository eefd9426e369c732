//! Rebuilds a state from its history, and checks each reaction on one process.

mod start;
mod verify;
mod whole;

use std::sync::Arc;

use dbam_schemas::codec::FORMAT_VERSION;
use dbam_schemas::message::Tally;
use dbam_schemas::record::{Change, Checkpoint, Ledger, Record};
use dbam_schemas::{PartitionId, Settings, Strategy};

pub use self::start::common_start;
use self::start::gathered;
use crate::conductor::{Conductor, at_once};
use crate::process::books::{Books, count, decided_by, serial_after};
use crate::process::validate::Validator;
use crate::process::{Core, program_at};
use crate::share::Share;
use crate::{Error, Program, Snapshot};

/// Rebuilds the whole state from a history.
pub struct Replay {
    program: Arc<Program>,
    state: State,
    verifies: bool,
    /// The totals of all partitions, with the conductor's memory and one savepoint for the whole state.
    books: Books,
    /// The format version of the records that it is given.
    format: u16,
    /// The format of the last change, while instantaneous reactions may still have to follow it.
    unsettled: Option<u16>,
    warnings: Vec<String>,
}

enum State {
    Plain(Box<Share>),
    /// With Γ, to verify or to count.
    Matched(Conductor),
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
        let (share, books) = start::gather(&program, checkpoints)?;
        let mut replay = Self {
            unsettled: whole::unsettled_at_start(&program, &books),
            program,
            state: State::Plain(Box::new(share)),
            verifies: verify,
            books,
            format: FORMAT_VERSION,
            warnings: Vec::new(),
        };
        if verify {
            replay.snapshot()?;
            replay.engine(replay.program.settings.predicates)?;
        }
        Ok(replay)
    }

    /// Says which format version the records from here on were stored in. Format 1 let other things come
    /// between the reactions of an instantaneous class, so there that is a warning and not an error.
    pub fn set_format(&mut self, version: u16) {
        self.format = version;
    }

    fn share(&self) -> &Share {
        match &self.state {
            State::Plain(share) => share,
            State::Matched(engine) => &engine.core.share,
        }
    }

    /// The one-process engine, which is started if need be.
    fn engine(&mut self, predicates: bool) -> Result<&mut Conductor, Error> {
        let (share, exhausting) = match &mut self.state {
            State::Matched(engine) if engine.program.settings.predicates || !predicates => (None, None),
            State::Matched(engine) => {
                let core = &mut *engine.core;
                (Some(&mut core.share), core.books.ledger.agenda.exhausting)
            }
            State::Plain(share) => (Some(&mut **share), self.books.ledger.agenda.exhausting),
        };
        if let Some(share) = share {
            let settings = Settings {
                partitions: 1,
                strategy: Strategy::Locality,
                predicates,
                ..self.program.settings.clone()
            };
            let program = Program::new(self.program.definition.clone(), settings)?;
            let share = std::mem::replace(share, Share::new(PartitionId::CONDUCTOR));
            let mut core = Core::new(&program, share, Books::new(PartitionId::CONDUCTOR, Ledger::default()));
            core.books.ledger.agenda.exhausting = exhausting;
            self.state = State::Matched(Conductor::solo(core));
        }
        let State::Matched(engine) = &mut self.state else { unreachable!("it has just been started") };
        Ok(engine)
    }

    /// Takes every partition's records, in the journal's order. The error names the first bad reaction.
    pub fn apply(&mut self, partition: PartitionId, record: &Record) -> Result<(), Error> {
        let is_conductor = partition == PartitionId::CONDUCTOR;
        if let Some(what) = whole::needs_whole_state(record, is_conductor) {
            self.expect_whole(what)?;
        }
        if let Some((changes, first_serial)) = decided_by(record) {
            Validator { program: &self.program, me: partition }.record(record)?;
            self.take_change(partition, record, changes)?;
            let ledger = &mut self.books.ledger;
            count(&mut ledger.tally, record);
            ledger.next_serial = ledger.next_serial.max(serial_after(partition, changes, first_serial));
            self.unsettled = self.program.has_instantaneous_from(0).then_some(self.format);
        }
        match record {
            _ if !is_conductor => return Ok(()),
            Record::Step(mark) => return self.take_mark(*mark),
            Record::Amended(amendment) => {
                self.program = self.program.amended(amendment)?;
                if let State::Matched(engine) = &mut self.state {
                    engine.program = engine.program.amended(amendment)?;
                    engine.core.adopt(engine.program.clone(), amendment.clone());
                    engine.core.books.ledger.agenda.exhausting = None;
                    at_once(engine.synchronise());
                }
            }
            _ => {}
        }
        self.books.remember(record);
        Ok(())
    }

    fn take_change(&mut self, maker: PartitionId, record: &Record, changes: &[Change]) -> Result<(), Error> {
        let step = self.books.ledger.tally.reactions + u64::from(record.is_step());
        if let (State::Matched(engine), Record::Reacted(reaction), true) =
            (&mut self.state, record, self.verifies)
        {
            verify::reaction(engine, maker, reaction, step)?;
        }
        self.write(changes);
        match &mut self.state {
            State::Plain(_) => Ok(()),
            State::Matched(engine) => {
                if self.verifies && matches!(record, Record::Edited(_)) {
                    verify::edit(engine, changes, step)?;
                }
                verify::conclude(engine, record);
                Ok(())
            }
        }
    }

    fn write(&mut self, changes: &[Change]) {
        for change in changes.iter().filter_map(gathered) {
            match &mut self.state {
                State::Plain(share) => {
                    self.books.note(share, &change);
                    share.apply_all([&change]);
                }
                State::Matched(engine) => {
                    self.books.note(&engine.core.share, &change);
                    engine.core.apply(&engine.program, &change);
                }
            }
        }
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

    /// Each predicate's embeddings now.
    pub fn predicates(&mut self) -> Result<Vec<u128>, Error> {
        at_once(self.engine(true)?.count_predicates())
    }

    /// The state now. It is whole just before a record that [`Record::is_step`], and after
    /// [`end_history`](Self::end_history).
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        let (mut state, ledger) =
            (Snapshot::assemble(&self.program.definition.face, self.share().nodes())?, &self.books.ledger);
        state.warnings.clone_from(&self.warnings);
        Ok(state.with_history(ledger.tally, ledger.next_serial, ledger))
    }
}
