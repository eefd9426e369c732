//! Expands the system block into rule instances, priority classes, actions and predicates.

use std::fmt::Display;

use dbam_bigraph::{Action, Predicate, PriorityClass, RuleInstance, Signature, System, SystemKind};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Builder;
use super::controls::{applied, operands, values};
use super::rules::BuiltRule;
use super::template::Template;
use crate::diagnostic::{Checked, Problem, Report};
use crate::program::Program;
use crate::resolve::{Unused, reachable};
use crate::syntax::{Class, Expressions, Name, OperationKind, Symbol, Use};
use crate::values::{Budget, Scalar, Scalars, Scope};

/// How many nodes are built, in all, to check the declarations that nothing uses.
const UNUSED_NODES: u64 = 1_000_000;

/// Everything but the signature, which `builder` fills. It is sound only if no error was reported, and once
/// its controls are [settled](settle).
pub(crate) fn system(builder: &mut Builder, report: &mut Report) -> System {
    let program = builder.program;
    let system = System {
        kind: program.system.kind,
        ports: program.ports,
        signature: Signature::default(),
        rules: Vec::new(),
        classes: Vec::new(),
        actions: Vec::new(),
        predicates: Vec::new(),
    };
    let mut expander = Expander { program, builder, report, system, actions: FxHashMap::default() };
    let result = expander.expand();
    expander.report.keep(result);
    expander.system
}

/// Gives the nodes with variables their controls, when the signature has all others.
pub(crate) fn settle(builder: &mut Builder, system: &mut System) {
    system.rules.iter_mut().for_each(|instance| builder.controls.settle_rule(&mut instance.rule));
    system
        .predicates
        .iter_mut()
        .for_each(|predicate| builder.controls.settle_pattern(&mut predicate.pattern));
}

struct Expander<'e, 'p> {
    program: &'p Program<'p>,
    builder: &'e mut Builder<'p>,
    report: &'e mut Report,
    system: System,
    /// For a rule's position among the declarations, its action's position.
    actions: FxHashMap<usize, u32>,
}

type Seen = FxHashSet<(usize, Scalars)>;

impl Expander<'_, '_> {
    fn expand(&mut self) -> Checked<()> {
        let block = &self.program.system;
        self.check_instance_count()?;
        if block.kind == SystemKind::Actions {
            self.declare_actions()?;
        }
        block.classes.iter().for_each(|class| self.class(class));
        self.system.rules.shrink_to_fit();
        let mut seen = Seen::default();
        for &(listed, reward) in &block.predicates {
            self.for_each_instance(listed, Some(&mut seen), |this, definition, arguments| {
                this.predicate(listed.name, definition, arguments, reward)
            });
        }
        Ok(())
    }

    fn check_instance_count(&self) -> Checked<()> {
        let (block, limit) = (&self.program.system, self.program.limits.rule_instances.min(u32::MAX.into()));
        let rules = block.classes.iter().flat_map(|class| &class.rules);
        let mut count = 0u64;
        for listed in rules.chain(block.predicates.iter().map(|(listed, _)| listed)) {
            count = count.saturating_add(self.program.scope().choices(listed.arguments));
            if count > limit {
                let excess = format!("the rules and predicates would have more than {limit} instances");
                return Err(Problem::limit(listed.name.at, excess, "--max-rule-instances"));
            }
        }
        Ok(())
    }

    fn declare_actions(&mut self) -> Checked<()> {
        let tree = &self.program.tree;
        let mut positions = FxHashMap::<Symbol, u32>::default();
        for action in &tree.actions {
            let (name, reward) =
                (&tree[action.name.symbol], self.reward(action.reward, &self.program.scope())?);
            let position =
                *positions.entry(action.name.symbol).or_insert_with(|| self.add_action(name, reward));
            if self.system.actions[position as usize].reward != reward {
                let message = format!("action `{name}` is declared again, with another reward");
                self.report.error(Problem::new(action.name.at, message));
            }
            for rule in &action.rules {
                let Some(&declared) = self.program.resolution.targets.get(&rule.at) else { continue };
                let first = *self.actions.entry(declared).or_insert(position);
                if first != position {
                    let (rule_name, first) = (&tree[rule.symbol], &self.system.actions[first as usize].name);
                    let message = format!("rule `{rule_name}` is in two actions, `{first}` and `{name}`");
                    self.report.error(Problem::new(rule.at, message));
                }
            }
        }
        Ok(())
    }

