//! When partition 0 releases the machine, and on what terms.

use dbam_schemas::message::{Briefing, IdRun, Message, Permit};
use dbam_schemas::policy::PolicyName;
use dbam_schemas::record::{ActiveRun, Record};
use dbam_schemas::{Collection, ComponentId, ComponentKind, Order, PartitionId, RuleId};

use super::{GlobalScheduler, Scheduler};
use crate::compiler::placement::Scheme;
use crate::support::tree;

/// A release that fires fewer reactions for each partition was not worth its two phases.
const WORTHWHILE: u64 = 16;
const LONGEST_BACKOFF: u32 = 1024;
/// About how many runs of ids all the partitions store between them.
const STORED_RUNS: u64 = 1 << 19;
const MOST_RUNS: u64 = 4096;

/// Keeps a run stopped for a while if its releases come to little.
#[derive(Default)]
pub(super) struct Pacing {
    /// The reactions so far when the run was last released, until the machine has stopped again.
    released_at: Option<u64>,
    was_stopped_for_request: bool,
    /// How many turns the run takes before its next release, and how many it took before the last.
    owed_turns: u32,
    backoff: u32,
}

impl Pacing {
    pub fn note_stop(&mut self, is_for_request: bool) {
        self.was_stopped_for_request = is_for_request;
    }

    /// Says whether the run has been released since this was last called.
    pub fn review(&mut self, fired: u64, partitions: u32) -> bool {
        let Some(fired) = self.released_at.take().map(|before| fired.wrapping_sub(before)) else {
            return false;
        };
        if fired >= WORTHWHILE * u64::from(partitions) {
            self.backoff = 0;
        } else if !self.was_stopped_for_request {
            self.backoff = (2 * self.backoff).clamp(1, LONGEST_BACKOFF);
        }
        // Whatever step could not be taken on a released machine gets its chance now.
        self.owed_turns =
            if self.was_stopped_for_request { u32::from(fired == 0) } else { self.backoff.max(1) };
        true
    }
}

impl GlobalScheduler {
    /// The permit for a run in which this class has the turn, if the machine can be released for it.
    fn permit_for(&mut self, run: &ActiveRun, class: usize, left: u64) -> Option<Permit> {
        let (program, is_hosted) = (self.program().clone(), self.local().is_hosted);
        let needs_stable_points =
            matches!(program.settings.collection, Collection::Eager | Collection::Lease)
                && !program.is_alone();
        let has_policy = run.policy != PolicyName::Random || run.referee.is_some();
        if run.order != Order::Concurrent || has_policy || needs_stable_points || !program.queries.is_empty()
        {
            return None;
        }
        let guards = program.guards(class, true);
        if guards.obstacle.is_some() {
            return None;
        }
        let is_last = class + 1 == program.system().classes.len();
        let mut permit = Permit::default();
        (permit.followed, permit.has_turn, permit.quota) = (class as u32, true, left);
        permit.except = self.closed_gates(&program.system().classes[class].rules);
        permit.takes_edits = is_hosted && guards.takes_edits;
        permit.is_watched = !(is_hosted && run.detached && left == u64::MAX && is_last && guards.is_exact);
        Some(permit)
    }

    /// Says whether it has released the machine, in which `rule` has the turn. If so, the task must end.
    pub(super) async fn release_run(&mut self, run: &ActiveRun, rule: RuleId, left: u64) -> bool {
        let owed = &mut self.state_mut().pacing.owed_turns;
        if std::mem::replace(owed, owed.saturating_sub(1)) > 0 {
            return false;
        }
        let Some(permit) = self.permit_for(run, self.program().plan(rule).class, left) else { return false };
        self.state_mut().pacing.released_at = Some(self.fired());
        self.release(permit).await;
        true
    }

