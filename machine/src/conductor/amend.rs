//! Changes the definition of a running machine.

use dbam_bigraph::{Bigraph, Condition, Control, ControlId, Predicate, Rule, RuleInstance};
use dbam_schemas::live::{Amendment, Clause, Query, Visitor};
use dbam_schemas::message::Message;

use dbam_schemas::{GuestId, PartitionId, RuleId};
use indexmap::IndexSet;

use super::Conductor;
use crate::program::visiting_pattern;
use crate::{Error, Program};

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
        .map_err(|error| Error::Settings(error.to_string()))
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
            Clause::Visit(Visitor::Rule(rule)) => Clause::Visit(Visitor::Rule(Box::new(self.rule(rule)?))),
            Clause::Visit(Visitor::Pattern(instances)) => {
                Clause::Visit(Visitor::Pattern(self.patterns(instances)?))
            }
            Clause::RemoveRule(_) | Clause::Unwatch(_) => clause.clone(),
        })
    }
}

fn unlisted() -> Error {
    Error::Settings("the command uses a control that it does not list".to_owned())
}

impl Conductor {
    /// Partition 0's record decides it. The others follow now or, after a restart, when the next epoch begins.
    pub(super) async fn amend(&mut self, amendment: Amendment) -> Result<(), Error> {
        let amendment = Box::new(Amendment { revision: self.program.definition.revision + 1, ..amendment });
        let next = self.program.amended(&amendment)?;
        let keeps_gamma = next.has_views_of(&self.program);
        self.mark_as_whole();
        self.core.adopt(next.clone(), amendment);
        (self.program, self.observed_at) = (next, None);
        self.spread_amendment().await;
        if !keeps_gamma {
            self.greet().await;
        }
        self.synchronise().await;
        Ok(())
    }

    pub(super) async fn spread_amendment(&mut self) {
        if let Some(amendment) = self.core.books.ledger.amendment.clone() {
            self.core.handle(&self.program, PartitionId::CONDUCTOR, Message::Amend(amendment));
            self.settle().await;
        }
    }

    /// Returns its position among the visitors of its kind.
    async fn welcome(&mut self, visitor: Visitor, controls: Vec<Control>) -> Result<usize, Error> {
        if !self.program.definition.visitors.contains(&visitor) {
            self.amend(Amendment {
                controls,
                clause: Some(Clause::Visit(visitor.clone())),
                ..Amendment::default()
            })
            .await?;
        }
        let earlier = self.program.definition.visitors.iter().take_while(|known| **known != visitor);
        Ok(earlier
            .filter(|known| visiting_pattern(known).is_some() == visiting_pattern(&visitor).is_some())
            .count())
    }

    pub(super) async fn welcome_rule(&mut self, controls: &[Control], rule: &Rule) -> Result<RuleId, Error> {
        let translation = Translation::new(&self.program, controls);
        let position =
            self.welcome(Visitor::Rule(Box::new(translation.rule(rule)?)), translation.new).await?;
        Ok(RuleId((self.program.system().rules.len() + position) as u32))
    }

    /// The guest of each instance.
    pub(super) async fn welcome_pattern(
        &mut self,
        controls: &[Control],
        instances: &[Predicate],
    ) -> Result<Vec<GuestId>, Error> {
        let translation = Translation::new(&self.program, controls);
        let instances = translation.patterns(instances)?;
        if let Some(standing) =
            self.program.definition.queries.iter().position(|query| query.instances == instances)
        {
            return Ok(self.program.queries[standing].clone());
        }
        let position = self.welcome(Visitor::Pattern(instances), translation.new).await?;
        Ok(self.program.visiting_patterns[position].clone())
    }
}
