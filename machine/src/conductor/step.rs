//! Keeps each step whole: its instantaneous reactions all happen before anything else does, or none of it
//! happens. See [`crate::savepoint`] for how a step is taken back.

use dbam_schemas::message::Message;
use dbam_schemas::record::{Record, StepMark, StepStage};
use dbam_schemas::{Order, PartitionId};

use super::Conductor;
use super::choice::Turn;
use crate::Error;

impl Conductor {
    fn write_mark(&mut self, number: u64, stage: StepStage) {
        let mark = StepMark { number, stage };
        self.core.post.step = Some(mark);
        self.core.write(Record::Step(mark));
    }

    /// The step that has begun and not ended.
    fn unended_step(&self) -> Option<StepMark> {
        self.core.books.mark().filter(|mark| mark.stage != StepStage::Ended)
    }

    /// Call this before a change that could give the turn to an instantaneous class from `class` on.
    pub(super) fn begin_step(&mut self, class: usize) {
        if self.program.has_instantaneous_from(class)
            && self.handover.is_some()
            && self.unended_step().is_none()
        {
            self.core.desk.whole_totals = Some(self.core.desk.totals);
            self.write_mark(self.core.books.mark().map_or(1, |last| last.number + 1), StepStage::Begun);
        }
    }

    fn end_step(&mut self) {
        if let Some(mark) = self.unended_step() {
            self.core.desk.whole_totals = None;
            self.write_mark(mark.number, StepStage::Ended);
        }
    }

    /// Takes back the step that has begun, if one has.
    pub(super) async fn undo_step(&mut self) {
        if let Some(StepMark { number, .. }) = self.unended_step() {
            self.core.post.step = Some(StepMark { number, stage: StepStage::Undone });
            self.core.handle(&self.program, PartitionId::CONDUCTOR, Message::Undo(number));
            self.synchronise().await;
            self.end_step();
        }
    }

    /// Brings the machine to a whole state, and returns whose turn it is there. A step that meets a limit is
    /// taken back.
    pub(super) async fn finish_step(&mut self, order: Order) -> Result<Option<Turn>, Error> {
        let turn = self.normalise(order).await;
        if turn.is_err() {
            self.undo_step().await;
        }
        self.end_step();
        turn
    }

    /// The same if a step has begun. Otherwise nothing fires, even if an instantaneous rule is enabled.
    pub(super) async fn finish_begun_step(&mut self) -> Result<(), Error> {
        if self.unended_step().is_none() {
            return Ok(());
        }
        let run = self.core.books.ledger.agenda.run.as_ref();
        self.finish_step(run.map_or(self.program.default_order(), |run| run.order)).await.map(drop)
    }

    /// Takes up the step that the last epoch was in.
    pub(super) async fn resume_step(&mut self) {
        match self.core.books.mark() {
            Some(StepMark { stage: StepStage::Undone, .. }) => return self.undo_step().await,
            // Format 1 has no marks, so any state that reactions led to may be within a step.
            None if self.program.has_instantaneous_from(0) && self.fired() > 0 => {
                self.write_mark(0, StepStage::Begun)
            }
            _ => {}
        }
        // Whoever asked for it will ask again, meet the same limit and be told.
        let _ = self.finish_begun_step().await;
    }

    /// Call this before the rules change, so that an enabled instantaneous rule is not taken for a step that
    /// format 1 left unfinished.
    pub(super) fn mark_as_whole(&mut self) {
        if self.core.books.mark().is_none() {
            self.write_mark(0, StepStage::Ended);
        }
    }
}