    /// Releases a machine that has nothing to fire by itself, if it could then take edits. The task must then end.
    pub async fn release_at_rest(&mut self) {
        let (program, turn) = (self.program().clone(), self.turn().await);
        let classes = &program.system().classes;
        let without_turn = |followed: usize| {
            let mut permit = Permit::default();
            (permit.followed, permit.takes_edits) =
                (followed as u32, program.guards(followed, false).takes_edits);
            Some(permit).filter(|_| program.queries.is_empty())
        };
        let leading = classes.iter().take_while(|class| class.instantaneous).count();
        let permit = match (self.active_run().cloned(), turn) {
            (_, Some(turn)) if program.is_instantaneous(turn.rule) => None,
            (None, _) => without_turn(leading),
            (Some(_), _) if leading == classes.len() => without_turn(leading),
            (Some(run), None)
                if run.until_reactions.is_none() && !classes[classes.len() - 1].instantaneous =>
            {
                self.permit_for(&run, classes.len() - 1, u64::MAX).filter(|permit| !permit.is_watched)
            }
            (Some(_), _) => None,
        };
        if let Some(permit) = permit.filter(|permit| permit.takes_edits) {
            self.release(permit).await;
        }
    }

    async fn release(&mut self, mut permit: Permit) {
        if permit.takes_edits && self.partition().ledger().dealings().runs.is_none() {
            self.brief_homes().await;
        }
        if self.program().has_instantaneous_from(0) {
            self.mark_as_whole();
        }
        let (program, nodes) = (self.program(), self.totals().nodes.unsigned_abs());
        permit.room =
            program.settings.max_nodes.saturating_sub(nodes) / u64::from(program.settings.partitions);
        (permit.phase, permit.plan) = (self.local().phase().saturating_add(1), program.fingerprint());
        let local = self.local_mut();
        local.global.serial_because = None;
        local.termination.take_uncounted();
        local.termination.enter_phase(permit.phase);
        local.take_permit(permit);
    }

    /// Partition 0's own record comes last, and says that all the others have theirs.
    async fn brief_homes(&mut self) {
        let partitions = u64::from(self.program().settings.partitions);
        let is_by_hash = matches!(self.program().placement.scheme, Scheme::Hash | Scheme::Alone);
        let runs_each = if is_by_hash { 0 } else { (STORED_RUNS / partitions / partitions).min(MOST_RUNS) };
        self.state_mut().runs.clear();
        self.broadcast(Message::ListRuns(runs_each as u32));
        self.settle().await;
        let (ledger, mut briefing) = (self.partition().ledger(), Briefing::default());
        briefing.answered = ledger.memory().stored().answered.iter().map(|&(request, _)| request).collect();
        briefing.face_owners = ledger.face_owners().to_vec();
        briefing.runs = std::mem::take(&mut self.state_mut().runs);
        briefing.runs.sort_unstable();
        self.local_mut().brief_children(&briefing);
        self.settle().await;
        briefing.answered.clear();
        self.partition_mut().write(Record::Briefed(Box::new(briefing)));
    }
}

impl Scheduler {
    pub(super) fn list_runs(&mut self, most: u32) {
        let me = self.partition.id();
        let mut ids: Vec<_> = self.partition.matcher().state().nodes().map(|(id, _)| id).collect();
        ids.sort_unstable();
        let follows = |a: &ComponentId, b: &ComponentId| {
            *b == ComponentId::new(ComponentKind::Node, a.maker(), a.serial() + 1)
        };
        let mut runs: Vec<IdRun> = ids.chunk_by(follows).map(|run| (run[0], run.len() as u32, me)).collect();
        runs.sort_by_key(|&(_, length, _)| std::cmp::Reverse(length));
        runs.truncate(most as usize);
        self.partition.outbox_mut().send(PartitionId::CONDUCTOR, Message::Runs(runs));
    }

    fn brief_children(&mut self, briefing: &Briefing) {
        let program = self.partition.program().clone();
        for child in tree::children(self.partition.id(), program.settings.partitions) {
            let mut share = briefing.clone();
            let is_below =
                |home| std::iter::successors(Some(home), |&at| tree::parent(at)).any(|at| at == child);
            share.answered.retain(|&request| is_below(program.home_of(request)));
            self.partition.outbox_mut().send(child, Message::Brief(Box::new(share)));
        }
    }

    pub(super) fn hear_briefing(&mut self, mut briefing: Box<Briefing>) {
        self.brief_children(&briefing);
        briefing.answered.retain(|&request| self.partition.program().home_of(request) == self.partition.id());
        self.partition.write(Record::Briefed(briefing));
    }
}
