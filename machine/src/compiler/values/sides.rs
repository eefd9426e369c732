//! Takes a comparison between two nodes apart, so that each works out its own side.

use std::sync::Arc;

use dbam_bigraph::{Expression, NodeId, Operator, Value, VariableId};

use super::calculation::ascending;
use super::{Argument, Calculation, Constraints, Role};

/// An expression, less the int that it adds at the end, and that int.
fn offset(side: &Expression) -> (Expression, i128) {
    match side.as_binary() {
        Some((base, operator, last)) => match (operator, last.as_constant()) {
            (Operator::Add, Some(&Value::Int(added))) => (base, added.into()),
            (Operator::Subtract, Some(&Value::Int(taken))) => (base, -i128::from(taken)),
            _ => (side.clone(), 0),
        },
        None => (side.clone(), 0),
    }
}

impl Constraints {
    /// An equation becomes one variable that both nodes work out, so that they meet by its value. Any other comparison
    /// becomes a test of two variables, which the planner can sort by.
    pub(super) fn add_test(
        &mut self,
        test: &Expression,
        variable: impl Fn(VariableId) -> usize + Copy,
        origin: (&Arc<str>, &[Box<str>]),
    ) {
        let whole = Calculation::formula(Role::Test, test, variable, origin);
        let spanning =
            test.as_binary().filter(|parts| !parts.1.is_logical() && !self.is_local(&whole.inputs));
        let Some((left, operator, right)) = spanning else { return self.calculations.push(whole) };
        let sides = [&left, &right].map(|side| Calculation::formula(Role::Number, side, variable, origin));
        if !sides.iter().all(|side| self.is_local(&side.inputs)) {
            return self.calculations.push(whole);
        }
        let first = self.add_variable();
        let outputs = [first, if operator == Operator::Equal { first } else { self.add_variable() }];
        let sides = sides.into_iter().zip(outputs);
        self.calculations.extend(sides.map(|(side, output)| Calculation { output: Some(output), ..side }));
        if let Some((ordered, sides)) = ascending(operator, [left, right]) {
            self.calculations.extend(Calculation::comparing(operator, outputs));
            self.note_unequal(ordered, &sides, variable);
        }
    }

    /// No value is less than itself, and adding more to it never gives less.
    fn note_unequal(
        &mut self,
        operator: Operator,
        sides: &[Expression; 2],
        variable: impl Fn(VariableId) -> usize,
    ) {
        let [(left, first), (right, second)] = sides.each_ref().map(offset);
        if !(operator == Operator::Less && first >= second
            || operator == Operator::NotEqual && first == second)
        {
            return;
        }
        // Each node that has a side's variables, and that side in terms of the positions of its arguments.
        let readings = |side: &Expression| {
            let read = |(arguments, node): (&[Argument], u32)| {
                let position =
                    |id| arguments.iter().position(|&known| known == Argument::Variable(variable(id)));
                let renamed = |id| Expression::variable(VariableId(position(id).unwrap_or(0) as u32));
                side.variables()
                    .all(|id| position(id).is_some())
                    .then(|| (NodeId(node), side.substituted(renamed)))
            };
            self.arguments
                .iter()
                .map(|arguments| &arguments[..])
                .zip(0..)
                .filter_map(read)
                .collect::<Vec<_>>()
        };
        let (lefts, rights) = (readings(&left), readings(&right));
        for (node, reading) in lefts {
            self.unequal
                .extend(rights.iter().filter(|other| other.1 == reading).map(|other| [node, other.0]));
        }
    }
}
