//! What a whole system does, worked out in one process with the naive matcher.
//!
//! A rule instance is *enabled* when it has an occurrence, whatever its weight. So a rule of weight 0 never
//! fires in a weighted system, but it does hold back lower classes. Instantaneous classes ignore weights.
//! Rules and classes are named by their positions in the [`System`].
//!
//! A rule with variables is the family of its plain instances. A state may have constants for arguments, and those
//! that come back are [`conventional`], so their canonical forms compare with the machine's.

mod family;
mod matches;

use std::collections::{BTreeMap, BTreeSet};

use dbam_bigraph::{Bigraph, CanonicalForm, System, SystemKind, canonical_form};

pub use self::matches::{
    Reaction, conventional, embedding_count, embeddings, occurrence_count, occurrences, pattern_embeddings,
    predicate_count, reactions,
};
use self::matches::{has_embedding, weighted_occurrences};

/// The instantaneous classes were still firing when the bound was reached.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the instantaneous class of `{}` does not end", .rules.join("`, `"))]
pub struct Endless {
    /// The rules of the class that was firing.
    pub rules: Vec<String>,
}

/// Whose turn it is in a state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Turn {
    /// The only class that may fire.
    pub class: usize,
    /// The rules that may: the first enabled one of an instantaneous class, or else all that are enabled and
    /// have some weight, which may be none.
    pub rules: Vec<usize>,
}

/// A state that is one step away, by one action if the system has actions.
#[derive(Clone, Debug)]
pub struct Successor {
    /// The state, normalised.
    pub state: Bigraph,
    /// Its canonical form.
    pub form: CanonicalForm,
    /// The action of the rules that lead there.
    pub action: Option<u32>,
    /// The rule of each occurrence that leads there.
    pub rules: Vec<usize>,
    /// The sum of their weights, which in a stochastic system is the rate.
    pub weight: f64,
    /// Its share of the weight of its action. Infinite weights share everything equally.
    pub probability: f64,
}

/// Which rules may fire in `state`, or `None` if none is enabled.
///
/// `previous` is the class of the reaction that led to `state`, if there was one. It matters because an
/// instantaneous class, once begun, keeps the turn even from higher classes until it is exhausted.
pub fn turn(system: &System, state: &Bigraph, previous: Option<usize>) -> Option<Turn> {
    let begun = previous.filter(|&class| system.classes[class].instantaneous);
    begun.into_iter().chain(0..system.classes.len()).find_map(|class| {
        let mut enabled = rules_of(system, class)
            .filter(|&rule| occurrences(system, rule, state).next().is_some())
            .peekable();
        let first = *enabled.peek()?;
        let rules = if system.classes[class].instantaneous {
            vec![first]
        } else {
            enabled.filter(|&rule| has_weight(system, rule, state)).collect()
        };
        Some(Turn { class, rules })
    })
}

/// Fires instantaneous classes for as long as one has the turn, but at most `max_steps` times.
///
/// It takes a rule's first occurrence. The language leaves that choice open: see [`normal_forms`].
pub fn normalise(system: &System, state: &Bigraph, max_steps: usize) -> Result<Bigraph, Endless> {
    let (mut state, mut previous, mut steps) = (conventional(system, state), None, 0);
    while let Some((class, rule)) = instantaneous_turn(system, &state, previous) {
        if steps == max_steps {
            return Err(endless(system, class));
        }
        let next = results(system, rule, &state).next().expect("a rule that has the turn has an occurrence");
        (state, previous, steps) = (next, Some(class), steps + 1);
    }
    Ok(state)
}

