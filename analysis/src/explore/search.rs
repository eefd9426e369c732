//! The queue that the exploring threads share.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use dbam_bigraph::CanonicalForm;
use dbam_machine::{Interrupt, Program, Stepper};
use parking_lot::{Condvar, Mutex};

use super::expansion::{Expansion, expand};
use super::{CutOff, ExploreOptions, Progress, StateSpace};
use crate::Error;

/// How far each thread may run ahead of the oldest state that is still being expanded.
const LEAD_PER_THREAD: usize = 256;
/// An idle thread still reports progress this often.
const IDLE_PROGRESS_INTERVAL: Duration = Duration::from_millis(50);

type ProgressCallback<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;

pub(super) struct Search {
    program: Arc<Program>,
    options: ExploreOptions,
    queue: Mutex<Queue>,
    changed: Condvar,
    /// Expansions in progress are no longer wanted.
    abandoned: AtomicBool,
    interrupt: Interrupt,
}

struct Queue {
    space: StateSpace,
    /// How many states' visits are in `space`.
    merged: usize,
    /// One slot for each later state that a thread has taken.
    visits: VecDeque<Option<Result<Visit, Error>>>,
    /// The size of the successors that wait in `visits`.
    waiting_bytes: u64,
    failure: Option<Error>,
}

struct Visit {
    /// The predicates that hold, unless it was interrupted before it knew.
    labels: Option<Box<[u32]>>,
    /// After a cut-off, states are only labelled.
    expansion: Option<Expansion>,
    /// Those that are new to the thread that made it.
    warnings: Vec<(String, String)>,
}

impl Search {
    pub fn new(
        program: Arc<Program>,
        first: CanonicalForm,
        warnings: Vec<(String, String)>,
        options: ExploreOptions,
        interrupt: Interrupt,
    ) -> Self {
        let mut space = StateSpace::new(program.clone(), first);
        space.note_warnings(warnings);
        let queue = Queue { space, merged: 0, visits: VecDeque::new(), waiting_bytes: 0, failure: None };
        Self {
            program,
            options,
            queue: Mutex::new(queue),
            changed: Condvar::new(),
            abandoned: false.into(),
            interrupt,
        }
    }

    /// Visits states until none is left. A thread that is never needed never builds a stepper.
    pub fn work(&self, mut stepper: Option<Stepper>, on_progress: ProgressCallback) {
        let _guard = ReleaseOnPanic(self);
        while let Some((state, form, progress)) = self.take(on_progress) {
            let stepper = stepper.get_or_insert_with(|| {
                Stepper::new(self.program.clone()).with_interrupt(self.interrupt.clone())
            });
            let visit = self.visit(stepper, &form, || self.poll(on_progress, progress));
            self.deliver(state, visit);
        }
    }

    pub fn finish(self) -> Result<StateSpace, Error> {
        let Queue { space, failure, .. } = self.queue.into_inner();
        failure.map_or(Ok(space), Err)
    }

    fn labels_states(&self) -> bool {
        self.program.settings().predicates && !self.program.system().predicates.is_empty()
    }

    /// Whether expansions should stop.
    fn poll(&self, on_progress: ProgressCallback, progress: Progress) -> bool {
        if on_progress(progress).is_break() {
            self.abandoned.store(true, Ordering::Relaxed);
        }
        self.abandoned.load(Ordering::Relaxed)
    }

    fn take(&self, on_progress: ProgressCallback) -> Option<(usize, Arc<CanonicalForm>, Progress)> {
        let mut queue = self.queue.lock();
        loop {
            let progress = Progress { states: queue.space.state_count(), expanded: queue.space.expanded() };
            let nothing_to_learn = queue.space.cut_off().is_some() && !self.labels_states();
            if queue.failure.is_some() || nothing_to_learn || queue.merged == progress.states {
                return None;
            }
            let next = queue.merged + queue.visits.len();
            let has_room = queue.visits.len() < LEAD_PER_THREAD.saturating_mul(self.options.threads.max(1))
                && queue.waiting_bytes <= self.options.max_bytes / 8;
            if next < progress.states && has_room {
                queue.visits.push_back(None);
                return Some((next, queue.space.form(next).clone(), progress));
            }
            self.changed.wait_for(&mut queue, IDLE_PROGRESS_INTERVAL);
            // Once told to stop, only work is reported. The caller takes silence for a state that needs an interrupt.
            if !self.abandoned.load(Ordering::Relaxed) {
                self.poll(on_progress, progress);
            }
        }
    }

    fn visit(
        &self,
        stepper: &mut Stepper,
        form: &CanonicalForm,
        mut abandoned: impl FnMut() -> bool,
    ) -> Result<Visit, Error> {
        let label =
            |stepper: &mut Stepper| if self.labels_states() { stepper.predicates() } else { Ok(Vec::new()) };
        let visited = |stepper: &mut Stepper, labels, expansion| {
            Ok(Visit { labels, expansion, warnings: stepper.take_warnings() })
        };
        let counts = match stepper.load(&form.to_bigraph()).and_then(|()| label(stepper)) {
            Err(dbam_machine::Error::Interrupted) => {
                return visited(stepper, (!self.labels_states()).then(Box::default), None);
            }
            counts => counts?,
        };
        let labels =
            Some((0..).zip(counts).filter(|&(_, count)| count > 0).map(|(predicate, _)| predicate).collect());
        if abandoned() {
            return visited(stepper, labels, None);
        }
        match expand(stepper, self.program.system(), &self.options, abandoned) {
            Err(Error::Machine(dbam_machine::Error::Interrupted)) => visited(stepper, labels, None),
            expansion => visited(stepper, labels, Some(expansion?)),
        }
    }

    fn deliver(&self, state: usize, visit: Result<Visit, Error>) {
        let queue = &mut *self.queue.lock();
        queue.waiting_bytes += bytes(&visit);
        queue.visits[state - queue.merged] = Some(visit);
        while let Some(visit) = queue.visits.front_mut().and_then(Option::take) {
            queue.visits.pop_front();
            queue.merged += 1;
            queue.waiting_bytes -= bytes(&visit);
            match visit {
                Ok(Visit { labels, expansion, warnings }) if queue.failure.is_none() => {
                    queue.space.note_warnings(warnings);
                    queue.space.label_next(labels);
                    let cut_short =
                        || Expansion { cut_off: Some(CutOff::Interrupted), ..Expansion::default() };
                    queue.space.expand_next(expansion.unwrap_or_else(cut_short), &self.options);
                }
                // One thread would not have expanded this state, so its failure must not count with several.
                Err(_) if queue.space.cut_off().is_some() => queue.space.label_next(None),
                Err(error) => _ = queue.failure.get_or_insert(error),
                Ok(_) => {}
            }
        }
        if queue.space.cut_off().is_some() || queue.failure.is_some() {
            self.abandoned.store(true, Ordering::Relaxed);
        }
        self.changed.notify_all();
    }
}

fn bytes(visit: &Result<Visit, Error>) -> u64 {
    visit.as_ref().ok().and_then(|visit| visit.expansion.as_ref()).map_or(0, |expansion| expansion.bytes)
}

/// Without this, the other threads would wait for ever for the state of one that has panicked.
struct ReleaseOnPanic<'a>(&'a Search);

impl Drop for ReleaseOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.abandoned.store(true, Ordering::Relaxed);
            self.0.queue.lock().failure = Some(Error::Run("an exploring thread panicked".to_owned()));
        }
    }
}
