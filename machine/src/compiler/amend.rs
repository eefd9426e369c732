//! From one revision of a program to the next.

use std::hash::BuildHasher;
use std::sync::{Arc, PoisonError};

use dbam_bigraph::{Action, Predicate, PriorityClass, RuleInstance, System, SystemKind};
use dbam_schemas::live::{AdHocGuest, Amendment, Clause, Priority};
use dbam_schemas::record::{Containment, Definition};

use rustc_hash::FxBuildHasher;

use super::Program;
use super::degrees::is_measurement;
use crate::Error;

/// Each one adds to Γ, and to the cost of the reactions that touch it.
const MAX_AD_HOC_GUESTS: usize = 8;

pub(super) fn ad_hoc_rule(ad_hoc: &AdHocGuest) -> Option<RuleInstance> {
    let AdHocGuest::Rule(rule) = ad_hoc else { return None };
    Some(RuleInstance {
        name: "applied".to_owned(),
        arguments: Vec::new(),
        rule: (**rule).clone(),
        weight: 1.0,
        action: None,
    })
}

pub(super) fn ad_hoc_pattern(ad_hoc: &AdHocGuest) -> Option<&[Predicate]> {
    if let AdHocGuest::Pattern(instances) = ad_hoc { Some(instances) } else { None }
}

/// Tells the warnings of one ad hoc guest from those of the others.
pub(crate) fn digest(ad_hoc: &AdHocGuest) -> u64 {
    match ad_hoc {
        AdHocGuest::Rule(rule) => FxBuildHasher.hash_one(rule),
        AdHocGuest::Pattern(instances) => {
            FxBuildHasher.hash_one(instances.iter().map(|instance| &instance.pattern).collect::<Vec<_>>())
        }
        AdHocGuest::Instances => 0,
    }
}

impl Program {
    /// The next revision, if the amendment fits this one.
    pub fn amended(&self, amendment: &Amendment) -> Result<Arc<Self>, Error> {
        if self.definition.revision.checked_add(1) != Some(amendment.revision) {
            return Err(Error::Malformed("an amendment does not follow the last one"));
        }
        let mut next = self.definition.clone();
        next.revision = amendment.revision;
        // The state may owe its shape to rules that are about to go.
        next.containment = self.containment();
        next.containment.extend_from_slice(&amendment.containment);
        if let Some(outline) = &amendment.outline {
            next.outline.clone_from(outline);
        }
        for control in &amendment.controls {
            let signature = &mut next.system.signature;
            let namesake = signature.controls().iter().find(|known| known.name == control.name);
            if namesake.is_some_and(|known| (known.arity, known.atomic) != (control.arity, control.atomic)) {
                return Err(Error::ControlConflict(control.name.clone()));
            }
            signature.intern(control.clone());
        }
        amendment.clause.iter().try_for_each(|clause| apply(&mut next, clause))?;
        self.revised(next)
    }

    /// What may lie in what by now, and how crowded the state was.
    fn containment(&self) -> Containment {
        let measurements = self.definition.containment.iter().filter(|pair| is_measurement(pair));
        self.nesting.pairs().into_iter().chain(measurements.cloned()).collect()
    }

    /// The program of a later definition, on the same layout.
    pub(crate) fn revised(&self, definition: Definition) -> Result<Arc<Self>, Error> {
        let mut latest = self.revised.lock().unwrap_or_else(PoisonError::into_inner);
        let program = match latest.upgrade().filter(|known| known.definition == definition) {
            Some(known) => known,
            None => Self::new(definition, self.settings.clone())?,
        };
        *latest = Arc::downgrade(&program);
        Ok(program)
    }

    /// The definition of a program that follows the same states, and matches only the predicates.
    pub(crate) fn without_rules(&self) -> Definition {
        let mut definition = self.definition.clone();
        definition.containment = self.containment();
        let Definition { system, queries, visitors, .. } = &mut definition;
        (system.rules, system.classes, *queries, *visitors) = Default::default();
        definition
    }

    /// Whether the two can use one Γ.
    pub(crate) fn has_views_of(&self, other: &Self) -> bool {
        self.views.iter().map(|plan| &plan.view).eq(other.views.iter().map(|plan| &plan.view))
    }
}

