//! Brings a partition back from a checkpoint and the records after it.

use std::sync::Arc;

use dbam_schemas::PartitionId;
use dbam_schemas::message::Row;
use dbam_schemas::record::{Change, Checkpoint, Record, StoredGamma};

use super::Process;
use super::validate::Validator;
use crate::compiler::Program;
use crate::compiler::controls::{HasFacts, expanded};
use crate::error::Error;
use crate::interrupt::Interrupt;
use crate::matcher::Matcher;
use crate::matcher::state::PartitionState;
use crate::transactions::Partition;
use crate::transactions::ledger::{Ledger, decided_by};

/// A partition that is being read back from storage. It has no Γ yet, so this is cheap.
pub struct Recovery {
    program: Arc<Program>,
    state: PartitionState,
    ledger: Ledger,
}

impl Recovery {
    /// Starts from a checkpoint of partition `id`. `program` is the one that its layout was loaded with.
    pub fn new(program: Arc<Program>, id: PartitionId, mut checkpoint: Checkpoint) -> Result<Self, Error> {
        let program = program_at(program, &checkpoint)?;
        Validator { program: &program, me: id }.checkpoint(&checkpoint)?;
        checkpoint.expand(&program.controls);
        let mut state = PartitionState::new(id);
        state.reserve(checkpoint.share.iter().filter(|change| matches!(change, Change::Put(..))).count());
        state.apply_all(&checkpoint.share);
        let ledger = Ledger::new(id, program.settings.partitions, checkpoint.ledger, &checkpoint.share);
        Ok(Self { program, state, ledger })
    }

    fn apply<'a>(&mut self, changes: impl IntoIterator<Item = &'a Change>) {
        for change in changes {
            self.ledger.note(&self.state, change);
            self.state.apply_all([change]);
        }
    }

    /// Takes the partition's own records after the checkpoint, in order.
    pub fn replay(&mut self, record: &Record) -> Result<(), Error> {
        let me = self.state.owner();
        Validator { program: &self.program, me }.record(record)?;
        let record = &*expanded(record, &self.program.controls);
        if let Some((changes, _)) = decided_by(record) {
            self.apply(changes.iter().filter(|change| change.owner() == me));
            self.ledger.reserve_serials(me, record);
        }
        match record {
            Record::Amended(amendment) => self.program = self.program.amended(amendment)?,
            Record::Applied(decision)
                if decision.number != self.ledger.applied_from(decision.transaction.coordinator) + 1 =>
            {
                return Err(Error::Malformed("a decision is missing from the journal, or is there twice"));
            }
            Record::Applied(decision) => self.apply(&decision.changes),
            Record::Step(mark) => self.state.apply_all(&self.ledger.changes_for(*mark)?),
            _ => {}
        }
        self.ledger.enter(record, |_, _| {});
        Ok(())
    }

    /// The program, at the revision that has been read.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// Whether partition 0 has begun a step, as far as it has been read, and not ended it.
    pub fn is_within_step(&self) -> bool {
        self.ledger.unended_step().is_some()
    }

    /// The partition as far as it has been read.
    pub fn checkpoint(&self) -> Checkpoint {
        self.ledger.checkpoint(&self.program, &self.state)
    }

    /// Builds Γ. The stored part may be of any age, or absent: whatever is out of date is sent again by its
    /// sender, edge by edge. The process takes a new epoch, and greets its peers.
    pub fn start(self, gamma: Option<StoredGamma>) -> Process {
        self.start_unless(gamma, &Interrupt::default()).expect("nobody has the interrupt")
    }

    pub(crate) fn start_unless(
        self,
        gamma: Option<StoredGamma>,
        interrupt: &Interrupt,
    ) -> Result<Process, Error> {
        let Self { program, state, ledger } = self;
        let validator = Validator { program: &program, me: state.owner() };
        let mut matcher = Matcher::build(program.clone(), state, interrupt)?;
        let stored = gamma.filter(|gamma| gamma.plan == program.fingerprint()).map(|gamma| gamma.received);
        let permit = ledger.dealings().permit.as_ref().filter(|permit| permit.plan == program.fingerprint());
        let guarded = permit.and_then(|permit| {
            program.guards(permit.followed as usize, permit.has_turn).tables_under(permit)
        });
        let is_guarded = |row: &Row| guarded.as_ref().is_some_and(|tables| tables[row.table.index()]);
        for (from, rows) in stored.unwrap_or_default() {
            rows.iter()
                .filter(|row| validator.row(from, row).is_ok() && !is_guarded(row))
                .for_each(|row| matcher.suggest(from, row));
        }
        for (from, row) in ledger.dealings().rows().filter(|_| permit.is_some()) {
            matcher.take_guarded(from, row);
        }
        matcher.propagate();
        Ok(Process::new(Partition::new(matcher, ledger)))
    }
}

/// The revision of `loaded` that a checkpoint was taken under.
pub(crate) fn program_at(loaded: Arc<Program>, checkpoint: &Checkpoint) -> Result<Arc<Program>, Error> {
    checkpoint
        .definition
        .as_deref()
        .map_or(Ok(loaded.clone()), |definition| loaded.revised(definition.clone()))
}
