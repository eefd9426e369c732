//! How a node's control and values are held.
//!
//! The signature has a control for each choice of values that the model mentions, but a running machine meets
//! values without end. So in memory a node with values has the *first* control of its name, and its values
//! [packed](dbam_schemas::values) behind its links. What is stored or handed out names the signature's own control
//! wherever there is one, which is shorter and is all that format 1 knew.

use dbam_bigraph::{Bigraph, Control, ControlId, Expression, NodeId, Signature};
use dbam_schemas::Address;
use dbam_schemas::record::{Change, Checkpoint, NodeFacts, Record};
use dbam_schemas::values::{Words, pack_all, unpack_all};
use hashbrown::HashTable;
use rustc_hash::FxHashMap;

use crate::support::hashing::hash_ids;

pub(crate) struct Controls {
    /// For each control, the first of its name.
    firsts: Vec<ControlId>,
    by_name: FxHashMap<(String, u32, bool), ControlId>,
    /// Where each control's packed parameters start in `words`, and where the last end.
    starts: Vec<usize>,
    words: Vec<Address>,
    /// The controls that have parameters.
    by_values: HashTable<ControlId>,
}

fn hash(first: ControlId, arguments: &[Address]) -> u64 {
    hash_ids(arguments.iter().map(|word| word.id())) ^ u64::from(first.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn name_of(control: &Control) -> (String, u32, bool) {
    (control.name.clone(), control.arity, control.atomic)
}

impl Controls {
    pub fn new(signature: &Signature) -> Self {
        let (firsts, by_name, words, by_values) = Default::default();
        let mut controls = Self { firsts, by_name, starts: vec![0], words, by_values };
        let (mut packed, mut last) = (Words::new(), None::<ControlId>);
        for (control, id) in signature.controls().iter().zip((0..).map(ControlId)) {
            let is_namesake = |&first: &ControlId| {
                let first = &signature[first];
                (&first.name, first.arity, first.atomic) == (&control.name, control.arity, control.atomic)
            };
            let first = last.filter(is_namesake);
            let first = first.unwrap_or_else(|| *controls.by_name.entry(name_of(control)).or_insert(id));
            last = Some(first);
            packed.clear();
            pack_all(&control.parameters, &mut packed);
            controls.firsts.push(first);
            controls.words.extend_from_slice(&packed);
            controls.starts.push(controls.words.len());
        }
        let valued =
            || (0..controls.firsts.len() as u32).map(ControlId).filter(|&id| controls.has_values(id));
        let rehash = |&id: &ControlId| hash(controls.first(id), controls.parameters(id));
        let mut by_values = HashTable::with_capacity(valued().count());
        valued().for_each(|id| _ = by_values.insert_unique(rehash(&id), id, rehash));
        Self { by_values, ..controls }
    }

    /// The first control of its name.
    #[inline]
    pub fn first(&self, control: ControlId) -> ControlId {
        self.firsts[control.index()]
    }

    /// The same for a control that need not be in the signature.
    pub fn namesake(&self, control: &Control) -> Option<ControlId> {
        self.by_name.get(&name_of(control)).copied()
    }

    /// Packed.
    #[inline]
    pub fn parameters(&self, control: ControlId) -> &[Address] {
        &self.words[self.starts[control.index()]..self.starts[control.index() + 1]]
    }

    #[inline]
    pub fn has_values(&self, control: ControlId) -> bool {
        self.has_two_forms() && !self.parameters(control).is_empty()
    }

    /// The control that the images of a pattern's node have in memory.
    pub fn held(&self, pattern: &Bigraph, node: NodeId) -> ControlId {
        let control = pattern.control(node);
        if self.has_values(control) || pattern.arguments(node).is_some() {
            self.first(control)
        } else {
            control
        }
    }

    /// Gives `facts`, which have only their ports so far, the control and values of a node that has no variables.
    #[inline]
    pub fn label(&self, facts: &mut NodeFacts, bigraph: &Bigraph, node: NodeId) {
        facts.control = bigraph.control(node);
        match bigraph.arguments(node) {
            None => self.append_parameters(facts),
            Some(arguments) => {
                let values: Vec<_> = arguments.iter().filter_map(Expression::as_constant).cloned().collect();
                facts.control = self.first(facts.control);
                pack_all(&values, &mut facts.links);
            }
        }
    }

    #[inline]
    fn append_parameters(&self, facts: &mut NodeFacts) {
        if self.has_values(facts.control) {
            facts.links.extend_from_slice(self.parameters(facts.control));
            facts.control = self.first(facts.control);
        }
    }

    /// The signature's own control for a node in memory, if it has one.
    #[inline]
    pub fn exact(&self, facts: &NodeFacts) -> Option<ControlId> {
        let (_, arguments) = facts.ports_and_arguments();
        if arguments.is_empty() {
            return Some(facts.control);
        }
        let is_it = |&id: &ControlId| self.first(id) == facts.control && self.parameters(id) == arguments;
        self.by_values.find(hash(facts.control, arguments), is_it).copied()
    }

    /// A node's values, as a [`Bigraph`] holds those that the signature lacks.
    pub fn constants(facts: &NodeFacts) -> Option<Vec<Expression>> {
        Some(unpack_all(facts.ports_and_arguments().1)?.into_iter().map(Expression::constant).collect())
    }

    /// Turns facts that have been checked into the form that they have in memory.
    pub fn expand(&self, facts: &mut NodeFacts) {
        if facts.ports_and_arguments().1.is_empty() {
            self.append_parameters(facts);
        }
    }

    /// Turns them into the form in which they are stored.
    pub fn contract(&self, facts: &mut NodeFacts) {
        if let Some(control) = self.exact(facts) {
            facts.control = control;
            facts.links.truncate(facts.ports().len());
        }
    }

    /// Whether the two forms can differ.
    #[inline]
    pub fn has_two_forms(&self) -> bool {
        !self.words.is_empty()
    }
}

/// What is stored, and has the facts of nodes in it.
pub(crate) trait HasFacts {
    fn each_facts(&mut self, visit: &impl Fn(&mut NodeFacts));

    fn expand(&mut self, controls: &Controls) {
        if controls.has_two_forms() {
            self.each_facts(&|facts| controls.expand(facts));
        }
    }

    #[inline]
    fn contract(&mut self, controls: &Controls) {
        if controls.has_two_forms() {
            self.each_facts(&|facts| controls.contract(facts));
        }
    }
}

impl HasFacts for [Change] {
    fn each_facts(&mut self, visit: &impl Fn(&mut NodeFacts)) {
        for change in self {
            match change {
                Change::Put(_, facts) => visit(facts),
                Change::Savepoint(saved) => {
                    saved.nodes.iter_mut().flat_map(|(_, facts)| facts).for_each(visit)
                }
                Change::Remove(_) | Change::Count { .. } | Change::Row { .. } | Change::Dealings(_) => {}
            }
        }
    }
}

impl HasFacts for Record {
    fn each_facts(&mut self, visit: &impl Fn(&mut NodeFacts)) {
        match self {
            Self::Reacted(reaction) => reaction.changes.each_facts(visit),
            Self::Applied(decision) => decision.changes.each_facts(visit),
            Self::Edited(edit) => edit.changes.each_facts(visit),
            _ => {}
        }
    }
}

impl HasFacts for Checkpoint {
    fn each_facts(&mut self, visit: &impl Fn(&mut NodeFacts)) {
        self.share.each_facts(visit);
        let unconfirmed = self.ledger.accounts.values_mut().flat_map(|account| &mut account.unconfirmed);
        unconfirmed.for_each(|decision| decision.changes.each_facts(visit));
    }
}

/// A record that has been checked, in the form that it has in memory.
pub(crate) fn expanded<'a>(record: &'a Record, controls: &Controls) -> std::borrow::Cow<'a, Record> {
    let mut record = std::borrow::Cow::Borrowed(record);
    if controls.has_two_forms() {
        record.to_mut().expand(controls);
    }
    record
}
