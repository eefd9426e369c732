//! Finds what binds each variable, once a term is built, and gives its nodes their arguments.
//!
//! A `big` without parameters is an abbreviation, so its variables are those of whatever uses it. A `fun big` is a
//! function: each call has variables of its own, and is given others as arguments.

use dbam_bigraph::{Bigraph, Expression, NodeId, Operator, VariableId};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::Builder;
use crate::diagnostic::{Checked, Problem, suggestion};
use crate::syntax::Tree;
use crate::values::{Mention, Operand, Operands, Variable};

/// A built term whose variables are not yet bound.
#[derive(Default)]
pub(super) struct Draft {
    pub bigraph: Bigraph,
    /// The nodes that have a variable in some argument, each with where it is written.
    pub open_nodes: Vec<(NodeId, Operands, u32)>,
    /// The guards of the term and of the definitions in it, each with where it is written.
    pub guards: Vec<(Operand, u32)>,
}

/// The variables that have a value, in the order of their ids.
#[derive(Clone, Default)]
pub(super) struct Bindings {
    variables: IndexSet<Variable, FxBuildHasher>,
    names: Vec<String>,
    taken: FxHashSet<String>,
    /// What binds them, for messages.
    binder: &'static str,
    /// The variables that only conditions have, for messages.
    of_conditions: FxHashSet<Variable>,
}

impl Bindings {
    pub fn of(binder: &'static str) -> Self {
        Self { binder, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.variables.len()
    }

    pub fn has(&self, variable: Variable) -> bool {
        self.variables.contains(&variable)
    }

    /// A condition starts with these variables.
    pub fn for_condition(&self) -> Self {
        Self { binder: "the redex or the condition", of_conditions: FxHashSet::default(), ..self.clone() }
    }

    pub fn note_condition(&mut self, condition: &Self) {
        self.of_conditions.extend(condition.variables.iter().skip(self.len()));
    }

    /// Two calls of a `fun big` have variables of one name, so the later ones are numbered.
    fn add(&mut self, variable: Variable, written: &str) {
        if self.variables.insert(variable) {
            let mut name = written.to_owned();
            while variable.name.is_some() && !self.taken.insert(name.clone()) {
                name = format!("{name}'{}", self.names.len());
            }
            self.names.push(name);
        }
    }
}

impl Builder<'_> {
    /// Binds the variables that are whole arguments in `draft`. Any other argument may use only those that
    /// `bindings` had already.
    pub(super) fn bind(&mut self, draft: &Draft, bindings: &mut Bindings) -> Checked<()> {
        let given = bindings.len();
        let arguments = || draft.open_nodes.iter().flat_map(|(_, arguments, _)| arguments).copied();
        for Mention { variable, at } in
            arguments().filter_map(|argument| self.formulas.bare_variable(argument))
        {
            let name = variable.name.map_or("_", |name| &self.tree[name]);
            self.budget.steps(name.len() / 4, at)?;
            bindings.add(variable, name);
        }
        for argument in arguments().filter(|&argument| self.formulas.bare_variable(argument).is_none()) {
            let Some(first) = self.formulas.first_variable(argument) else { continue };
            let tree = self.tree;
            self.formulas.expression(
                argument,
                (tree, first.at),
                &mut self.budget,
                |mention| match bindings.variables.get_index_of(&mention.variable) {
                    Some(id) if id < given => Ok(VariableId(id as u32)),
                    None if given > 0 => Err(unbound(mention, bindings, tree)),
                    _ => Err(unmatchable(mention, tree)),
                },
            )?;
        }
        Ok(())
    }

    /// The bigraph with the variables of `bindings` and its nodes' arguments, but no guard.
    pub(super) fn with_arguments(&mut self, draft: &mut Draft, bindings: &Bindings) -> Checked<Bigraph> {
        let mut bigraph = std::mem::take(&mut draft.bigraph);
        for name in &bindings.names {
            self.budget.steps(8 + name.len() / 4, self.term_at)?;
            bigraph.add_variable(name);
        }
        for (node, arguments, at) in &draft.open_nodes {
            let arguments = arguments.iter().map(|&argument| self.expression(argument, *at, bindings));
            bigraph.set_arguments(*node, arguments.collect::<Checked<_>>()?);
        }
        Ok(bigraph)
    }

    /// The test that all of `guards` hold, unless they always do.
    pub(super) fn conjunction(
        &mut self,
        guards: &[(Operand, u32)],
        bindings: &Bindings,
    ) -> Checked<Option<Expression>> {
        let mut all: Option<Expression> = None;
        for &(guard, at) in guards.iter().filter(|(guard, _)| !matches!(guard, Operand::Truth(true))) {
            let guard = self.expression(guard, at, bindings)?;
            all = match all {
                Some(earlier) => earlier.binary(Operator::And, guard),
                None => Some(guard),
            };
        }
        Ok(all)
    }

    pub(super) fn expression(
        &mut self,
        operand: Operand,
        at: u32,
        bindings: &Bindings,
    ) -> Checked<Expression> {
        let tree = self.tree;
        self.formulas.expression(operand, (tree, at), &mut self.budget, |mention| {
            let id = bindings.variables.get_index_of(&mention.variable);
            id.map(|id| VariableId(id as u32)).ok_or_else(|| unbound(mention, bindings, tree))
        })
    }

    /// A pattern with the variables of `bindings`, to which its own are added.
    pub(super) fn matchable(&mut self, mut draft: Draft, bindings: &mut Bindings) -> Checked<Bigraph> {
        self.bind(&draft, bindings)?;
        let mut pattern = self.with_arguments(&mut draft, bindings)?;
        if let Some(guard) = self.conjunction(&draft.guards, bindings)? {
            pattern.set_guard(guard);
        }
        Ok(pattern)
    }
}

fn unmatchable(mention: Mention, tree: &Tree) -> Problem {
    let message = format!(
        "`{}` is inside an expression, but a pattern can only bind a whole argument; \
         put a variable there, and compare it in `where`",
        mention.written(tree)
    );
    Problem::new(mention.at, message)
}

fn unbound(mention: Mention, bindings: &Bindings, tree: &Tree) -> Problem {
    let Mention { variable, at } = mention;
    let Some(name) = variable.name else {
        return Problem::new(
            at,
            "`_` matches any value, but gives none; it can only be a whole argument in a pattern",
        );
    };
    let (name, binder) = (&tree[name], bindings.binder);
    let hint = if bindings.of_conditions.contains(&variable) {
        "; a condition keeps its own variables to itself, so test this one in a `big … where …` that the condition uses"
            .to_owned()
    } else if bindings.variables.iter().any(|other| other.name == variable.name) {
        "; the variables in a `fun big` are its own, so pass this one as an argument".to_owned()
    } else {
        let known: Vec<_> = bindings.taken.iter().map(|name| format!("?{name}")).collect();
        // Any two names of one letter are near, which says nothing.
        if name.len() > 1 {
            suggestion(&format!("?{name}"), known.iter().map(String::as_str))
        } else {
            String::new()
        }
    };
    Problem::new(at, format!("`?{name}` is not bound: no node of {binder} has it as an argument{hint}"))
}
