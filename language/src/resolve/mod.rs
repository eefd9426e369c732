//! Finds what each name refers to, and makes the checks that need no values.
//!
//! Every declaration is checked here. A fault in one that the system does not use is only a warning. Afterwards,
//! every look-up succeeds, except in such a declaration and for a rule that an action lists.

mod namespace;
mod usage;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use self::namespace::{Binding, Namespace};
use self::usage::Usage;
pub(crate) use self::usage::{Unused, reachable};
use crate::diagnostic::{MOST_DIAGNOSTICS, Problem, Report, counted, suggestion};
use crate::syntax::{
    ActionDeclaration, Expressions, Extent, Name, OperationKind, Span, Symbol, Syntax, TermKind, Tree, Use,
};

/// What a name in an expression stands for.
#[derive(Clone, Copy)]
pub(crate) enum Referent {
    /// A position among the parameters of the enclosing `fun`.
    Formal(usize),
    /// A position among all the declared constants, followed by those that only `-c` gives.
    Constant(usize),
}

/// A use of a definition inside a term.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub definition: usize,
    pub at: u32,
    pub depth: u32,
}

#[derive(Default)]
pub(crate) struct Resolution {
    pub controls: FxHashMap<Symbol, usize>,
    /// By the offset of the mention.
    pub referents: FxHashMap<u32, Referent>,
    /// By the offset of the mention: a position among the definitions, or among the rules.
    pub targets: FxHashMap<u32, usize>,
    /// For each definition, its uses of others.
    pub calls: Vec<Vec<Call>>,
    /// The uses of definitions in rules and in the fragment.
    pub outside_calls: Vec<Call>,
    /// For each rule, whether a priority class lists it.
    pub listed_rules: Vec<bool>,
    /// For each rule, whether all look-ups succeed in it and in the definitions that it uses.
    pub resolved_rules: Vec<bool>,
    /// The constants that the model uses and only `-c` gives, in the order of their positions.
    pub supplied: IndexMap<Symbol, usize, FxBuildHasher>,
}

/// `given` names the constants that `-c` gives.
pub(crate) fn resolve(syntax: &Syntax, given: &[Symbol], report: &mut Report) -> Resolution {
    let Syntax { tree, system, fragment } = syntax;
    let constants = || {
        let declarations = tree.constants.iter();
        declarations
            .flat_map(|constant| tree.names(constant.names).iter().map(|&name| (name, constant.extent)))
    };
    let mut resolver = Resolver {
        tree,
        given,
        declared_constants: constants().count(),
        constants: Namespace::new(constants(), tree, report),
        definitions: Namespace::new(tree.definitions.iter().map(|big| (big.name, big.extent)), tree, report),
        rules: Namespace::new(tree.rules.iter().map(|rule| (rule.name, rule.extent)), tree, report),
        resolution: Resolution::default(),
        report,
        unused: None,
        has_fault: false,
    };
    resolver.declare_controls();
    for constant in &tree.constants {
        resolver.value_names(constant.extent.operations, Span::default(), Binding::Earlier);
    }
    let usage = Usage::new(syntax, &resolver.definitions, &resolver.rules);
    let definitions = tree.definitions.iter().zip(&usage.needed_definitions);
    let sound_definitions: Vec<_> = definitions
        .map(|(big, needed)| {
            resolver.declaration(big.extent, (!needed).then_some(Unused::Definition(big.name)))
        })
        .collect();
    let sound_definitions = usage.sound_throughout(sound_definitions);
    for ((rule, listed), calls) in tree.rules.iter().zip(&usage.listed_rules).zip(&usage.rule_calls) {
        let is_sound = resolver.declaration(rule.extent, (!listed).then_some(Unused::Rule(rule.name)));
        let uses_sound = calls.iter().all(|call| sound_definitions[call.definition]);
        resolver.resolution.resolved_rules.push(is_sound && uses_sound);
    }
    if let Some((_, extent)) = fragment {
        resolver.declaration(*extent, None);
    }
    resolver.resolution.listed_rules = usage.listed_rules;
    resolver.resolution.calls = usage.definition_calls;
    resolver.resolution.outside_calls =
        usage.rule_calls.into_iter().flatten().chain(usage.fragment_calls).collect();
    for action in &tree.actions {
        resolver.system_expressions(action.reward.unwrap_or_default());
        resolver.action(action);
    }
    for &(Use { name, arguments, .. }, reward) in system.predicates.iter().chain([&(system.init, None)]) {
        resolver.system_expressions(arguments);
        resolver.system_expressions(reward.unwrap_or_default());
        resolver.definition(name, arguments, Binding::Last);
    }
    for listed in system.classes.iter().flat_map(|class| &class.rules) {
        resolver.system_expressions(listed.arguments);
        resolver.rule(listed.name, listed.arguments);
    }
    resolver.resolution
}

