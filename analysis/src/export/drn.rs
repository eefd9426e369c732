//! Storm's explicit format, DRN.

use std::io::{self, Write};

use super::{MarkovKind, MarkovModel, tidy};

/// What Storm calls a choice that belongs to no action.
const NO_ACTION: &str = "__NOLABEL__";

impl MarkovModel<'_> {
    /// Writes the file for Storm's `--explicit-drn`. If the system declares any reward, the file has one reward
    /// model, named `reward`.
    ///
    /// The format names a label only beside the states that have it, so Storm never learns of one that no state has.
    pub fn write_drn(&self, out: &mut impl Write) -> io::Result<()> {
        let (system, kind) = (self.space.system(), self.kind());
        let has_rewards = system.predicates.iter().any(|predicate| predicate.reward != 0.0)
            || system.actions.iter().any(|action| action.reward != 0.0);
        let reward = |value: f64| if has_rewards { format!(" [{}]", tidy(value)) } else { String::new() };
        writeln!(out, "@type: {}\n@parameters\n", kind.keyword().to_uppercase())?;
        writeln!(out, "@reward_models\n{}", if has_rewards { "reward" } else { "" })?;
        writeln!(out, "@nr_states\n{}", self.space.state_count())?;
        writeln!(out, "@nr_choices\n{}\n@model", self.choices().count())?;
        for state in self.space.states() {
            write!(out, "state {state}")?;
            if kind == MarkovKind::Ctmc {
                let rates =
                    self.choices_of(state).map(|choice| choice.branches().map(|(_, rate)| rate).sum::<f64>());
                write!(out, " !{}", rates.sum::<f64>())?;
            }
            write!(out, "{}", reward(self.space.reward(state)))?;
            self.labels_of(state).try_for_each(|label| write!(out, " {}", self.labels[label]))?;
            writeln!(out)?;
            for choice in self.choices_of(state) {
                writeln!(out, "\taction {}{}", choice.action.unwrap_or(NO_ACTION), reward(choice.reward))?;
                choice.branches().try_for_each(|(target, value)| writeln!(out, "\t\t{target} : {value}"))?;
            }
        }
        Ok(())
    }
}
