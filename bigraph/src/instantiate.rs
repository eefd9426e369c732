//! The meaning of variables: a rule or a pattern stands for a family of plain ones, one for each *binding* of values
//! to its variables that passes the guard.

use crate::{Bigraph, Condition, Expression, NoValue, Rule, Signature, Value, VariableId};

/// Why a binding gives no member of the family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoInstance {
    /// The values do not pass the guard.
    #[error("the guard does not hold")]
    Guard,
    /// The guard, the rate or an argument has no value.
    #[error(transparent)]
    NoValue(#[from] NoValue),
    /// There is not one value for each variable.
    #[error("there is not one value for each variable")]
    ValueCount,
}

impl Bigraph {
    /// The plain bigraph in which each variable has its value. Its controls are added to `signature`.
    pub fn instantiate(&self, values: &[Value], signature: &mut Signature) -> Result<Bigraph, NoInstance> {
        self.check_binding(values)?;
        let mut bound = self.bound(values)?;
        bound.set_guard(None);
        Ok(bound.interned(signature))
    }

    fn check_binding(&self, values: &[Value]) -> Result<(), NoInstance> {
        let mut expressions = self.nodes_with_arguments().flat_map(|(_, all)| all).chain(self.guard());
        let lacks_a_value = expressions.any(|used| used.variables().any(|id| id.index() >= values.len()));
        if values.len() != self.variables().len() || lacks_a_value {
            return Err(NoInstance::ValueCount);
        }
        if values.iter().any(|value| matches!(value, Value::Float(value) if value.is_nan())) {
            return Err(NoValue::NotANumber.into());
        }
        match self.guard() {
            Some(guard) if !guard.holds(|id| values[id.index()].clone())? => Err(NoInstance::Guard),
            _ => Ok(()),
        }
    }

    /// The same without its rate and its first variables, which have these values. Arguments that have no other
    /// variable become constants, and a guard that has none is dropped if it holds.
    fn bound(&self, values: &[Value]) -> Result<Bigraph, NoValue> {
        let mut bound = self.clone();
        let Some(annex) = &mut bound.annex else { return Ok(bound) };
        let is_settled = |expression: &Expression| expression.variables().all(|id| id.index() < values.len());
        let of = |id: VariableId| values[id.index()].clone();
        let replacement = |id: VariableId| match values.get(id.index()) {
            Some(value) => Expression::constant(value.clone()),
            None => Expression::variable(VariableId(id.0 - values.len() as u32)),
        };
        annex.variables.drain(..values.len());
        for argument in annex.arguments.iter_mut().flat_map(|(_, arguments)| arguments) {
            *argument = match is_settled(argument) {
                true => Expression::constant(argument.value(of)?),
                false => argument.substituted(replacement),
            };
        }
        let guard = self.guard().filter(|guard| !is_settled(guard) || guard.holds(of) != Ok(true));
        bound.change_annex(|annex| {
            (annex.guard, annex.rate) = (guard.map(|guard| guard.substituted(replacement)), None);
        });
        Ok(bound)
    }
}

impl Rule {
    /// The plain rule in which each variable of the redex has its value. Its controls are added to `signature`.
    ///
    /// Conditions keep their own variables, and what is left of their guards. The result has no
    /// [rate](Self::rate): its weight is the [`Expression::weight`] of this rule's.
    pub fn instantiate(&self, values: &[Value], signature: &mut Signature) -> Result<Rule, NoInstance> {
        self.redex().check_binding(values)?;
        if let Some(rate) = self.rate() {
            rate.weight(|id| values[id.index()].clone())?;
        }
        // All is worked out before anything is interned, so that a failure leaves the signature as it was.
        let (redex, reactum) = (self.redex().bound(values)?, self.reactum().bound(values)?);
        let patterns = self.conditions().iter().map(|condition| condition.pattern.bound(values));
        let patterns = patterns.collect::<Result<Vec<_>, _>>()?;
        let (redex, reactum) = (redex.interned(signature), reactum.interned(signature));
        let conditions = (self.conditions().iter().zip(patterns))
            .map(|(condition, pattern)| Condition { pattern: pattern.interned(signature), ..*condition });
        Ok(self.with_parts(redex, reactum, conditions.collect()))
    }
}
