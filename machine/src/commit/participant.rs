//! A process's part in the transactions of others, and in its own.
//!
//! Conflicts are settled by wait-die: a transaction waits only for younger ones, so no cycle can form, and a
//! proposer that keeps failing grows older until it wins.

use std::cmp::Reverse;

use dbam_schemas::message::{Claim, Findings, Message};
use dbam_schemas::record::{Decision, Record};
use dbam_schemas::{ComponentId, ComponentKind, PartitionId, TransactionId};

use super::hearing::judge;
use super::locks::{Holder, Locks, Wanted};
use crate::process::Core;
use crate::program::Program;

#[derive(Default)]
pub(crate) struct Participant {
    pub(super) locks: Locks,
    pub(super) wanted: Wanted,
    waiting: Vec<(Holder, Vec<Claim>)>,
}

impl Core {
    pub fn prepare(&mut self, program: &Program, transaction: TransactionId, age: u32, claims: Vec<Claim>) {
        self.vote(program, Holder { age: Reverse(age), transaction }, claims);
    }

    /// Takes all the locks of one `Prepare`, or none.
    fn vote(&mut self, program: &Program, holder: Holder, claims: Vec<Claim>) {
        let Participant { locks, wanted, waiting } = &mut self.participant;
        wanted.clear();
        let mut findings = judge(program, &self.share, &claims, wanted);
        if findings.is_none() {
            self.tripped = true;
        } else {
            match locks.oldest_rival(Some(holder.transaction), wanted) {
                Some(rival) if holder < rival => return waiting.push((holder, claims)),
                Some(_) => findings = None,
                None => locks.acquire(holder, wanted),
            }
        }
        self.post.send(holder.transaction.coordinator, Message::Vote(holder.transaction, findings));
    }

    /// A decision is sent again in each epoch until it is confirmed, and applied once.
    pub fn accept(&mut self, program: &Program, decision: Decision) {
        let transaction = decision.transaction;
        if decision.number > self.books.applied_from(transaction.coordinator) {
            self.join_step();
            decision.changes.iter().for_each(|change| self.apply(program, change));
            self.write(Record::Applied(decision));
        }
        self.release(program, transaction);
    }

    /// Tells the conductor which of these components are here.
    pub fn locate(&mut self, ids: &[ComponentId]) {
        let share = &self.share;
        let nodes = ids.iter().filter_map(|&id| Some((share.address(id), share.node(id)?.clone()))).collect();
        let edges = ids
            .iter()
            .filter(|&&id| id.kind() == ComponentKind::Edge && share.size(id) > 0)
            .map(|&id| share.address(id));
        let findings = Findings { nodes, edges: edges.collect(), ..Findings::default() };
        if findings != Findings::default() {
            self.post.send(PartitionId::CONDUCTOR, Message::Surveyed(findings));
        }
    }

    /// Reads for the conductor, which has the machine to itself and needs no locks.
    pub fn survey(&mut self, program: &Program, claims: &[Claim]) {
        let Some(mut findings) = judge(program, &self.share, claims, &mut Vec::new()) else { return };
        findings
            .further
            .drain(..)
            .for_each(|claim| self.post.send(claim.owner(), Message::Survey(vec![claim])));
        if findings != Findings::default() {
            self.post.send(PartitionId::CONDUCTOR, Message::Surveyed(findings));
        }
    }

    pub fn release(&mut self, program: &Program, transaction: TransactionId) {
        self.participant.waiting.retain(|(holder, _)| holder.transaction != transaction);
        if self.participant.locks.release(transaction) && !self.participant.waiting.is_empty() {
            let mut waiting = std::mem::take(&mut self.participant.waiting);
            waiting.sort_by_key(|&(holder, _)| holder);
            waiting.into_iter().for_each(|(holder, claims)| self.vote(program, holder, claims));
        }
    }
}
