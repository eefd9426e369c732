//! The five files that PRISM imports as one model.

use std::io::{self, Write};

use super::markov::Choice;
use super::{MarkovKind, MarkovModel};

impl MarkovModel<'_> {
    /// Writes the file for PRISM's `-importtrans`. It does not record the model's [`kind`](Self::kind).
    pub fn write_prism_transitions(&self, out: &mut impl Write) -> io::Result<()> {
        self.write_header(self.choices(), out)?;
        for choice in self.choices() {
            for (target, value) in choice.branches() {
                self.write_origin(&choice, out)?;
                match choice.action {
                    Some(action) => writeln!(out, " {target} {value} {action}")?,
                    None => writeln!(out, " {target} {value}")?,
                }
            }
        }
        Ok(())
    }

    /// Writes the file for PRISM's `-importstates`, in which the variable `x` is the number of the state. Without it,
    /// PRISM refuses a model of one state.
    pub fn write_prism_states(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "(x)")?;
        self.space.states().try_for_each(|state| writeln!(out, "{state}:({state})"))
    }

    /// Writes the file for PRISM's `-importlabels`, which also names the initial state.
    pub fn write_prism_labels(&self, out: &mut impl Write) -> io::Result<()> {
        for (position, name) in self.labels.iter().enumerate() {
            write!(out, "{}{position}=\"{name}\"", if position == 0 { "" } else { " " })?;
        }
        writeln!(out)?;
        for state in self.space.states().filter(|&state| self.labels_of(state).next().is_some()) {
            write!(out, "{state}:")?;
            self.labels_of(state).try_for_each(|label| write!(out, " {label}"))?;
            writeln!(out)?;
        }
        Ok(())
    }

    /// Writes the file for PRISM's `-importstaterewards`.
    pub fn write_prism_state_rewards(&self, out: &mut impl Write) -> io::Result<()> {
        self.space.write_prism_state_rewards(out)
    }

    /// Writes the file for PRISM's `-importtransrewards`.
    pub fn write_prism_transition_rewards(&self, out: &mut impl Write) -> io::Result<()> {
        let rewarded = || self.choices().filter(|choice| choice.reward != 0.0);
        self.write_header(rewarded(), out)?;
        for choice in rewarded() {
            for (target, _) in choice.branches() {
                self.write_origin(&choice, out)?;
                writeln!(out, " {target} {}", choice.reward)?;
            }
        }
        Ok(())
    }

    /// The size of the model, and the number of lines that the `listed` choices take.
    fn write_header<'c>(
        &self,
        listed: impl Iterator<Item = Choice<'c>>,
        out: &mut impl Write,
    ) -> io::Result<()> {
        write!(out, "{}", self.space.state_count())?;
        if self.kind() == MarkovKind::Mdp {
            write!(out, " {}", self.choices().count())?;
        }
        writeln!(out, " {}", listed.map(|choice| choice.branches().count()).sum::<usize>())
    }

    fn write_origin(&self, Choice { source, number, .. }: &Choice, out: &mut impl Write) -> io::Result<()> {
        if self.kind() == MarkovKind::Mdp {
            write!(out, "{source} {number}")
        } else {
            write!(out, "{source}")
        }
    }
}
