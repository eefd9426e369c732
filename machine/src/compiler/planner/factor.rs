//! The parts that a guest's count is factored into.

use dbam_bigraph::{LinkId, NodeId, Place};
use fixedbitset::FixedBitSet;

use super::cost::Estimate;
use crate::compiler::view::{Climb, Sorting};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Variable {
    Value(usize),
    Link(LinkId),
    Place(Place),
}

impl Variable {
    pub fn node(node: NodeId) -> Self {
        Self::Place(Place::Node(node))
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Value(_))
    }
}

/// A set of the things that must hold: first the guest's nodes, and then its [`Constraint`]s.
pub(crate) type Items = FixedBitSet;

/// Two nodes, or a region and a node, whose images must differ.
pub(crate) type Pair = [Place; 2];

/// What must hold of several nodes together.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Constraint {
    /// A position in the guest's calculations.
    Calculation(usize),
    /// A position in its filters.
    Filter(usize),
    Distinct(Pair),
}

/// Part of a guest, counted by the variables that it shares with the rest.
pub(crate) struct Factor {
    /// Sorted.
    pub key: Vec<Variable>,
    pub source: Source,
    pub(super) covered: Items,
    pub(super) estimate: Estimate,
}

pub(crate) enum Source {
    /// Trees whose top nodes must have distinct images, and with a climb, none above another.
    Trees(Vec<Tree>, Option<Climb>),
    Join(Join),
    /// Factors whose keys differ in just one variable each. The images of those must differ, or else be in order.
    Compared(Vec<(Variable, Factor)>, Option<Sorting>),
}

/// Factors that meet at the image of a variable.
pub(crate) struct Join {
    /// Factors that share nothing have none, and meet at partition 0.
    pub pivot: Option<Variable>,
    /// The pivot, if it is a node whose values are read.
    pub reads: Option<NodeId>,
    pub inputs: Vec<Factor>,
    pub constraints: Vec<Constraint>,
}

pub(crate) struct Tree {
    pub top: NodeId,
    /// The variables, but for the top's parent, that the rest of the guest also has. Sorted.
    pub exported: Vec<Variable>,
    /// What lies below the top.
    pub inputs: Vec<Factor>,
    pub(super) covered: Items,
    pub(super) estimate: Estimate,
}

impl Factor {
    /// Whether its count over two processes is the sum of their counts.
    pub fn is_additive(&self) -> bool {
        match &self.source {
            Source::Trees(trees, _) => trees.len() == 1,
            Source::Join(_) => true,
            Source::Compared(..) => false,
        }
    }
}
