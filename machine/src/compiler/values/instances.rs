//! Folds the instances of a `fun react` into one guest.
//!
//! The compiler sees only the expanded list of instances. Where many in a row differ in nothing but values, each
//! argument of the redex gives a *column* with one value for each instance. A column that varies becomes a variable,
//! and look-ups admit just the combinations that some instance has.
//!
//! **Invariant.** The guest's embeddings are those of the instances' redexes, and [`Family::instance`] says whose
//! each one is. Instances with equal redexes share theirs.
//!
//! It holds because a binding passes the look-ups just if its *key* variables are a row of `tuples`, and each other
//! variable is the one value that goes with its key variable. The redex under that binding is that row's.
//!
//! For example, `Hungry(i) | Fork(i + 1)` for `i` from 0 to 99 has two columns that determine each other. The first is
//! the key. A `Fork` looks up which `i` it goes with, and so meets its `Hungry` as if they shared a variable.

use std::ops::Range;

use dbam_bigraph::{Bigraph, NodeId, Rule, RuleInstance, System};
use dbam_schemas::values::split;
use dbam_schemas::{Address, RuleId};

use super::relation::Relation;
use super::{Argument, Calculation, Constraints, Sharing};
use crate::compiler::controls::Controls;

/// Fewer instances than this are as cheap one by one.
pub(crate) const SMALLEST_FAMILY: usize = 8;
const NO_INSTANCE: u32 = u32::MAX;

/// The instances that one guest stands for.
#[derive(Debug)]
pub(crate) struct Family {
    pub rules: Range<u32>,
    /// The key variables, and their values in each instance.
    keys: Vec<usize>,
    tuples: Relation,
    /// For each instance, the next with an equal redex. Empty if they all differ.
    twins: Vec<u32>,
    /// Whether Γ counts each instance by itself. Otherwise the first has the matches of all.
    pub is_keyed: bool,
}

impl Family {
    /// The first instance whose key variables have these values.
    #[inline]
    fn find(&self, part: impl Fn(usize) -> Address) -> Option<RuleId> {
        self.tuples.find(part).map(|row| RuleId(self.rules.start + row))
    }

    /// The first instance whose redex has this binding.
    #[inline]
    pub fn instance(&self, binding: &[Address]) -> Option<RuleId> {
        self.find(|position| binding[self.keys[position]])
    }

    /// The instances that a row of a keyed total counts for.
    pub fn instances(&self, key: &[Address]) -> impl Iterator<Item = RuleId> {
        std::iter::successors(self.find(|position| key[position]), |rule| {
            let twin = self.twins.get((rule.0 - self.rules.start) as usize)?;
            (*twin != NO_INSTANCE).then(|| RuleId(self.rules.start + twin))
        })
    }

    /// The values of an instance's key variables.
    #[inline]
    pub fn key(&self, rule: RuleId) -> &[Address] {
        self.tuples.row(rule.0 - self.rules.start)
    }

    /// Whether an embedding of the instance has this binding.
    pub fn has_key(&self, rule: RuleId, binding: &[Address]) -> bool {
        self.keys.iter().map(|&variable| &binding[variable]).eq(self.key(rule))
    }

    pub fn has_twins(&self) -> bool {
        !self.twins.is_empty()
    }

    pub fn key_variables(&self) -> &[usize] {
        &self.keys
    }
}

/// The longest runs of instances, each within a class, that differ only in values.
pub(crate) fn runs(system: &System, controls: &Controls) -> Vec<(usize, Range<u32>)> {
    let mut runs: Vec<(usize, Range<u32>)> = Vec::new();
    for (class, rule) in system
        .classes
        .iter()
        .enumerate()
        .flat_map(|(class, details)| details.rules.clone().map(move |rule| (class, rule)))
    {
        let instance = |rule: u32| &system.rules[rule as usize];
        match runs.last_mut() {
            Some((same, run))
                if *same == class && are_alike(instance(run.start), instance(rule), controls) =>
            {
                run.end += 1
            }
            _ => runs.push((class, rule..rule + 1)),
        }
    }
    runs
}

