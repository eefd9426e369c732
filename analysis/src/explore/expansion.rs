//! What one state leads to, before its successors have numbers.

use std::ops::ControlFlow;

use dbam_bigraph::{CanonicalForm, System, SystemKind, canonical_form};
use dbam_machine::{Stepper, Successor};
use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{CutOff, ExploreOptions, StateId, Transition};
use crate::Error;

/// Stands for an infinite weight where weights are divided by their sum.
const OVERWHELMING_WEIGHT: f64 = 1e200;

#[derive(Default)]
pub(super) struct Expansion {
    /// The distinct successors, in the order found.
    pub successors: IndexSet<CanonicalForm, FxBuildHasher>,
    /// Their targets are positions in `successors`.
    pub transitions: Vec<Transition>,
    /// The size of `successors`.
    pub bytes: u64,
    /// Why some successors are missing, if they are.
    pub cut_off: Option<CutOff>,
}

/// Expands the stepper's loaded state. It gives up when the successors alone pass a limit, or on `interrupted`.
pub(super) fn expand(
    stepper: &mut Stepper,
    system: &System,
    options: &ExploreOptions,
    mut interrupted: impl FnMut() -> bool,
) -> Result<Expansion, Error> {
    let mut expansion = Expansion::default();
    let mut transitions: IndexMap<_, Transition, FxBuildHasher> = IndexMap::default();
    stepper.successors(|Successor { rule, occurrences, state }| {
        let instance = &system.rules[rule.index()];
        if instance.weight == 0.0 {
            return ControlFlow::Continue(());
        }
        let form = canonical_form(&state, system.ports);
        let bytes = form.as_bytes().len() as u64;
        let (position, is_new) = expansion.successors.insert_full(form);
        expansion.bytes += if is_new { bytes } else { 0 };

        let (target, action) = (position as StateId, instance.action);
        let transition = transitions.entry((action, target)).or_insert_with(|| Transition {
            target,
            action,
            value: 0.0,
            rules: Default::default(),
        });
        transition.value += occurrences
            * match system.kind {
                SystemKind::Stochastic => instance.weight,
                _ => instance.weight.min(OVERWHELMING_WEIGHT),
            };
        if !transition.rules.contains(&rule) {
            transition.rules.push(rule);
        }

        if expansion.successors.len() > options.max_states as usize {
            expansion.cut_off = Some(CutOff::States);
        } else if expansion.bytes > options.max_bytes {
            expansion.cut_off = Some(CutOff::Memory);
        } else if interrupted() {
            expansion.cut_off = Some(CutOff::Interrupted);
        }
        if expansion.cut_off.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    expansion.transitions = transitions.into_values().collect();
    if matches!(system.kind, SystemKind::Probabilistic | SystemKind::Actions) {
        normalise_within_actions(&mut expansion.transitions);
    }
    Ok(expansion)
}

fn normalise_within_actions(transitions: &mut [Transition]) {
    let mut totals: FxHashMap<Option<u32>, f64> = FxHashMap::default();
    for transition in &*transitions {
        *totals.entry(transition.action).or_default() += transition.value;
    }
    for transition in transitions {
        transition.value /= totals[&transition.action];
    }
}