    fn add_action(&mut self, name: &str, reward: f64) -> u32 {
        self.system.actions.push(Action { name: name.to_owned(), reward });
        self.system.actions.len() as u32 - 1
    }

    /// A rule that no action lists is an action of its own, so that it neither vanishes nor takes
    /// probability from other rules.
    fn action_of(&mut self, rule: usize, name: Name) -> u32 {
        if let Some(&action) = self.actions.get(&rule) {
            return action;
        }
        let text = &self.program.tree[name.symbol];
        self.report.warn(Problem::new(
            name.at,
            format!("rule `{text}` is in no action, so it is an action of its own"),
        ));
        let action = self.add_action(text, 0.0);
        self.actions.insert(rule, action);
        action
    }

    fn class(&mut self, class: &Class) {
        let (start, mut seen) = (self.system.rules.len() as u32, Seen::default());
        let mut listings = FxHashMap::<Symbol, usize>::default();
        class.rules.iter().for_each(|listed| *listings.entry(listed.name.symbol).or_default() += 1);
        for &listed in &class.rules {
            // The members of a set are distinct, so only arithmetic or a second listing can repeat an instance.
            let operations = self.program.tree.operations_of(listed.arguments);
            let may_repeat = listings[&listed.name.symbol] > 1
                || operations.iter().any(|operation| {
                    matches!(operation.kind, OperationKind::Unary(_) | OperationKind::Binary(_))
                });
            let mut template = None;
            self.for_each_instance(listed, may_repeat.then_some(&mut seen), |this, rule, arguments| {
                this.rule(listed.name, rule, arguments, &mut template)
            });
        }
        let rules = start..self.system.rules.len() as u32;
        self.system.classes.push(PriorityClass { rules, instantaneous: class.instantaneous });
    }

    /// Calls `add` for each instance not yet seen, up to the first that fails.
    fn for_each_instance(
        &mut self,
        listed: Use,
        mut seen: Option<&mut Seen>,
        mut add: impl FnMut(&mut Self, usize, &[Scalar]) -> Checked<()>,
    ) {
        if self.report.is_full() {
            return;
        }
        let (program, target) = (self.program, self.program.resolution.targets[&listed.name.at]);
        let result = program.scope().for_each_choice(listed.arguments, |scope| {
            let arguments = scope.evaluate(listed.arguments, &mut self.builder.budget)?;
            if seen.as_mut().is_some_and(|seen| !seen.insert((target, arguments.clone()))) {
                return Ok(());
            }
            self.builder.budget.steps(program.tree[listed.name.symbol].len() / 4, listed.name.at)?;
            add(self, target, &arguments).map_err(|problem| inside(problem, program, listed.name, &arguments))
        });
        self.report.keep(result);
    }

    fn rule(
        &mut self,
        name: Name,
        position: usize,
        arguments: &[Scalar],
        template: &mut Option<Template>,
    ) -> Checked<()> {
        let (tree, kind) = (&self.program.tree, self.system.kind);
        let body = &tree.rules[position].body;
        let formals = operands(arguments);
        let Some(BuiltRule { mut rule, rate, .. }) = self.builder.instance(body, &formals, template)? else {
            return Ok(());
        };
        let noun = if kind == SystemKind::Stochastic { "rate" } else { "weight" };
        let weight = match (body.weight, rate) {
            _ if kind == SystemKind::Plain => 1.0,
            (_, Some(rate)) => {
                rule =
                    rule.with_rate(rate).map_err(|error| Problem::new(body.arrow_at, error.to_string()))?;
                1.0
            }
            (Some(weight), None) => {
                let scope = self.program.scope().with_formals(&formals);
                self.number(
                    weight,
                    &scope,
                    |weight| weight >= 0.0,
                    format_args!("a {noun} must be a number, 0 or more"),
                )?
            }
            (None, None) => {
                let message = format!("the {noun} is missing: this kind of system needs `-[{noun}]->`");
                return Err(Problem::new(body.arrow_at, message));
            }
        };
        let action = (kind == SystemKind::Actions).then(|| self.action_of(position, name));
        let arguments = values(arguments, tree, &mut self.builder.budget, name.at)?;
        self.system.rules.push(RuleInstance {
            name: tree[name.symbol].to_owned(),
            arguments,
            rule,
            weight,
            action,
        });
        Ok(())
    }

