//! What a partition may do on its own, from its release until the machine next stops.

use std::sync::Arc;

use dbam_schemas::PartitionId;
use dbam_schemas::message::Permit;
use dbam_schemas::record::Record;

use super::Partition;
use crate::compiler::guards::Guards;

/// The limits of a round or a permit.
#[derive(Default)]
pub(crate) struct Allowance {
    /// How many more steps this partition may propose or add. `u64::MAX` is no limit.
    pub quota: u64,
    /// The number of nodes past which partition 0 must check the limit on them.
    pub ceiling: usize,
    /// A step has needed the whole machine.
    pub wants_stop: bool,
}

impl Allowance {
    /// Says whether there were so many steps left.
    #[inline]
    pub fn spend(&mut self, steps: u64) -> bool {
        let has_enough = self.quota >= steps;
        if has_enough && self.quota != u64::MAX {
            self.quota -= steps;
        }
        has_enough
    }
}

/// What follows from a permit.
pub(super) struct Release {
    pub guards: Arc<Guards>,
    /// Whether a reaction is part of a step. If not, the compiler has shown that nothing can follow from it.
    pub is_guarding: bool,
}

impl Partition {
    /// Present while it is released.
    #[inline]
    pub fn permit(&self) -> Option<&Permit> {
        self.release.as_ref().and(self.ledger.dealings().permit.as_ref())
    }

    /// Acts on a permit, new or stored. Its `room` is the size that the partition may reach.
    pub fn follow_permit(&mut self, permit: &Permit) {
        let guards = self.program().guards(permit.followed as usize, permit.has_turn);
        let tables = guards.tables_under(permit);
        let is_guarding = tables.is_some();
        self.matcher.guard(tables);
        self.matcher.exclude(&permit.except);
        let ceiling = permit.room.try_into().unwrap_or(usize::MAX);
        self.allowance = Allowance { quota: permit.quota, ceiling, wants_stop: false };
        self.release = Some(Release { guards, is_guarding });
    }

    /// Takes its own part of a permit, on a stable machine.
    pub fn be_released(&mut self, mut permit: Permit) {
        permit.room = permit.room.saturating_add(self.matcher.state().len() as u64);
        self.follow_permit(&permit);
        let rows = self.ledger.dealings().changes_to(self.matcher.guarded_received());
        self.write(Record::Released(Box::new(permit), rows));
        if self.id != PartitionId::CONDUCTOR {
            self.outbox.set_step(None);
        }
    }

    /// Enters a stopped phase, and gives up what it has not decided.
    pub fn stop(&mut self, phase: u32) {
        self.write(Record::Stopped(phase));
        (self.release, self.allowance) = Default::default();
        self.matcher.guard(None);
        self.matcher.unpark();
        self.give_up_all(|_| true);
    }

    /// The peers that do not answer. A stopped machine waits for them, and so has none.
    #[inline]
    pub fn silent(&self) -> &[PartitionId] {
        if self.release.is_some() { &self.silent } else { &[] }
    }

    /// Says whether that is news.
    pub fn set_silent(&mut self, peer: PartitionId, is_silent: bool) -> bool {
        if self.silent.contains(&peer) == is_silent {
            return false;
        }
        if !is_silent {
            self.silent.retain(|&other| other != peer);
            self.matcher.unpark();
            return true;
        }
        self.silent.push(peer);
        if self.release.is_some() {
            self.give_up_all(|participants| participants.contains(&peer));
        }
        true
    }
}
