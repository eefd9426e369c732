//! How large a model may be.

/// Sizes past which a model is refused, so that a slip of the hand cannot exhaust the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The most nodes in a state. It also bounds regions and sites, and the work of expanding terms.
    pub nodes: u64,
    /// How deep nodes, parentheses and uses of definitions may lie in one another.
    pub nesting: u64,
    /// The most rule instances and predicate instances together.
    pub rule_instances: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { nodes: 20_000_000, nesting: 100_000, rule_instances: 1_000_000 }
    }
}