fn are_alike(first: &RuleInstance, other: &RuleInstance, controls: &Controls) -> bool {
    let label =
        |side: &Bigraph, node| (controls.first(side.control(node)), words(side, node, controls).len());
    let are_namesakes = |(a, b): (&Bigraph, &Bigraph)| {
        a.nodes_with_arguments().len() == 0
            && a.guard().is_none()
            && a.nodes().all(|node| a.control(node) == b.control(node) || label(a, node) == label(b, node))
    };
    first.name == other.name
        && first.rule.rate().is_none()
        && first.rule.differs_only_in_controls(&other.rule)
        && first.rule.bigraphs().zip(other.rule.bigraphs()).all(are_namesakes)
}

fn words<'a>(side: &Bigraph, node: NodeId, controls: &'a Controls) -> &'a [Address] {
    split(controls.parameters(side.control(node))).0
}

struct Column {
    words: Vec<Address>,
    variable: usize,
    /// How many different words it has.
    size: usize,
}

/// The constraints of a family's redex, and of the pattern of each of its conditions.
pub(crate) struct Folded {
    pub family: Family,
    pub redex: Constraints,
    pub conditions: Vec<(Constraints, Sharing)>,
}

struct Folding<'a> {
    instances: &'a [RuleInstance],
    controls: &'a Controls,
    /// The columns of the redex that vary, each once.
    columns: Vec<Column>,
    /// Positions among those: the ones that determine the others.
    keys: Vec<usize>,
    redex: Constraints,
}

/// Fails if a condition has values that no one value of the redex determines.
pub(crate) fn fold(system: &System, rules: Range<u32>, controls: &Controls) -> Option<Folded> {
    let instances = &system.rules[rules.start as usize..rules.end as usize];
    let (columns, keys, redex) = Default::default();
    let mut folding = Folding { instances, controls, columns, keys, redex };
    let nodes = folding.nodes(Rule::redex, |folding, words| Some(folding.redex_variable(words)))?;
    folding.redex = Constraints { controls: nodes.controls, arguments: nodes.arguments, ..folding.redex };
    folding.redex.bound = folding.redex.variables;
    let tuples = folding.require_membership();
    let conditions = (0..instances[0].rule.conditions().len()).map(|position| folding.condition(position));
    let conditions = conditions.collect::<Option<_>>()?;
    let keys = folding.keys.iter().map(|&key| folding.columns[key].variable).collect();
    let family = Family { rules, keys, twins: twins(&tuples, instances.len()), tuples, is_keyed: false };
    Some(Folded { family, redex: folding.redex, conditions })
}

fn twins(tuples: &Relation, instances: usize) -> Vec<u32> {
    let mut twins = vec![NO_INSTANCE; if tuples.keys() < instances { instances } else { 0 }];
    for row in (0..twins.len() as u32).rev() {
        if let Some(first) = tuples.find(|position| tuples.row(row)[position]).filter(|&first| first != row) {
            twins[row as usize] = std::mem::replace(&mut twins[first as usize], row);
        }
    }
    twins
}

