//! The grammar of bigraph terms.

use super::lexer::{Keyword, Token};
use super::parser::Parser;
use super::{Product, Span, Symbol, Term, TermId, TermKind};
use crate::diagnostic::{Checked, Problem, counted, is_quotable};

fn sharing(at: u32, construct: &str) -> Problem {
    Problem::new(at, format!("sharing is not supported: {construct}"))
}

impl Parser<'_> {
    /// `|` and `||` bind equally and to the left, so all that comes before the last `|` is one region.
    pub(super) fn term(&mut self) -> Checked<TermId> {
        let (at, base) = (self.span.start, self.pending.len());
        let first = self.tensor()?;
        self.pending.push(first);
        let mut merged_end = base + 1;
        while let bar @ (Token::Sign(b'|') | Token::DoubleBar) = self.token {
            self.advance();
            let operand = self.tensor()?;
            self.pending.push(operand);
            if bar != Token::DoubleBar {
                merged_end = self.pending.len();
            }
        }
        self.collapse(at, Product::Merge, base, merged_end);
        Ok(self.close_chain(at, Product::Parallel, base))
    }

    fn tensor(&mut self) -> Checked<TermId> {
        self.chain(b'+', Product::Tensor, |parser| parser.chain(b'*', Product::Composition, Self::primary))
    }

    fn chain(
        &mut self,
        sign: u8,
        product: Product,
        operand: impl Fn(&mut Self) -> Checked<TermId>,
    ) -> Checked<TermId> {
        let first = operand(self)?;
        if !self.at_sign(sign) {
            return Ok(first);
        }
        let (at, base) = (self.span.start, self.pending.len());
        self.pending.push(first);
        while self.eat_sign(sign) {
            let next = operand(self)?;
            self.pending.push(next);
        }
        Ok(self.close_chain(at, product, base))
    }

    /// Replaces the pending operands from `base` to `end` with their product.
    fn collapse(&mut self, at: u32, product: Product, base: usize, end: usize) {
        if end - base > 1 {
            let start = self.tree.operands.len() as u32;
            self.tree.operands.extend(self.pending.drain(base..end));
            let operands = Span { start, end: self.tree.operands.len() as u32 };
            let chain = self.add(at, TermKind::Chain { product, operands });
            self.pending.insert(base, chain);
        }
    }

    fn close_chain(&mut self, at: u32, product: Product, base: usize) -> TermId {
        self.collapse(at, product, base, self.pending.len());
        self.pending.remove(base)
    }

    pub(super) fn add(&mut self, at: u32, kind: TermKind) -> TermId {
        self.tree.terms.push(Term { at, kind });
        TermId(self.tree.terms.len() as u32 - 1)
    }

    /// Whether what follows a wiring is its operand. An `if` there begins the rule's conditions, and a `where` its
    /// guard.
    fn at_primary(&self) -> bool {
        match self.token {
            Token::Control | Token::Int | Token::Sign(b'(' | b'{' | b'/') => true,
            Token::Keyword(Keyword::If) => false,
            Token::Keyword(keyword) if keyword.starts_term() => true,
            _ if self.at_guard_for_certain() => false,
            _ => self.at_substitution() || self.at_operand_name(),
        }
    }

    fn at_substitution(&self) -> bool {
        self.at_word() && self.peek() == Token::Sign(b'/')
    }

    fn primary(&mut self) -> Checked<TermId> {
        self.undotted_primary(false)
    }

    /// A primary one level further in. Parentheses count that level themselves.
    fn inner_primary(&mut self) -> Checked<TermId> {
        let inner = |parser: &mut Self| parser.undotted_primary(true);
        if self.at_sign(b'(') { inner(self) } else { self.nested(inner) }
    }

    /// An ion takes its own `.`, so one that is left over follows something that is not a control.
    fn undotted_primary(&mut self, is_inner: bool) -> Checked<TermId> {
        let start = self.span.start;
        let term = self.any_primary()?;
        if self.at_sign(b'.') { Err(self.misplaced_dot(start, is_inner)) } else { Ok(term) }
    }

    /// Reads on through `a.b.c`, which began at `start`, to suggest `a * b * c`.
    #[cold]
    fn misplaced_dot(&mut self, start: u32, is_inner: bool) -> Problem {
        let (dot, text) = (self.span.start, self.text);
        let mut operands = vec![&text[start as usize..self.previous_end as usize]];
        while self.eat_sign(b'.') {
            let start = self.span.start as usize;
            let is_term = self.at_primary() && self.any_primary().is_ok();
            operands.push(if is_term { &text[start..self.previous_end as usize] } else { "…" });
        }
        let composition = Some(operands.join(" * ")).filter(|all| is_quotable(all));
        let composition = composition.as_deref().unwrap_or("OUTER * INNER");
        let (open, close) = if is_inner { ("(", ")") } else { ("", "") };
        let hint = format!("to fill the sites of any other bigraph, write `{open}{composition}{close}`");
        Problem::new(dot, format!("only a control takes `.`; {hint}"))
    }

    fn any_primary(&mut self) -> Checked<TermId> {
        let at = self.span.start;
        let kind = match self.token {
            Token::Control => self.ion(),
            Token::Sign(b'(') => return self.parenthesised(),
            Token::Sign(b'/') => self.closure(),
            _ if self.at_substitution() => self.link_name().and_then(|outer| self.join(Some(outer.symbol))),
            Token::Keyword(keyword @ (Keyword::Par | Keyword::Ppar)) => {
                self.repetition(keyword == Keyword::Par)
            }
            Token::Keyword(keyword) if keyword.starts_term() => self.elementary(),
            _ if self.at_operand_name() => self.call(),
            _ => self.elementary(),
        }?;
        Ok(self.add(at, kind))
    }

    /// `(term)` or a placing. Several in a row are composed.
    fn parenthesised(&mut self) -> Checked<TermId> {
        let (at, base) = (self.span.start, self.pending.len());
        while self.eat_sign(b'(') {
            let operand = if self.at_sign(b'[') {
                let placing = self.placing()?;
                self.add(at, placing)
            } else {
                self.nested(Self::term)?
            };
            self.pending.push(operand);
            self.expect_sign(b')')?;
        }
        Ok(self.close_chain(at, Product::Composition, base))
    }

    fn ion(&mut self) -> Checked<TermKind> {
        let control = self.identifier(self.token == Token::Control, "a control")?.symbol;
        let arguments = self.arguments()?;
        let links = if self.at_sign(b'{') { self.braced_names()? } else { Span::default() };
        let content = if self.eat_sign(b'.') { Some(self.inner_primary()?) } else { None };
        Ok(TermKind::Ion { control, arguments, links, content })
    }

    fn braced_names(&mut self) -> Checked<Span> {
        self.expect_sign(b'{')?;
        let names = if self.at_sign(b'}') { Span::default() } else { self.names(Self::link_name)? };
        self.expect(Token::Sign(b'}'), "`,` or `}`")?;
        Ok(names)
    }

    fn closure(&mut self) -> Checked<TermKind> {
        if self.peek() == Token::Sign(b'{') {
            return self.join(None);
        }
        let start = self.tree.names.len() as u32;
        while self.at_sign(b'/') && self.peek() != Token::Sign(b'{') {
            self.advance();
            let name = self.link_name()?;
            self.tree.names.push(name);
        }
        let names = Span { start, end: self.tree.names.len() as u32 };
        Ok(TermKind::Close { names, body: self.wired(names)? })
    }

    fn join(&mut self, outer: Option<Symbol>) -> Checked<TermKind> {
        self.expect_sign(b'/')?;
        let names = self.braced_names()?;
        Ok(TermKind::Join { outer, names, body: self.wired(names)? })
    }

    /// What a wiring applies to. On its own, it is the wiring of the identity on its names.
    fn wired(&mut self, names: Span) -> Checked<TermId> {
        if self.at_primary() {
            return self.inner_primary();
        }
        Ok(self.add(self.previous_end, TermKind::Identity { sites: 0, names }))
    }

    fn call(&mut self) -> Checked<TermKind> {
        let name = self.name()?.symbol;
        Ok(TermKind::Call { definition: name, arguments: self.arguments()?, depth: self.depth })
    }

    fn repetition(&mut self, merged: bool) -> Checked<TermKind> {
        self.advance();
        self.expect_sign(b'(')?;
        let count = self.expression()?;
        self.expect_sign(b',')?;
        let body = self.nested(Self::term)?;
        self.expect_sign(b')')?;
        Ok(TermKind::Repeat { merged, count, body })
    }

    /// The terms that hold no other term.
    fn elementary(&mut self) -> Checked<TermKind> {
        let at = self.span.start;
        match self.token {
            Token::Int => match self.natural()? {
                0u64 => Ok(TermKind::Identity { sites: 0, names: Span::default() }),
                1 => Ok(TermKind::Merge { sites: 0 }),
                other => Err(Problem::new(at, format!("{other} is not a bigraph; only 0 and 1 are"))),
            },
            Token::Sign(b'{') => Ok(TermKind::Idle { names: self.braced_names()? }),
            Token::Keyword(Keyword::Id) => self.identity(),
            Token::Keyword(Keyword::Merge) => {
                self.advance();
                if !self.eat_sign(b'(') {
                    return Ok(TermKind::Merge { sites: 2 });
                }
                let sites = self.natural()?;
                self.expect_sign(b')')?;
                Ok(TermKind::Merge { sites })
            }
            Token::Keyword(Keyword::Share) => {
                Err(sharing(at, "`share … by … in` gives a node several parents"))
            }
            Token::Keyword(Keyword::Split) => Err(sharing(at, "`split` gives a site several parents")),
            _ => Err(self.unexpected("a bigraph")),
        }
    }

    fn identity(&mut self) -> Checked<TermKind> {
        self.advance();
        if self.at_sign(b'{') {
            return Ok(TermKind::Identity { sites: 0, names: self.braced_names()? });
        }
        if !self.eat_sign(b'(') {
            return Ok(TermKind::Identity { sites: 1, names: Span::default() });
        }
        let sites = self.natural()?;
        let names = if self.eat_sign(b',') { self.braced_names()? } else { Span::default() };
        self.expect_sign(b')')?;
        Ok(TermKind::Identity { sites, names })
    }

    /// `[{0}, {2}], 3`: for each site its parents, then the number of regions.
    fn placing(&mut self) -> Checked<TermKind> {
        let sites = self.list(b"[]", |parser| {
            let at = parser.span.start;
            let mut parents = parser.list(b"{}", Self::natural::<u64>)?;
            parents.dedup();
            match parents[..] {
                [parent] => Ok((at, parent)),
                _ => Err(sharing(
                    at,
                    &format!("this placing gives a site {}", counted(parents.len(), "parent")),
                )),
            }
        })?;
        self.expect_sign(b',')?;
        let regions = self.natural()?;
        if let Some(&(at, parent)) = sites.iter().find(|(_, parent)| *parent >= regions) {
            let has = counted(regions, "region");
            return Err(Problem::new(
                at,
                format!("there is no region {parent}: the placing has {has}, from 0"),
            ));
        }
        let start = self.tree.site_parents.len() as u32;
        self.tree.site_parents.extend(sites.iter().map(|(_, parent)| parent));
        Ok(TermKind::Placing { parents: Span { start, end: self.tree.site_parents.len() as u32 }, regions })
    }
}