struct Resolver<'r> {
    tree: &'r Tree<'r>,
    given: &'r [Symbol],
    declared_constants: usize,
    constants: Namespace,
    definitions: Namespace,
    rules: Namespace,
    resolution: Resolution,
    report: &'r mut Report,
    /// The declaration that is being checked, if the system does not use it.
    unused: Option<Unused>,
    /// Whether that declaration, used or not, has a fault.
    has_fault: bool,
}

impl Resolver<'_> {
    /// Takes the message as a function, since finding the nearest name is slow.
    fn error(&mut self, name: Name, message: impl FnOnce(&Self, &str) -> String) {
        let is_first = !std::mem::replace(&mut self.has_fault, true);
        let problem = |this: &Self| Problem::new(name.at, message(this, &this.tree[name.symbol]));
        match self.unused {
            None if !self.report.is_full() => self.report.error(problem(self)),
            Some(unused) if is_first && self.report.warnings.len() < MOST_DIAGNOSTICS => {
                self.report.warn(unused.warning(problem(self), self.tree));
            }
            _ => {}
        }
    }

    fn declare_controls(&mut self) {
        for (position, control) in self.tree.controls.iter().enumerate() {
            let first = *self.resolution.controls.entry(control.name.symbol).or_insert(position);
            let earlier = &self.tree.controls[first];
            if (earlier.parameters, earlier.arity, earlier.atomic)
                != (control.parameters, control.arity, control.atomic)
            {
                self.error(control.name, |_, name| {
                    format!("control `{name}` is declared again, differently")
                });
            } else if first != position {
                let message = format!("control `{}` is declared again", &self.tree[control.name.symbol]);
                self.report.warn(Problem::new(control.name.at, message));
            }
        }
    }

    /// Checks all that a definition or a rule mentions, and says whether it is free of faults.
    fn declaration(&mut self, extent: Extent, unused: Option<Unused>) -> bool {
        (self.unused, self.has_fault) = (unused, false);
        let binding = Binding::within(extent);
        self.value_names(extent.operations, extent.formals, binding);
        for term in &self.tree.terms[extent.terms.range()] {
            let name = |symbol| Name { symbol, at: term.at };
            match term.kind {
                TermKind::Ion { control, arguments, links, content } => {
                    self.ion(name(control), arguments, links.len(), content.is_some());
                }
                TermKind::Call { definition, arguments, .. } => {
                    self.definition(name(definition), arguments, binding);
                }
                _ => {}
            }
        }
        self.unused = None;
        !self.has_fault
    }

    fn ion(&mut self, name: Name, arguments: Expressions, links: usize, has_content: bool) {
        let Some(&position) = self.resolution.controls.get(&name.symbol) else {
            return self.error(name, |this, name| {
                let known = this.tree.controls.iter().map(|control| &this.tree[control.name.symbol]);
                format!("unknown control `{name}`{}", suggestion(name, known))
            });
        };
        let control = &self.tree.controls[position];
        self.argument_count(name, control.parameters, arguments);
        if links != control.arity as usize {
            let (arity, given) = (control.arity, counted(links, "link"));
            self.error(name, |_, name| format!("control `{name}` has arity {arity}, but is given {given}"));
        }
        if control.atomic && has_content {
            self.error(name, |_, name| format!("control `{name}` is atomic, so nothing can be nested in it"));
        }
    }

    fn argument_count(&mut self, name: Name, wanted: usize, arguments: Expressions) {
        if wanted != arguments.count as usize {
            let (wanted, given) = (counted(wanted, "parameter"), counted(arguments.count, "argument"));
            self.error(name, |_, name| format!("`{name}` has {wanted}, but is given {given}"));
        }
    }

    fn definition(&mut self, name: Name, arguments: Expressions, binding: Binding) {
        let Some(position) = self.definitions.find(name, binding) else {
            return self.error(name, |this, text| match this.rules.last(name.symbol) {
                Some(_) => format!("`{text}` is a rule, but a bigraph is needed here"),
                None => {
                    let controls = this.resolution.controls.keys();
                    let known = this.definitions.declarations.keys().chain(controls);
                    format!(
                        "unknown bigraph `{text}`{}",
                        suggestion(text, known.map(|&name| &this.tree[name]))
                    )
                }
            });
        };
        self.argument_count(name, self.tree.definitions[position].extent.formals.len(), arguments);
        self.resolution.targets.insert(name.at, position);
    }

    /// Published models have actions that list rules since deleted, so that is only a warning.
    fn action(&mut self, action: &ActionDeclaration) {
        let mut unknown = Vec::new();
        for &name in &action.rules {
            match self.rules.last(name.symbol) {
                Some(position) => drop(self.resolution.targets.insert(name.at, position)),
                None => unknown.push(name),
            }
        }
        if let Some(first) = unknown.first().filter(|_| self.report.warnings.len() < MOST_DIAGNOSTICS) {
            let (action, rule) = (&self.tree[action.name.symbol], &self.tree[first.symbol]);
            let more =
                if unknown.len() > 1 { format!(" and {} more", unknown.len() - 1) } else { String::new() };
            let nearest = self.rules.suggestion(rule, self.tree);
            let message = format!("action `{action}` ignores the unknown rule `{rule}`{more}{nearest}");
            self.report.warn(Problem::new(first.at, message));
        }
    }

    fn rule(&mut self, name: Name, arguments: Expressions) {
        let Some(position) = self.rules.last(name.symbol) else {
            return self.error(name, |this, text| match this.definitions.last(name.symbol) {
                Some(_) => format!("`{text}` is a bigraph, but a rule is needed here"),
                None => format!("unknown rule `{text}`{}", this.rules.suggestion(text, this.tree)),
            });
        };
        self.argument_count(name, self.tree.rules[position].extent.formals.len(), arguments);
        self.resolution.targets.insert(name.at, position);
    }

    fn system_expressions(&mut self, expressions: Expressions) {
        self.value_names(expressions.operations, Span::default(), Binding::EarlierOrLast);
    }

    fn value_names(&mut self, operations: Span, formals: Span, binding: Binding) {
        let mut positions = FxHashMap::default();
        for (position, &formal) in self.tree.names(formals).iter().enumerate() {
            if positions.insert(formal.symbol, position).is_some() {
                self.error(formal, |_, name| format!("there are two parameters named `{name}`"));
            }
        }
        for operation in &self.tree.operations[operations.range()] {
            let OperationKind::Name(symbol) = operation.kind else { continue };
            let name = Name { symbol, at: operation.at };
            let formal = positions.get(&symbol).copied().map(Referent::Formal);
            match formal.or_else(|| self.constant(name, binding).map(Referent::Constant)) {
                Some(referent) => drop(self.resolution.referents.insert(name.at, referent)),
                None => self.unknown_constant(name, formals),
            }
        }
    }

    fn constant(&mut self, name: Name, binding: Binding) -> Option<usize> {
        self.constants.find(name, binding).or_else(|| {
            let next = self.declared_constants + self.resolution.supplied.len();
            self.given
                .contains(&name.symbol)
                .then(|| *self.resolution.supplied.entry(name.symbol).or_insert(next))
        })
    }

    fn unknown_constant(&mut self, name: Name, formals: Span) {
        self.error(name, |this, text| {
            if this.constants.last(name.symbol).is_some() {
                return format!("constant `{text}` is used before it is declared");
            }
            let formals = this.tree.names(formals).iter().map(|formal| &formal.symbol);
            let known = this.constants.declarations.keys().chain(formals).chain(this.given);
            let nearest = suggestion(text, known.map(|&symbol| &this.tree[symbol]));
            format!("constant `{text}` has no value: declare it, or give it with `-c {text}=VALUE`{nearest}")
        });
    }
}
