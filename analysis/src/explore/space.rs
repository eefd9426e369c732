//! A transition system, numbered breadth first.

use std::sync::Arc;

use dbam_bigraph::{Bigraph, CanonicalForm, System};
use dbam_machine::Program;
use dbam_schemas::RuleId;
use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::ExploreOptions;
use super::expansion::Expansion;

/// What a state takes besides its form: its allocations, its slot in the table and its places in the lists.
const STATE_OVERHEAD_BYTES: u64 = 128;

/// The number of a state. The initial state is 0, and no state is nearer to it than one with a lower number.
pub type StateId = u32;

/// All the reactions from one state to another under one action.
#[derive(Clone, Debug, PartialEq)]
pub struct Transition {
    /// Where they lead.
    pub target: StateId,
    /// A position in [`System::actions`], if the system has actions.
    pub action: Option<u32>,
    /// The probability (within the action), the rate, or in a plain system the number of occurrences.
    pub value: f64,
    /// The rule instances that contribute. There is at least one.
    pub rules: SmallVec<[RuleId; 2]>,
}

/// One reaction of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// What fires.
    pub rule: RuleId,
    /// The state after it.
    pub target: StateId,
}

/// Why an exploration ended before the state space did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CutOff {
    /// There are more than `max_states`.
    States,
    /// They take more than `max_bytes`.
    Memory,
    /// The caller asked.
    Interrupted,
}

/// The states of a model up to isomorphism, and the transitions between them.
///
/// Methods that take a [`StateId`] panic if there is no such state.
pub struct StateSpace {
    program: Arc<Program>,
    forms: IndexSet<Arc<CanonicalForm>, FxBuildHasher>,
    /// For each state but the first, the state and the rule that first led to it.
    origins: Vec<(StateId, RuleId)>,
    labels: Vec<Box<[u32]>>,
    unlabelled: usize,
    transitions: Vec<Transition>,
    /// Where each expanded state's transitions start, and where the last one's end.
    starts: Vec<usize>,
    connected_pairs: usize,
    bytes: u64,
    cut_off: Option<CutOff>,
    /// By the name of the rule or predicate.
    warnings: IndexMap<String, String>,
}

impl StateSpace {
    pub(super) fn new(program: Arc<Program>, first: CanonicalForm) -> Self {
        Self {
            program,
            bytes: first.as_bytes().len() as u64,
            forms: [Arc::new(first)].into_iter().collect(),
            origins: Vec::new(),
            labels: Vec::new(),
            unlabelled: 0,
            transitions: Vec::new(),
            starts: vec![0],
            connected_pairs: 0,
            cut_off: None,
            warnings: IndexMap::new(),
        }
    }

    pub(super) fn form(&self, state: usize) -> &Arc<CanonicalForm> {
        &self.forms[state]
    }

    pub(super) fn label_next(&mut self, labels: Option<Box<[u32]>>) {
        self.unlabelled += usize::from(labels.is_none());
        let labels = labels.unwrap_or_default();
        self.bytes += size_of_val(&*labels) as u64;
        self.labels.push(labels);
    }

    /// How many states have no labels only because their predicates were never counted.
    pub fn unlabelled(&self) -> usize {
        self.unlabelled
    }

    pub(super) fn note_warnings(&mut self, warnings: Vec<(String, String)>) {
        for (name, text) in warnings {
            self.warnings.entry(name).or_insert(text);
        }
    }