    fn predicate(
        &mut self,
        name: Name,
        position: usize,
        arguments: &[Scalar],
        reward: Option<Expressions>,
    ) -> Checked<()> {
        let tree = &self.program.tree;
        let pattern = self.builder.predicate(name, tree.definitions[position].body, arguments)?;
        let reward = self.reward(reward, &self.program.scope())?;
        let arguments = values(arguments, tree, &mut self.builder.budget, name.at)?;
        self.system.predicates.push(Predicate {
            name: tree[name.symbol].to_owned(),
            arguments,
            pattern,
            reward,
        });
        Ok(())
    }

    fn reward(&mut self, reward: Option<Expressions>, scope: &Scope) -> Checked<f64> {
        reward.map_or(Ok(0.0), |reward| {
            self.number(reward, scope, f64::is_finite, "a reward must be a finite number")
        })
    }

    fn number(
        &mut self,
        expression: Expressions,
        scope: &Scope,
        fits: fn(f64) -> bool,
        demand: impl Display,
    ) -> Checked<f64> {
        let (tree, value) = (&self.program.tree, scope.evaluate(expression, &mut self.builder.budget)?[0]);
        value.to_float().filter(|&number| fits(number)).ok_or_else(|| {
            Problem::new(tree.start_of(expression), format!("{demand}, but this is {}", value.to_value(tree)))
        })
    }
}

/// Says which instance of which rule or definition went wrong.
fn inside(problem: Problem, program: &Program, name: Name, arguments: &[Scalar]) -> Problem {
    let message = format!("in `{}`: {}", applied(name, arguments, &program.tree), problem.message);
    Problem { message: message.into(), ..problem }
}

/// Builds the rules and definitions without parameters that nothing uses, only to find their faults.
/// Being too large is no fault in them.
pub(crate) fn check_unused(program: &Program, report: &mut Report) {
    let Program { tree, resolution, system, .. } = program;
    let listed = system.predicates.iter().map(|(listed, _)| listed).chain([&system.init]);
    let called =
        resolution.calls.iter().flatten().chain(&resolution.outside_calls).map(|call| call.definition);
    let used =
        reachable(&resolution.calls, listed.map(|listed| resolution.targets[&listed.name.at]).chain(called));
    let mut signature = Signature::default();
    let mut builder = Builder::new(program, &mut signature, Budget::new("what is unused", UNUSED_NODES, 0));
    let fault = |result: Checked<()>| result.err().filter(|problem| !problem.is_limit);
    for ((rule, listed), &resolved) in
        tree.rules.iter().zip(resolution.listed_rules.iter().copied()).zip(&resolution.resolved_rules)
    {
        if !listed
            && resolved
            && rule.extent.formals.len() == 0
            && let Some(problem) = fault(builder.rule(&rule.body, &[]).map(drop))
        {
            report.warn(Unused::Rule(rule.name).warning(problem, tree));
        }
    }
    for (definition, used) in tree.definitions.iter().zip(used) {
        if !used
            && definition.extent.formals.len() == 0
            && let Some(problem) = fault(builder.draft(definition.body, &[]).map(drop))
        {
            report.error(inside(problem, program, definition.name, &[]));
        }
    }
}
