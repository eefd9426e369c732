//! Following predicates along runs. The machine's serial order does the drawing, so it is exact on any
//! number of partitions.

mod csv;
mod estimate;
mod interval;
mod playback;
mod plot;
mod trace;

use dbam_schemas::message::Tally;

pub use self::csv::CsvTrace;
pub use self::estimate::{Estimate, EstimateOptions, estimate, estimate_with_warnings};
pub use self::interval::{Interval, wilson_interval};
pub use self::playback::{Playback, trace_journal};
pub use self::plot::Plot;
pub use self::trace::{Runner, trace};

/// The predicates of one state of a run.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// How many steps led to it.
    pub step: u64,
    /// The model time at which it was entered, in a stochastic system.
    pub time: f64,
    /// Each predicate's embeddings, in the system's order.
    pub counts: Vec<u128>,
}

/// Adds what happened in a later run. `nodes` and `time` are as that one left them.
fn extend(total: &mut Tally, later: &Tally) {
    *total = Tally {
        reactions: total.reactions + later.reactions,
        instantaneous: total.instantaneous + later.instantaneous,
        cross_partition: total.cross_partition + later.cross_partition,
        aborted: total.aborted + later.aborted,
        messages: total.messages + later.messages,
        ..*later
    };
}
