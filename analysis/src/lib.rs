//! Answers a modeller's questions: which states a model can reach, and how likely they are. All matching and
//! rewriting is done by `dbam-machine`, so an analysis agrees with a run.
//!
//! - [`explore`] builds a [`StateSpace`], which writes itself as BigraphER's exports, DOT or JSON.
//! - [`MarkovModel`] writes a state space so that PRISM and Storm import it.
//! - [`trace`] and [`Playback`] follow the predicates along a run or a journal, for a [`CsvTrace`] or a [`Plot`].
//! - [`estimate`] repeats a run to find how likely each predicate is to be reached.
//! - [`workloads`] writes models of any size, for benchmarks and tests.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use dbam_analysis::{ExploreOptions, explore};
//! use dbam_language::{Model, Options};
//! use dbam_machine::{Program, Snapshot};
//! use dbam_schemas::Settings;
//!
//! let text = "
//!     atomic ctrl Coin = 0; atomic ctrl Heads = 0; atomic ctrl Tails = 0;
//!     react heads = Coin -[3]-> Heads;
//!     react tails = Coin -[1]-> Tails;
//!     big start = Coin;
//!     begin pbrs init start; rules = [ {heads, tails} ]; end";
//! let model = Model::parse("coin.big", text, &Options::default())?;
//! let start = Snapshot::new(model.state);
//! let program = Program::new(start.define(model.system, String::new())?, Settings::default())?;
//! let space = explore(program, start.bigraph(), &ExploreOptions::default(), |_| ControlFlow::Continue(()))?;
//! assert_eq!((space.state_count(), space.deadlocks().count()), (3, 2));
//!
//! let mut chances: Vec<_> = space.transitions(0).iter().map(|transition| transition.value).collect();
//! chances.sort_by(f64::total_cmp);
//! assert_eq!(chances, [0.25, 0.75]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod explore;
mod export;
mod names;
mod simulate;
pub mod workloads;

pub use explore::{
    CutOff, ExploreOptions, Goal, Progress, StateId, StateSpace, Step, Transition, explore,
    explore_with_interrupt,
};
pub use export::{MarkovKind, MarkovModel, keyword};
pub use simulate::{
    CsvTrace, Estimate, EstimateOptions, Interval, Playback, Plot, Runner, Sample, estimate,
    estimate_with_warnings, trace, trace_journal, wilson_interval,
};

/// Why an analysis could not be finished.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The machine refused, or found a fault in a history.
    #[error(transparent)]
    Machine(#[from] dbam_machine::Error),
    /// A [`Runner`] that is hosted elsewhere failed.
    #[error(transparent)]
    Remote(Box<dyn std::error::Error + Send + Sync>),
    /// A run could not go on, for this reason.
    #[error("{0}")]
    Run(String),
    /// A name that was asked for is not that of a predicate.
    #[error("the model has no predicate `{name}`; it has {known}")]
    UnknownPredicate {
        /// What was asked for.
        name: String,
        /// The names that it has.
        known: String,
    },
    /// A transition of this rule has a rate that no Markov chain can have.
    #[error(
        "rule `{0}` gives a transition an infinite rate, which no model checker reads; \
         give it a finite rate, or list it in an instantaneous class"
    )]
    InfiniteRate(String),
    /// A sample could not be recorded.
    #[error("cannot record the trace")]
    Record(#[source] std::io::Error),
}
