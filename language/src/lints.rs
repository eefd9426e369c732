//! What is allowed, but is probably not what the author meant.

use dbam_bigraph::{Expression, Ports, Signature, System, SystemKind, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::Diagnostic;
use crate::diagnostic::Problem;
use crate::program::Program;

/// What is declared to no effect.
pub(crate) fn ignored(program: &Program) -> Vec<Problem> {
    let Program { tree, system, .. } = program;
    let unlisted =
        tree.rules.iter().zip(program.resolution.listed_rules.iter().copied()).filter(|(_, listed)| !listed);
    let mut lints: Vec<_> = unlisted
        .map(|(rule, _)| {
            let name = &tree[rule.name.symbol];
            Problem::new(rule.name.at, format!("rule `{name}` is declared, but `rules` does not list it"))
        })
        .collect();
    if system.kind == SystemKind::Plain
        && let Some(rule) = tree.rules.iter().find(|rule| rule.body.weight.is_some())
    {
        lints.push(Problem::new(rule.body.arrow_at, "a `brs` ignores weights and rates"));
    }
    if system.kind != SystemKind::Actions
        && let Some(action) = tree.actions.first()
    {
        lints.push(Problem::new(action.name.at, "actions are ignored, except in an `abrs` or an `nbrs`"));
    }
    lints
}

/// One lint for each of the `declared` rules that has an instance whose outcome depends on port order.
pub(crate) fn port_order(system: &System, declared: &[(String, Diagnostic)]) -> Vec<Diagnostic> {
    if system.ports == Ports::Ordered {
        return Vec::new();
    }
    // Instances can differ: `K(m){x} | K(n){y}` tells `x` from `y` unless `m` equals `n`.
    let mut dependent = FxHashSet::default();
    for instance in &system.rules {
        if !dependent.contains(&instance.name) && instance.rule.depends_on_port_order() {
            dependent.insert(&instance.name);
        }
    }
    let lint = |(name, place): &(String, Diagnostic)| {
        let message = format!(
            "the outcome of rule `{name}` depends on the order of ports, and every order fires; \
             if one order is meant, use --ports ordered"
        );
        Diagnostic { message, ..place.clone() }
    };
    declared.iter().filter(|(name, _)| dependent.contains(name)).map(lint).collect()
}

/// The constants in arguments and guards, which the signature does not have.
pub(crate) fn constants(system: &System) -> Vec<&Value> {
    let of_rules = system.rules.iter().flat_map(|instance| instance.rule.bigraphs());
    let bigraphs = of_rules.chain(system.predicates.iter().map(|predicate| &predicate.pattern));
    let expressions = bigraphs.filter(|bigraph| bigraph.has_variables()).flat_map(|bigraph| {
        bigraph.nodes_with_arguments().flat_map(|(_, arguments)| arguments).chain(bigraph.guard())
    });
    expressions.flat_map(Expression::constants).collect()
}

/// Some programs save `é` as one code point and others as two. Strings that differ only so never match.
pub(crate) fn lookalike_strings<'a>(
    signature: &'a Signature,
    constants: impl AsRef<[&'a Value]>,
) -> Option<Problem> {
    let strings = || {
        let values = signature.controls().iter().flat_map(|control| &control.parameters);
        let values = values.chain(constants.as_ref().iter().copied());
        values.filter_map(|value| if let Value::Text(text) = value { Some(text) } else { None })
    };
    if strings().all(|text| is_nfc(text)) {
        return None;
    }
    let mut spellings = FxHashMap::<String, &String>::default();
    let (first, second) = strings().find_map(|text| {
        let first = *spellings.entry(text.nfc().collect()).or_insert(text);
        (first != text).then_some((first, text))
    })?;
    Some(Problem::anywhere(format!(
        "the strings \"{}\" and \"{}\" look alike, but never match; write their accents in one way",
        first.escape_default(),
        second.escape_default()
    )))
}
