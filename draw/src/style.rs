//! What the caller decides about a picture.

use dbam_bigraph::{LinkId, NodeId, Ports, Signature};

/// How a bigraph is read and how much of it is shown.
#[derive(Clone, Copy)]
pub struct Style<'a> {
    /// It must have every control that is drawn.
    pub signature: &'a Signature,
    /// Ordered ports are numbered.
    pub ports: Ports,
    /// What is left out of a large bigraph.
    pub folding: Folding,
}

impl<'a> Style<'a> {
    /// Unordered ports and the default folding.
    pub fn new(signature: &'a Signature) -> Self {
        Self { signature, ports: Ports::Unordered, folding: Folding::default() }
    }
}

/// Bounds on what is shown. Highlighted nodes, and the way down to them, are shown beyond these bounds.
#[derive(Clone, Copy, Debug)]
pub struct Folding {
    /// The most levels of nodes.
    pub depth: usize,
    /// The most children of one place.
    pub width: usize,
    /// The most shapes in all. The level that would exceed it is narrowed, or else folded.
    pub shapes: usize,
}

impl Default for Folding {
    fn default() -> Self {
        Self { depth: 12, width: 32, shapes: 400 }
    }
}

/// What is known of a state's components besides the bigraph.
#[derive(Clone, Copy, Default)]
pub struct Marks<'a> {
    /// The partition of each node, which gives it its colour. Otherwise its control's name does.
    pub owner: Option<&'a dyn Fn(NodeId) -> u32>,
    /// What to write after each node's control, such as its id.
    pub label: Option<&'a dyn Fn(NodeId) -> String>,
    /// The nodes to highlight.
    pub nodes: &'a [NodeId],
    /// The links to highlight.
    pub links: &'a [LinkId],
}
