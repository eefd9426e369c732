//! Rebuilds a state from its history, and checks each reaction on one process.

mod start;
mod verify;
mod whole;

use std::sync::Arc;

use dbam_schemas::codec::FORMAT_VERSION;
use dbam_schemas::live::Amendment;
use dbam_schemas::message::Tally;
use dbam_schemas::record::{Change, Checkpoint, ReactionKind, Record};
use dbam_schemas::{PartitionId, Settings, Strategy};

pub use self::start::common_starts;
use self::start::gathered;
use super::snapshot::Snapshot;
use crate::compiler::Program;
use crate::compiler::controls::expanded;
use crate::error::Error;
use crate::interrupt::Interrupt;
use crate::matcher::inspect::Inspect;
use crate::matcher::standalone::Standalone;
use crate::matcher::state::PartitionState;
use crate::process::program_at;
use crate::process::validate::Validator;
use crate::transactions::ledger::{Ledger, decided_by};

/// Rebuilds the whole state from a history.
pub struct Replay {
    program: Arc<Program>,
    state: State,
    verifies: bool,
    /// The totals of all partitions, with partition 0's memory and one savepoint for the whole state.
    ledger: Ledger,
    /// The format version of the records that it is given.
    format: u16,
    /// The format of the last change, while instantaneous reactions may still have to follow it.
    unsettled: Option<u16>,
    warnings: Vec<String>,
    interrupt: Interrupt,
    /// It has reached the step that was asked for, but the round that this is in may yet be undone.
    is_looking_ahead: bool,
}

enum State {
    Plain(Box<PartitionState>),
    Matched(Box<Standalone>, Guests),
}

