//! What a guest asks of its nodes' values.
//!
//! Rules with variables and the instances of a `fun react` both come down to [`Constraints`]: each argument of a node
//! is a constant or a variable, and [calculations](Calculation) test and combine the variables. The planner treats a
//! variable that several nodes have as it treats a link, and does each calculation in the first view that has its inputs.
//!
//! | File | Makes constraints of |
//! |---|---|
//! | `variables.rs` | A pattern or a rule with `?x` and `where` |
//! | `sides.rs` | One test of a `where` |
//! | `instances.rs` | Many instances of one rule |

mod calculation;
pub(crate) mod instances;
mod relation;
mod sides;
pub(crate) mod variables;

use dbam_bigraph::{ControlId, NodeId, Operator};
use dbam_schemas::Address;
use smallvec::SmallVec;

pub(crate) use self::calculation::{Calculation, Environment, Role, ad_hoc_digest, number, owner};

/// The word of each variable.
pub(crate) type Binding = SmallVec<[Address; 6]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Argument {
    Constant(Address),
    Variable(usize),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Constraints {
    /// For each node, as its images have it in memory.
    pub controls: Vec<ControlId>,
    pub arguments: Vec<SmallVec<[Argument; 2]>>,
    /// The variables below this are arguments, and a candidate carries their values. The others are outputs.
    pub bound: usize,
    pub variables: usize,
    /// Each comes after those whose outputs it reads.
    pub calculations: Vec<Calculation>,
    /// Those that Γ leaves to each candidate: they would need a join, and they fail only in a faulty model.
    pub residual: Vec<Calculation>,
    /// The variables by which the guest's total is kept apart.
    pub keyed_by: Vec<usize>,
    /// Whether the reader of that total orders it by their values.
    pub is_key_sorted: bool,
    /// Pairs of nodes that could not pass a guard if they had one image.
    pub unequal: Vec<[NodeId; 2]>,
}

/// What a pattern of a condition has in common with its redex.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Sharing {
    /// A variable of the pattern, and the one of the redex that it must equal.
    pub variables: Vec<(usize, usize)>,
    /// Tests on both. An input of twice a number is the redex's variable, and one more than that the pattern's.
    pub tests: Vec<Calculation>,
}

/// What one node can settle by itself.
#[derive(Clone, Default)]
pub(crate) struct Local {
    /// Its arguments and the outputs of its calculations.
    pub variables: SmallVec<[usize; 2]>,
    /// Positions in [`Constraints::calculations`].
    pub calculations: SmallVec<[usize; 2]>,
}

impl Constraints {
    fn add_variable(&mut self) -> usize {
        self.variables += 1;
        self.variables - 1
    }

    /// Whether one host node could be the image of both.
    pub fn are_compatible(&self, node: NodeId, other: &Self, other_node: NodeId) -> bool {
        let (left, right) = (&self.arguments[node.index()], &other.arguments[other_node.index()]);
        let differ = |pair: (&Argument, &Argument)| matches!(pair, (Argument::Constant(a), Argument::Constant(b)) if a != b);
        self.controls[node.index()] == other.controls[other_node.index()]
            && left.len() == right.len()
            && !left.iter().zip(right).any(differ)
    }

    /// The calculation at this position, if it compares two outputs. Those have equal words just if they compare equal.
    pub fn comparison(&self, position: usize) -> Option<(Operator, [usize; 2])> {
        self.calculations[position]
            .comparison()
            .filter(|(_, sides)| sides.iter().all(|&side| side >= self.bound))
    }

    /// For each node what it settles, and then the calculations that no node can.
    pub fn localise(&self) -> (Vec<Local>, Vec<usize>) {
        let local = |arguments: &SmallVec<[Argument; 2]>| {
            let variable = |argument: &Argument| match *argument {
                Argument::Variable(variable) => Some(variable),
                Argument::Constant(_) => None,
            };
            Local { variables: arguments.iter().filter_map(variable).collect(), ..Local::default() }
        };
        let (mut locals, mut spanning) = (self.arguments.iter().map(local).collect::<Vec<_>>(), Vec::new());
        for (position, calculation) in self.calculations.iter().enumerate() {
            let has_inputs =
                |local: &&mut Local| calculation.inputs.iter().all(|input| local.variables.contains(input));
            // A test prunes wherever it stands, but a scale must count once.
            let most = if calculation.is_scale() || calculation.inputs.is_empty() { 1 } else { usize::MAX };
            let mut is_local = false;
            for local in locals.iter_mut().filter(has_inputs).take(most) {
                local.calculations.push(position);
                local.variables.extend(calculation.output);
                is_local = true;
            }
            spanning.extend((!is_local).then_some(position));
        }
        (locals, spanning)
    }

    /// Whether the arguments of some node have all of these variables.
    fn is_local(&self, variables: &[usize]) -> bool {
        let has_all = |arguments: &SmallVec<[Argument; 2]>| {
            variables.iter().all(|&variable| arguments.contains(&Argument::Variable(variable)))
        };
        self.arguments.iter().any(has_all)
    }

    /// The first node that has a variable as an argument, and at which position.
    pub fn binder(&self, variable: usize) -> Option<(NodeId, usize)> {
        self.arguments.iter().zip(0..).find_map(|(arguments, node)| {
            Some((NodeId(node), arguments.iter().position(|&known| known == Argument::Variable(variable))?))
        })
    }

    #[inline]
    pub fn has_calculations(&self) -> bool {
        !(self.calculations.is_empty() && self.residual.is_empty())
    }

    /// Every variable, from the words of those that are arguments, if all calculations succeed.
    pub fn solve(&self, bound: &[Address], environment: &impl Environment) -> Option<Binding> {
        let mut binding = Binding::from_slice(bound.get(..self.bound)?);
        binding.resize(self.variables, Address::NONE);
        let mut all = self.calculations.iter().chain(&self.residual);
        all.all(|calculation| calculation.run(&mut binding, environment) > 0).then_some(binding)
    }
}
