//! The conductor's main loop, and its answer to each command.

use dbam_bigraph::SystemKind;
use dbam_schemas::command::{Command, Firing, Refusal, Reply, RuleMatches, RunPlan, RunReport, Status, Stop};
use dbam_schemas::message::{Attempt, Candidate, Tally};
use dbam_schemas::record::{ActiveRun, Agenda, Match, Record};
use dbam_schemas::{GuestId, Order, RequestId, RuleId};
use indexmap::IndexMap;
use rustc_hash::FxHashSet;

use super::desk::Wait;
use super::{Conductor, Site};
use crate::Error;
use crate::commit::claims::match_of;
use crate::process::books::since;

/// How many ended runs are remembered, for clients that come back to ask.
const REMEMBERED_RUNS: usize = 16;

impl Conductor {
    pub(super) async fn conduct(mut self) {
        self.restore_weights();
        self.synchronise().await;
        self.core.desk.recovered = true;
        loop {
            if let Some(run) = self.core.books.ledger.agenda.run.clone() {
                let stop =
                    self.advance(&run).await.unwrap_or_else(|error| Some(Stop::Failed(error.to_string())));
                stop.into_iter().for_each(|stop| self.change_run(stop, None));
            }
            if self.core.desk.commands.is_empty() {
                self.wait(Wait::Command).await;
                self.core.desk.waiting = Wait::Stability;
            }
            for _ in 0..self.core.desk.commands.len() {
                let Some((request, command)) = self.core.desk.commands.front().cloned() else { break };
                let reply = self
                    .obey(request, command)
                    .await
                    .unwrap_or_else(|error| Reply::Failed(error.to_string()));
                self.core.desk.commands.pop_front();
                self.core.desk.replies.push((request, reply));
            }
        }
    }

    async fn obey(&mut self, request: RequestId, command: Command) -> Result<Reply, Error> {
        match command {
            Command::Status => {}
            Command::Run(plan) => self.begin_run(request, &plan)?,
            Command::Pause => self.change_run(Stop::Paused, None),
            Command::Matches(listed) => return self.matches(listed).await.map(Reply::Matches),
            Command::React(name, matched) => {
                return self.react(request, &name, matched.as_ref()).await.map(Reply::Reacted);
            }
            Command::Predicates => return self.count_predicates().await.map(Reply::Predicates),
        }
        let status = self.core.status();
        Ok(Reply::Status(Status { stable: status.run.is_none(), ..status }))
    }

    /// Ends the run, if there is one, and begins `next`.
    fn change_run(&mut self, stop: Stop, next: Option<ActiveRun>) {
        let Agenda { run, exhausting, mut ended } = self.core.books.ledger.agenda.clone();
        if run.is_none() && next.is_none() {
            return;
        }
        if let Some(run) = run {
            let time = run.until_time.filter(|_| stop == Stop::Time).unwrap_or(0.0).max(self.core.clock());
            let tally = Tally { nodes: self.totals().nodes, time, ..since(self.totals(), &run.start) };
            ended.push(RunReport { request: run.request, stop, tally });
            ended.drain(..ended.len().saturating_sub(REMEMBERED_RUNS));
        }
        self.core.desk.serial_because = None;
        self.core.write(&self.program, Record::Agenda(Box::new(Agenda { run: next, exhausting, ended })));
    }

    fn begin_run(&mut self, request: RequestId, plan: &RunPlan) -> Result<(), Error> {
        let is_active = self.core.books.ledger.agenda.run.as_ref().is_some_and(|run| run.request == request);
        if is_active || self.core.report_of(request).is_some() {
            return Ok(());
        }
        let order = plan.order.unwrap_or(self.program.default_order());
        if plan.time.is_some()
            && (self.program.system().kind != SystemKind::Stochastic || order != Order::Serial)
        {
            return Err(Error::Settings(
                "only a stochastic system (sbrs) in serial order has a model time".to_owned(),
            ));
        }
        let start = *self.totals();
        let until_reactions = plan.steps.map(|steps| start.reactions.saturating_add(steps));
        let run = ActiveRun {
            request,
            order,
            start,
            until_reactions,
            until_time: plan.time,
            detached: plan.detached,
        };
        self.change_run(Stop::Paused, Some(run));
        Ok(())
    }

