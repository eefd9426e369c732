//! The part of a canonical form that only a bigraph with arguments or variables has. It comes last.
//!
//! Variables are fixed, as names are. A node's arguments colour it by their rank among those of all nodes, in the
//! order of their bytes, which does not depend on how the nodes are numbered.

use serde::de::DeserializeOwned;
use serde::de::value::{self, U32Deserializer};

use super::{Reader, Writer};
use crate::expression::Step;
use crate::{Bigraph, Expression, NodeId, SiteId, Value, VariableId};

/// The operator with this position in its enum.
fn operator<T: DeserializeOwned>(position: u32) -> T {
    T::deserialize(U32Deserializer::<value::Error>::new(position)).expect("the writer numbered an operator")
}

/// A number from 1 for each node with arguments. Two nodes have one number exactly when their arguments are equal.
pub(super) fn ranks(bigraph: &Bigraph) -> Vec<(NodeId, u32)> {
    let mut out = Writer(Vec::new());
    let mut written: Vec<_> = (bigraph.nodes_with_arguments())
        .map(|(node, arguments)| {
            let start = out.0.len();
            out.expressions(arguments.iter());
            (node, start..out.0.len())
        })
        .collect();
    written.sort_unstable_by_key(|(_, range)| &out.0[range.clone()]);
    let alike = written.chunk_by(|a, b| out.0[a.1.clone()] == out.0[b.1.clone()]);
    alike.zip(1..).flat_map(|(nodes, rank)| nodes.iter().map(move |&(node, _)| (node, rank))).collect()
}

impl Writer {
    pub(super) fn annex(&mut self, bigraph: &Bigraph, order: impl Iterator<Item = NodeId>) {
        self.number(bigraph.variables().len());
        bigraph.variables().iter().for_each(|name| self.text(name));
        order.for_each(|node| self.expressions(bigraph.arguments(node).unwrap_or_default().iter()));
        self.expressions(bigraph.guard().into_iter());
        self.expressions(bigraph.rate().into_iter());
        self.number(usize::from(bigraph.condition_site().is_some()));
        bigraph.condition_site().into_iter().for_each(|site| self.number(site.index()));
    }

    fn expressions<'a>(&mut self, expressions: impl ExactSizeIterator<Item = &'a Expression>) {
        self.number(expressions.len());
        for expression in expressions {
            self.number(expression.size());
            expression.steps().iter().for_each(|step| self.step(step));
        }
    }

    fn step(&mut self, step: &Step) {
        match step {
            Step::Constant(Value::Int(value)) => {
                // The sign goes to the lowest bit, so that small numbers are short.
                let bits = ((value << 1) ^ (value >> 63)) as u64;
                self.number(0);
                self.halves(bits);
            }
            Step::Constant(Value::Float(value)) => {
                self.number(1);
                // Adding zero turns -0.0 into 0.0, which it equals.
                self.halves((value + 0.0).to_bits());
            }
            Step::Constant(Value::Text(text)) => {
                self.number(2);
                self.text(text);
            }
            Step::Variable(variable) => {
                [3, variable.index()].into_iter().for_each(|number| self.number(number))
            }
            Step::Unary(operator) => self.0.extend([4, *operator as u8]),
            Step::Binary(operator) => self.0.extend([5, *operator as u8]),
        }
    }

    fn halves(&mut self, bits: u64) {
        self.number((bits >> 32) as usize);
        self.number(bits as u32 as usize);
    }
}

impl Reader<'_> {
    pub(super) fn annex(&mut self, bigraph: &mut Bigraph) {
        for _ in 0..self.number() {
            bigraph.add_variable(self.text());
        }
        let nodes = bigraph.nodes();
        bigraph.change_annex(|annex| {
            let arguments = nodes.map(|node| (node, self.expressions().into_boxed_slice()));
            annex.arguments = arguments.filter(|(_, arguments)| !arguments.is_empty()).collect();
            annex.guard = self.expressions().pop();
            annex.rate = self.expressions().pop();
            annex.site = (self.number() == 1).then(|| SiteId(self.number()));
        });
    }

    fn expressions(&mut self) -> Vec<Expression> {
        (0..self.number())
            .map(|_| Expression::from_steps((0..self.number()).map(|_| self.step()).collect()))
            .map(|expression| expression.expect("the steps are those of an expression"))
            .collect()
    }

    fn step(&mut self) -> Step {
        match self.number() {
            0 => {
                let bits = self.halves();
                Step::Constant(Value::Int((bits >> 1) as i64 ^ -((bits & 1) as i64)))
            }
            1 => Step::Constant(Value::Float(f64::from_bits(self.halves()))),
            2 => Step::Constant(Value::Text(self.text().to_owned())),
            3 => Step::Variable(VariableId(self.number())),
            4 => Step::Unary(operator(self.number())),
            _ => Step::Binary(operator(self.number())),
        }
    }

    fn halves(&mut self) -> u64 {
        u64::from(self.number()) << 32 | u64::from(self.number())
    }
}
