//! Takes a command's controls, rules and patterns into the machine's definition.

use dbam_bigraph::{Bigraph, Condition, Control, ControlId, Predicate, Rule, RuleInstance};
use dbam_schemas::live::{AdHocGuest, Amendment, Clause, Query};
use dbam_schemas::{GuestId, RuleId};
use indexmap::IndexSet;

use super::Job;
use crate::compiler::{Program, ad_hoc_pattern};
use crate::error::Error;

/// From the controls that a command brings to the machine's, which may need some added.
pub(super) struct Translation {
    ids: Vec<ControlId>,
    pub new: Vec<Control>,
}

impl Translation {
    pub fn new(program: &Program, controls: &[Control]) -> Self {
        let (signature, mut new) =
            (&program.system().signature, IndexSet::<Control, rustc_hash::FxBuildHasher>::default());
        let id = |control: &Control| {
            signature.id_of(control).unwrap_or_else(|| {
                ControlId((signature.controls().len() + new.insert_full(control.clone()).0) as u32)
            })
        };
        Self { ids: controls.iter().map(id).collect(), new: new.into_iter().collect() }
    }

    pub fn control(&self, id: ControlId) -> Result<ControlId, Error> {
        self.ids.get(id.index()).copied().ok_or_else(unlisted)
    }

    pub fn bigraph(&self, bigraph: &Bigraph) -> Result<Bigraph, Error> {
        bigraph.translated(|id| self.control(id).ok()).ok_or_else(unlisted)
    }

    pub fn rule(&self, rule: &Rule) -> Result<Rule, Error> {
        let conditions = rule
            .conditions()
            .iter()
            .map(|condition| Ok(Condition { pattern: self.bigraph(&condition.pattern)?, ..*condition }));
        let conditions = conditions.collect::<Result<_, Error>>()?;
        Rule::new(
            self.bigraph(rule.redex())?,
            self.bigraph(rule.reactum())?,
            Some(rule.instantiation().to_vec()),
            conditions,
        )
        .map_err(|error| Error::InvalidRule(error.to_string()))
    }

    pub fn patterns(&self, instances: &[Predicate]) -> Result<Vec<Predicate>, Error> {
        instances
            .iter()
            .map(|instance| Ok(Predicate { pattern: self.bigraph(&instance.pattern)?, ..instance.clone() }))
            .collect()
    }

    pub fn clause(&self, clause: &Clause) -> Result<Clause, Error> {
        let instance = |instance: &RuleInstance| {
            Ok(RuleInstance { rule: self.rule(&instance.rule)?, ..instance.clone() })
        };
        Ok(match clause {
            Clause::AddRule(instances, priority) => {
                Clause::AddRule(instances.iter().map(instance).collect::<Result<_, Error>>()?, *priority)
            }
            Clause::Watch(query) => {
                Clause::Watch(Query { instances: self.patterns(&query.instances)?, ..query.clone() })
            }
            Clause::Visit(AdHocGuest::Rule(rule)) => {
                Clause::Visit(AdHocGuest::Rule(Box::new(self.rule(rule)?)))
            }
            Clause::Visit(AdHocGuest::Pattern(instances)) => {
                Clause::Visit(AdHocGuest::Pattern(self.patterns(instances)?))
            }
            Clause::RemoveRule(_) | Clause::Unwatch(_) => clause.clone(),
        })
    }
}

fn unlisted() -> Error {
    Error::Malformed("the command uses a control that it does not list")
}

impl Job {
    /// Returns its position among the ad hoc guests of its kind.
    async fn compile_ad_hoc(&mut self, ad_hoc: AdHocGuest, controls: Vec<Control>) -> Result<usize, Error> {
        if !self.machine.program().definition.visitors.contains(&ad_hoc) {
            self.machine
                .amend(Amendment {
                    controls,
                    clause: Some(Clause::Visit(ad_hoc.clone())),
                    ..Amendment::default()
                })
                .await?;
        }
        let earlier = self.machine.program().definition.visitors.iter().take_while(|known| **known != ad_hoc);
        Ok(earlier
            .filter(|known| ad_hoc_pattern(known).is_some() == ad_hoc_pattern(&ad_hoc).is_some())
            .count())
    }

    pub(super) async fn compile_rule(&mut self, controls: &[Control], rule: &Rule) -> Result<RuleId, Error> {
        let translation = Translation::new(self.machine.program(), controls);
        let position =
            self.compile_ad_hoc(AdHocGuest::Rule(Box::new(translation.rule(rule)?)), translation.new).await?;
        Ok(RuleId((self.machine.program().system().rules.len() + position) as u32))
    }

    /// The guest of each instance.
    pub(super) async fn compile_pattern(
        &mut self,
        controls: &[Control],
        instances: &[Predicate],
    ) -> Result<Vec<GuestId>, Error> {
        let translation = Translation::new(self.machine.program(), controls);
        let instances = translation.patterns(instances)?;
        if let Some(standing) =
            self.machine.program().definition.queries.iter().position(|query| query.instances == instances)
        {
            return Ok(self.machine.program().queries[standing].clone());
        }
        let position = self.compile_ad_hoc(AdHocGuest::Pattern(instances), translation.new).await?;
        Ok(self.machine.program().ad_hoc_patterns[position].clone())
    }
}
