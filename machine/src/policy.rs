//! Execution policies (the paper's sections 1 and 4.2): who chooses the next reaction, and who may veto it.
//!
//! A policy acts within the semantics. It is offered only the class that has the turn, and a vetoed rule
//! still holds the lower classes back. Instantaneous rules are part of a step, and pass no policy.

use dbam_bigraph::{System, Value};
use dbam_schemas::RuleId;
use dbam_schemas::command::Firing;
use dbam_schemas::policy::PolicyName;
use rustc_hash::FxHashMap;

/// A rule instance that may fire now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offer {
    /// A position in the system's rules.
    pub rule: RuleId,
    /// At most how many embeddings it has.
    pub candidates: u128,
}

/// What a policy would have fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pick {
    /// An occurrence drawn by weight, as if there were no policy.
    ByWeight,
    /// Some occurrence of the offer at this position.
    AnyOf(usize),
    /// Its first occurrence, in an order that the seed does not affect.
    FirstOf(usize),
}

/// Chooses the steps of a run, one at a time. A restart of its host makes it begin anew.
///
/// ```
/// use dbam_bigraph::System;
/// use dbam_machine::policy::{Offer, Pick, Policy};
///
/// /// Fires the rule that has the fewest matches.
/// struct Rarest;
///
/// impl Policy for Rarest {
///     fn choose(&mut self, _: &System, offers: &[Offer]) -> Pick {
///         Pick::AnyOf((0..offers.len()).min_by_key(|&position| offers[position].candidates).unwrap_or(0))
///     }
/// }
/// ```
pub trait Policy: Send {
    /// `offers` is in the system's order, and never empty. If the pick has no occurrence that is allowed, this
    /// is called again without it.
    fn choose(&mut self, system: &System, offers: &[Offer]) -> Pick;

    /// Whether the proposed reaction may fire.
    fn vote(&mut self, _system: &System, _proposed: &Firing) -> bool {
        true
    }
}

pub(crate) fn built_in(name: &PolicyName) -> Option<Box<dyn Policy>> {
    Some(match name {
        PolicyName::Random => Box::new(Random),
        PolicyName::First => Box::new(First),
        PolicyName::Fair => Box::<Fair>::default(),
        PolicyName::Cost(control) => Box::new(Cost(control.clone())),
        PolicyName::Installed => return None,
    })
}

struct Random;

impl Policy for Random {
    fn choose(&mut self, _: &System, _: &[Offer]) -> Pick {
        Pick::ByWeight
    }
}

struct First;

impl Policy for First {
    fn choose(&mut self, _: &System, _: &[Offer]) -> Pick {
        Pick::FirstOf(0)
    }
}

/// Goes round the rules, and within a rule round its instances.
#[derive(Default)]
struct Fair {
    turns: u64,
    rules: FxHashMap<String, u64>,
    instances: FxHashMap<RuleId, u64>,
}

impl Policy for Fair {
    fn choose(&mut self, system: &System, offers: &[Offer]) -> Pick {
        let name = |position: usize| &system.rules[offers[position].rule.index()].name;
        let last_turns =
            |&position: &usize| (self.rules.get(name(position)), self.instances.get(&offers[position].rule));
        let chosen = (0..offers.len()).min_by_key(last_turns).unwrap_or(0);
        self.turns += 1;
        self.rules.insert(name(chosen).clone(), self.turns);
        self.instances.insert(offers[chosen].rule, self.turns);
        Pick::AnyOf(chosen)
    }
}

struct Cost(Option<String>);

impl Policy for Cost {
    fn choose(&mut self, system: &System, offers: &[Offer]) -> Pick {
        let cost = |offer: &Offer| -> f64 {
            let redex = system.rules[offer.rule.index()].rule.redex();
            let controls = redex.nodes().map(|node| &system.signature[redex.control(node)]);
            let priced = controls.filter(|control| self.0.as_ref().is_none_or(|name| *name == control.name));
            let number = |value: &Value| match *value {
                Value::Int(value) => value as f64,
                Value::Float(value) => value,
                Value::Text(_) => 0.0,
            };
            priced.flat_map(|control| &control.parameters).map(number).fold(0.0, |sum, value| sum + value)
        };
        let cheapest = offers.iter().map(cost).enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        Pick::AnyOf(cheapest.map_or(0, |(position, _)| position))
    }
}
