//! The transition system as one JSON object.

use std::io::{self, Write};

use dbam_bigraph::SystemKind;
use serde::Serialize;

use super::{keyword, tidy};
use crate::{StateId, StateSpace};

#[derive(Serialize)]
struct State {
    id: StateId,
    predicates: Vec<String>,
    reward: f64,
    expanded: bool,
}

#[derive(Serialize)]
struct Edge<'a> {
    source: StateId,
    target: StateId,
    rules: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    action: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reward: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    probability: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<f64>,
}

impl StateSpace {
    /// Writes `{"kind", "complete", "states", "transitions"}`, with one state or transition a line.
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let system = self.system();
        let kind = keyword(system.kind);
        let states = self.states().map(|id| State {
            id,
            predicates: self
                .labels(id)
                .iter()
                .map(|&label| system.predicates[label as usize].to_string())
                .collect(),
            reward: tidy(self.reward(id)),
            expanded: (id as usize) < self.expanded(),
        });
        let has_probabilities = matches!(system.kind, SystemKind::Probabilistic | SystemKind::Actions);
        let edges = self.states().flat_map(|source| {
            self.transitions(source).iter().map(move |transition| {
                let action = transition.action.map(|action| &system.actions[action as usize]);
                Edge {
                    source,
                    target: transition.target,
                    rules: transition
                        .rules
                        .iter()
                        .map(|rule| system.rules[rule.index()].to_string())
                        .collect(),
                    action: action.map(|action| action.name.as_str()),
                    reward: action.map(|action| action.reward),
                    probability: has_probabilities.then(|| tidy(transition.value)),
                    rate: (system.kind == SystemKind::Stochastic).then(|| tidy(transition.value)),
                }
            })
        });
        write!(out, "{{\"kind\":\"{kind}\",\"complete\":{},\"states\":", self.cut_off().is_none())?;
        write_list(states, out)?;
        write!(out, ",\"transitions\":")?;
        write_list(edges, out)?;
        writeln!(out, "}}")
    }
}

fn write_list(items: impl Iterator<Item: Serialize>, out: &mut impl Write) -> io::Result<()> {
    write!(out, "[")?;
    for (position, item) in items.enumerate() {
        writeln!(out, "{}", if position == 0 { "" } else { "," })?;
        serde_json::to_writer(&mut *out, &item)?;
    }
    write!(out, "\n]")
}
