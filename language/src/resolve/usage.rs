//! Which declarations use which, and which of them the system needs.

use super::Call;
use super::namespace::{Binding, Namespace};
use crate::diagnostic::Problem;
use crate::groups::Groups;
use crate::syntax::{Extent, Name, Syntax, TermKind, Tree};

/// A declaration that has no effect on the system.
#[derive(Clone, Copy)]
pub(crate) enum Unused {
    Rule(Name),
    Definition(Name),
}

impl Unused {
    /// Turns a fault in the declaration into a warning that says why the model is read all the same.
    pub fn warning(self, problem: Problem, tree: &Tree) -> Problem {
        let reason = match self {
            Self::Rule(name) => format!("rule `{}` is ignored, since no class lists it", &tree[name.symbol]),
            Self::Definition(name) => format!("`{}` is ignored, since nothing uses it", &tree[name.symbol]),
        };
        Problem { message: format!("{reason}, but it has a fault: {}", problem.message).into(), ..problem }
    }
}

/// The uses of definitions, leaving out those of unknown names.
pub(super) struct Usage {
    pub definition_calls: Vec<Vec<Call>>,
    pub rule_calls: Vec<Vec<Call>>,
    pub fragment_calls: Vec<Call>,
    pub listed_rules: Vec<bool>,
    /// A definition without parameters is always needed, since BigraphER builds it where it stands.
    pub needed_definitions: Vec<bool>,
}

impl Usage {
    pub fn new(
        Syntax { tree, system, fragment }: &Syntax,
        definitions: &Namespace,
        rules: &Namespace,
    ) -> Self {
        let calls_in = |extent: Extent| -> Vec<Call> {
            let calls = tree.terms[extent.terms.range()].iter().filter_map(|term| {
                let TermKind::Call { definition: symbol, depth, .. } = term.kind else { return None };
                let definition = definitions.find(Name { symbol, at: term.at }, Binding::within(extent))?;
                Some(Call { definition, at: term.at, depth })
            });
            calls.collect()
        };
        let definition_calls: Vec<_> = tree.definitions.iter().map(|big| calls_in(big.extent)).collect();
        let rule_calls: Vec<_> = tree.rules.iter().map(|rule| calls_in(rule.extent)).collect();
        let fragment_calls = fragment.as_ref().map(|(_, extent)| calls_in(*extent)).unwrap_or_default();

        let mut listed_rules = vec![false; tree.rules.len()];
        let listed = system.classes.iter().flat_map(|class| &class.rules);
        listed.filter_map(|rule| rules.last(rule.name.symbol)).for_each(|rule| listed_rules[rule] = true);

        let in_rules = rule_calls.iter().zip(&listed_rules).filter(|(_, listed)| **listed);
        let called = in_rules.flat_map(|(calls, _)| calls).chain(&fragment_calls).map(|call| call.definition);
        let named = system.predicates.iter().map(|(listed, _)| listed).chain([&system.init]);
        let named = named.filter_map(|listed| definitions.last(listed.name.symbol));
        let plain =
            (0..tree.definitions.len()).filter(|&big| tree.definitions[big].extent.formals.len() == 0);
        let needed_definitions = reachable(&definition_calls, called.chain(named).chain(plain));
        Self { definition_calls, rule_calls, fragment_calls, listed_rules, needed_definitions }
    }

    /// Of the definitions that are `sound` themselves, those that use no other kind, at any remove.
    pub fn sound_throughout(&self, mut sound: Vec<bool>) -> Vec<bool> {
        let uses = self.definition_calls.iter().enumerate();
        let uses = uses.flat_map(|(caller, calls)| calls.iter().map(move |call| (call.definition, caller)));
        let callers = Groups::new(sound.len(), uses);
        let mut pending: Vec<_> = (0..sound.len()).filter(|&definition| !sound[definition]).collect();
        while let Some(definition) = pending.pop() {
            pending
                .extend(callers.get(definition).iter().filter(|&&caller| std::mem::take(&mut sound[caller])));
        }
        sound
    }
}

/// For each definition, whether it is one of `roots` or is used by one, at any remove.
pub(crate) fn reachable(calls: &[Vec<Call>], roots: impl IntoIterator<Item = usize>) -> Vec<bool> {
    let mut reached = vec![false; calls.len()];
    let mut pending: Vec<_> = roots.into_iter().collect();
    while let Some(definition) = pending.pop() {
        if !std::mem::replace(&mut reached[definition], true) {
            pending.extend(calls[definition].iter().map(|call| call.definition));
        }
    }
    reached
}
