//! The conductor's main loop, and its answer to each command.

use dbam_bigraph::SystemKind;
use dbam_schemas::command::{Command, Firing, Reply, RuleMatches, RunPlan, RunReport, Status, Stop};
use dbam_schemas::live::Answer;
use dbam_schemas::message::Tally;
use dbam_schemas::policy::PolicyName;
use dbam_schemas::record::{ActiveRun, Agenda, Record};
use dbam_schemas::{Order, RequestId, RuleId};
use indexmap::IndexMap;
use rustc_hash::FxHashSet;

use super::Conductor;
use super::desk::Wait;
use super::queries::check_listing;
use crate::Error;
use crate::process::books::since;

/// How many ended runs are remembered, for clients that come back to ask.
const REMEMBERED_RUNS: usize = 16;

impl Conductor {
    pub(super) async fn conduct(mut self) {
        self.restore_weights();
        self.spread_amendment().await;
        self.greet().await;
        self.resume_step().await;
        self.core.desk.recovered = true;
        loop {
            if let Some(run) = self.core.books.ledger.agenda.run.clone() {
                let advanced = self.advance(&run).await;
                // A round that fired nothing leaves its step begun.
                let finished = if advanced.is_ok() { self.finish_begun_step().await } else { Ok(()) };
                let stop = match finished.and(advanced) {
                    Ok(stop) => stop,
                    Err(error) => {
                        self.undo_step().await;
                        Some(Stop::Failed(error.to_string()))
                    }
                };
                if let Some(stop) = stop {
                    self.observe(true).await;
                    self.change_run(stop, None);
                }
            }
            self.observe(self.core.desk.commands.is_empty()).await;
            if self.core.desk.commands.is_empty() {
                self.wait(Wait::Command).await;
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
            Command::Status | Command::Definition | Command::Verdict(..) => {}
            Command::Run(plan) => self.begin_run(request, &plan)?,
            Command::Pause if self.core.books.answer_to(request).is_some() => {}
            Command::Pause => {
                self.observe(true).await;
                self.change_run(Stop::Paused, None);
                self.core.write(Record::Paused(request));
            }
            Command::EndRun(run) if self.is_running(run) => {
                self.observe(true).await;
                self.change_run(Stop::Paused, None);
            }
            Command::EndRun(_) => {}
            Command::Matches(listed) => return self.matches(listed).await.map(Reply::Matches),
            Command::React(..)
            | Command::Apply(..)
            | Command::Edit(..)
            | Command::Amend { .. }
            | Command::SetAside(_) => {
                return Ok(match (self.fulfil(request, &command).await, command) {
                    ((Answer::Fired(firing), _), Command::React(..)) => Reply::Reacted(Ok(firing)),
                    ((Answer::Refused(refusal), _), Command::React(..)) => Reply::Reacted(Err(refusal)),
                    ((answer, repeated), _) => Reply::Answered { answer, repeated },
                });
            }
            Command::Query(controls, instances, listed) => {
                let guests = self.welcome_pattern(&controls, &instances).await?;
                return self.find(&instances, &guests, listed).await.map(Reply::Found);
            }
            Command::Standing(name) => return self.standing(&name).await.map(Reply::Found),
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
            let tally = since(self.totals(), &run.start);
            let tally = Tally {
                reactions: tally.reactions.saturating_sub(tally.edits),
                nodes: self.totals().nodes,
                time,
                ..tally
            };
            ended.push(RunReport { request: run.request, stop, tally });
            ended.drain(..ended.len().saturating_sub(REMEMBERED_RUNS));
        }
        (self.core.desk.serial_because, self.core.desk.run_policy) = (None, None);
        self.core.write(Record::Agenda(Box::new(Agenda { run: next, exhausting, ended })));
    }

    fn is_running(&self, request: RequestId) -> bool {
        self.core.books.ledger.agenda.run.as_ref().is_some_and(|run| run.request == request)
    }

    fn begin_run(&mut self, request: RequestId, plan: &RunPlan) -> Result<(), Error> {
        if self.is_running(request)
            || self.core.report_of(request).is_some()
            || self.core.books.answer_to(request).is_some()
        {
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
        if plan.time.is_some() && (plan.policy != PolicyName::Random || plan.referee.is_some()) {
            return Err(Error::Settings(
                "model time stands still under a policy, so a run cannot end by it".to_owned(),
            ));
        }
        if let PolicyName::Cost(Some(name)) = &plan.policy
            && self.program.system().signature.controls().iter().all(|control| control.name != *name)
        {
            return Err(Error::Settings(format!("the cost `{name}` is not a control that the model uses")));
        }
        let start = *self.totals();
        let until_reactions = plan.steps.map(|steps| self.own_steps().saturating_add(steps));
        let run = ActiveRun {
            request,
            order,
            start,
            until_reactions,
            until_time: plan.time,
            detached: plan.detached,
            policy: plan.policy.clone(),
            referee: plan.referee.clone(),
        };
        self.change_run(Stop::Paused, Some(run));
        Ok(())
    }

    async fn matches(&mut self, listed: u64) -> Result<Vec<RuleMatches>, Error> {
        let program = self.program.clone();
        let (mut by_name, mut seen, mut in_all) = (IndexMap::new(), FxHashSet::default(), 0);
        for (instance, rule) in program.system().rules.iter().zip((0..).map(RuleId)) {
            let entry = by_name
                .entry(&instance.name)
                .or_insert_with(|| RuleMatches { name: instance.name.clone(), ..RuleMatches::default() });
            // A rule that is listed in two classes counts once.
            if !seen.insert((&instance.name, &instance.arguments)) {
                continue;
            }
            let guest = program.rules[rule.index()].embeddings;
            let embeddings = self.count_embeddings(guest).await?;
            entry.embeddings = entry.embeddings.saturating_add(embeddings);
            entry.occurrences = entry.occurrences.saturating_add(self.count_occurrences(rule).await?);
            let wanted = listed.saturating_sub(entry.listed.len() as u64);
            in_all += embeddings.min(wanted.into());
            check_listing(in_all)?;
            let found = self.list(&[guest], wanted).await;
            entry.listed.extend(found.into_iter().map(|(_, matched)| Firing { rule, matched }));
        }
        Ok(by_name.into_values().collect())
    }
}
