//! How a reaction takes effect: at once inside one partition, and otherwise by two-phase commit.
//!
//! Γ may be stale, so a reaction rests on *claims*. Each is judged by the partition that holds its subject,
//! and then kept true by a lock. The coordinator's journal record is the commit. Votes and locks are not
//! stored: when any process restarts, a new epoch ends every transaction that is not on record, and nothing
//! reacts until all those that are have been applied everywhere.

pub(crate) mod claims;
mod coordinator;
pub(crate) mod effect;
pub(crate) mod hearing;
mod locks;
mod participant;
pub(crate) mod rewrite;

pub(crate) use self::coordinator::Coordinator;
pub(crate) use self::participant::Participant;