/// Checks the rules, queries and ad hoc guests against the signature, as the planner relies on it.
pub(super) fn check(definition: &Definition) -> Result<(), Error> {
    let Definition { system, queries, visitors, .. } = definition;
    system.check().map_err(|error| Error::InvalidRule(error.to_string()))?;
    if queries.is_empty() && visitors.is_empty() {
        return Ok(());
    }
    let rules: Vec<_> = visitors.iter().filter_map(ad_hoc_rule).collect();
    let patterns =
        queries.iter().map(|query| &query.instances[..]).chain(visitors.iter().filter_map(ad_hoc_pattern));
    let guests = System {
        kind: SystemKind::Plain,
        ports: system.ports,
        signature: system.signature.clone(),
        classes: vec![PriorityClass { rules: 0..rules.len() as u32, instantaneous: false }],
        rules,
        actions: Vec::new(),
        predicates: patterns.flatten().cloned().collect(),
    };
    guests.check().map_err(|error| Error::InvalidRule(error.to_string()))
}

fn apply(
    Definition { system, queries, visitors, .. }: &mut Definition,
    clause: &Clause,
) -> Result<(), Error> {
    match clause {
        Clause::AddRule(instances, priority) => return add_rule(system, instances, *priority),
        Clause::RemoveRule(name) if system.rules.iter().all(|rule| rule.name != *name) => {
            return Err(Error::UnknownRule(name.clone()));
        }
        Clause::RemoveRule(name) => rearrange(system, |classes| {
            classes.iter_mut().for_each(|(rules, _)| rules.retain(|rule| rule.name != *name));
            classes.retain(|(rules, _)| !rules.is_empty());
        }),
        Clause::Watch(query) => match queries.iter_mut().find(|known| known.name == query.name) {
            Some(known) if known.instances == query.instances => known.every_state = query.every_state,
            Some(_) => return Err(Error::QueryExists(query.name.clone())),
            None => queries.push(query.clone()),
        },
        Clause::Unwatch(name) if queries.iter().all(|query| query.name != *name) => {
            return Err(Error::UnknownQuery(name.clone()));
        }
        Clause::Unwatch(name) => queries.retain(|query| query.name != *name),
        Clause::Visit(ad_hoc) => {
            visitors.push(ad_hoc.clone());
            visitors.drain(..visitors.len().saturating_sub(MAX_AD_HOC_GUESTS));
        }
    }
    Ok(())
}

fn add_rule(system: &mut System, instances: &[RuleInstance], priority: Priority) -> Result<(), Error> {
    let classes = system.classes.len();
    let Some(first) = instances.first() else {
        return Err(Error::InvalidRule("the rule has no instances".to_owned()));
    };
    if let Some(known) = instances.iter().find(|new| system.rules.iter().any(|known| known.name == new.name))
    {
        return Err(Error::RuleExists(known.name.clone()));
    }
    if instances.iter().any(|instance| system.kind == SystemKind::Plain && instance.weight != 1.0) {
        return Err(Error::InvalidRule(format!(
            "`{}` has a weight, but the machine is a plain system (brs)",
            first.name
        )));
    }
    let mut instances = instances.to_vec();
    if system.kind == SystemKind::Actions && first.action.is_none() {
        instances.iter_mut().for_each(|instance| instance.action = Some(system.actions.len() as u32));
        system.actions.push(Action { name: first.name.clone(), reward: 0.0 });
    }
    match priority {
        Priority::Within(class) if (class as usize) < classes => {
            rearrange(system, |all| all[class as usize].0.extend(instances))
        }
        Priority::NewClass { position, instantaneous } if position as usize <= classes => {
            rearrange(system, |all| all.insert(position as usize, (instances, instantaneous)));
        }
        _ => return Err(Error::UnknownPriority(classes)),
    }
    Ok(())
}

/// Shows `change` each class's rules, and whether it is instantaneous.
fn rearrange(system: &mut System, change: impl FnOnce(&mut Vec<(Vec<RuleInstance>, bool)>)) {
    let mut rules = std::mem::take(&mut system.rules).into_iter();
    let mut classes = system
        .classes
        .drain(..)
        .map(|class| (rules.by_ref().take(class.rules.len()).collect(), class.instantaneous))
        .collect();
    change(&mut classes);
    for (rules, instantaneous) in classes {
        let start = system.rules.len() as u32;
        system.rules.extend(rules);
        system.classes.push(PriorityClass { rules: start..system.rules.len() as u32, instantaneous });
    }
}