/// What is kept matched.
#[derive(Clone, Copy, PartialEq)]
enum Guests {
    Rules,
    Predicates,
    Both,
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
        let (state, ledger) = start::gather(&program, checkpoints)?;
        let mut replay = Self {
            unsettled: whole::unsettled_at_start(&program, &ledger),
            program,
            state: State::Plain(Box::new(state)),
            verifies: verify,
            ledger,
            format: FORMAT_VERSION,
            warnings: Vec::new(),
            interrupt: Interrupt::default(),
            is_looking_ahead: false,
        };
        if verify {
            replay.snapshot()?;
            replay.engine(if replay.program.settings.predicates { Guests::Both } else { Guests::Rules })?;
        }
        Ok(replay)
    }

    /// Says which format version the records from here on were stored in. Format 1 let other things come
    /// between the reactions of an instantaneous class, so there that is a warning and not an error.
    pub fn set_format(&mut self, version: u16) {
        self.format = version;
    }

    /// Once `interrupt` is raised, a method that takes long fails with [`Error::Interrupted`], and the replay
    /// is of no more use.
    pub fn set_interrupt(&mut self, interrupt: Interrupt) {
        if let State::Matched(engine, _) = &mut self.state {
            engine.set_interrupt(interrupt.clone());
        }
        self.interrupt = interrupt;
    }

    fn nodes(&self) -> &PartitionState {
        match &self.state {
            State::Plain(nodes) => nodes,
            State::Matched(engine, _) => engine.state(),
        }
    }

    /// The program of one partition that has these guests.
    fn program_for(&self, guests: Guests) -> Result<Arc<Program>, Error> {
        let predicates = guests != Guests::Rules;
        let settings = Settings {
            partitions: 1,
            strategy: Strategy::Locality,
            predicates,
            ..self.program.settings.clone()
        };
        let definition = if guests == Guests::Predicates {
            self.program.without_rules()
        } else {
            self.program.definition.clone()
        };
        Program::new(definition, settings)
    }

    /// The one-process engine, which is started if it lacks these guests.
    fn engine(&mut self, wanted: Guests) -> Result<&mut Standalone, Error> {
        let missing = match self.state {
            State::Plain(_) => Some(wanted),
            State::Matched(_, kept) => (kept != wanted && kept != Guests::Both).then_some(Guests::Both),
        };
        if let Some(guests) = missing {
            let program = self.program_for(guests)?;
            let (nodes, begun) = match &mut self.state {
                State::Matched(engine, Guests::Rules) => (engine.take_state(), engine.begun_class()),
                State::Matched(engine, _) => (engine.take_state(), self.ledger.run_state().exhausting),
                State::Plain(nodes) => (nodes.take(), self.ledger.run_state().exhausting),
            };
            let mut engine = Standalone::build(program, nodes, self.interrupt.clone())?;
            engine.set_begun_class(begun);
            self.state = State::Matched(Box::new(engine), guests);
        }
        let State::Matched(engine, _) = &mut self.state else { unreachable!("it has just been started") };
        Ok(engine)
    }

    /// Takes every partition's records, in the journal's order. The error names the first bad reaction.
    pub fn apply(&mut self, partition: PartitionId, record: &Record) -> Result<(), Error> {
        let is_partition_0 = partition == PartitionId::CONDUCTOR;
        if let Some(what) = whole::needs_whole_state(record, is_partition_0) {
            self.expect_whole(what)?;
        }
        if decided_by(record).is_some() {
            Validator { program: &self.program, me: partition }.record(record)?;
            self.take_change(partition, &expanded(record, &self.program.controls))?;
        }
        match record {
            Record::Step(mark) if is_partition_0 => return self.take_mark(*mark),
            Record::Amended(amendment) if is_partition_0 => self.amend(amendment)?,
            Record::Agenda(_) | Record::Exhausting(_) => {
                Validator { program: &self.program, me: partition }.record(record)?
            }
            _ => {}
        }
        self.ledger.enter_for_all(partition, record);
        Ok(())
    }

    fn amend(&mut self, amendment: &Amendment) -> Result<(), Error> {
        self.program = self.program.amended(amendment)?;
        if let State::Matched(_, guests) = self.state {
            let next = self.program_for(guests)?;
            self.engine(guests)?.adopt(next);
        }
        Ok(())
    }

    fn take_change(&mut self, maker: PartitionId, record: &Record) -> Result<(), Error> {
        let changes = decided_by(record).map_or(&[][..], |(changes, _)| changes);
        let (step, mut begun) = (self.ledger.tally().reactions + u64::from(record.is_step()), None);
        if let Record::Reacted(reaction) = record {
            if self.verifies {
                verify::reaction(self.engine(Guests::Rules)?, maker, reaction, step)?;
            }
            let class = self.program.plan(reaction.rule).class as u32;
            begun = (reaction.kind == ReactionKind::Instantaneous).then_some(class);
        }
        self.write(changes);
        if self.verifies && matches!(record, Record::Edited(_)) {
            verify::edit(&self.program, self.nodes(), changes, step)?;
        }
        self.unsettled = self.program.has_instantaneous_from(0).then_some(self.format);
        self.propagate(begun)
    }

    fn write(&mut self, changes: &[Change]) {
        for change in changes.iter().filter_map(gathered) {
            match &mut self.state {
                State::Plain(nodes) => {
                    self.ledger.note(nodes, &change);
                    nodes.apply_all([&change]);
                }
                State::Matched(engine, _) => {
                    self.ledger.note(engine.state(), &change);
                    engine.apply(&change);
                }
            }
        }
    }

    /// Brings Γ up to date with what has been written, which leaves this instantaneous class begun.
    fn propagate(&mut self, begun: Option<u32>) -> Result<(), Error> {
        let State::Matched(engine, _) = &mut self.state else { return Ok(()) };
        engine.set_begun_class(begun);
        engine.propagate()
    }

    /// The program, at the revision that the history has reached.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// `reactions` counts the steps since the machine was first loaded.
    pub fn tally(&self) -> Tally {
        Tally { nodes: self.nodes().len() as i64, ..*self.ledger.tally() }
    }

    /// A warning for each rule or predicate in which an expression has had no value since this was last called,
    /// with its name. Only what is verified or counted can have one.
    pub fn take_warnings(&mut self) -> Vec<(String, String)> {
        if let State::Matched(engine, _) = &self.state {
            engine.matcher().warnings().take()
        } else {
            Vec::new()
        }
    }

    /// Each predicate's embeddings now.
    pub fn predicates(&mut self) -> Result<Vec<u128>, Error> {
        self.engine(Guests::Predicates)?.predicates()
    }

    /// The state now. It is whole just before a record that [`Record::is_step`], and after
    /// [`end_history`](Self::end_history).
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        let state = Snapshot::assemble(&self.program, self.nodes().nodes())?;
        let state = state.with_history(*self.ledger.tally(), self.ledger.next_serial(), &self.ledger);
        Ok(state.with_warnings(self.warnings.clone()))
    }
}
