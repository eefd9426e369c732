//! The values of constants and parameter sets, with what `-c` gives.

use std::rc::Rc;

use dbam_bigraph::Operator;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Budget;
use super::scalar::Scalar;
use super::scope::Scope;
use crate::Options;
use crate::diagnostic::{Checked, Problem, Report, suggestion};
use crate::resolve::Resolution;
use crate::syntax::{ConstantDeclaration, Tree, Type, unquote};

/// A constant is a set of one value.
pub(crate) struct Constants {
    values: Vec<Rc<[Scalar]>>,
    /// What `-c` gave to the declared constants that it overrides, by the offset of the declared name.
    pub overrides: FxHashMap<u32, Scalar>,
}

impl Constants {
    pub fn new(
        tree: &mut Tree,
        resolution: &Resolution,
        options: &Options,
        report: &mut Report,
        text_bytes: usize,
    ) -> Checked<Self> {
        let given: FxHashMap<_, _> =
            options.constants.iter().map(|(name, text)| (tree.intern(name.clone()), text)).collect();
        let mut constants = Self { values: Vec::new(), overrides: FxHashMap::default() };
        let declared: Vec<_> = tree
            .constants
            .iter()
            .flat_map(|constant| tree.names(constant.names).iter().map(|&name| (name, constant.of_type)))
            .collect();
        for &(name, of_type) in &declared {
            constants.values.push(Rc::new([]));
            let Some(text) = given.get(&name.symbol) else { continue };
            let value = given_value(text, Some(of_type), tree).ok_or_else(|| {
                let (name_text, keyword) = (&tree[name.symbol], of_type.keyword());
                Problem::new(
                    name.at,
                    format!("`{name_text}` is declared `{keyword}`, but -c gives it {text}"),
                )
            })?;
            constants.overrides.insert(name.at, value);
        }
        for &symbol in resolution.supplied.keys() {
            let value = given_value(given[&symbol], None, tree).ok_or_else(|| {
                Problem::anywhere(format!(
                    "-c gives `{}` a value that is not a number or a one-line string",
                    &tree[symbol]
                ))
            })?;
            constants.values.push(Rc::new([value]));
        }
        for (name, _) in &options.constants {
            let known = || {
                let symbols = declared.iter().map(|(name, _)| &name.symbol).chain(resolution.supplied.keys());
                symbols.map(|&symbol| &tree[symbol])
            };
            if !known().any(|known| known == name) {
                let nearest = suggestion(name, known());
                report.warn(Problem::anywhere(format!(
                    "-c gives `{name}`, but no constant has that name{nearest}"
                )));
            }
        }
        let budget = Budget::generous("the parameter sets", &options.limits, text_bytes);
        let most_values = options.limits.rule_instances.max(crate::Limits::default().rule_instances);
        constants.evaluate_all(
            tree,
            resolution,
            &mut SetBudget { budget, most_values, values: 0 },
            report,
        )?;
        Ok(constants)
    }

    fn evaluate_all(
        &mut self,
        tree: &Tree,
        resolution: &Resolution,
        sets: &mut SetBudget,
        report: &mut Report,
    ) -> Checked<()> {
        let mut position = 0;
        for declaration in &tree.constants {
            let mut shared: Option<Rc<[Scalar]>> = None;
            for name in tree.names(declaration.names) {
                self.values[position] = match (self.overrides.get(&name.at), &shared) {
                    (Some(&value), _) => Rc::new([value]),
                    (None, Some(values)) => values.clone(),
                    (None, None) => {
                        shared.insert(members(self.scope(tree, resolution), declaration, sets)?).clone()
                    }
                };
                if self.values[position].is_empty() {
                    let message = format!(
                        "`{}` has no values, so what ranges over it has no instances",
                        &tree[name.symbol]
                    );
                    report.warn(Problem::new(declaration.values_at, message));
                }
                position += 1;
            }
        }
        Ok(())
    }