    async fn matches(&mut self, listed: u64) -> Result<Vec<RuleMatches>, Error> {
        let program = self.program.clone();
        let (mut by_name, mut seen) = (IndexMap::new(), FxHashSet::default());
        for (instance, rule) in program.system().rules.iter().zip((0..).map(RuleId)) {
            let entry = by_name
                .entry(&instance.name)
                .or_insert_with(|| RuleMatches { name: instance.name.clone(), ..RuleMatches::default() });
            // A rule that is listed in two classes counts once.
            if !seen.insert((&instance.name, &instance.arguments)) {
                continue;
            }
            let guest = program.rules[rule.index()].embeddings;
            entry.embeddings = entry.embeddings.saturating_add(self.count_embeddings(guest).await?);
            entry.occurrences = entry.occurrences.saturating_add(self.count_occurrences(rule).await?);
            let mut tour = self.tour(guest);
            while let room @ 1.. = listed.saturating_sub(entry.listed.len() as u64)
                && let Some(batch) = self.next_batch(&mut tour).await
            {
                let firings =
                    batch.iter().map(|sighting| Firing { rule, matched: match_of(&sighting.candidate) });
                entry.listed.extend(firings.take(room.try_into().unwrap_or(usize::MAX)));
            }
        }
        Ok(by_name.into_values().collect())
    }

    fn answer_to(&self, request: RequestId) -> Option<Firing> {
        self.core
            .books
            .ledger
            .answered
            .iter()
            .rfind(|(known, _)| *known == request)
            .map(|(_, firing)| firing.clone())
    }

    async fn react(
        &mut self,
        request: RequestId,
        name: &str,
        matched: Option<&Match>,
    ) -> Result<Result<Firing, Refusal>, Error> {
        let order = self.program.default_order();
        let outcome = match self.answer_to(request) {
            Some(firing) => Ok(firing),
            None => self.react_once(request, name, matched, order).await?,
        };
        if outcome != Err(Refusal::UnknownRule) {
            self.check_size()?;
            self.normalise(order).await?;
        }
        Ok(outcome)
    }

    async fn react_once(
        &mut self,
        request: RequestId,
        name: &str,
        matched: Option<&Match>,
        order: Order,
    ) -> Result<Result<Firing, Refusal>, Error> {
        let program = self.program.clone();
        let is_named = |rule: RuleId| program.instance(rule).name == name;
        let named: Vec<RuleId> =
            (0..program.rules.len() as u32).map(RuleId).filter(|&rule| is_named(rule)).collect();
        if named.is_empty() {
            return Ok(Err(Refusal::UnknownRule));
        }
        let Some(turn) = self.normalise_until(order, is_named).await? else {
            return Ok(Err(Refusal::NoOccurrence));
        };
        let in_turn = if program.is_instantaneous(turn.rule) {
            turn.rule.0..turn.rule.0 + 1
        } else {
            self.classmates(turn.rule)
        };
        let mut sites = Vec::new();
        if matched.is_none() {
            self.restrict(in_turn.clone(), |_, rule| is_named(rule));
            if let Some(choice) = self.choose(in_turn.clone()).await? {
                sites.extend(
                    self.resolve(choice.rule, choice.site).await.map(|candidate| (choice.rule, candidate)),
                );
            }
        }
        let mut refusal = Refusal::NoOccurrence;
        for rule in named.into_iter().filter(|rule| program.rules[rule.index()].weight > 0.0) {
            let is_outranked = !in_turn.contains(&rule.0);
            match matched {
                _ if self.candidates(GuestId(rule.0)) == 0 => {}
                Some(matched) => match self.recognise(rule, matched).await {
                    Ok(_) if is_outranked => refusal = Refusal::Outranked(turn.rule),
                    Ok(candidate) => sites.push((rule, candidate)),
                    Err(_) => {}
                },
                None if sites.is_empty() && is_outranked && self.witness(rule).await.is_some() => {
                    refusal = Refusal::Outranked(turn.rule)
                }
                None => {}
            }
        }
        for (rule, candidate) in sites {
            let firing = Firing { rule, matched: match_of(&candidate) };
            self.begin_class_of(rule);
            if self
                .attempt(
                    rule,
                    Site::Known(Box::new(candidate)),
                    Attempt { request: Some(request), ..Attempt::default() },
                )
                .await
            {
                return Ok(Ok(firing));
            }
        }
        Ok(Err(refusal))
    }

    async fn resolve(&mut self, rule: RuleId, site: Site) -> Option<Candidate> {
        match site {
            Site::Known(candidate) => Some(*candidate),
            Site::Rank(rank) => {
                Some(self.inspect(GuestId(rule.0), std::iter::once(rank)).await.pop()?.candidate)
            }
        }
    }
}