/// Every state that [`normalise`] could end in, if it chose other occurrences.
///
/// It fails if some choices take more than `max_steps` steps, or if more than `max_states` states can be
/// reached in the same number of steps.
pub fn normal_forms(
    system: &System,
    state: &Bigraph,
    max_steps: usize,
    max_states: usize,
) -> Result<BTreeSet<CanonicalForm>, Endless> {
    let mut ends = BTreeSet::new();
    let mut frontier = BTreeSet::from([(canonical_form(&conventional(system, state), system.ports), None)]);
    let mut steps = 0;
    while !frontier.is_empty() {
        for (form, previous) in std::mem::take(&mut frontier) {
            let state = form.to_bigraph();
            let Some((class, rule)) = instantaneous_turn(system, &state, previous) else {
                ends.insert(form);
                continue;
            };
            frontier.extend(
                results(system, rule, &state).map(|next| (canonical_form(&next, system.ports), Some(class))),
            );
            if steps == max_steps || frontier.len() > max_states {
                return Err(endless(system, class));
            }
        }
        steps += 1;
    }
    Ok(ends)
}

/// The distinct successors of a normalised `state`, each normalised in at most `max_steps` steps.
pub fn successors(system: &System, state: &Bigraph, max_steps: usize) -> Result<Vec<Successor>, Endless> {
    let mut found = BTreeMap::new();
    for rule in turn(system, state, None).into_iter().flat_map(|turn| turn.rules) {
        let instance = &system.rules[rule];
        let action = instance.action.filter(|_| system.kind == SystemKind::Actions);
        for Reaction { result, weight, .. } in
            reactions(system, rule, state).filter(|found| found.weight > 0.0)
        {
            let state = normalise(system, &result, max_steps)?;
            let form = canonical_form(&state, system.ports);
            let new = Successor { state, form, action, rules: Vec::new(), weight: 0.0, probability: 0.0 };
            let (successor, infinite) = found.entry((action, new.form.clone())).or_insert((new, 0));
            successor.rules.push(rule);
            successor.weight += weight;
            *infinite += u32::from(weight.is_infinite());
        }
    }
    let mut successors: Vec<_> = found.into_values().collect();
    successors.chunk_by_mut(|a, b| a.0.action == b.0.action).for_each(set_probabilities);
    Ok(successors.into_iter().map(|(successor, _)| successor).collect())
}

/// The positions of the predicates that hold in `state`.
pub fn predicates(system: &System, state: &Bigraph) -> Vec<usize> {
    (0..system.predicates.len())
        .filter(|&position| has_embedding(system, &system.predicates[position].pattern, state))
        .collect()
}

/// Each successor comes with how many occurrences of infinite weight lead to it.
fn set_probabilities(rivals: &mut [(Successor, u32)]) {
    let any_infinite = rivals.iter().any(|&(_, infinite)| infinite > 0);
    let share = |(successor, infinite): &(Successor, u32)| {
        if any_infinite { f64::from(*infinite) } else { successor.weight }
    };
    let total: f64 = rivals.iter().map(share).sum();
    for rival in rivals {
        rival.0.probability = share(rival) / total;
    }
}

/// The class and the rule that must fire before `state` is a state.
fn instantaneous_turn(system: &System, state: &Bigraph, previous: Option<usize>) -> Option<(usize, usize)> {
    if !system.classes.iter().any(|class| class.instantaneous) {
        return None;
    }
    let turn = turn(system, state, previous)?;
    system.classes[turn.class].instantaneous.then(|| (turn.class, turn.rules[0]))
}

fn results<'a>(system: &'a System, rule: usize, state: &'a Bigraph) -> impl Iterator<Item = Bigraph> {
    reactions(system, rule, state).map(|reaction| reaction.result)
}

/// Whether an enabled rule has an occurrence of some weight.
fn has_weight(system: &System, rule: usize, state: &Bigraph) -> bool {
    match system.rules[rule].rule.rate() {
        None => system.rules[rule].weight > 0.0,
        Some(_) => weighted_occurrences(system, rule, state).any(|(_, weight)| weight > 0.0),
    }
}

fn rules_of(system: &System, class: usize) -> impl Iterator<Item = usize> {
    system.classes[class].rules.clone().map(|rule| rule as usize)
}

fn endless(system: &System, class: usize) -> Endless {
    Endless { rules: rules_of(system, class).map(|rule| system.rules[rule].to_string()).collect() }
}
