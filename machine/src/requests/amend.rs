//! Takes a command's controls, rules and patterns into the machine's definition.

use std::mem::discriminant;

use dbam_bigraph::{
    Bigraph, Condition, Control, ControlId, Expression, NodeId, Predicate, Rule, RuleInstance, Value,
};
use dbam_schemas::live::{AdHocGuest, Amendment, Clause, Query};
use dbam_schemas::{GuestId, RuleId};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Job;
use crate::compiler::Program;
use crate::error::Error;

/// From the controls that a command brings to the machine's, which may need some added.
pub(super) struct Translation<'a> {
    given: &'a [Control],
    /// For each of those: its id, or else that of a namesake.
    ids: Vec<(ControlId, bool)>,
    pub new: Vec<Control>,
}

impl<'a> Translation<'a> {
    /// Values that the signature lacks stay data. Only a control of a new name is added.
    pub fn new(program: &Program, given: &'a [Control]) -> Self {
        let is_nan = |value: &Value| matches!(value, Value::Float(value) if value.is_nan());
        Self::adding(program, given, |control| control.parameters.iter().any(is_nan))
    }

    /// For what becomes part of the model.
    pub fn into_signature(program: &Program, given: &'a [Control]) -> Self {
        Self::adding(program, given, |control| !control.parameters.is_empty())
    }

    /// `is_added` says whether a control that the signature lacks is added although a namesake could stand for it.
    fn adding(program: &Program, given: &'a [Control], is_added: impl Fn(&Control) -> bool) -> Self {
        let (signature, mut new) =
            (&program.system().signature, IndexSet::<Control, FxBuildHasher>::default());
        let mut new_names = FxHashMap::default();
        let mut id = |control: &'a Control| {
            if let Some(id) = signature.id_of(control) {
                return (id, true);
            }
            let name = (&control.name, control.arity, control.atomic);
            let namesake = match program.controls.namesake(control) {
                Some(first) => program.values_held_by(first).map(|values| (first, values)),
                None => new_names.get(&name).copied().filter(|&(_, values)| values > 0),
            };
            // One without parameters only names the control for nodes that have arguments.
            match namesake.filter(|&(_, values)| [0, values].contains(&control.parameters.len())) {
                Some((id, _)) if !is_added(control) => (id, false),
                _ => {
                    let id =
                        ControlId((signature.controls().len() + new.insert_full(control.clone()).0) as u32);
                    new_names.entry(name).or_insert((id, control.parameters.len()));
                    (id, true)
                }
            }
        };
        Self { given, ids: given.iter().map(&mut id).collect(), new: new.into_iter().collect() }
    }

    /// For a node that takes its values from the control: the control's own id, or else that of a namesake.
    pub fn control(&self, id: ControlId) -> Result<ControlId, Error> {
        match self.ids.get(id.index()).ok_or_else(unlisted)? {
            (_, false) if self.values(id).is_empty() => {
                Err(Error::ControlConflict(self.given[id.index()].name.clone()))
            }
            &(id, _) => Ok(id),
        }
    }

    /// Of a control that is listed.
    pub fn values(&self, id: ControlId) -> &'a [Value] {
        &self.given[id.index()].parameters
    }

    pub fn bigraph(&self, bigraph: &Bigraph) -> Result<Bigraph, Error> {
        let mut translated =
            bigraph.translated(|id| Some(self.ids.get(id.index())?.0)).ok_or_else(unlisted)?;
        let lacks_values =
            |&node: &NodeId| !self.ids[bigraph.control(node).index()].1 && bigraph.arguments(node).is_none();
        for node in bigraph.nodes().filter(lacks_values) {
            self.control(bigraph.control(node))?;
            let values = self.values(bigraph.control(node)).iter().cloned();
            translated.set_arguments(node, values.map(Expression::constant).collect());
        }
        Ok(translated)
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
            Clause::RemoveRule(_) | Clause::Unwatch(_) | Clause::Visit(AdHocGuest::Instances) => {
                clause.clone()
            }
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
        self.machine.note_ad_hoc(&ad_hoc);
        let earlier = self.machine.program().definition.visitors.iter().take_while(|known| **known != ad_hoc);
        Ok(earlier.filter(|&known| discriminant(known) == discriminant(&ad_hoc)).count())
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
