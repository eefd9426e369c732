//! Commands that change the state or the definition. Each happens at most once: the record that carries it
//! out, or that refuses it, also remembers its answer.

use dbam_bigraph::{Control, Rule};
use dbam_schemas::command::{Command, Refusal};
use dbam_schemas::live::{Amendment, Answer, Clause};
use dbam_schemas::message::{Attempt, Candidate};
use dbam_schemas::record::{Match, Record};
use dbam_schemas::{GuestId, RequestId, RuleId};

use super::amend::Translation;
use super::{Conductor, Site};
use crate::Error;
use crate::process::books::RULES_CHANGED;

impl From<Error> for Declined {
    fn from(error: Error) -> Self {
        Self(Refusal::Invalid(error.to_string()))
    }
}

/// A request that has changed nothing that it asked for.
struct Declined(Refusal);

impl Conductor {
    /// Also says whether it had been carried out before.
    pub(super) async fn fulfil(&mut self, request: RequestId, command: &Command) -> (Answer, bool) {
        let repeated = self.core.books.answer_to(request).is_some();
        let outcome = match command {
            _ if repeated => Ok(()),
            Command::React(name, matched) => self.react(request, name, matched.as_ref()).await,
            Command::Apply(controls, rule) => self.apply(request, controls, rule).await,
            Command::Edit(controls, operations) => {
                self.edit(request, controls, operations).await.map_err(Declined::from)
            }
            Command::Amend { controls, clause, outline } => {
                self.amend_as_asked(request, controls, clause, outline.as_ref()).await
            }
            Command::SetAside(reason) => Err(Declined(Refusal::Invalid(reason.clone()))),
            _ => Err(Declined(Refusal::Invalid("this command changes nothing".to_owned()))),
        };
        let outcome = match outcome {
            Err(Declined(Refusal::Invalid(reason))) => {
                self.undo_step().await;
                Err(Declined(Refusal::Invalid(reason)))
            }
            outcome => self.finish_begun_step().await.map_err(Declined::from).and(outcome),
        };
        let answer = match outcome {
            // Only a watch that was already in place leaves no record.
            Ok(()) => self.core.books.answer_to(request).cloned().unwrap_or(Answer::Amended),
            Err(Declined(refusal)) => {
                if refusal != Refusal::Invalid(RULES_CHANGED.to_owned()) {
                    self.core.write(Record::Refused(request, refusal.clone()));
                }
                Answer::Refused(refusal)
            }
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
    ) -> Result<(), Declined> {
        let translation = Translation::new(&self.program, controls);
        let (clause, definition) = (translation.clause(clause)?, &self.program.definition);
        if matches!(&clause, Clause::Watch(query) if definition.queries.contains(query)) {
            return Ok(());
        }
        if outline.is_some_and(|(_, original)| *original != definition.outline) {
            return Err(Declined(Refusal::Invalid(RULES_CHANGED.to_owned())));
        }
        let outline = outline.map(|(changed, _)| changed.clone());
        Ok(self
            .amend(Amendment {
                controls: translation.new,
                clause: Some(clause),
                outline,
                request: Some(request),
                ..Amendment::default()
            })
            .await?)
    }

    async fn apply(&mut self, request: RequestId, controls: &[Control], rule: &Rule) -> Result<(), Declined> {
        self.check_size()?;
        let rule = self.welcome_rule(controls, rule).await?;

        let site = self.draw_one(rule.0..rule.0 + 1).await?;
        self.fire_on_request(request, site.into_iter().collect(), Refusal::NoOccurrence).await
    }

    async fn draw_one(&mut self, rules: std::ops::Range<u32>) -> Result<Option<(RuleId, Candidate)>, Error> {
        let Some(choice) = self.choose(rules).await? else { return Ok(None) };
        Ok(self.resolve(choice.rule, choice.site).await.map(|candidate| (choice.rule, candidate)))
    }

    /// Fires the first of `sites` that the commit accepts.
    async fn fire_on_request(
        &mut self,
        request: RequestId,
        sites: Vec<(RuleId, Candidate)>,
        otherwise: Refusal,
    ) -> Result<(), Declined> {
        for (rule, candidate) in sites {
            self.begin_class_of(rule);
            if self
                .attempt(
                    rule,
                    Site::Known(Box::new(candidate)),
                    Attempt { request: Some(request), ..Attempt::default() },
                )
                .await
            {
                return Ok(());
            }
        }
        Err(Declined(otherwise))
    }

    async fn react(
        &mut self,
        request: RequestId,
        name: &str,
        matched: Option<&Match>,
    ) -> Result<(), Declined> {
        let program = self.program.clone();
        let is_named = |rule: RuleId| program.instance(rule).name == name;
        let named: Vec<RuleId> =
            (0..program.system().rules.len() as u32).map(RuleId).filter(|&rule| is_named(rule)).collect();
        if named.is_empty() {
            return Err(Declined(Refusal::UnknownRule));
        }
        self.check_size()?;
        let turn = self
            .normalise_until(program.default_order(), is_named)
            .await?
            .ok_or(Declined(Refusal::NoOccurrence))?;
        let in_turn = if program.is_instantaneous(turn.rule) {
            turn.rule.0..turn.rule.0 + 1
        } else {
            self.classmates(turn.rule)
        };
        let mut sites = Vec::new();
        if matched.is_none() {
            self.restrict(in_turn.clone(), |_, rule| is_named(rule));
            sites.extend(self.draw_one(in_turn.clone()).await?);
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
        self.fire_on_request(request, sites, refusal).await
    }
}
