//! The syntax tree, and the parser that makes it.
//!
//! The tree is a few flat arrays. Chains of one operator are lists and arithmetic is in postfix order, so
//! only true nesting makes anything recurse, and dropping the tree never does.

mod declarations;
mod expressions;
mod guards;
mod lexer;
mod parser;
mod system;
mod terms;

use std::borrow::Cow;
use std::ops::{Index, Range};

use dbam_bigraph::{Area, Operator, SiteId, SystemKind, UnaryOperator};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

pub(crate) use lexer::{is_link_name, is_name, starts_like_a_model, string_around, unquote};
pub(crate) use parser::{FragmentKind, parse};

/// An identifier or a string, interned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct Symbol(pub u32);

/// One mention of an identifier.
#[derive(Clone, Copy)]
pub(crate) struct Name {
    pub symbol: Symbol,
    pub at: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct TermId(u32);

/// A stretch of the text or of one of the tree's arrays.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn len(self) -> usize {
        self.range().len()
    }
}

/// Expressions in postfix order, which leave `count` values on the stack.
#[derive(Clone, Copy, Default)]
pub(crate) struct Expressions {
    pub operations: Span,
    pub count: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub at: u32,
    pub kind: OperationKind,
}

#[derive(Clone, Copy)]
pub(crate) enum OperationKind {
    Int(i64),
    Float(f64),
    Text(Symbol),
    /// A constant, or a parameter of the enclosing `fun`.
    Name(Symbol),
    /// `?x`, without the `?`, or with no name, `_`.
    Variable(Option<Symbol>),
    Unary(UnaryOperator),
    Binary(Operator),
}

#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub at: u32,
    pub kind: TermKind,
}

#[derive(Clone, Copy)]
pub(crate) enum TermKind {
    /// `K(arguments){links}.content`
    Ion { control: Symbol, arguments: Expressions, links: Span, content: Option<TermId> },
    /// A use of a definition, `depth` levels inside its own declaration.
    Call { definition: Symbol, arguments: Expressions, depth: u32 },
    /// Two or more operands with one operator between them.
    Chain { product: Product, operands: Span },
    /// `par(count, body)` if `merged`, else `ppar(count, body)`.
    Repeat { merged: bool, count: Expressions, body: TermId },
    /// `/x /y body`: an edge for each name.
    Close { names: Span, body: TermId },
    /// `outer/{x, y} body`, or `/{x, y} body`: one link for all the names.
    Join { outer: Option<Symbol>, names: Span, body: TermId },
    /// `id(sites, {names})`. With neither, it is `0`.
    Identity { sites: u64, names: Span },
    /// `merge(sites)`. With no sites, it is `1`.
    Merge { sites: u64 },
    /// `{x}`
    Idle { names: Span },
    /// `([{0}, {2}], regions)`
    Placing { parents: Span, regions: u64 },
    /// `body where guard`
    Guarded { body: TermId, guard: Expressions },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Product {
    /// `|`
    Merge,
    /// `||`
    Parallel,
    /// `+`
    Tensor,
    /// `*`
    Composition,
}

/// All that one declaration added to the tree, so that a check can scan it without a walk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub text: Span,
    pub terms: Span,
    pub operations: Span,
    pub formals: Span,
    /// Its deepest nesting.
    pub depth: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Type {
    Int,
    Float,
    Text,
}

impl Type {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Int => "int",
            Self::Float => "float",
            Self::Text => "string",
        }
    }
}

/// `int x = 1;`, `int x, y = {1, 2};` or `int x = [1:1:9];`
pub(crate) struct ConstantDeclaration {
    pub of_type: Type,
    pub names: Span,
    pub values: Expressions,
    pub is_range: bool,
    /// Where the text after the `=` starts.
    pub values_at: u32,
    pub extent: Extent,
}

pub(crate) struct ControlDeclaration {
    pub name: Name,
    pub parameters: usize,
    pub arity: u32,
    pub atomic: bool,
}

/// `[fun] big name = body;`
pub(crate) struct Definition {
    pub name: Name,
    pub body: TermId,
    pub extent: Extent,
}

