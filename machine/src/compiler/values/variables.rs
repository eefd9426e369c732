//! The constraints of a pattern or a rule that has variables.

use std::sync::Arc;

use dbam_bigraph::{Bigraph, Expression, NodeId, Operator, Rule, Signature, VariableId};
use dbam_schemas::values::{pack, split};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::{Argument, Calculation, Constraints, Role, Sharing, number};
use crate::compiler::controls::Controls;

/// The bits that the factors of one rate take between them, for the largest values that the model mentions. The other
/// 80 bits of a count are left for the number of matches, and for rates that grow. Outside that range a draw is
/// still exact, but lists the matches.
const SCALE_BITS: i32 = 48;
/// These keep a rate's unit a normal float.
const MOST_SHIFT: i32 = 600;
const SMALLEST_UNIT: f64 = 1e-100;

/// Counts each embedding about as many times as its rate is high, so that a uniform draw is nearly a draw by rate.
#[derive(Debug)]
pub(crate) struct Scales {
    pub calculations: Vec<Calculation>,
    /// An embedding's rate is at most this, times the product of the calculations.
    pub unit: f64,
}

/// The operands of a chain of one operator, from the left.
fn operands(expression: &Expression, operator: Operator) -> Vec<Expression> {
    let (mut found, mut pending) = (Vec::new(), vec![expression.clone()]);
    while let Some(next) = pending.pop() {
        match next.as_binary().filter(|&(_, outermost, _)| outermost == operator) {
            Some((left, _, right)) => pending.extend([right, left]),
            None => found.push(next),
        }
    }
    found
}

fn conjuncts(pattern: &Bigraph) -> Vec<Expression> {
    pattern.guard().map_or_else(Vec::new, |guard| operands(guard, Operator::And))
}

fn arguments_of(pattern: &Bigraph) -> impl Iterator<Item = &Expression> {
    pattern.nodes().flat_map(|node| pattern.arguments(node).unwrap_or_default())
}

impl Constraints {
    /// The nodes' arguments alone. `variable` numbers those that are not constants.
    fn of_nodes(
        pattern: &Bigraph,
        controls: &Controls,
        mut variable: impl FnMut(&Expression) -> usize,
    ) -> Self {
        let mut arguments = |node: NodeId| match pattern.arguments(node) {
            None => {
                let (words, _) = split(controls.parameters(pattern.control(node)));
                words.iter().copied().map(Argument::Constant).collect()
            }
            Some(expressions) => (expressions.iter())
                .map(|argument| match argument.as_constant() {
                    Some(value) => Argument::Constant(pack(value)),
                    None => Argument::Variable(variable(argument)),
                })
                .collect(),
        };
        Self {
            arguments: pattern.nodes().map(&mut arguments).collect(),
            controls: pattern.nodes().map(|node| controls.held(pattern, node)).collect(),
            ..Self::default()
        }
    }

    /// Those of a predicate, a query or a redex. `owner` names it in warnings.
    pub fn of_pattern(pattern: &Bigraph, controls: &Controls, owner: &Arc<str>) -> Self {
        let bare = |argument: &Expression| argument.as_variable().map_or(0, VariableId::index);
        let (bound, nodes) = (pattern.variables().len(), Self::of_nodes(pattern, controls, bare));
        let mut constraints = Self { bound, variables: bound, ..nodes };
        for test in conjuncts(pattern) {
            constraints.add_test(&test, VariableId::index, (owner, pattern.variables()));
        }
        constraints
    }

    /// Those of the redex, and that the reactum and the rate have values.
    pub fn of_rule(rule: &Rule, controls: &Controls, owner: &Arc<str>) -> Self {
        let mut constraints = Self::of_pattern(rule.redex(), controls, owner);
        let is_computed =
            |value: &&Expression| value.as_constant().is_none() && value.as_variable().is_none();
        let computed = arguments_of(rule.reactum()).filter(is_computed).map(|value| (Role::Value, value));
        for (role, expression) in computed.chain(rule.rate().map(|rate| (Role::Rate, rate))) {
            let origin = (owner, rule.redex().variables());
            constraints.require(Calculation::formula(role, expression, VariableId::index, origin));
        }
        constraints
    }

