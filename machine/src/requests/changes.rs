//! Commands that change the state or the definition. Each happens at most once: the record that carries it
//! out, or that refuses it, also remembers its answer.

use dbam_bigraph::{Control, Rule};
use dbam_schemas::command::{Command, Refusal, RefusalCode, Reply};
use dbam_schemas::live::{Amendment, Answer, Clause};
use dbam_schemas::message::Candidate;
use dbam_schemas::record::{Match, Record};
use dbam_schemas::{GuestId, RequestId, RuleId};

use super::Job;
use super::amend::Translation;
use crate::error::Error;
use crate::matcher::Scope;
use crate::matcher::inspect::Inspect;
use crate::matcher::occurrences::Occurrences;
use crate::transactions::Partition;
use crate::transactions::memory::{RULES_CHANGED, is_temporary};

/// Whether it happens once for each request id, and so has a home.
pub(super) fn is_change(command: &Command) -> bool {
    use Command::{Amend, Apply, Edit, React, SetAside};
    matches!(command, React(..) | Apply(..) | Edit(..) | Amend { .. } | SetAside(_))
}

pub(super) fn reply_with(command: &Command, answer: Answer, repeated: bool) -> Reply {
    match (command, answer) {
        (Command::React(..), Answer::Fired(firing)) => Reply::Reacted(Ok(firing)),
        (Command::React(..), Answer::Refused(refusal)) => Reply::Reacted(Err(refusal)),
        (_, answer) => Reply::Answered { answer, repeated },
    }
}

fn set_aside(reason: &str) -> Refusal {
    match RefusalCode::detach(reason) {
        Some(_) => Refusal::Invalid(reason.to_owned()),
        None => Refusal::new(RefusalCode::Unreadable, reason),
    }
}

fn refuse(partition: &mut Partition, request: RequestId, refusal: Refusal) -> Answer {
    if !is_temporary(&refusal) {
        partition.write(Record::Refused(request, refusal.clone()));
    }
    Answer::Refused(refusal)
}

/// At partition 0: the reply to a retry or a refusal, neither of which needs the machine to stop.
pub(super) fn answer_while_released(
    partition: &mut Partition,
    request: RequestId,
    command: &Command,
) -> Option<Reply> {
    match (partition.ledger().memory().answer_to(request), command) {
        (Some(answer), _) if is_change(command) => Some(reply_with(command, answer.clone(), true)),
        (_, Command::SetAside(reason)) => {
            Some(reply_with(command, refuse(partition, request, set_aside(reason)), false))
        }
        _ => None,
    }
}

impl Job {
    pub(super) fn answer_to(&self, request: RequestId) -> Option<&Answer> {
        self.machine.partition().ledger().memory().answer_to(request)
    }

    /// Also says whether it had been carried out before.
    pub(super) async fn change_once(&mut self, request: RequestId, command: &Command) -> (Answer, bool) {
        let repeated = self.answer_to(request).is_some();
        let outcome = match command {
            _ if repeated => Ok(()),
            Command::React(name, matched) => self.react(request, name, matched.as_ref()).await,
            Command::Apply(controls, rule) => self.apply(request, controls, rule).await,
            Command::Edit(controls, operations) => {
                self.edit(request, controls, operations).await.map_err(Refusal::from)
            }
            Command::Amend { controls, clause, outline } => {
                self.amend_as_asked(request, controls, clause, outline.as_ref()).await
            }
            Command::SetAside(reason) => Err(set_aside(reason)),
            _ => Err(Error::Unsupported("this command changes nothing").into()),
        };
        let outcome = match outcome {
            Err(refusal @ Refusal::Invalid(_)) => {
                self.machine.undo_step().await;
                Err(refusal)
            }
            outcome => self.machine.finish_begun_step().await.map_err(Refusal::from).and(outcome),
        };
        let answer = match outcome {
            // Only a watch that was already in place leaves no record.
            Ok(()) => self.answer_to(request).cloned().unwrap_or(Answer::Amended),
            Err(refusal) => refuse(self.machine.partition_mut(), request, refusal),
        };
        self.observe(false).await;
        (answer, repeated)
    }

    async fn amend_as_asked(
        &mut self,
        request: RequestId,
        controls: &[Control],
        clause: &Clause,
        outline: Option<&(String, String)>,
    ) -> Result<(), Refusal> {
        let translation = Translation::into_signature(self.machine.program(), controls);
        let (clause, definition) = (translation.clause(clause)?, &self.machine.program().definition);
        if matches!(&clause, Clause::Watch(query) if definition.queries.contains(query)) {
            return Ok(());
        }
        if outline.is_some_and(|(_, original)| *original != definition.outline) {
            return Err(Refusal::new(RefusalCode::RulesChanged, RULES_CHANGED));
        }
        let outline = outline.map(|(changed, _)| changed.clone());
        Ok(self
            .machine
            .amend(Amendment {
                controls: translation.new,
                clause: Some(clause),
                outline,
                request: Some(request),
                ..Amendment::default()
            })
            .await?)
    }

    async fn apply(&mut self, request: RequestId, controls: &[Control], rule: &Rule) -> Result<(), Refusal> {
        self.machine.check_size()?;
        let rule = self.compile_rule(controls, rule).await?;

        let site = self.machine.draw_one(rule.0..rule.0 + 1, |_, _| true).await?;
        self.fire_on_request(request, site.into_iter().collect(), Refusal::NoOccurrence).await
    }

    /// Fires the first of `sites` that the commit accepts.
    async fn fire_on_request(
        &mut self,
        request: RequestId,
        sites: Vec<(RuleId, Candidate)>,
        otherwise: Refusal,
    ) -> Result<(), Refusal> {
        for (rule, candidate) in sites {
            if self.machine.fire_for(request, rule, candidate).await {
                return Ok(());
            }
        }
        Err(otherwise)
    }

    async fn react(
        &mut self,
        request: RequestId,
        name: &str,
        matched: Option<&Match>,
    ) -> Result<(), Refusal> {
        let program = self.machine.program().clone();
        let is_named = |rule: RuleId| program.instance(rule).name == name;
        let named: Vec<RuleId> =
            (0..program.system().rules.len() as u32).map(RuleId).filter(|&rule| is_named(rule)).collect();
        if named.is_empty() {
            return Err(Refusal::UnknownRule);
        }
        self.machine.check_size()?;
        let turn = self
            .machine
            .normalise_until(program.default_order(), is_named)
            .await?
            .ok_or(Refusal::NoOccurrence)?;
        let in_turn = if program.is_instantaneous(turn.rule) {
            turn.rule.0..turn.rule.0 + 1
        } else {
            program.class_of(turn.rule)
        };
        let mut sites = Vec::new();
        if matched.is_none() {
            sites.extend(self.machine.draw_one(in_turn.clone(), |_, rule| is_named(rule)).await?);
        }
        let mut refusal = Refusal::NoOccurrence;
        for rule in named.into_iter().filter(|rule| program.weight(*rule) > 0.0) {
            let is_outranked = !in_turn.contains(&rule.0);
            match matched {
                _ if self.machine.matcher().count(GuestId(rule.0), Scope::Subtree) == 0 => {}
                Some(matched) => match self.machine.recognise(rule, matched).await {
                    Ok(_) if is_outranked => refusal = Refusal::Outranked(turn.rule),
                    Ok(site) => sites.push(site),
                    Err(_) => {}
                },
                None if sites.is_empty() && is_outranked && self.machine.witness(rule).await.is_some() => {
                    refusal = Refusal::Outranked(turn.rule)
                }
                None => {}
            }
        }
        self.fire_on_request(request, sites, refusal).await
    }
}
