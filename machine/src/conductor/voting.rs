//! A step that a policy chooses, or that a referee may veto.

use std::ops::Range;

use dbam_schemas::command::{Firing, Reply};
use dbam_schemas::message::{Candidate, Sighting};
use dbam_schemas::policy::{Ballot, PolicyName, Referee};
use dbam_schemas::record::{ActiveRun, Match};
use dbam_schemas::{GuestId, RequestId, RuleId};
use rand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Conductor;
use super::desk::Wait;
use super::survey::Tour;
use crate::Error;
use crate::commit::claims::match_of;
use crate::policy::{Offer, Pick, Policy, built_in};

/// After this many draws of what was vetoed already, the occurrences that are left are gone through in turn.
const REDRAWS: u32 = 16;

pub(super) enum Election {
    Won(RuleId, Box<Candidate>),
    /// No enabled rule has any weight.
    Uncontested,
    AllVetoed,
    /// A command is waiting.
    Adjourned,
}

/// What one step's search has been through.
#[derive(Default)]
struct Search {
    tours: FxHashMap<RuleId, (Tour, Vec<Sighting>)>,
    vetoed: FxHashSet<(RuleId, Match)>,
    redraws: u32,
}

impl Conductor {
    fn policy(&mut self, run: &ActiveRun) -> Result<(&mut dyn Policy, &dbam_bigraph::System), Error> {
        let desk = &mut self.core.desk;
        if desk.run_policy.is_none() {
            desk.run_policy = built_in(&run.policy);
        }
        let policy = if run.policy == PolicyName::Installed {
            &mut desk.installed_policy
        } else {
            &mut desk.run_policy
        };
        let policy =
            policy.as_deref_mut().ok_or_else(|| Error::Settings("no policy is installed".to_owned()))?;
        Ok((policy, self.program.system()))
    }

    /// `again` says that every step from this state has just been vetoed.
    pub(super) async fn elect(
        &mut self,
        run: &ActiveRun,
        rules: Range<u32>,
        mut again: bool,
    ) -> Result<Election, Error> {
        let is_open =
            |&rule: &RuleId| self.program.rules[rule.index()].weight > 0.0 && self.gates_are_open(rule);
        let offer = |rule: RuleId| Offer { rule, candidates: self.candidates(GuestId(rule.0)) };
        let mut offers: Vec<_> =
            self.core.offers.matched_in(rules.clone()).filter(is_open).map(offer).collect();
        let mut search = Search::default();
        while !offers.is_empty() {
            if !search.vetoed.is_empty() && !self.core.desk.commands.is_empty() {
                return Ok(Election::Adjourned);
            }
            let Some((rule, candidate)) = self.nominate(run, &rules, &mut offers, &mut search).await? else {
                continue;
            };
            let firing = Firing { rule, matched: match_of(&candidate) };
            if !search.vetoed.insert((rule, firing.matched.clone())) {
                search.redraws += 1;
                continue;
            }
            let (policy, system) = self.policy(run)?;
            let verdict = match &run.referee {
                _ if !policy.vote(system, &firing) => Some(false),
                Some(referee) => self.ask(referee, firing, std::mem::take(&mut again)).await,
                None => Some(true),
            };
            match verdict {
                Some(true) => return Ok(Election::Won(rule, Box::new(candidate))),
                Some(false) => {}
                None => return Ok(Election::Adjourned),
            }
        }
        Ok(if search.vetoed.is_empty() { Election::Uncontested } else { Election::AllVetoed })
    }

    /// An occurrence of the policy's pick. An offer that has none left is withdrawn.
    async fn nominate(
        &mut self,
        run: &ActiveRun,
        rules: &Range<u32>,
        offers: &mut Vec<Offer>,
        search: &mut Search,
    ) -> Result<Option<(RuleId, Candidate)>, Error> {
        let (policy, system) = self.policy(run)?;
        let (position, is_first) = match policy.choose(system, offers) {
            Pick::AnyOf(position) => (position, false),
            Pick::FirstOf(position) => (position, true),
            Pick::ByWeight if search.redraws >= REDRAWS => {
                (self.core.random.random_range(0..offers.len()), false)
            }
            Pick::ByWeight => {
                let Some(choice) = self.choose_step(rules.clone()).await? else {
                    offers.clear();
                    return Ok(None);
                };
                return Ok(self
                    .resolve(choice.rule, choice.site)
                    .await
                    .map(|candidate| (choice.rule, candidate)));
            }
        };
        let rule = offers
            .get(position)
            .ok_or_else(|| Error::Settings("the policy picked what was not on offer".to_owned()))?
            .rule;
        let guest = GuestId(rule.0);
        let (tour, unseen) = search.tours.entry(rule).or_insert_with(|| {
            (if is_first { self.tour(guest) } else { self.random_tour(guest) }, Vec::new())
        });
        loop {
            while let Some(Sighting { candidate, .. }) = unseen.pop() {
                if self.counts(rule, &candidate).await {
                    return Ok(Some((rule, candidate)));
                }
            }
            let Some(batch) = self.next_batch(tour).await else {
                offers.remove(position);
                return Ok(None);
            };
            unseen.extend(batch.into_iter().rev());
        }
    }

    /// The referee's verdict. While the host is only biding its time, a command ends the wait without one.
    async fn ask(
        &mut self,
        referee: &Referee,
        Firing { rule, matched }: Firing,
        again: bool,
    ) -> Option<bool> {
        let (instance, core) = (self.program.instance(rule), &mut *self.core);
        let number = u128::from(core.books.ledger.epoch.0) << 96 | core.random.random::<u128>() >> 32;
        let (rule, arguments, reactions) =
            (instance.name.clone(), instance.arguments.clone(), core.desk.totals.reactions);
        let ballot = Ballot { number, referee: referee.clone(), again, reactions, rule, arguments, matched };
        core.desk.replies.push((RequestId(number), Reply::Ballot(Box::new(ballot))));
        self.wait(Wait::Verdict { ballot: number, or_command: again }).await;
        self.core.desk.verdict.take()
    }
}
