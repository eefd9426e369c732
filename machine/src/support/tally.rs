//! Arithmetic on the counters that add up over processes.

use dbam_schemas::message::Tally;
use dbam_schemas::record::{ReactionKind, Record};

#[inline]
pub(crate) fn count(tally: &mut Tally, record: &Record) {
    match record {
        Record::Reacted(reaction) => {
            count_reaction(tally, reaction.kind, reaction.transaction.is_some(), reaction.time)
        }
        Record::Edited(_) => count_reaction(tally, ReactionKind::Applied, false, None),
        _ => {}
    }
}

#[inline]
pub(crate) fn count_reaction(tally: &mut Tally, kind: ReactionKind, is_shared: bool, time: Option<f64>) {
    *if kind == ReactionKind::Instantaneous { &mut tally.instantaneous } else { &mut tally.reactions } += 1;
    tally.edits += u64::from(kind == ReactionKind::Applied);
    tally.cross_partition += u64::from(is_shared);
    tally.time = time.map_or(tally.time, |time| time.max(tally.time));
}

/// Whether it counts a reaction of either kind.
pub(crate) fn has_fired(tally: &Tally) -> bool {
    tally.reactions > 0 || tally.instantaneous > 0
}

pub(crate) fn sum(a: &Tally, b: &Tally) -> Tally {
    Tally {
        reactions: a.reactions.saturating_add(b.reactions),
        edits: a.edits.saturating_add(b.edits),
        instantaneous: a.instantaneous.saturating_add(b.instantaneous),
        cross_partition: a.cross_partition.saturating_add(b.cross_partition),
        aborted: a.aborted.saturating_add(b.aborted),
        messages: a.messages.saturating_add(b.messages),
        nodes: a.nodes.saturating_add(b.nodes),
        time: a.time.max(b.time),
        withholding: a.withholding || b.withholding,
    }
}

/// What has happened between two tallies. Aborts and messages are not journalled, so a restart can lower them.
pub(crate) fn since(now: &Tally, before: &Tally) -> Tally {
    Tally {
        reactions: now.reactions.saturating_sub(before.reactions),
        edits: now.edits.saturating_sub(before.edits),
        instantaneous: now.instantaneous.saturating_sub(before.instantaneous),
        cross_partition: now.cross_partition.saturating_sub(before.cross_partition),
        aborted: now.aborted.saturating_sub(before.aborted),
        messages: now.messages.saturating_sub(before.messages),
        nodes: now.nodes.saturating_sub(before.nodes),
        ..*now
    }
}

/// Adds two tallies whose counters may stand for negative numbers, as after a step that was undone.
pub(crate) fn wrapping_sum(a: &Tally, b: &Tally) -> Tally {
    Tally {
        reactions: a.reactions.wrapping_add(b.reactions),
        edits: a.edits.wrapping_add(b.edits),
        instantaneous: a.instantaneous.wrapping_add(b.instantaneous),
        cross_partition: a.cross_partition.wrapping_add(b.cross_partition),
        ..sum(a, b)
    }
}

/// What [`wrapping_sum`] must add to `before` to give `now`.
pub(crate) fn wrapping_since(now: &Tally, before: &Tally) -> Tally {
    Tally {
        reactions: now.reactions.wrapping_sub(before.reactions),
        edits: now.edits.wrapping_sub(before.edits),
        instantaneous: now.instantaneous.wrapping_sub(before.instantaneous),
        cross_partition: now.cross_partition.wrapping_sub(before.cross_partition),
        ..since(now, before)
    }
}
