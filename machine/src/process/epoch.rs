//! How a process falls in with the others again: after a restart, under a new program, or to renew its leases.

use std::sync::Arc;

use dbam_schemas::live::Amendment;
use dbam_schemas::message::Message;
use dbam_schemas::record::Record;
use dbam_schemas::{Epoch, PartitionId, RuleId};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Core;
use super::proposer::Proposer;
use crate::gamma::Gamma;
use crate::hashing::mix;
use crate::offers::Offers;
use crate::program::Program;

impl Core {
    /// Enters an epoch. What the last one left undecided is forgotten, and what it decided is sent again.
    pub fn join(&mut self, program: &Program, epoch: Epoch) {
        self.write(Record::Joined(epoch));
        self.random = Xoshiro256PlusPlus::seed_from_u64(
            mix(program.settings.seed) ^ (u64::from(epoch.0) << 32 | u64::from(self.id.0)),
        );
        (self.coordinator, self.participant, self.draws) = Default::default();
        self.post.reset();
        self.proposer.reset();
        self.muted = true;
        for (&participant, account) in &self.books.ledger.accounts {
            account
                .unconfirmed
                .iter()
                .for_each(|decision| self.post.send(participant, Message::Commit(decision.clone())));
        }
        self.pass_down(program, &Message::Begin);
    }

    /// Goes on to the next revision, on a stable machine. Γ is built again if the views have changed.
    pub fn adopt(&mut self, next: Arc<Program>, amendment: Box<Amendment>) {
        let last = std::mem::replace(&mut self.program, next.clone());
        self.refresh(&last);
        self.write(Record::Amended(amendment));
        if next.has_views_of(&last) {
            self.gamma.rewake(&next);
        } else {
            (self.gamma, self.muted) = (Gamma::new(&next, self.id), true);
            self.gamma.build(&next, &mut self.share);
        }
        (self.offers, self.proposer) = (Offers::new(next.rules.len()), Proposer::default());
        (0..next.rules.len() as u32).for_each(|rule| self.reoffer(&next, RuleId(rule)));
        self.refresh(&next);
    }

    /// Sends each peer digests of the rows between us, once a round. A row lives on only if they agree.
    pub(super) fn greet(&mut self, program: &Program) {
        if self.post.begin_greeting() {
            (self.muted, self.sweeping) = (false, true);
            self.refresh(program);
            for (peer, greeting) in self.gamma.take_stock(program) {
                self.post.send(peer, greeting);
            }
        }
    }

    pub(super) fn answer_greeting(&mut self, program: &Program, peer: PartitionId, digests: [u64; 2]) {
        self.greet(program);
        if digests != [0, 0] && !self.post.has_greeted(peer) {
            self.post.send(peer, Message::Greeting { suggested: 0, holding: 0 });
        }
        if self.gamma.awaits_greeting(peer) {
            self.refresh(program);
            self.gamma.announce(program, false, |to, message| self.post.send(to, message));
            self.gamma.reconcile(program, peer, digests, |message| self.post.send(peer, message));
        }
    }
}