    /// Those of a condition's pattern. The redex, whose constraints these are, gains a variable for each of the
    /// pattern's arguments that is worked out from its own.
    pub fn of_condition(
        &mut self,
        pattern: &Bigraph,
        controls: &Controls,
        owner: &Arc<str>,
    ) -> (Self, Sharing) {
        let (origin, outer) = ((owner, pattern.variables()), self.bound);
        let mut arguments = IndexSet::<Expression, FxBuildHasher>::default();
        let nodes = Self::of_nodes(pattern, controls, |argument| arguments.insert_full(argument.clone()).0);
        let mut constraints = Self { bound: arguments.len(), variables: arguments.len(), ..nodes };
        let mut sharing = Sharing::default();
        for (variable, argument) in arguments.iter().enumerate() {
            let shared = match argument.as_variable().map(VariableId::index) {
                Some(own) if own >= outer => continue,
                Some(shared) => shared,
                None => {
                    let output = self.add_variable();
                    let value = Calculation::formula(Role::Value, argument, VariableId::index, origin);
                    self.require(Calculation { output: Some(output), ..value });
                    output
                }
            };
            sharing.variables.push((variable, shared));
        }
        let inner = |id: VariableId| arguments.get_index_of(&Expression::variable(id));
        for test in conjuncts(pattern) {
            if test.variables().all(|id| inner(id).is_some()) {
                constraints.add_test(&test, |id| inner(id).unwrap_or(0), origin);
            } else {
                let either = |id| inner(id).map_or(2 * id.index(), |own| 2 * own + 1);
                sharing.tests.push(Calculation::formula(Role::Test, &test, either, origin));
            }
        }
        (constraints, sharing)
    }

    fn require(&mut self, calculation: Calculation) {
        let list =
            if self.is_local(&calculation.inputs) { &mut self.calculations } else { &mut self.residual };
        if !list.contains(&calculation) {
            list.push(calculation);
        }
    }

    /// A rate of several nodes is split into its factors, so that each can be worked out at its own node.
    pub fn scales(&self, rule: &Rule, rate: &Expression, signature: &Signature, owner: &Arc<str>) -> Scales {
        let is_local = |expression: &Expression| {
            self.is_local(&expression.variables().map(VariableId::index).collect::<Vec<_>>())
        };
        let (constants, mut factors): (Vec<_>, _) =
            operands(rate, Operator::Multiply).into_iter().partition(|factor| factor.as_constant().is_some());
        let mut unit =
            constants.iter().filter_map(|factor| number(factor.as_constant()?)).product::<f64>().abs();
        if is_local(rate) || !(SMALLEST_UNIT..1.0 / SMALLEST_UNIT).contains(&unit) {
            (unit, factors) = (1.0, vec![rate.clone()]);
        }
        let most = MOST_SHIFT / factors.len() as i32;
        let mut scale = |factor: &Expression| {
            let typical = self.largest(factor, signature).map_or(0, |largest| largest.log2().ceil() as i32);
            let shift = (SCALE_BITS / factors.len() as i32 - typical).clamp(-most, most);
            unit /= 2f64.powi(shift);
            Calculation::formula(
                Role::Scale(shift),
                factor,
                VariableId::index,
                (owner, rule.redex().variables()),
            )
        };
        Scales { calculations: factors.iter().map(&mut scale).collect(), unit }
    }

    /// The largest finite magnitude that an expression of one node has for the values in the signature.
    fn largest(&self, expression: &Expression, signature: &Signature) -> Option<f64> {
        let has_all = |arguments: &[Argument]| {
            expression.variables().all(|id| arguments.contains(&Argument::Variable(id.index())))
        };
        let node = self.arguments.iter().position(|arguments| has_all(arguments))?;
        let (arguments, name) = (&self.arguments[node], &signature[self.controls[node]].name);
        let position = |id: VariableId| {
            arguments.iter().position(|&known| known == Argument::Variable(id.index())).unwrap_or(0)
        };
        let controls = signature
            .controls()
            .iter()
            .filter(|control| control.name == *name && control.parameters.len() == arguments.len());
        let values = controls.filter_map(|control| {
            number(&expression.value(|id| control.parameters[position(id)].clone()).ok()?)
        });
        values.map(f64::abs).filter(|magnitude| magnitude.is_normal()).reduce(f64::max)
    }
}
