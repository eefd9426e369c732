//! A step that a policy chooses, or that an external policy may veto.

use std::ops::Range;

use dbam_schemas::command::Firing;
use dbam_schemas::live::{AdHocGuest, Amendment, Clause};
use dbam_schemas::message::{Candidate, DrawnCandidate};
use dbam_schemas::policy::{ExternalPolicy, PolicyName, PolicyRequest};
use dbam_schemas::record::{ActiveRun, Match};
use dbam_schemas::{GuestId, RuleId};
use rand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::GlobalScheduler;
use super::global_state::Wait;
use crate::compiler::RulePlan;
use crate::error::Error;
use crate::matcher::Scope;
use crate::matcher::claims::match_of;
use crate::matcher::inspect::{Cursor, Inspect};
use crate::matcher::occurrences::Occurrences;
use crate::policy::{Offer, Pick, Policy, built_in};

/// After this many draws of what was vetoed already, the occurrences that are left are gone through in turn.
const REDRAWS: u32 = 16;

pub(super) enum PolicyChoice {
    Allowed(RuleId, Box<Candidate>),
    /// No enabled rule has any weight.
    NothingOffered,
    AllVetoed,
    /// A request is waiting.
    Postponed,
}

/// What one step's search has been through.
#[derive(Default)]
struct Search {
    cursors: FxHashMap<RuleId, (Cursor, Vec<DrawnCandidate>)>,
    vetoed: FxHashSet<(RuleId, Match)>,
    redraws: u32,
}

impl GlobalScheduler {
    fn policy(&mut self, run: &ActiveRun) -> Result<(&mut dyn Policy, &dbam_bigraph::System), Error> {
        let (state, program) = self.state_and_program();
        if state.run_policy.is_none() {
            state.run_policy = built_in(&run.policy);
        }
        let policy = if run.policy == PolicyName::Installed {
            &mut state.installed_policy
        } else {
            &mut state.run_policy
        };
        let policy = policy.as_deref_mut().ok_or(Error::Policy("no policy is installed"))?;
        Ok((policy, program.system()))
    }

    /// `again` says that every step from this state has just been vetoed.
    pub(super) async fn choose_by_policy(
        &mut self,
        run: &ActiveRun,
        rules: Range<u32>,
        mut again: bool,
    ) -> Result<PolicyChoice, Error> {
        if run.policy != PolicyName::Random && self.program().plans.iter().any(RulePlan::is_pooled) {
            let clause = Some(Clause::Visit(AdHocGuest::Instances));
            self.amend(Amendment { clause, ..Amendment::default() }).await?;
        }
        let is_open =
            |&rule: &RuleId| self.program().weight(rule) > 0.0 && self.matcher().gates_are_open(rule);
        let offer =
            |rule: RuleId| Offer { rule, candidates: self.matcher().count(GuestId(rule.0), Scope::Subtree) };
        let mut offers: Vec<_> =
            self.matcher().matched_in(rules.clone()).filter(is_open).map(offer).collect();
        let mut search = Search::default();
        while !offers.is_empty() {
            if !search.vetoed.is_empty() && self.has_waiting_request() {
                return Ok(PolicyChoice::Postponed);
            }
            let Some((rule, candidate)) =
                self.propose_by_policy(run, &rules, &mut offers, &mut search).await?
            else {
                continue;
            };
            let rule = self.matcher().instance_at(rule, &candidate).ok_or(Error::PHANTOM_MATCH)?;
            let firing = Firing { rule, matched: match_of(&candidate) };
            if !search.vetoed.insert((rule, firing.matched.clone())) {
                search.redraws += 1;
                continue;
            }
            let (policy, system) = self.policy(run)?;
            let verdict = match &run.referee {
                _ if !policy.vote(system, &firing) => Some(false),
                Some(referee) => self.ask_external_policy(referee, firing, std::mem::take(&mut again)).await,
                None => Some(true),
            };
            match verdict {
                Some(true) => return Ok(PolicyChoice::Allowed(rule, Box::new(candidate))),
                Some(false) => {}
                None => return Ok(PolicyChoice::Postponed),
            }
        }
        Ok(if search.vetoed.is_empty() { PolicyChoice::NothingOffered } else { PolicyChoice::AllVetoed })
    }

    /// An occurrence of the policy's pick. An offer that has none left is withdrawn.
    async fn propose_by_policy(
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
                (self.partition_mut().random().random_range(0..offers.len()), false)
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
        let rule = offers.get(position).ok_or(Error::Policy("the policy picked what was not on offer"))?.rule;
        let guest = GuestId(rule.0);
        let (cursor, unseen) = search.cursors.entry(rule).or_insert_with(|| {
            (if is_first { self.cursor(guest) } else { self.cursor_anywhere(guest) }, Vec::new())
        });
        loop {
            while let Some(DrawnCandidate { candidate, .. }) = unseen.pop() {
                if self.occurrence_at(rule, &candidate).await.is_some()
                    && self.matcher().rate(rule, &candidate) > 0.0
                {
                    return Ok(Some((rule, candidate)));
                }
            }
            let Some(batch) = self.next_batch(cursor).await else {
                offers.remove(position);
                return Ok(None);
            };
            unseen.extend(batch.into_iter().rev());
        }
    }

    /// Its verdict. While the host only waits before it asks `again`, a request ends the wait without one.
    async fn ask_external_policy(
        &mut self,
        referee: &ExternalPolicy,
        Firing { rule, matched }: Firing,
        again: bool,
    ) -> Option<bool> {
        let partition = self.partition_mut();
        let number =
            u128::from(partition.ledger().dealings().phase) << 96 | partition.random().random::<u128>() >> 32;
        let (instance, reactions) = (self.program().instance(rule), self.totals().reactions);
        let (rule, arguments) = (instance.name.clone(), instance.arguments.clone());
        let policy_request =
            PolicyRequest { number, referee: referee.clone(), again, reactions, rule, arguments, matched };
        self.state_mut().policy_request = Some(Box::new(policy_request));
        self.wait(Wait::Verdict { policy_request: number, or_request: again }).await;
        self.state_mut().verdict.take()
    }
}
