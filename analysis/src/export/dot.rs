//! The transition system for Graphviz.

use std::io::{self, Write};

use dbam_bigraph::SystemKind;

use super::tidy;
use crate::{StateSpace, Transition};

impl StateSpace {
    /// Writes a DOT graph. A state shows its number and its predicates; one that was not expanded is dashed.
    /// Each action of a state is a grey box between it and its targets.
    pub fn write_dot(&self, out: &mut impl Write) -> io::Result<()> {
        let system = self.system();
        writeln!(out, "digraph states {{")?;
        writeln!(out, "  node [fontname=\"monospace\", fontsize=9];")?;
        writeln!(out, "  edge [fontname=\"monospace\", fontsize=7, arrowhead=vee, arrowsize=0.5];")?;
        for state in self.states() {
            let predicates =
                self.labels(state).iter().map(|&label| system.predicates[label as usize].to_string());
            let lines: Vec<_> = [state.to_string()].into_iter().chain(predicates).collect();
            let style = match state {
                _ if state as usize >= self.expanded() => ", style=dashed",
                0 => ", style=bold",
                _ => "",
            };
            writeln!(out, "  {state} [label={}{style}];", quoted(&lines.join("\n")))?;
        }
        for state in self.states() {
            for (choice, transitions) in self.choices(state).enumerate() {
                let mut source = state.to_string();
                if let Some(action) = transitions[0].action {
                    source = format!("action_{state}_{choice}");
                    let name = quoted(&system.actions[action as usize].name);
                    writeln!(out, "  {source} [label={name}, shape=box, style=filled, fillcolor=grey85];")?;
                    writeln!(out, "  {state} -> {source};")?;
                }
                for transition in transitions {
                    let label = quoted(&self.caption(transition));
                    writeln!(out, "  {source} -> {} [label={label}];", transition.target)?;
                }
            }
        }
        writeln!(out, "}}")
    }

    fn caption(&self, transition: &Transition) -> String {
        let system = self.system();
        let value = (system.kind != SystemKind::Plain).then(|| tidy(transition.value).to_string());
        let rules = transition.rules.iter().map(|rule| system.rules[rule.index()].to_string());
        value.into_iter().chain(rules).collect::<Vec<_>>().join(", ")
    }
}

/// Graphviz reads backslash escapes and HTML entities even inside quotes.
fn quoted(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', "\\n");
    format!("\"{}\"", escaped.replace(char::is_control, " "))
}
