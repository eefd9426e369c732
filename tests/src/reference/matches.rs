//! Where one rule or one pattern matches, whatever the priorities.

use dbam_bigraph::{Bigraph, Embedding, System, Value};

use super::family::{Expanded, is_plain};

/// One occurrence of a rule, with what comes of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reaction {
    /// Where the redex lies.
    pub embedding: Embedding,
    /// The value of each variable of the redex.
    pub values: Vec<Value>,
    /// Its weight or rate.
    pub weight: f64,
    /// The next state, before any instantaneous class.
    pub result: Bigraph,
}

fn needs_expanding(system: &System, rule: usize, state: &Bigraph) -> bool {
    let rule = &system.rules[rule].rule;
    rule.has_variables() || !rule.bigraphs().chain([state]).all(is_plain)
}

/// The same state, in which a node has the signature's control for its values if there is one, and otherwise the
/// first control of its name with constants.
pub fn conventional(system: &System, state: &Bigraph) -> Bigraph {
    if is_plain(state) { state.clone() } else { Expanded::new(system, state).state() }
}

/// The embeddings of a rule instance's redex, before conditions. A binding that fails the guard has none, nor has
/// one for which the guard, the rate or an argument has no value.
pub fn embeddings(system: &System, rule: usize, state: &Bigraph) -> Vec<Embedding> {
    let mut expanded = Expanded::new(system, state);
    let members = expanded.members(&system.rules[rule]);
    members.iter().flat_map(|member| expanded.embeddings(member)).collect()
}

/// The embeddings of a predicate's or a query's pattern, whose controls are the system's.
pub fn pattern_embeddings(system: &System, pattern: &Bigraph, state: &Bigraph) -> Vec<Embedding> {
    Expanded::new(system, state).pattern_embeddings(pattern)
}

pub(super) fn has_embedding(system: &System, pattern: &Bigraph, state: &Bigraph) -> bool {
    if is_plain(pattern) && is_plain(state) {
        return dbam_bigraph::embeddings(pattern, state, system.ports).next().is_some();
    }
    !pattern_embeddings(system, pattern, state).is_empty()
}

/// The occurrences of one rule instance, whether or not it is its turn.
pub fn occurrences<'a>(
    system: &'a System,
    rule: usize,
    state: &'a Bigraph,
) -> impl Iterator<Item = Embedding> {
    weighted_occurrences(system, rule, state).map(|(embedding, _)| embedding)
}

pub(super) fn weighted_occurrences<'a>(
    system: &'a System,
    rule: usize,
    state: &'a Bigraph,
) -> Box<dyn Iterator<Item = (Embedding, f64)> + 'a> {
    let instance = &system.rules[rule];
    if !needs_expanding(system, rule, state) {
        return Box::new(
            instance.rule.occurrences(state, system.ports).map(|found| (found, instance.weight)),
        );
    }
    let mut expanded = Expanded::new(system, state);
    Box::new(expanded.members(instance).into_iter().flat_map(move |member| {
        expanded.occurrences(&member).into_iter().map(move |found| (found, member.weight))
    }))
}

/// The [`occurrences`], in the same order, with their values, weights and results.
pub fn reactions<'a>(
    system: &'a System,
    rule: usize,
    state: &'a Bigraph,
) -> Box<dyn Iterator<Item = Reaction> + 'a> {
    let instance = &system.rules[rule];
    if !needs_expanding(system, rule, state) {
        return Box::new(instance.rule.occurrences(state, system.ports).map(|embedding| {
            let result = instance.rule.apply(state, &embedding);
            Reaction { embedding, values: Vec::new(), weight: instance.weight, result }
        }));
    }
    let mut expanded = Expanded::new(system, state);
    Box::new(expanded.members(instance).into_iter().flat_map(move |member| {
        let found = expanded.occurrences(&member).into_iter().map(|embedding| {
            let result = expanded.result(&member, &embedding);
            Reaction { embedding, values: member.values.clone(), weight: member.weight, result }
        });
        found.collect::<Vec<_>>()
    }))
}

/// How many [`embeddings`] a rule instance has.
pub fn embedding_count(system: &System, rule: usize, state: &Bigraph) -> usize {
    embeddings(system, rule, state).len()
}

/// How many [`occurrences`] a rule instance has.
pub fn occurrence_count(system: &System, rule: usize, state: &Bigraph) -> usize {
    occurrences(system, rule, state).count()
}

/// How many embeddings the predicate at this position has.
pub fn predicate_count(system: &System, predicate: usize, state: &Bigraph) -> usize {
    pattern_embeddings(system, &system.predicates[predicate].pattern, state).len()
}
