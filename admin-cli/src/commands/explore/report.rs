//! What `explore` reports.

use std::io::{self, Write};
use std::time::Duration;

use dbam_analysis::{StateId, StateSpace};
use indexmap::IndexMap;
use serde::Serialize;

use crate::terminal::{Grouped, Report, counted, duration, write_table};

/// A model may have thousands of predicate instances. `--json` has them all.
const MOST_PREDICATES_SHOWN: usize = 20;

/// What cut the search off.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    States,
    Memory,
    Seconds,
    Interrupted,
}

#[derive(Serialize)]
pub struct ExploreReport {
    states: usize,
    transitions: usize,
    complete: bool,
    cut_off: Option<Limit>,
    seconds: f64,
    deadlocks: usize,
    /// In how many states each holds.
    predicates: IndexMap<String, usize>,
    /// Absent unless one was asked for, and null if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<Option<Vec<Step>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    prism_command: Option<String>,
}

#[derive(Serialize)]
struct Step {
    rule: String,
    state: StateId,
}

impl ExploreReport {
    /// `target` is the outcome of the search for a goal, if there was one.
    pub fn new(
        space: &StateSpace,
        cut_off: Option<Limit>,
        elapsed: Duration,
        target: Option<Option<StateId>>,
        prism_command: Option<String>,
    ) -> Self {
        let system = space.system();
        let path_to = |state| {
            let steps = space.path_to(state).into_iter();
            steps
                .map(|step| Step { rule: system.rules[step.rule.index()].to_string(), state: step.target })
                .collect()
        };
        let holding = space.states_by_predicate().into_iter().map(|states| states.len());
        Self {
            states: space.state_count(),
            transitions: space.transition_count(),
            complete: cut_off.is_none(),
            cut_off,
            seconds: elapsed.as_secs_f64(),
            deadlocks: space.deadlocks().count(),
            predicates: system.predicates.iter().map(ToString::to_string).zip(holding).collect(),
            path: target.map(|target| target.map(path_to)),
            prism_command,
        }
    }

    fn describe_predicates(&self, out: &mut dyn Write) -> io::Result<()> {
        let shown = self.predicates.iter().take(MOST_PREDICATES_SHOWN);
        writeln!(out)?;
        write_table(
            out,
            ["PREDICATE", "STATES"],
            shown.map(|(name, states)| [name.clone(), Grouped(states).to_string()]),
        )?;
        match self.predicates.len().saturating_sub(MOST_PREDICATES_SHOWN) {
            0 => Ok(()),
            hidden => writeln!(out, "and {} more, which --json shows", Grouped(hidden)),
        }
    }
}

impl Report for ExploreReport {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        let (states, transitions) = (counted(self.states, "state"), counted(self.transitions, "transition"));
        let deadlocks = counted(self.deadlocks, "deadlock");
        writeln!(out, "{states}, {transitions} and {deadlocks} in {}.", duration(self.seconds))?;
        if let Some(limit) = self.cut_off {
            let reason = match limit {
                Limit::States => "there are more states; raise the limit with --max-states",
                Limit::Memory => "it needs more memory; raise the limit with --max-memory",
                Limit::Seconds => "the search stopped at --seconds",
                Limit::Interrupted => "the search was interrupted",
            };
            writeln!(out, "The state space is incomplete: {reason}.")?;
        }
        if !self.predicates.is_empty() {
            self.describe_predicates(out)?;
        }
        if let Some(command) = &self.prism_command {
            writeln!(out, "\nPRISM reads the files with:\n{command}")?;
        }
        match &self.path {
            None => Ok(()),
            Some(None) if self.complete => writeln!(out, "\nNo such state can be reached."),
            Some(None) => writeln!(out, "\nNo such state is among those found."),
            Some(Some(path)) if path.is_empty() => writeln!(out, "\nThe initial state is such a state."),
            Some(Some(path)) => {
                writeln!(out, "\nA shortest path has {}.", counted(path.len(), "step"))?;
                let rows = (1..).zip(path).map(|(number, step): (u64, _)| {
                    [number.to_string(), step.rule.clone(), step.state.to_string()]
                });
                write_table(out, ["STEP", "RULE", "STATE"], rows)
            }
        }
    }
}