impl Folding<'_> {
    fn relation(&self, columns: &[&[Address]], keyed: usize) -> Relation {
        Relation::new(columns, keyed, self.instances.len())
    }

    /// The arguments of one side's nodes. `variable` numbers each column that varies.
    fn nodes(
        &mut self,
        side: impl Fn(&Rule) -> &Bigraph,
        mut variable: impl FnMut(&mut Self, Vec<Address>) -> Option<usize>,
    ) -> Option<Constraints> {
        let (instances, controls, mut nodes) = (self.instances, self.controls, Constraints::default());
        let first = side(&instances[0].rule);
        for node in first.nodes() {
            let argument = |position: usize| {
                let word = |instance: &RuleInstance| words(side(&instance.rule), node, controls)[position];
                let column: Vec<_> = instances.iter().map(word).collect();
                if column.iter().all(|&word| word == column[0]) {
                    return Some(Argument::Constant(column[0]));
                }
                variable(self, column).map(Argument::Variable)
            };
            nodes
                .arguments
                .push((0..words(first, node, controls).len()).map(argument).collect::<Option<_>>()?);
            nodes.controls.push(controls.held(first, node));
        }
        Some(nodes)
    }

    /// A key column that determines `words`.
    fn determinant(&self, words: &[Address], fits: impl Fn(&Column) -> bool) -> Option<&Column> {
        let mut keys = self.keys.iter().map(|&key| &self.columns[key]);
        keys.find(|key| fits(key) && self.relation(&[&key.words, words], 2).keys() == key.size)
    }

    fn redex_variable(&mut self, words: Vec<Address>) -> usize {
        if let Some(equal) = self.columns.iter().find(|column| column.words == words) {
            return equal.variable;
        }
        let (variable, size) = (self.redex.add_variable(), self.relation(&[&words], 1).keys());
        match self.determinant(&words, |key| key.size == size) {
            Some(key) => {
                let inverse = self.relation(&[&words, &key.words], 1);
                let lookup = Calculation::lookup(inverse, [variable], Some(key.variable));
                self.redex.calculations.push(lookup);
            }
            None => self.keys.push(self.columns.len()),
        }
        self.columns.push(Column { words, variable, size });
        variable
    }

    /// Returns the tuples of the key variables. A variable that combines freely with the rest is looked up alone.
    fn require_membership(&mut self) -> Relation {
        let over = |keys: &[usize]| {
            self.relation(
                &keys.iter().map(|&key| &self.columns[key].words[..]).collect::<Vec<_>>(),
                keys.len(),
            )
        };
        let lookup = |keys: &[usize]| {
            Calculation::lookup(over(keys), keys.iter().map(|&key| self.columns[key].variable), None)
        };
        let (tuples, mut tied) = (over(&self.keys), self.keys.clone());
        let mut lookups: Vec<_> = self.keys.iter().map(|&key| lookup(&[key])).collect();
        let mut size = tuples.keys();
        for &key in self.keys.iter().filter(|_| self.keys.len() > 1) {
            let others: Vec<_> = tied.iter().copied().filter(|&other| other != key).collect();
            let without = over(&others).keys();
            if without.checked_mul(self.columns[key].size) == Some(size) {
                (tied, size) = (others, without);
            }
        }
        lookups.extend((tied.len() > 1).then(|| lookup(&tied)));
        self.redex.calculations.extend(lookups);
        tuples
    }

    fn condition(&mut self, position: usize) -> Option<(Constraints, Sharing)> {
        let (mut sharing, mut seen) = (Sharing::default(), Vec::new());
        let nodes = self.nodes(
            |rule| &rule.conditions()[position].pattern,
            |folding, words| {
                if !seen.contains(&words) {
                    sharing.variables.push((seen.len(), folding.shared_variable(&words)?));
                    seen.push(words.clone());
                }
                seen.iter().position(|known| *known == words)
            },
        )?;
        Some((Constraints { bound: seen.len(), variables: seen.len(), ..nodes }, sharing))
    }

    /// A variable of the redex that has these values.
    fn shared_variable(&mut self, words: &[Address]) -> Option<usize> {
        if let Some(equal) = self.columns.iter().find(|column| column.words == words) {
            return Some(equal.variable);
        }
        let key = self.determinant(words, |_| true)?;
        let (relation, input) = (self.relation(&[&key.words, words], 1), key.variable);
        let variable = self.redex.add_variable();
        self.redex.calculations.push(Calculation::lookup(relation, [input], Some(variable)));
        self.columns.push(Column { words: words.to_vec(), variable, size: 0 });
        Some(variable)
    }
}
