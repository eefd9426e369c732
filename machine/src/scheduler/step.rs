//! Keeps each step whole: its instantaneous reactions all happen before anything else does, or none of it
//! happens. See [`crate::transactions::savepoint`] for how a step is taken back.

use dbam_schemas::live::Inserted;
use dbam_schemas::message::{Attempt, Candidate, Message};
use dbam_schemas::record::{Change, Record, StepMark, StepStage};
use dbam_schemas::{Order, RequestId, RuleId};

use super::GlobalScheduler;
use crate::error::Error;
use crate::matcher::limits;
use crate::matcher::occurrences::{Occurrences, Site, Turn};

impl GlobalScheduler {
    pub(super) async fn turn(&mut self) -> Option<Turn> {
        let before = self.partition().ledger().run_state().exhausting;
        let mut begun = before;
        let turn = self.find_turn(&mut begun).await;
        if begun != before {
            self.partition_mut().write(Record::Exhausting(None));
        }
        turn
    }

    /// Once begun, an instantaneous class keeps the turn even from the classes above it.
    fn begin_class_of(&mut self, rule: RuleId) {
        let class = self.program().plan(rule).class as u32;
        if class > 0
            && self.program().is_instantaneous(rule)
            && self.partition().ledger().run_state().exhausting != Some(class)
        {
            self.begin_step(0);
            self.partition_mut().write(Record::Exhausting(Some(class)));
        }
    }

    /// Fires instantaneous classes for as long as one has the turn, and returns the turn that follows. It also
    /// stops at an instantaneous rule that `is_wanted`.
    pub async fn normalise_until(
        &mut self,
        order: Order,
        is_wanted: impl Fn(RuleId) -> bool,
    ) -> Result<Option<Turn>, Error> {
        let (limit, start) =
            (limits::most_instantaneous(self.program(), self.totals().nodes), self.totals().instantaneous);
        loop {
            let Turn { rule, witness } = match self.turn().await {
                Some(turn) if self.program().is_instantaneous(turn.rule) && !is_wanted(turn.rule) => turn,
                other => return Ok(other),
            };
            let left = limit.saturating_sub(self.totals().instantaneous - start);
            if left == 0 {
                return Err(limits::endless(self.program(), rule, limit));
            }
            self.begin_class_of(rule);
            if !(self.may_overlap(order, rule) && self.round(rule.0..rule.0 + 1, left).await?) {
                // A round that fired nothing may still have reordered Γ, but every number stays a candidate.
                self.fire(rule, witness, None).await?;
            }
        }
    }

    /// Begins a step with a reaction that somebody asked for. Says whether it committed.
    pub async fn fire_for(&mut self, request: RequestId, rule: RuleId, candidate: Candidate) -> bool {
        self.begin_class_of(rule);
        self.attempt(
            rule,
            Site::Known(Box::new(candidate)),
            Attempt { request: Some(request), ..Attempt::default() },
        )
        .await
    }

    /// Begins a step with an edit.
    pub async fn commit_edit(
        &mut self,
        request: RequestId,
        first_serial: u64,
        changes: Vec<Change>,
        inserted: Vec<Inserted>,
    ) {
        self.begin_step(0);
        self.partition_mut().commit_edit(request, first_serial, changes, inserted);
        self.synchronise().await;
    }

    fn write_mark(&mut self, number: u64, stage: StepStage) {
        self.partition_mut().mark_step(StepMark { number, stage });
    }

    /// The step that has begun and not ended.
    fn unended_step(&self) -> Option<StepMark> {
        self.partition().ledger().unended_step()
    }

    /// Call this before a change that could give the turn to an instantaneous class from `class` on.
    pub(super) fn begin_step(&mut self, class: usize) {
        if self.program().has_instantaneous_from(class) && self.unended_step().is_none() {
            self.state_mut().whole_totals = Some(*self.totals());
            self.write_mark(
                self.partition().ledger().mark().map_or(1, |last| last.number + 1),
                StepStage::Begun,
            );
        }
    }

    fn end_step(&mut self) {
        if let Some(mark) = self.unended_step() {
            self.state_mut().whole_totals = None;
            self.write_mark(mark.number, StepStage::Ended);
        }
    }

    /// Takes back the step that has begun, if one has.
    pub async fn undo_step(&mut self) {
        if let Some(StepMark { number, .. }) = self.unended_step() {
            let steps = self
                .state()
                .whole_totals
                .map(|before| self.totals().reactions.wrapping_sub(before.reactions));
            self.state_mut().has_undone_round = steps > Some(1);
            self.broadcast(Message::Undo(number));
            self.synchronise().await;
            self.end_step();
        }
    }

    /// Whether a round has been undone since this was last asked. Its steps but the last may have been sound.
    pub fn take_undone_round(&mut self) -> bool {
        std::mem::take(&mut self.state_mut().has_undone_round)
    }

    /// Brings the machine to a whole state, and returns whose turn it is there. A step that meets a limit is
    /// taken back.
    pub async fn finish_step(&mut self, order: Order) -> Result<Option<Turn>, Error> {
        let turn = self.normalise_until(order, |_| false).await;
        if turn.is_err() {
            self.undo_step().await;
        }
        self.end_step();
        turn
    }

    /// The same if a step has begun. Otherwise nothing fires, even if an instantaneous rule is enabled.
    pub async fn finish_begun_step(&mut self) -> Result<(), Error> {
        if self.unended_step().is_none() {
            return Ok(());
        }
        let run = self.partition().ledger().run_state().run.as_ref();
        self.finish_step(run.map_or(self.program().default_order(), |run| run.order)).await.map(drop)
    }

    /// Takes up the step that the last phase was in.
    pub(super) async fn resume_step(&mut self) {
        match self.partition().ledger().mark() {
            Some(StepMark { stage: StepStage::Undone, .. }) => return self.undo_step().await,
            // Format 1 has no marks, so any state that reactions led to may be within a step.
            None if self.program().has_instantaneous_from(0) && self.fired() > 0 => {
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
        if self.partition().ledger().mark().is_none() {
            self.write_mark(0, StepStage::Ended);
        }
    }
}
