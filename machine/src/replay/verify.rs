//! Checks one recorded change on the one-process engine.

use dbam_schemas::record::{Change, Reaction, ReactionKind, Record};
use dbam_schemas::{ComponentKind, PartitionId};

use super::start::outcome;
use crate::Error;
use crate::commit::claims;
use crate::commit::hearing::judge;
use crate::commit::rewrite::{Mint, rewrite};
use crate::conductor::{Conductor, Mismatch, at_once};

use crate::program::Program;
use crate::share::Share;

/// Checks a reaction before its changes are applied.
pub(super) fn reaction(
    engine: &mut Conductor,
    maker: PartitionId,
    reaction: &Reaction,
    step: u64,
) -> Result<(), Error> {
    at_once(check_reaction(engine, maker, reaction)).map_err(|cause| Error::Invalid {
        step,
        rule: engine.program.instance(reaction.rule).to_string(),
        matched: reaction.matched.to_string(),
        cause,
    })
}

/// Checks an edit after its changes are applied.
pub(super) fn edit(engine: &Conductor, changes: &[Change], step: u64) -> Result<(), Error> {
    changes.iter().try_for_each(|change| {
        check_edited(&engine.program, &engine.core.share, change).map_err(|(node, cause)| Error::Invalid {
            step,
            rule: "an edit".to_owned(),
            matched: node,
            cause: cause.to_owned(),
        })
    })
}

/// Brings Γ and the turn up to date with a record whose changes are applied.
pub(super) fn conclude(engine: &mut Conductor, record: &Record) {
    engine.core.books.ledger.agenda.exhausting = match record {
        Record::Reacted(reaction) if reaction.kind == ReactionKind::Instantaneous => {
            Some(engine.program.rules[reaction.rule.index()].class as u32)
        }
        _ => None,
    };
    at_once(engine.synchronise());
}

/// An edit may do anything that leaves a bigraph over the signature.
fn check_edited(program: &Program, share: &Share, change: &Change) -> Result<(), (String, &'static str)> {
    let (Change::Remove(node) | Change::Put(node, _)) = change else { return Ok(()) };
    let is_atomic = |id| share.node(id).is_some_and(|facts| program.system().signature[facts.control].atomic);
    let mut above =
        std::iter::successors(Some(node.id()), |&id| Some(share.node(id)?.parent.id())).take(share.len() + 1);
    let cause = match share.node(node.id()) {
        None if share.size(node.id()) > 0 => "it removes a node and leaves its children",
        Some(_) if !above.any(|id| id.kind() == ComponentKind::Root) => {
            "it leaves a node outside every region"
        }
        Some(facts) if is_atomic(facts.parent.id()) || is_atomic(node.id()) && share.size(node.id()) > 0 => {
            "it puts a node in an atomic one"
        }
        _ => return Ok(()),
    };
    Err((node.id().to_string(), cause))
}

/// Whether the engine could fire this reaction now, and to the same effect.
async fn check_reaction(
    engine: &mut Conductor,
    maker: PartitionId,
    reaction: &Reaction,
) -> Result<(), String> {
    let rule = reaction.rule;
    let candidate =
        engine.recognise(rule, &reaction.matched).await.map_err(|mismatch| mismatch.to_string())?;
    let first = if reaction.kind == ReactionKind::Applied {
        Some(rule)
    } else {
        engine.turn().await.map(|turn| turn.rule)
    };
    let (program, share) = (&*engine.program, &engine.core.share);
    let mut claimed = Vec::new();
    claims::embedding(program, rule, &candidate, &mut claimed);
    claims::parameters(program, rule, &candidate, &mut claimed);
    let (Some(mut parameters), Some(first)) = (judge(program, share, &claimed, &mut Vec::new()), first)
    else {
        return Err(Mismatch::Embedding.to_string());
    };
    if first != rule && (program.is_instantaneous(first) || !engine.classmates(first).contains(&rule.0)) {
        return Err(format!("rule {} is enabled and comes first", program.instance(first)));
    }
    if program.rules[rule.index()].weight == 0.0 {
        return Err("its weight is 0".to_owned());
    }
    let mint = Mint { maker, next_serial: &mut reaction.first_serial.clone() };
    let expected = outcome(&rewrite(program, rule, &candidate, &mut parameters, mint, &mut claimed).changes);
    let mut recorded = outcome(&reaction.changes);
    // A node that was only handed over is as it was.
    recorded.retain(|&id, facts| facts.is_none() || facts.as_ref() != share.node(id));
    if expected.keys().any(|&id| {
        id.maker() == Some(maker) && id.serial() >= reaction.first_serial && share.node(id).is_some()
    }) {
        return Err("it gives a new node an id that is in use".to_owned());
    }
    if recorded == expected { Ok(()) } else { Err("its recorded effect is not that of the rule".to_owned()) }
}