pub(crate) struct RuleDeclaration {
    pub name: Name,
    pub body: RuleBody,
    pub extent: Extent,
}

pub(crate) struct RuleBody {
    pub redex: TermId,
    pub arrow_at: u32,
    pub weight: Option<Expressions>,
    pub reactum: TermId,
    pub instantiation: Option<Vec<SiteId>>,
    pub conditions: Vec<ConditionSyntax>,
    pub guard: Option<Expressions>,
}

pub(crate) struct ConditionSyntax {
    pub pattern: TermId,
    /// The text of the pattern.
    pub text: Span,
    pub area: Area,
    /// The `N` of `in site N`, with where it stands.
    pub site: Option<(SiteId, u32)>,
    pub negated: bool,
}

/// An `action … end` block, or an entry of `actions = […]`.
pub(crate) struct ActionDeclaration {
    pub name: Name,
    pub reward: Option<Expressions>,
    pub rules: Vec<Name>,
}

/// A rule or a definition as the system lists it.
#[derive(Clone, Copy)]
pub(crate) struct Use {
    pub name: Name,
    pub arguments: Expressions,
    /// Where its text ends.
    pub end: u32,
}

pub(crate) struct Class {
    pub rules: Vec<Use>,
    pub instantaneous: bool,
}

/// `begin … end`, without its constants and actions, which are kept with the others.
pub(crate) struct SystemBlock {
    pub at: u32,
    pub kind: SystemKind,
    pub init: Use,
    pub init_text: Span,
    pub classes: Vec<Class>,
    pub classes_text: Span,
    pub predicates: Vec<(Use, Option<Expressions>)>,
}

/// A term or a rule that is given apart from a model, and read against its declarations.
pub(crate) enum Fragment {
    Term(TermId),
    Rule(RuleBody),
}

/// The arrays that terms and declarations point into.
#[derive(Default)]
pub(crate) struct Tree<'a> {
    pub symbols: IndexSet<Cow<'a, str>, FxBuildHasher>,
    pub terms: Vec<Term>,
    pub operands: Vec<TermId>,
    pub names: Vec<Name>,
    pub site_parents: Vec<u64>,
    pub operations: Vec<Operation>,
    pub constants: Vec<ConstantDeclaration>,
    pub controls: Vec<ControlDeclaration>,
    pub definitions: Vec<Definition>,
    pub rules: Vec<RuleDeclaration>,
    pub actions: Vec<ActionDeclaration>,
}

pub(crate) struct Syntax<'a> {
    pub tree: Tree<'a>,
    pub system: SystemBlock,
    pub fragment: Option<(Fragment, Extent)>,
}

impl<'a> Tree<'a> {
    pub fn intern(&mut self, text: impl Into<Cow<'a, str>>) -> Symbol {
        Symbol(self.symbols.insert_full(text.into()).0 as u32)
    }

    pub fn names(&self, names: Span) -> &[Name] {
        &self.names[names.range()]
    }

    /// Whether a `?x` or a `_` is written in `expressions`.
    pub fn has_variables(&self, expressions: Expressions) -> bool {
        self.operations_of(expressions)
            .iter()
            .any(|operation| matches!(operation.kind, OperationKind::Variable(_)))
    }

    pub fn operations_of(&self, expressions: Expressions) -> &[Operation] {
        &self.operations[expressions.operations.range()]
    }

    /// Where the first of `expressions` starts.
    pub fn start_of(&self, expressions: Expressions) -> u32 {
        self.operations_of(expressions).iter().map(|operation| operation.at).min().unwrap_or(0)
    }
}

impl Index<Symbol> for Tree<'_> {
    type Output = str;

    fn index(&self, symbol: Symbol) -> &str {
        &self.symbols[symbol.0 as usize]
    }
}

impl Index<TermId> for Tree<'_> {
    type Output = Term;

    fn index(&self, term: TermId) -> &Term {
        &self.terms[term.0 as usize]
    }
}

/// Runs one level of a recursion, on a fresh piece of stack if this one is nearly spent. The nesting limit
/// then bounds memory alone, whatever the size of the caller's stack.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, level)
}
