//! Finds what each name refers to, and makes the checks that need no values.
//!
//! Every declaration is checked here, used or not. Afterwards, every look-up succeeds, but for a
//! rule that an action lists.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::diagnostic::{MOST_DIAGNOSTICS, Problem, Report, counted, suggestion};
use crate::syntax::{
    ActionDeclaration, Expressions, Extent, Name, OperationKind, Span, Symbol, Syntax, TermKind, Tree, Use,
};

#[derive(Clone, Copy)]
pub(crate) enum Variable {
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
    pub variables: FxHashMap<u32, Variable>,
    /// By the offset of the mention: a position among the definitions, or among the rules.
    pub targets: FxHashMap<u32, usize>,
    /// For each definition, its uses of others.
    pub calls: Vec<Vec<Call>>,
    /// The uses of definitions in rules and in the fragment.
    pub outside_calls: Vec<Call>,
    /// The constants that the model uses and only `-c` gives, in the order of their positions.
    pub supplied: IndexMap<Symbol, usize, FxBuildHasher>,
}

/// The declarations of one kind. A name may be declared again, and then hides its earlier self.
#[derive(Default)]
struct Namespace {
    /// For each name, where each of its declarations ends, with its position.
    declarations: FxHashMap<Symbol, Vec<(u32, usize)>>,
}

impl Namespace {
    fn new(declared: impl Iterator<Item = (Name, Extent)>, tree: &Tree, report: &mut Report) -> Self {
        let mut namespace = Self::default();
        for (position, (name, extent)) in declared.enumerate() {
            let declarations = namespace.declarations.entry(name.symbol).or_default();
            if !declarations.is_empty() {
                let message =
                    format!("`{}` is declared again, which hides its earlier self", &tree[name.symbol]);
                report.warn(Problem::new(name.at, message));
            }
            declarations.push((extent.text.end, position));
        }
        namespace
    }

    fn before(&self, symbol: Symbol, offset: u32) -> Option<usize> {
        let declarations = self.declarations.get(&symbol)?;
        let count = declarations.partition_point(|&(end, _)| end <= offset);
        declarations[..count].last().map(|&(_, position)| position)
    }

    fn last(&self, symbol: Symbol) -> Option<usize> {
        self.before(symbol, u32::MAX)
    }

    fn find(&self, name: Name, binding: Binding) -> Option<usize> {
        match binding {
            Binding::Earlier => self.before(name.symbol, name.at),
            Binding::EarlierOrLast => self.before(name.symbol, name.at).or_else(|| self.last(name.symbol)),
            Binding::Last => self.last(name.symbol),
        }
    }

    fn suggestion(&self, unknown: &str, tree: &Tree) -> String {
        suggestion(unknown, self.declarations.keys().map(|&symbol| &tree[symbol]))
    }
}

/// Which declaration of a name a mention means.
#[derive(Clone, Copy)]
enum Binding {
    /// In a constant, since constants are worked out in order.
    Earlier,
    EarlierOrLast,
    /// In a `fun`, whose body BigraphER reads only when it is used.
    Last,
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
    };
    resolver.declare_controls();
    for constant in &tree.constants {
        resolver.variables(constant.extent.operations, Span::default(), Binding::Earlier);
    }
    resolver.resolution.calls = tree.definitions.iter().map(|big| resolver.declaration(big.extent)).collect();
    for extent in tree.rules.iter().map(|rule| rule.extent).chain(fragment.iter().map(|(_, extent)| *extent))
    {
        let calls = resolver.declaration(extent);
        resolver.resolution.outside_calls.extend(calls);
    }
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
}

impl Resolver<'_> {
    /// Takes the message as a function, since finding the nearest name is slow.
    fn error(&mut self, name: Name, message: impl FnOnce(&Self, &str) -> String) {
        if !self.report.is_full() {
            self.report.error(Problem::new(name.at, message(self, &self.tree[name.symbol])));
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

    /// Checks all that a definition or a rule mentions, and gives its uses of definitions.
    fn declaration(&mut self, extent: Extent) -> Vec<Call> {
        let binding = if extent.formals.len() > 0 { Binding::Last } else { Binding::EarlierOrLast };
        self.variables(extent.operations, extent.formals, binding);
        let mut calls = Vec::new();
        for term in &self.tree.terms[extent.terms.range()] {
            let name = |symbol| Name { symbol, at: term.at };
            match term.kind {
                TermKind::Ion { control, arguments, links, content } => {
                    self.ion(name(control), arguments, links.len(), content.is_some());
                }
                TermKind::Call { definition, arguments, depth } => {
                    let found = self.definition(name(definition), arguments, binding);
                    calls.extend(found.map(|definition| Call { definition, at: term.at, depth }));
                }
                _ => {}
            }
        }
        calls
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

    fn definition(&mut self, name: Name, arguments: Expressions, binding: Binding) -> Option<usize> {
        let Some(position) = self.definitions.find(name, binding) else {
            self.error(name, |this, text| match this.rules.last(name.symbol) {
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
            return None;
        };
        self.argument_count(name, self.tree.definitions[position].extent.formals.len(), arguments);
        self.resolution.targets.insert(name.at, position);
        Some(position)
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
        self.variables(expressions.operations, Span::default(), Binding::EarlierOrLast);
    }

    fn variables(&mut self, operations: Span, formals: Span, binding: Binding) {
        let mut positions = FxHashMap::default();
        for (position, &formal) in self.tree.names(formals).iter().enumerate() {
            if positions.insert(formal.symbol, position).is_some() {
                self.error(formal, |_, name| format!("there are two parameters named `{name}`"));
            }
        }
        for operation in &self.tree.operations[operations.range()] {
            let OperationKind::Variable(symbol) = operation.kind else { continue };
            let name = Name { symbol, at: operation.at };
            let formal = positions.get(&symbol).copied().map(Variable::Formal);
            match formal.or_else(|| self.constant(name, binding).map(Variable::Constant)) {
                Some(variable) => drop(self.resolution.variables.insert(name.at, variable)),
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
