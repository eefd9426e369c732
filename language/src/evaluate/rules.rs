//! Builds one rule from its parts.

use dbam_bigraph::{Bigraph, Condition, Expression, Rule, RuleError};

use super::Builder;
use super::variables::{Bindings, Draft};
use crate::diagnostic::{Checked, Problem, counted, quoted};
use crate::syntax::{ConditionSyntax, RuleBody};
use crate::values::Operand;

pub(crate) struct BuiltRule {
    pub rule: Rule,
    /// The weight, if it has variables.
    pub rate: Option<Expression>,
    /// Whether a guard fails whatever the variables are.
    pub never_applies: bool,
}

impl Builder<'_> {
    /// Whether the rule's own guard holds for these arguments, if that does not depend on the variables.
    pub(super) fn guard_outcome(&mut self, body: &RuleBody, formals: &[Operand]) -> Checked<Option<bool>> {
        let Some(guard) = body.guard else { return Ok(Some(true)) };
        self.formulas.clear();
        Ok(
            match self.program.scope().with_formals(formals).test(
                guard,
                &mut self.formulas,
                &mut self.budget,
            )? {
                Operand::Truth(holds) => Some(holds),
                test => self.formulas.never_holds(test).then_some(false),
            },
        )
    }

    pub fn rule(&mut self, body: &RuleBody, formals: &[Operand]) -> Checked<BuiltRule> {
        self.formulas.clear();
        let (mut left, mut right) = (self.draft(body.redex, formals)?, self.draft(body.reactum, formals)?);
        let mut bindings = Bindings::of("the redex");
        self.bind(&left, &mut bindings)?;
        let sites = left.bigraph.sites().len();
        let conditions = body.conditions.iter().map(|one| self.condition(one, formals, sites, &mut bindings));
        let conditions = conditions.collect::<Checked<_>>()?;
        let mut redex = self.with_arguments(&mut left, &bindings)?;
        let reactum = self.with_arguments(&mut right, &bindings)?;

        let scope = self.program.scope().with_formals(formals);
        let mut rate = None;
        if let Some(weight) = body.weight.filter(|&weight| self.tree.has_variables(weight)) {
            let operand = scope.operands(weight, &mut self.formulas, &mut self.budget)?[0];
            rate = Some(self.expression(operand, body.arrow_at, &bindings)?);
        }
        let mut guards = [left.guards, right.guards].concat();
        if let Some(guard) = body.guard {
            guards
                .push((scope.test(guard, &mut self.formulas, &mut self.budget)?, self.tree.start_of(guard)));
        }
        if let Some(guard) = self.conjunction(&guards, &bindings)? {
            redex.set_guard(guard);
        }

        self.budget.steps(body.instantiation.as_ref().map_or(0, Vec::len), body.arrow_at)?;
        let rule = Rule::new(redex, reactum, body.instantiation.clone(), conditions).map_err(|error| {
            let at = match error {
                RuleError::NotSolid(_) => self.tree[body.redex].at,
                RuleError::Condition { position, .. } => self.tree[body.conditions[position].pattern].at,
                _ => body.arrow_at,
            };
            Problem::new(at, error.to_string())
        })?;
        let never_applies = guards.iter().any(|&(guard, _)| self.formulas.never_holds(guard));
        Ok(BuiltRule { rule, rate, never_applies })
    }

    fn condition(
        &mut self,
        condition: &ConditionSyntax,
        formals: &[Operand],
        redex_sites: usize,
        of_redex: &mut Bindings,
    ) -> Checked<Condition> {
        let ConditionSyntax { area, negated, .. } = *condition;
        let draft = self.draft(condition.pattern, formals)?;
        self.note_captures(&draft, condition, of_redex);
        let mut bindings = of_redex.for_condition();
        let pattern = self.matchable(draft, &mut bindings)?;
        of_redex.note_condition(&bindings);
        self.warn_if_empty(&pattern, condition);
        match condition.site {
            None => Ok(Condition { pattern, area, negated }),
            Some((site, _)) if site.index() < redex_sites => Ok(Condition::in_site(pattern, site, negated)),
            Some((site, at)) => {
                let has = counted(redex_sites, "site");
                let message =
                    format!("there is no site {}: the redex has {has}, and they count from 0", site.0);
                Err(Problem::new(at, message))
            }
        }
    }

    fn warn_if_empty(&mut self, pattern: &Bigraph, condition: &ConditionSyntax) {
        if pattern.nodes().len() == 0 && pattern.guard().is_none() {
            let text = quoted(&self.program.text[condition.text.range()], "this pattern");
            let outcome = if condition.negated { "the rule never fires" } else { "it always holds" };
            self.warn(
                condition.text.start,
                format!("{text} has no nodes, so it matches everywhere and {outcome}"),
            );
        }
    }

    /// A definition that was written as a predicate may have a variable of the redex by chance.
    fn note_captures(&mut self, draft: &Draft, condition: &ConditionSyntax, of_redex: &Bindings) {
        let arguments = draft.open_nodes.iter().flat_map(|(_, arguments, _)| arguments);
        let mut mentions = arguments.filter_map(|&argument| self.formulas.bare_variable(argument));
        let is_elsewhere = |at: u32| !condition.text.range().contains(&(at as usize));
        if let Some(shared) =
            mentions.find(|mention| is_elsewhere(mention.at) && of_redex.has(mention.variable))
        {
            let text = quoted(&self.program.text[condition.text.range()], "this pattern");
            let message = format!(
                "{text} shares `{}` with the redex, though that does not show here; \
                 rename one of them, or make it the parameter of a `fun big`",
                shared.written(self.tree)
            );
            self.lints
                .entry(condition.text.start)
                .or_insert_with(|| Problem::new(condition.text.start, message));
        }
    }
}
