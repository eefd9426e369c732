//! Breadth-first search of the states, up to isomorphism.
//!
//! Threads expand states in any order, but their results are merged in the order of the states' numbers, and
//! only a merge gives out numbers. So the numbering is that of a search on one thread.

mod expansion;
mod goal;
mod search;
mod space;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::thread;

use dbam_bigraph::{Bigraph, canonical_form};
use dbam_machine::{Interrupt, Program, Stepper};

pub use self::goal::Goal;
use self::search::Search;
pub use self::space::{CutOff, StateId, StateSpace, Step, Transition};
use crate::Error;

/// How far to explore, and with what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExploreOptions {
    /// The most states to keep.
    pub max_states: u32,
    /// Roughly the most memory that states and transitions may take.
    pub max_bytes: u64,
    /// How many threads expand states. The result does not depend on it.
    pub threads: usize,
}

impl Default for ExploreOptions {
    fn default() -> Self {
        Self { max_states: 1_000_000, max_bytes: 2 << 30, threads: 1 }
    }
}

/// How far an exploration has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The states found.
    pub states: usize,
    /// Those whose successors are known.
    pub expanded: usize,
}

/// Builds the state space that is reachable from `initial`.
///
/// The program must have one partition. States are labelled if its settings ask for `predicates`. `watch` is
/// called often on this thread; `Break` cuts the search off.
pub fn explore(
    program: Arc<Program>,
    initial: &Bigraph,
    options: &ExploreOptions,
    watch: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<StateSpace, Error> {
    explore_with_interrupt(program, initial, options, &Interrupt::default(), watch)
}

/// The same, but raising `interrupt` cuts the search off even while one state takes long, when `watch` is not
/// called. The states that are left then get no [labels](StateSpace::unlabelled).
pub fn explore_with_interrupt(
    program: Arc<Program>,
    initial: &Bigraph,
    options: &ExploreOptions,
    interrupt: &Interrupt,
    mut watch: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<StateSpace, Error> {
    if program.settings().partitions != 1 {
        return Err(Error::Run("a state space is explored on one partition".to_owned()));
    }
    let (mut stepper, system) =
        (Stepper::new(program.clone()).with_interrupt(interrupt.clone()), program.system());
    let first = match stepper.load(initial).and_then(|()| stepper.normalise()) {
        Err(dbam_machine::Error::Interrupted) if system.classes.iter().any(|class| class.instantaneous) => {
            return Err(Error::Run("the search was stopped before it had its first state".to_owned()));
        }
        Err(dbam_machine::Error::Interrupted) => canonical_form(initial, system.ports),
        first => canonical_form(&first?, system.ports),
    };
    let search = Search::new(program, first, stepper.take_warnings(), *options, interrupt.clone());
    thread::scope(|scope| {
        for _ in 1..options.threads {
            // The search is the same with fewer threads, if the system will not give more.
            let helper = || search.work(None, &mut |_| ControlFlow::Continue(()));
            if thread::Builder::new().spawn_scoped(scope, helper).is_err() {
                break;
            }
        }
        search.work(Some(stepper), &mut watch);
    });
    search.finish()
}
