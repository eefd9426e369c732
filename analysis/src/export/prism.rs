//! PRISM's explicit files, laid out as BigraphER lays them out.

use std::io::{self, Write};

use dbam_bigraph::SystemKind;

use super::tidy;
use crate::names::{identifiers, prism_labels};
use crate::{StateId, StateSpace, Transition};

impl StateSpace {
    /// Writes a `.tra` file: a DTMC, a CTMC, an MDP, or for a plain system the bare pairs.
    pub fn write_prism_transitions(&self, out: &mut impl Write) -> io::Result<()> {
        let system = self.system();
        let actions = identifiers(system.actions.iter().map(|action| action.name.clone()), &[]);
        self.write_header(self.rows().count(), out)?;
        for (source, choice, Transition { target, action, value, .. }) in self.rows() {
            match (system.kind, action) {
                (SystemKind::Plain, _) => writeln!(out, "{source} {target}")?,
                (SystemKind::Actions, Some(action)) => {
                    writeln!(
                        out,
                        "{source} {choice} {target} {} {}",
                        tidy(*value),
                        actions[*action as usize]
                    )?;
                }
                (SystemKind::Actions, None) => writeln!(out, "{source} {choice} {target} {}", tidy(*value))?,
                _ => writeln!(out, "{source} {target} {}", tidy(*value))?,
            }
        }
        Ok(())
    }

    /// Writes a `.csl` file, with one label for each predicate.
    pub fn write_prism_labels(&self, out: &mut impl Write) -> io::Result<()> {
        let mut labels: Vec<_> =
            prism_labels(self.system()).into_iter().zip(self.states_by_predicate()).collect();
        labels.sort();
        for (name, states) in labels {
            write!(out, "label \"{name}\" = {}", if states.is_empty() { "false" } else { "" })?;
            for (position, state) in states.iter().enumerate() {
                write!(out, "{}x = {state}", if position == 0 { "" } else { " | " })?;
            }
            writeln!(out, ";")?;
        }
        Ok(())
    }

    /// Writes a `.srew` file, from the rewards of the predicates.
    pub fn write_prism_state_rewards(&self, out: &mut impl Write) -> io::Result<()> {
        let rewards = self.states().map(|state| (state, self.reward(state)));
        let mut rewards = rewards.filter(|&(_, reward)| reward != 0.0);
        writeln!(out, "{} {}", self.state_count(), rewards.clone().count())?;
        rewards.try_for_each(|(state, reward)| writeln!(out, "{state} {}", tidy(reward)))
    }

    /// Writes a `.trew` file, from the rewards of the actions.
    pub fn write_prism_transition_rewards(&self, out: &mut impl Write) -> io::Result<()> {
        let rewarded = || {
            self.rows().filter_map(|(source, choice, transition)| {
                let reward = self.system().actions[transition.action? as usize].reward;
                (reward != 0.0).then_some((source, choice, transition.target, reward))
            })
        };
        self.write_header(rewarded().count(), out)?;
        rewarded().try_for_each(|(source, choice, target, reward)| {
            writeln!(out, "{source} {choice} {target} {}", tidy(reward))
        })
    }

    fn write_header(&self, rows: usize, out: &mut impl Write) -> io::Result<()> {
        if self.system().kind == SystemKind::Actions {
            let choices: usize = self.states().map(|state| self.choices(state).count()).sum();
            writeln!(out, "{} {choices} {rows}", self.state_count())
        } else {
            writeln!(out, "{} {rows}", self.state_count())
        }
    }

    /// The transitions from `state`, action by action.
    pub(super) fn choices(&self, state: StateId) -> impl Iterator<Item = &[Transition]> {
        self.transitions(state).chunk_by(|left, right| left.action == right.action)
    }

    /// Each transition, with its source and the number of its action among those of the source.
    fn rows(&self) -> impl Iterator<Item = (StateId, usize, &Transition)> {
        self.states().flat_map(move |source| {
            self.choices(source).enumerate().flat_map(move |(choice, transitions)| {
                transitions.iter().map(move |transition| (source, choice, transition))
            })
        })
    }
}
