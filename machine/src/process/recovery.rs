//! Brings a partition back from a checkpoint and the records after it.

use std::sync::Arc;

use dbam_schemas::PartitionId;
use dbam_schemas::record::{Change, Checkpoint, Record, StepStage, StoredGamma};

use super::books::{Books, decided_by, serial_after};
use super::validate::Validator;
use super::{Core, Process};
use crate::savepoint::Savepoint;
use crate::share::Share;
use crate::{Error, Program};

/// A partition that is being read back from storage. It has no Γ yet, so this is cheap.
pub struct Recovery {
    program: Arc<Program>,
    share: Share,
    books: Books,
}

impl Recovery {
    /// Starts from a checkpoint of partition `id`. `program` is the one that its layout was loaded with.
    pub fn new(program: Arc<Program>, id: PartitionId, checkpoint: Checkpoint) -> Result<Self, Error> {
        let program = program_at(program, &checkpoint)?;
        Validator { program: &program, me: id }.checkpoint(&checkpoint)?;
        let mut share = Share::new(id);
        share.reserve(checkpoint.share.iter().filter(|change| matches!(change, Change::Put(..))).count());
        share.apply_all(&checkpoint.share);
        let mut books = Books::new(id, checkpoint.ledger);
        books.savepoint = Savepoint::find(&checkpoint.share).map(Savepoint::from_stored);
        Ok(Self { program, share, books })
    }

    fn apply<'a>(&mut self, changes: impl IntoIterator<Item = &'a Change>) {
        for change in changes {
            self.books.note(&self.share, change);
            self.share.apply_all([change]);
        }
    }

    /// Takes the partition's own records after the checkpoint, in order.
    pub fn replay(&mut self, record: &Record) -> Result<(), Error> {
        let me = self.share.owner;
        Validator { program: &self.program, me }.record(record)?;
        if let Some((changes, first_serial)) = decided_by(record) {
            self.apply(changes.iter().filter(|change| change.owner() == me));
            self.books.ledger.next_serial =
                self.books.ledger.next_serial.max(serial_after(me, changes, first_serial));
        }
        match record {
            Record::Amended(amendment) => self.program = self.program.amended(amendment)?,
            Record::Applied(decision)
                if decision.number != self.books.applied_from(decision.transaction.coordinator) + 1 =>
            {
                return Err(Error::Malformed("a decision is missing from the journal, or is there twice"));
            }
            Record::Applied(decision) => self.apply(&decision.changes),
            Record::Step(mark) => self.share.apply_all(&self.books.changes_for(*mark)?),
            _ => {}
        }
        self.books.enter(record, |_, _| {});
        Ok(())
    }

    /// The program, at the revision that has been read.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// Whether partition 0 has begun a step, as far as it has been read, and not ended it.
    pub fn is_within_step(&self) -> bool {
        self.books.mark().is_some_and(|mark| mark.stage != StepStage::Ended)
    }

    /// The partition as far as it has been read.
    pub fn checkpoint(&self) -> Checkpoint {
        checkpoint(&self.program, &self.books, &self.share)
    }

    /// Builds Γ. The stored part may be of any age, or absent: whatever is out of date is sent again by its
    /// sender, edge by edge. The process is dormant, except that partition 0 begins a new epoch at once.
    pub fn start(self, gamma: Option<StoredGamma>) -> Process {
        let Self { program, share, books } = self;
        let validator = Validator { program: &program, me: share.owner };
        let mut core = Core::new(&program, share, books);
        let stored = gamma.filter(|gamma| gamma.plan == program.fingerprint()).map(|gamma| gamma.received);
        for (from, rows) in stored.unwrap_or_default() {
            for row in rows.iter().filter(|row| validator.row(from, row).is_ok()) {
                core.gamma.suggest(&program, from, row);
            }
        }
        core.refresh(&program);
        Process::new(program, core)
    }
}

pub(super) fn checkpoint(program: &Program, books: &Books, share: &Share) -> Checkpoint {
    let definition = books.ledger.amendment.as_ref().map(|_| Box::new(program.definition.clone()));
    let mut changes = share.to_changes();
    changes.extend(
        books.savepoint.iter().map(|savepoint| Change::Savepoint(Box::new(savepoint.to_stored(share.owner)))),
    );
    Checkpoint { ledger: books.ledger.clone(), share: changes, definition }
}

/// The revision of `loaded` that a checkpoint was taken under.
pub(crate) fn program_at(loaded: Arc<Program>, checkpoint: &Checkpoint) -> Result<Arc<Program>, Error> {
    checkpoint
        .definition
        .as_deref()
        .map_or(Ok(loaded.clone()), |definition| loaded.revised(definition.clone()))
}
