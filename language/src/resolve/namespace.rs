//! Which declaration a mention of a name means.

use rustc_hash::FxHashMap;

use crate::diagnostic::{Problem, Report, suggestion};
use crate::syntax::{Extent, Name, Symbol, Tree};

/// The declarations of one kind. A name may be declared again, and then hides its earlier self.
#[derive(Default)]
pub(super) struct Namespace {
    /// For each name, where each of its declarations ends, with its position.
    pub declarations: FxHashMap<Symbol, Vec<(u32, usize)>>,
}

impl Namespace {
    pub fn new(declared: impl Iterator<Item = (Name, Extent)>, tree: &Tree, report: &mut Report) -> Self {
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

    pub fn last(&self, symbol: Symbol) -> Option<usize> {
        self.before(symbol, u32::MAX)
    }

    pub fn find(&self, name: Name, binding: Binding) -> Option<usize> {
        match binding {
            Binding::Earlier => self.before(name.symbol, name.at),
            Binding::EarlierOrLast => self.before(name.symbol, name.at).or_else(|| self.last(name.symbol)),
            Binding::Last => self.last(name.symbol),
        }
    }

    pub fn suggestion(&self, unknown: &str, tree: &Tree) -> String {
        suggestion(unknown, self.declarations.keys().map(|&symbol| &tree[symbol]))
    }
}

/// Which declaration of a name a mention means.
#[derive(Clone, Copy)]
pub(super) enum Binding {
    /// In a constant, since constants are worked out in order.
    Earlier,
    EarlierOrLast,
    /// In a `fun`, whose body BigraphER reads only when it is used.
    Last,
}

impl Binding {
    /// How the mentions inside a definition or a rule bind.
    pub fn within(extent: Extent) -> Self {
        if extent.formals.len() > 0 { Self::Last } else { Self::EarlierOrLast }
    }
}
