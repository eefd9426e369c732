//! A state space as the Markov model that a model checker expects.
//!
//! A checker asks more than a transition system gives. Every state needs a way out, so a deadlock gets a loop. A
//! plain system has no probabilities, so each of its transitions becomes a choice of its own.

use dbam_bigraph::SystemKind;

use super::tidy;
use crate::names::{identifiers, predicate_identifiers};
use crate::{Error, StateId, StateSpace, Transition};

/// PRISM refuses its keywords as the names of labels and actions. Names in a model start with a small letter.
const PRISM_KEYWORDS: &str = "array bool clock const ctmc double dtmc endinit endinvariant endmodule endobservables \
    endrewards endsystem false filter formula func global init int invariant label max maxmax maxmin mdp min minmax \
    minmin module nondeterministic observable observables of pomdp popta prob probabilistic pta rate rewards \
    stochastic system true";

const INITIAL: &str = "init";
const DEADLOCK: &str = "deadlock";
const UNEXPLORED: &str = "unexplored";

/// The type of model that a checker must be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MarkovKind {
    /// A discrete-time Markov chain, from a `pbrs`.
    Dtmc,
    /// A continuous-time Markov chain, from an `sbrs`.
    Ctmc,
    /// A Markov decision process, from a `brs` or an `abrs`.
    Mdp,
}

impl MarkovKind {
    /// `dtmc`, `ctmc` or `mdp`.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Dtmc => "dtmc",
            Self::Ctmc => "ctmc",
            Self::Mdp => "mdp",
        }
    }
}

/// A [`StateSpace`], with the same numbers for its states, that writes itself for PRISM or Storm.
///
/// State 0 has the label `init`. A state in which no rule applies has the label `deadlock`, and one whose successors
/// a cut-off left unknown has `unexplored`. Both of those loop, with a probability or rate of 1.
pub struct MarkovModel<'a> {
    pub(super) space: &'a StateSpace,
    /// The built-in labels, and then one for each predicate.
    pub(super) labels: Vec<String>,
    actions: Vec<String>,
}

/// One way out of a state. A chain has exactly one for each state.
pub(super) struct Choice<'a> {
    pub source: StateId,
    /// Its position among those of its source.
    pub number: usize,
    pub action: Option<&'a str>,
    pub reward: f64,
    /// None for the loop of a state that has no way out.
    transitions: &'a [Transition],
    is_certain: bool,
}

impl Choice<'_> {
    /// Each target, with its probability or rate.
    pub fn branches(&self) -> impl Iterator<Item = (StateId, f64)> {
        let value = |transition: &Transition| if self.is_certain { 1.0 } else { tidy(transition.value) };
        let branches = self.transitions.iter().map(move |transition| (transition.target, value(transition)));
        branches.chain(self.transitions.is_empty().then_some((self.source, 1.0)))
    }
}

impl<'a> MarkovModel<'a> {
    /// Fails if a transition has an infinite rate.
    pub fn new(space: &'a StateSpace) -> Result<Self, Error> {
        let system = space.system();
        let mut transitions = space.states().flat_map(|state| space.transitions(state));
        if let Some(transition) = transitions.find(|transition| !transition.value.is_finite()) {
            let rules = transition.rules.iter().map(|rule| &system.rules[rule.index()]);
            let fastest = rules.max_by(|left, right| left.weight.total_cmp(&right.weight));
            return Err(Error::InfiniteRate(fastest.map(ToString::to_string).unwrap_or_default()));
        }
        let mut built_in = vec![INITIAL, DEADLOCK];
        built_in.extend(space.cut_off().map(|_| UNEXPLORED));
        let keywords: Vec<_> = PRISM_KEYWORDS.split(' ').collect();
        let predicates = predicate_identifiers(system, &[&built_in[..], &keywords].concat());
        Ok(Self {
            space,
            labels: built_in.into_iter().map(String::from).chain(predicates).collect(),
            actions: identifiers(system.actions.iter().map(|action| action.name.clone()), &keywords),
        })
    }

    /// The type of the model.
    pub fn kind(&self) -> MarkovKind {
        match self.space.system().kind {
            SystemKind::Probabilistic => MarkovKind::Dtmc,
            SystemKind::Stochastic => MarkovKind::Ctmc,
            SystemKind::Plain | SystemKind::Actions => MarkovKind::Mdp,
        }
    }

    /// The label of each predicate, in order: `at(1, "b")` is `at_1_b`. One that would clash with another, with a
    /// built-in label or with a keyword of PRISM gets a number, as in `deadlock_2`.
    pub fn predicate_labels(&self) -> &[String] {
        &self.labels[self.first_predicate()..]
    }

    fn first_predicate(&self) -> usize {
        self.labels.len() - self.space.system().predicates.len()
    }

    fn is_explored(&self, state: StateId) -> bool {
        (state as usize) < self.space.expanded()
    }

    /// The positions in `labels` of those that `state` has, in order.
    pub(super) fn labels_of(&self, state: StateId) -> impl Iterator<Item = usize> {
        let is_explored = self.is_explored(state);
        let built_in = [state == 0, is_explored && self.space.transitions(state).is_empty(), !is_explored];
        let predicates =
            self.space.labels(state).iter().map(|&label| self.first_predicate() + label as usize);
        (0..built_in.len()).filter(move |&label| built_in[label]).chain(predicates)
    }

    pub(super) fn choices_of(&self, source: StateId) -> impl Iterator<Item = Choice<'_>> {
        let system = self.space.system();
        let is_certain = system.kind == SystemKind::Plain;
        // The state at which a search was cut off has only some of its transitions, which are no distribution.
        let all = if self.is_explored(source) { self.space.transitions(source) } else { &[] };
        let groups = all.chunk_by(move |left, right| !is_certain && left.action == right.action);
        groups.chain(all.is_empty().then_some(all)).enumerate().map(move |(number, transitions)| {
            let action = transitions.first().and_then(|first| first.action).map(|action| action as usize);
            let reward = action.map_or(0.0, |action| tidy(system.actions[action].reward));
            let action = action.map(|action| self.actions[action].as_str());
            Choice { source, number, action, reward, transitions, is_certain }
        })
    }

    pub(super) fn choices(&self) -> impl Iterator<Item = Choice<'_>> {
        self.space.states().flat_map(|state| self.choices_of(state))
    }
}