    /// A warning for each rule or predicate in which an expression had no value, from the first such state.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.values().map(String::as_str)
    }

    /// Numbers the successors of the first state that has none yet, as far as the limits allow.
    pub(super) fn expand_next(&mut self, expansion: Expansion, options: &ExploreOptions) {
        if self.cut_off.is_some() {
            return;
        }
        let Expansion { successors, mut transitions, cut_off, .. } = expansion;
        let source = self.expanded() as StateId;
        let mut numbers = Vec::with_capacity(successors.len());
        let mut successors = successors.into_iter();
        // Transitions are in the order found, so each successor is first named after all earlier ones.
        transitions.retain_mut(|transition| {
            if transition.target as usize == numbers.len() {
                let origin = (source, transition.rules[0]);
                numbers.extend(successors.next().map(|form| self.number(form, origin, options)));
            }
            numbers[transition.target as usize].map(|number| transition.target = number).is_some()
        });
        let actions = &self.program.system().actions;
        let action_name =
            |transition: &Transition| transition.action.map(|action| &actions[action as usize].name);
        transitions.sort_by_key(|transition| (action_name(transition), transition.target));

        self.connected_pairs += numbers.iter().flatten().count();
        self.bytes += size_of_val(&*transitions) as u64;
        self.transitions.append(&mut transitions);
        self.starts.push(self.transitions.len());
        self.cut_off = self.cut_off.or(cut_off);
    }

    fn number(
        &mut self,
        form: CanonicalForm,
        origin: (StateId, RuleId),
        options: &ExploreOptions,
    ) -> Option<StateId> {
        if let Some(known) = self.forms.get_index_of(&form) {
            return Some(known as StateId);
        }
        let bytes = self.bytes + form.as_bytes().len() as u64 + STATE_OVERHEAD_BYTES;
        if self.forms.len() >= options.max_states as usize {
            self.cut_off.get_or_insert(CutOff::States);
        } else if bytes > options.max_bytes {
            self.cut_off.get_or_insert(CutOff::Memory);
        }
        if self.cut_off.is_some() {
            return None;
        }
        self.bytes = bytes;
        self.origins.push(origin);
        Some(self.forms.insert_full(Arc::new(form)).0 as StateId)
    }

    /// The rules, actions and predicates that the numbers here refer to.
    pub fn system(&self) -> &System {
        self.program.system()
    }

    /// Why the space is incomplete, if it is.
    pub fn cut_off(&self) -> Option<CutOff> {
        self.cut_off
    }

    /// How many states were found.
    pub fn state_count(&self) -> usize {
        self.forms.len()
    }

    /// Every state.
    pub fn states(&self) -> std::ops::Range<StateId> {
        0..self.forms.len() as StateId
    }

    /// How many states, from the first, have all their transitions. After a cut-off the next has some of
    /// them, and the rest have none.
    pub(crate) fn expanded(&self) -> usize {
        self.starts.len() - 1 - usize::from(self.cut_off.is_some())
    }

    /// How many distinct pairs of a source and a target there are.
    pub fn transition_count(&self) -> usize {
        self.connected_pairs
    }

    /// The state, canonically numbered.
    pub fn state(&self, state: StateId) -> Bigraph {
        self.forms[state as usize].to_bigraph()
    }

    /// The transitions from `state`, by the name of the action and then by target.
    pub fn transitions(&self, state: StateId) -> &[Transition] {
        match self.starts.get(state as usize..state as usize + 2) {
            Some(&[start, end]) => &self.transitions[start..end],
            _ => &[],
        }
    }

    /// The positions in [`System::predicates`] of those that hold in `state`, in order. There are none unless
    /// the program was compiled with `predicates`.
    pub fn labels(&self, state: StateId) -> &[u32] {
        self.labels.get(state as usize).map_or(&[], |labels| labels)
    }

    /// For each predicate, the states in which it holds, in order.
    pub fn states_by_predicate(&self) -> Vec<Vec<StateId>> {
        let mut states = vec![Vec::new(); self.system().predicates.len()];
        for state in self.states() {
            self.labels(state).iter().for_each(|&predicate| states[predicate as usize].push(state));
        }
        states
    }

    /// The sum of the rewards of the predicates that hold in `state`.
    pub fn reward(&self, state: StateId) -> f64 {
        let predicates = &self.system().predicates;
        self.labels(state).iter().fold(0.0, |sum, &predicate| sum + predicates[predicate as usize].reward)
    }

    /// The states in which no rule applies, nearest first. One that was not expanded is not among them.
    pub fn deadlocks(&self) -> impl Iterator<Item = StateId> {
        (0..self.expanded() as StateId).filter(|&state| self.transitions(state).is_empty())
    }

    /// A shortest path from the initial state to `state`.
    pub fn path_to(&self, mut state: StateId) -> Vec<Step> {
        let mut path = Vec::new();
        while state != 0 {
            let (source, rule) = self.origins[state as usize - 1];
            path.push(Step { rule, target: state });
            state = source;
        }
        path.reverse();
        path
    }
}
