//! What is allowed, but is probably not what the author meant.

use dbam_bigraph::{Ports, System, SystemKind};
use rustc_hash::FxHashSet;

use crate::Diagnostic;
use crate::diagnostic::Problem;
use crate::program::Program;

/// What is declared to no effect.
pub(crate) fn ignored(program: &Program) -> Vec<Problem> {
    let Program { tree, system, .. } = program;
    let unlisted = tree.rules.iter().zip(program.listed_rules()).filter(|(_, listed)| !listed);
    let mut lints: Vec<_> = unlisted
        .map(|(rule, _)| {
            let name = &tree[rule.name.symbol];
            Problem::new(rule.name.at, format!("rule `{name}` is declared, but `rules` does not list it"))
        })
        .collect();
    if system.kind == SystemKind::Plain
        && let Some(rule) = tree.rules.iter().find(|rule| rule.body.weight.is_some())
    {
        lints.push(Problem::new(rule.body.arrow_at, "a `brs` ignores weights and rates"));
    }
    if system.kind != SystemKind::Actions
        && let Some(action) = tree.actions.first()
    {
        lints.push(Problem::new(action.name.at, "actions are ignored, except in an `abrs` or an `nbrs`"));
    }
    lints
}

/// One lint for each of the `declared` rules that has an instance whose outcome depends on port order.
pub(crate) fn port_order(system: &System, declared: &[(String, Diagnostic)]) -> Vec<Diagnostic> {
    if system.ports == Ports::Ordered {
        return Vec::new();
    }
    // Instances can differ: `K(m){x} | K(n){y}` tells `x` from `y` unless `m` equals `n`.
    let mut dependent = FxHashSet::default();
    for instance in &system.rules {
        if !dependent.contains(&instance.name) && instance.rule.depends_on_port_order() {
            dependent.insert(&instance.name);
        }
    }
    let lint = |(name, place): &(String, Diagnostic)| {
        let message = format!(
            "the outcome of rule `{name}` depends on the order of ports, and every order fires; \
             if one order is meant, use --ports ordered"
        );
        Diagnostic { message, ..place.clone() }
    };
    declared.iter().filter(|(name, _)| dependent.contains(name)).map(lint).collect()
}
