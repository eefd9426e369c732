//! A process's part in the transactions of others, and in its own.
//!
//! Conflicts are settled by wait-die: a transaction waits only for younger ones, so no cycle can form, and a
//! proposer that keeps failing grows older until it wins.

use std::cmp::Reverse;

use dbam_schemas::message::{Claim, Message, ReadSet};
use dbam_schemas::record::{Decision, Record};
use dbam_schemas::{ComponentId, ComponentKind, PartitionId, TransactionId};

use super::Partition;
use super::locks::{Holder, Locks};
use crate::matcher::claim_check::{Wanted, check_claims};

#[derive(Default)]
pub(super) struct Participant {
    pub(super) locks: Locks,
    pub(super) wanted: Wanted,
    waiting: Vec<(Holder, Vec<Claim>)>,
    met_stale_claim: bool,
}

impl Partition {
    pub fn prepare(&mut self, transaction: TransactionId, age: u32, claims: Vec<Claim>) {
        self.vote(Holder { age: Reverse(age), transaction }, claims);
    }

    /// Takes all the locks of one `Prepare`, or none.
    fn vote(&mut self, holder: Holder, claims: Vec<Claim>) {
        let Participant { locks, wanted, waiting, met_stale_claim } = &mut self.participant;
        wanted.clear();
        let mut read_set = check_claims(self.matcher.program(), self.matcher.state(), &claims, wanted);
        if read_set.is_none() {
            *met_stale_claim = true;
        } else {
            match locks.oldest_rival(Some(holder.transaction), wanted) {
                Some(rival) if holder < rival => return waiting.push((holder, claims)),
                Some(_) => read_set = None,
                None => locks.acquire(holder, wanted),
            }
        }
        self.outbox.send(holder.transaction.coordinator, Message::Vote(holder.transaction, read_set));
    }

    /// Whether a claim has been false since this was last asked, which shows that some Γ holds a dead row.
    pub fn take_stale_claim(&mut self) -> bool {
        std::mem::take(&mut self.participant.met_stale_claim)
    }

    /// A decision is sent again in each epoch until it is confirmed, and applied once.
    pub fn accept(&mut self, decision: Decision) {
        let transaction = decision.transaction;
        if decision.number > self.ledger.applied_from(transaction.coordinator) {
            self.apply(&decision.changes);
            self.write(Record::Applied(decision));
        }
        self.release(transaction);
    }

    /// Tells partition 0 which of these components are here.
    pub fn locate(&mut self, ids: &[ComponentId]) {
        let state = self.matcher.state();
        let nodes = state.find_all(ids);
        let edges = ids
            .iter()
            .filter(|&&id| id.kind() == ComponentKind::Edge && state.size(id) > 0)
            .map(|&id| state.address(id));
        let read_set = ReadSet { nodes, edges: edges.collect(), ..ReadSet::default() };
        if read_set != ReadSet::default() {
            self.outbox.send(PartitionId::CONDUCTOR, Message::Surveyed(read_set));
        }
    }

    /// Reads for partition 0, which has the machine to itself and needs no locks.
    pub fn survey(&mut self, claims: &[Claim]) {
        let Some(mut read_set) =
            check_claims(self.matcher.program(), self.matcher.state(), claims, &mut Vec::new())
        else {
            return;
        };
        read_set
            .further
            .drain(..)
            .for_each(|claim| self.outbox.send(claim.owner(), Message::Survey(vec![claim])));
        if read_set != ReadSet::default() {
            self.outbox.send(PartitionId::CONDUCTOR, Message::Surveyed(read_set));
        }
    }

    pub fn release(&mut self, transaction: TransactionId) {
        self.participant.waiting.retain(|(holder, _)| holder.transaction != transaction);
        if self.participant.locks.release(transaction) && !self.participant.waiting.is_empty() {
            let mut waiting = std::mem::take(&mut self.participant.waiting);
            waiting.sort_by_key(|&(holder, _)| holder);
            waiting.into_iter().for_each(|(holder, claims)| self.vote(holder, claims));
        }
    }
}
