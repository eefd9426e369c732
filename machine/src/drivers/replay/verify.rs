//! Checks one recorded change on the one-process engine.

use dbam_schemas::record::{Change, Reaction, ReactionKind};
use dbam_schemas::{ComponentKind, PartitionId};

use super::start::outcome;
use crate::compiler::Program;
use crate::error::Error;
use crate::matcher::inspect::Inspect;
use crate::matcher::occurrences::{Mismatch, Occurrences};
use crate::matcher::rewrite::IdAllocator;
use crate::matcher::standalone::{Standalone, at_once};
use crate::matcher::state::PartitionState;

/// Checks a reaction before its changes are applied.
pub(super) fn reaction(
    engine: &mut Standalone,
    maker: PartitionId,
    reaction: &Reaction,
    step: u64,
) -> Result<(), Error> {
    check_reaction(engine, maker, reaction).map_err(|cause| Error::Invalid {
        step,
        rule: engine.program().instance(reaction.rule).to_string(),
        matched: reaction.matched.to_string(),
        cause,
    })
}

/// Checks an edit after its changes are applied.
pub(super) fn edit(
    program: &Program,
    state: &PartitionState,
    changes: &[Change],
    step: u64,
) -> Result<(), Error> {
    changes.iter().try_for_each(|change| {
        check_edited(program, state, change).map_err(|(node, cause)| Error::Invalid {
            step,
            rule: "an edit".to_owned(),
            matched: node,
            cause: cause.to_owned(),
        })
    })
}

/// An edit may do anything that leaves a bigraph over the signature.
fn check_edited(
    program: &Program,
    state: &PartitionState,
    change: &Change,
) -> Result<(), (String, &'static str)> {
    let (Change::Remove(node) | Change::Put(node, _)) = change else { return Ok(()) };
    let is_atomic = |id| state.node(id).is_some_and(|facts| program.system().signature[facts.control].atomic);
    let mut above =
        std::iter::successors(Some(node.id()), |&id| Some(state.node(id)?.parent.id())).take(state.len() + 1);
    let cause = match state.node(node.id()) {
        None if state.size(node.id()) > 0 => "it removes a node and leaves its children",
        Some(_) if !above.any(|id| id.kind() == ComponentKind::Root) => {
            "it leaves a node outside every region"
        }
        Some(facts) if is_atomic(facts.parent.id()) || is_atomic(node.id()) && state.size(node.id()) > 0 => {
            "it puts a node in an atomic one"
        }
        _ => return Ok(()),
    };
    Err((node.id().to_string(), cause))
}

/// Whether the engine could fire this reaction now, and to the same effect.
fn check_reaction(engine: &mut Standalone, maker: PartitionId, reaction: &Reaction) -> Result<(), String> {
    let rule = reaction.rule;
    let (instance, candidate) =
        at_once(engine.recognise(rule, &reaction.matched)).map_err(|mismatch| mismatch.to_string())?;
    if instance != rule {
        return Err(Mismatch::Embedding.to_string());
    }
    let first =
        if reaction.kind == ReactionKind::Applied { Some(rule) } else { engine.turn().map(|turn| turn.rule) };
    let ids = IdAllocator { maker, next_serial: &mut reaction.first_serial.clone() };
    let (Some(effect), Some(first)) = (engine.effect(rule, &candidate, ids), first) else {
        return Err(Mismatch::Embedding.to_string());
    };
    let (program, state) = (engine.program(), engine.state());
    if first != rule && (program.is_instantaneous(first) || !program.class_of(first).contains(&rule.0)) {
        return Err(format!("rule {} is enabled and comes first", program.instance(first)));
    }
    if program.weight(rule) == 0.0 || engine.matcher().rate(rule, &candidate) == 0.0 {
        return Err("its weight is 0".to_owned());
    }
    let expected = outcome(&effect);
    let mut recorded = outcome(&reaction.changes);
    // A node that was only handed over is as it was.
    recorded.retain(|&id, facts| facts.is_none() || facts.as_ref() != state.node(id));
    if expected.keys().any(|&id| {
        id.maker() == Some(maker) && id.serial() >= reaction.first_serial && state.node(id).is_some()
    }) {
        return Err("it gives a new node an id that is in use".to_owned());
    }
    if recorded == expected { Ok(()) } else { Err("its recorded effect is not that of the rule".to_owned()) }
}
