//! A random model whose controls are only names, with values to put on the nodes of its state.

use dbam_bigraph::{Bigraph, Control, ControlId, NodeId, Signature, System, Value, embeddings};

use super::dice::Dice;
use super::{Generator, MAX_EMBEDDINGS};

pub(super) struct Skeleton {
    pub generator: Generator,
    /// For each name, and each of its parameters, the values that it mostly has.
    pub columns: Vec<Vec<Vec<Value>>>,
    /// For each node of the state.
    pub held: Vec<Vec<Value>>,
    /// The controls of the finished model.
    pub signature: Signature,
}

impl Skeleton {
    /// `pool` gives the values of a parameter. Most parameters share one pool, so that their values can meet.
    pub fn new(seed: u64, pool: fn(&mut Dice) -> Vec<Value>) -> Self {
        let mut dice = Dice::new(seed);
        let mut names = Signature::default();
        for name in ["A", "B", "C", "D"].into_iter().take(dice.between(2..=4)) {
            let arity = dice.one_of(&[0, 0, 0, 0, 1, 1, 1, 2, 2]);
            names.intern(Control { atomic: name != "A" && dice.percent(50), ..Control::new(name, arity) });
        }
        let (common, surely) = (pool(&mut dice), dice.between(0..=1));
        let columns: Vec<Vec<_>> = (0..names.controls().len())
            .map(|name| {
                let count = dice.one_of(if name == surely { &[1, 1, 2] } else { &[0, 0, 1, 1, 1, 2] });
                (0..count).map(|_| if dice.percent(75) { common.clone() } else { pool(&mut dice) }).collect()
            })
            .collect();
        let mut skeleton = Self {
            generator: Generator::model(dice, names),
            columns,
            held: Vec::new(),
            signature: Signature::default(),
        };
        let state = skeleton.generator.state.clone();
        skeleton.held = state.nodes().map(|node| skeleton.any_values(state.control(node))).collect();
        skeleton
    }

    pub fn dice(&mut self) -> &mut Dice {
        &mut self.generator.dice
    }

    pub fn any_values(&mut self, name: ControlId) -> Vec<Value> {
        self.columns[name.index()].iter().map(|pool| self.generator.dice.cloned(pool)).collect()
    }

    /// Values for each node of `pattern`: those of some match in the state, if it has one.
    pub fn witness(&mut self, pattern: &Bigraph) -> Vec<Vec<Value>> {
        let Generator { dice, system, state } = &mut self.generator;
        let found: Vec<_> = embeddings(pattern, state, system.ports).take(MAX_EMBEDDINGS).collect();
        match dice.pick(&found) {
            Some(embedding) => {
                embedding.nodes().iter().map(|image| self.held[image.index()].clone()).collect()
            }
            None => pattern.nodes().map(|node| self.any_values(pattern.control(node))).collect(),
        }
    }

    /// The finished model's control for a name and these values.
    pub fn control(&mut self, name: ControlId, parameters: Vec<Value>) -> ControlId {
        self.signature.intern(Control { parameters, ..self.generator.system.signature[name].clone() })
    }

    /// `bigraph` in the finished model, where each node has these values.
    pub fn plain(&mut self, bigraph: &Bigraph, values: &[Vec<Value>]) -> Bigraph {
        let controls: Vec<_> = bigraph
            .nodes()
            .map(|node| self.control(bigraph.control(node), values[node.index()].clone()))
            .collect();
        relabelled(bigraph, |node| controls[node.index()])
    }

    pub fn plain_state(&mut self) -> Bigraph {
        self.plain(&self.generator.state.clone(), &self.held.clone())
    }

    /// The system, whose rules and predicates must by now be over the finished model's controls.
    pub fn finish(self) -> System {
        System { signature: self.signature, ..self.generator.system }
    }
}

/// A copy of a plain bigraph without inner names, with other controls.
pub(super) fn relabelled(bigraph: &Bigraph, control: impl Fn(NodeId) -> ControlId) -> Bigraph {
    let mut copy = Bigraph::new();
    bigraph.roots().for_each(|_| _ = copy.add_root());
    bigraph.links().for_each(|link| _ = copy.add_link(bigraph.link(link).clone()));
    bigraph
        .nodes()
        .for_each(|node| _ = copy.add_node(control(node), bigraph.parent(node), bigraph.ports(node)));
    bigraph.sites().for_each(|site| _ = copy.add_site(bigraph.site_parent(site)));
    copy
}
