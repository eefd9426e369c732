//! What follows from the values that a candidate binds: its instance, its rate, its symmetries and its nodes' arguments.

use std::sync::Arc;

use dbam_bigraph::{Bigraph, Expression, NodeId, Value, VariableId};
use dbam_schemas::message::{Candidate, DrawnCandidate};
use dbam_schemas::record::NodeFacts;
use dbam_schemas::values::{Words, pack, pack_all, spelling, split, unpack};
use dbam_schemas::{Address, GuestId, RuleId};

use super::Matcher;
use super::warnings::Warnings;
use crate::compiler::Program;
use crate::compiler::guest::Guest;
use crate::compiler::polynomial::Count;
use crate::compiler::symmetries::{Symmetries, likeness};
use crate::compiler::values::{Binding, Environment};

/// Reads the words of one or two candidates.
pub(super) struct CandidateTexts<'a> {
    pub texts: [&'a [Address]; 2],
    pub warnings: &'a Warnings,
}

impl Environment for CandidateTexts<'_> {
    #[inline]
    fn value(&self, word: Address) -> Option<Value> {
        unpack(word, self.texts[0]).or_else(|| unpack(word, self.texts[1]))
    }

    fn warn(&self, owner: &Arc<str>, text: &dyn Fn() -> String) {
        self.warnings.note(owner, text);
    }
}

/// Every variable of a candidate that fits its guest, if all calculations succeed.
pub(super) fn solve(guest: &Guest, candidate: &Candidate, warnings: &Warnings) -> Option<Binding> {
    let (_, words, texts) = guest.split(candidate);
    guest.constraints.solve(words, &CandidateTexts { texts: [texts, &[]], warnings })
}

/// A malformed word can come only from the network, and then the claims on its node fail.
fn value_of((words, texts): (&[Address], &[Address])) -> impl Fn(VariableId) -> Value {
    move |variable| unpack(words[variable.index()], texts).unwrap_or(Value::Int(0))
}

/// Gives `facts`, which have only their ports so far, the control and values of a node of the rule at this candidate.
#[inline]
pub(super) fn label(
    program: &Program,
    facts: &mut NodeFacts,
    (side, node): (&Bigraph, NodeId),
    (rule, candidate): (RuleId, &Candidate),
) {
    match side.arguments(node) {
        None => program.controls.label(facts, side, node),
        Some(arguments) => {
            let (_, words, texts) = program.redex(rule).split(candidate);
            facts.control = program.controls.first(side.control(node));
            pack_arguments(arguments, (words, texts), &mut facts.links);
        }
    }
}

fn pack_arguments(arguments: &[Expression], (words, texts): (&[Address], &[Address]), packed: &mut Words) {
    let mut spellings = Words::new();
    for argument in arguments {
        if let Some(variable) = argument.as_variable() {
            packed.push(words[variable.index()]);
            spellings.extend_from_slice(spelling(words[variable.index()], texts));
        } else if let Some(text @ Value::Text(_)) = argument.as_constant() {
            let mut one = Words::new();
            pack_all(std::slice::from_ref(text), &mut one);
            packed.push(one[0]);
            spellings.extend_from_slice(split(&one).1);
        } else {
            // A candidate for which this has no value is refused before it is rewritten.
            packed.push(pack(&argument.value(value_of((words, texts))).unwrap_or(Value::Int(0))));
        }
    }
    packed.extend_from_slice(&spellings);
}

impl Matcher {
    pub fn warnings(&self) -> &Arc<Warnings> {
        self.gamma.warnings()
    }

    /// Whether a drawn candidate passes all that Γ leaves open.
    pub fn admits(&self, guest: GuestId, drawn: &DrawnCandidate) -> bool {
        let guest = self.program.guest(guest);
        guest.fits(&drawn.candidate)
            && guest.admits(drawn)
            && (guest.exact
                || !guest.constraints.has_calculations()
                || solve(guest, &drawn.candidate, self.warnings()).is_some())
    }

    /// The instance that a candidate of the rule's guest belongs to, if its values are those of one.
    #[inline]
    pub fn instance_at(&self, rule: RuleId, candidate: &Candidate) -> Option<RuleId> {
        let guest = self.program.redex(rule);
        match &self.program.plan(rule).family {
            Some(family) if family.is_keyed => family.has_key(rule, guest.split(candidate).1).then_some(rule),
            Some(family) => family.instance(guest.split(candidate).1),
            None if guest.constraints.has_calculations() => {
                solve(guest, candidate, self.warnings()).map(|_| rule)
            }
            None => Some(rule),
        }
    }

    /// What the rule's weight is multiplied by at an embedding.
    #[inline]
    pub fn rate(&self, rule: RuleId, candidate: &Candidate) -> f64 {
        let scaled = self.program.plan(rule).scaled.as_ref();
        let Some(rate) = scaled.and_then(|_| self.program.instance(rule).rule.rate()) else { return 1.0 };
        let (_, words, texts) = self.program.redex(rule).split(candidate);
        rate.weight(value_of((words, texts))).unwrap_or(0.0)
    }

    /// What Γ takes that rate for, which is no less.
    pub fn counted_rate(&self, rule: RuleId, candidate: &Candidate) -> f64 {
        let Some(scaled) = &self.program.plan(rule).scaled else { return 1.0 };
        let (_, words, texts) = self.program.redex(rule).split(candidate);
        let environment = CandidateTexts { texts: [texts, &[]], warnings: self.warnings() };
        let mut words = Binding::from_slice(words);
        let scales = scaled.scales.calculations.iter().map(|scale| scale.run(&mut words, &environment));
        scales.fold(scaled.scales.unit, |rate, scale| rate * scale as f64)
    }

    /// How many node maps the occurrence at an embedding has, if that embedding stands for it among those with its nodes.
    pub fn node_maps(&self, rule: RuleId, candidate: &Candidate) -> Option<Count> {
        let (program, plan) = (&self.program, self.program.plan(rule));
        let (links, ..) = program.redex(rule).split(candidate);
        let judge = |symmetries: &Symmetries| {
            super::orbit::is_least(&symmetries.links, &plan.folded, links).then_some(symmetries.nodes)
        };
        let Some(by_values) = &plan.by_values else { return judge(&plan.variant(rule).symmetries) };
        let (written, (_, words, texts)) =
            (&program.instance(rule).rule, program.redex(rule).split(candidate));
        let is_bound =
            |argument: &&Expression| argument.variables().all(|variable| variable.index() < words.len());
        let mut all = Binding::from_slice(words);
        for side in written.bigraphs() {
            let plain = side.nodes().filter(|&node| side.arguments(node).is_none());
            plain.for_each(|node| {
                all.extend_from_slice(split(program.controls.parameters(side.control(node))).0)
            });
            let arguments = side.nodes_with_arguments().flat_map(|(_, arguments)| arguments).filter(is_bound);
            all.extend(
                arguments.filter_map(|argument| Some(pack(&argument.value(value_of((words, texts))).ok()?))),
            );
            all.extend(side.guard().into_iter().flat_map(Expression::constants).map(pack));
        }
        let work_out = || {
            let values: Vec<_> =
                (0..words.len() as u32).map(VariableId).map(value_of((words, texts))).collect();
            let plain = written.instantiate(&values, &mut program.system().signature.clone()).ok()?;
            Some(plain.symmetry(program.system().ports))
        };
        judge(&*by_values.get(likeness(all.into_iter()), work_out)?)
    }
}
