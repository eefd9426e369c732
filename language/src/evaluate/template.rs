//! Makes the later instances of a `fun react` from the first.
//!
//! Unless a parameter decides a number of copies, or the rule has variables, its instances differ only in the
//! controls of some nodes. So building the first one records the arithmetic that led to those controls, and each
//! later one repeats just that, in the same order and with the same errors. The instances share all the rest.

use dbam_bigraph::{ControlId, Rule};

use super::Builder;
use super::rules::BuiltRule;
use crate::diagnostic::Checked;
use crate::syntax::{Expressions, Name, RuleBody};
use crate::values::{Cost, Operand, Operands};

/// Bounds the memory of a recording. A rule this large gains little from one.
const MOST_STEPS: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum Step {
    /// Starts a call of a `fun big` with these arguments.
    Enter(Expressions),
    Leave,
    /// Works out the control of one node. The nodes of all the rule's bigraphs are counted in turn.
    Control {
        node: usize,
        name: Name,
        arguments: Expressions,
    },
}

#[derive(Default)]
pub(super) struct Recording {
    steps: Vec<Step>,
    /// In the bigraphs that are done.
    pub nodes: usize,
}

pub(super) struct Template {
    rule: Rule,
    steps: Vec<Step>,
    controls: Vec<ControlId>,
    size: Cost,
    /// The arguments of the calls that are under way.
    calls: Vec<Operands>,
}

impl Builder<'_> {
    pub(super) fn record(&mut self, step: Step) {
        self.recording.take_if(|recording| recording.steps.len() >= MOST_STEPS);
        if let Some(recording) = &mut self.recording {
            recording.steps.push(step);
        }
    }

    /// As [`Self::rule`], but there is no instance if no binding can pass the guard.
    ///
    /// `template` is what an earlier instance of the same declaration left there.
    pub(super) fn instance(
        &mut self,
        body: &RuleBody,
        formals: &[Operand],
        template: &mut Option<Template>,
    ) -> Checked<Option<BuiltRule>> {
        // The guard comes first, since it may be there to keep the rest from dividing by zero.
        let outcome = self.guard_outcome(body, formals)?;
        if outcome == Some(false) {
            return Ok(None);
        }
        if let Some(template) = template.as_mut().filter(|_| outcome.is_some()) {
            let rule = self.repeat_steps(template, formals, body.arrow_at)?;
            return Ok(Some(BuiltRule { rule, rate: None, never_applies: false }));
        }
        let before = self.budget.spent();
        self.recording = (!formals.is_empty()).then(Recording::default);
        let (built, recording) = (self.rule(body, formals), self.recording.take());
        let built = built?;
        if let Some(Recording { steps, .. }) =
            recording.filter(|_| self.formulas.is_empty() && !built.never_applies)
        {
            let bigraphs = built.rule.bigraphs();
            let controls = bigraphs.flat_map(|part| part.nodes().map(|node| part.control(node))).collect();
            let size = self.budget.size_since(before);
            *template = Some(Template { rule: built.rule.clone(), steps, controls, size, calls: Vec::new() });
        }
        Ok(Some(built).filter(|built| !built.never_applies))
    }

    fn repeat_steps(&mut self, template: &mut Template, formals: &[Operand], at: u32) -> Checked<Rule> {
        let Template { rule, steps, controls, size, calls } = template;
        self.budget.spend(*size, at)?;
        calls.clear();
        for &step in &*steps {
            let scope =
                self.program.scope().with_formals(calls.last().map_or(formals, |arguments| arguments));
            match step {
                Step::Enter(arguments) => {
                    calls.push(scope.operands(arguments, &mut self.formulas, &mut self.budget)?)
                }
                Step::Leave => drop(calls.pop()),
                Step::Control { node, name, arguments } => {
                    let arguments = scope.evaluate(arguments, &mut self.budget)?;
                    controls[node] = self.controls.id(name, &arguments, &mut self.budget)?;
                }
            }
        }
        Ok(rule.with_controls(controls).expect("there is a control for each node"))
    }
}
