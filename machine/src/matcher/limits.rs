//! The limits that stop a model which grows or reacts without end.

use dbam_schemas::RuleId;

use crate::compiler::Program;
use crate::error::Error;

const INSTANTANEOUS_PER_NODE: u64 = 100;

#[inline]
pub(crate) fn check_size(program: &Program, nodes: i64) -> Result<(), Error> {
    let limit = program.settings.max_nodes;
    if u64::try_from(nodes).is_ok_and(|nodes| nodes > limit) {
        return Err(Error::Limit(format!(
            "the state has grown to {nodes} nodes, past the limit of {limit} (max-nodes)"
        )));
    }
    Ok(())
}

/// How many instantaneous reactions one step may take, from a state of this size.
#[inline]
pub(crate) fn most_instantaneous(program: &Program, nodes: i64) -> u64 {
    program
        .settings
        .max_instantaneous
        .saturating_add(INSTANTANEOUS_PER_NODE.saturating_mul(nodes.unsigned_abs()))
}

/// The error for a step in which `rule` still has the turn after `limit` reactions.
pub(crate) fn endless(program: &Program, rule: RuleId, limit: u64) -> Error {
    let mut names: Vec<_> =
        program.class_of(rule).map(|rule| program.instance(RuleId(rule)).name.as_str()).collect();
    names.dedup();
    Error::Limit(format!(
        "the instantaneous class ({}) has not ended after {limit} reactions (max-instantaneous)",
        names.join(", ")
    ))
}