    pub fn scope<'s>(&'s self, tree: &'s Tree, resolution: &'s Resolution) -> Scope<'s> {
        Scope::new(tree, resolution, &self.values)
    }

    /// The value of a constant that only `-c` gives.
    pub fn supplied(&self, position: usize) -> Scalar {
        self.values[position][0]
    }
}

/// Reads a value of `-c`. Without quotes it is a number if it can be and may be, and otherwise a string.
fn given_value(text: &str, declared: Option<Type>, tree: &mut Tree) -> Option<Scalar> {
    let is_numeric =
        text.trim_start_matches(['+', '-']).starts_with(|first: char| first.is_ascii_digit() || first == '.');
    let is_infinite = matches!(text, "inf" | "-inf");
    let value = match (unquote(text), text.parse::<f64>()) {
        (Some(inside), _) => Scalar::Text(tree.intern(inside.into_owned())),
        (None, Ok(float)) if (is_numeric || is_infinite) && declared != Some(Type::Text) => {
            if text.contains(['.', 'e', 'E', 'i']) || declared == Some(Type::Float) {
                (float.is_finite() || is_infinite).then_some(Scalar::Float(float))?
            } else {
                Scalar::Int(text.parse().ok()?)
            }
        }
        _ if text.contains(['\r', '\n']) => return None,
        _ => Scalar::Text(tree.intern(text.to_owned())),
    };
    declared.map_or(Some(value), |wanted| value.convert(wanted))
}

/// What all the parameter sets together may take.
struct SetBudget {
    budget: Budget,
    most_values: u64,
    values: u64,
}

impl SetBudget {
    fn value(&mut self, at: u32) -> Checked<()> {
        self.values += 1;
        self.check_room_for(0, at)
    }

    fn check_room_for(&self, more: u64, at: u32) -> Checked<()> {
        if self.values.saturating_add(more) > self.most_values {
            let excess = format!("the parameter sets have more than {} values", self.most_values);
            return Err(Problem::limit(at, excess, "--max-rule-instances"));
        }
        Ok(())
    }
}

fn members(scope: Scope, declaration: &ConstantDeclaration, sets: &mut SetBudget) -> Checked<Rc<[Scalar]>> {
    let (at, wanted) = (declaration.values_at, declaration.of_type);
    let mut members = IndexSet::<Scalar, FxBuildHasher>::default();
    sets.check_room_for(scope.choices(declaration.values), at)?;
    scope.for_each_choice(declaration.values, |scope| {
        let mut values = scope.evaluate(declaration.values, &mut sets.budget)?;
        for value in &mut values {
            *value = value.convert(wanted).ok_or_else(|| {
                let (wanted, found) = (wanted.keyword(), value.to_value(scope.tree));
                Problem::new(at, format!("expected a value of type `{wanted}`, found {found}"))
            })?;
        }
        let add = |value| {
            members.insert(value);
            sets.value(at)
        };
        match values[..] {
            [first, step, last] if declaration.is_range => range(first, step, last, at, add),
            _ => values.into_iter().try_for_each(add),
        }
    })?;
    Ok(members.into_iter().collect())
}

/// Floats are summed step by step, as in BigraphER, so that a rule's `x + step` is the next member exactly.
fn range(
    first: Scalar,
    step: Scalar,
    last: Scalar,
    at: u32,
    mut add: impl FnMut(Scalar) -> Checked<()>,
) -> Checked<()> {
    let endless = || Problem::new(at, "this range never ends: its step is zero, or too small to count");
    let beyond = step
        .to_float()
        .and_then(|step| step.partial_cmp(&0.0))
        .filter(|sign| sign.is_ne())
        .ok_or_else(endless)?;
    let mut next = Some(first);
    while let Some(value) = next.filter(|value| value.partial_cmp(&last) != Some(beyond)) {
        add(value)?;
        next = value.binary(Operator::Add, step).ok();
        if next == Some(value) {
            return Err(endless());
        }
    }
    Ok(())
}
