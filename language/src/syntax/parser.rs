//! The parser's state, and the steps that every part of the grammar takes.

use super::lexer::{Keyword, Lexer, Token, bigmc_directive};
use super::{Extent, Fragment, Name, Span, Syntax, TermId, Tree, with_stack};
use crate::diagnostic::{Checked, Problem, Report};
use crate::source::{MOST_BYTES, Source};
use crate::{Error, Limits};

const NAME: &str = "a name that starts with a small letter";

#[derive(Clone, Copy)]
pub(crate) enum FragmentKind {
    Term,
    Rule,
}

/// Parses a model. With `fragment`, the model ends at the source's origin, and a fragment follows.
pub(crate) fn parse<'a>(
    source: &Source<'a>,
    fragment: Option<FragmentKind>,
    limits: &Limits,
) -> Result<Syntax<'a>, Error> {
    if source.text.len() as u64 > MOST_BYTES {
        return Err(source.error(Problem::anywhere(format!("the text is longer than {MOST_BYTES} bytes"))));
    }
    let mut parser = Parser {
        text: source.text,
        lexer: Lexer::new(if fragment.is_some() { &source.text[..source.origin] } else { source.text }, 0),
        token: Token::End,
        span: Span::default(),
        previous_end: 0,
        tree: Tree::default(),
        pending: Vec::new(),
        in_guard: false,
        depth: 0,
        deepest: 0,
        most_depth: limits.nesting,
        report: Report::default(),
    };
    parser.advance();
    let system = parser.model();
    let fragment = fragment.and_then(|kind| {
        parser.lexer = Lexer::new(source.text, source.origin);
        parser.advance();
        parser.previous_end = source.origin as u32;
        let fragment = parser.fragment(kind);
        parser.report.keep(fragment)
    });
    if !parser.report.errors.is_empty()
        && let Some(at) = bigmc_directive(source.text, source.origin)
    {
        let message = "this is a model for BigMC, and only BigraphER's `.big` language is read; \
                       declare controls with `ctrl` and rules with `react`, and end with `begin brs … end`";
        return Err(source.error(Problem::new(at, message)));
    }
    let system = source.accept(system, &mut parser.report)?;
    Ok(Syntax { tree: parser.tree, system, fragment })
}

pub(super) struct Parser<'a> {
    pub text: &'a str,
    lexer: Lexer<'a>,
    pub token: Token,
    pub span: Span,
    pub previous_end: u32,
    pub tree: Tree<'a>,
    /// The operands of the chains that are still open.
    pub pending: Vec<TermId>,
    /// Whether parentheses may hold a test.
    pub in_guard: bool,
    pub depth: u32,
    deepest: u32,
    most_depth: u64,
    pub report: Report,
}

impl<'a> Parser<'a> {
    pub fn advance(&mut self) {
        self.previous_end = self.span.end;
        (self.token, self.span) = self.lexer.next();
    }

    /// The token after the current one.
    pub fn peek(&self) -> Token {
        let mut lexer = self.lexer;
        lexer.next().0
    }

    pub fn peek_lexeme(&self) -> &'a str {
        let mut lexer = self.lexer;
        &self.text[lexer.next().1.range()]
    }

    pub fn lexeme(&self) -> &'a str {
        &self.text[self.span.range()]
    }

    pub fn at_sign(&self, sign: u8) -> bool {
        self.token == Token::Sign(sign)
    }

    pub fn eat(&mut self, token: Token) -> bool {
        let found = self.token == token;
        if found {
            self.advance();
        }
        found
    }

    pub fn eat_sign(&mut self, sign: u8) -> bool {
        self.eat(Token::Sign(sign))
    }

    pub fn eat_keyword(&mut self, keyword: Keyword) -> bool {
        self.eat(Token::Keyword(keyword))
    }

    pub fn expect(&mut self, token: Token, expected: &str) -> Checked<()> {
        if self.eat(token) { Ok(()) } else { Err(self.unexpected(expected)) }
    }

    pub fn expect_sign(&mut self, sign: u8) -> Checked<()> {
        if self.eat_sign(sign) { Ok(()) } else { Err(self.unexpected(&format!("`{}`", sign as char))) }
    }

    /// Takes a `;`. One that is missing from the end of a line is reported there, not on the next line.
    pub fn end_statement(&mut self) -> Checked<()> {
        let gap = &self.text[self.previous_end as usize..self.span.start as usize];
        self.expect_sign(b';').map_err(|problem| match self.token {
            Token::Keyword(_) if gap.contains(['\r', '\n']) => {
                Problem::new(self.previous_end, problem.message)
            }
            _ => problem,
        })
    }

    #[cold]
    pub fn unexpected(&self, expected: &str) -> Problem {
        let found: String = self.lexeme().chars().take(40).collect();
        let message = match (self.token, found.chars().next()) {
            (Token::UnclosedText, _) => "this string has no closing quote on its line".to_owned(),
            (Token::Unknown, Some('“' | '”')) => {
                "a string needs straight quotes, as in \"text\"".to_owned()
            }
            (Token::Unknown, Some('?')) => {
                "a variable is `?` and a name with nothing between, as in `?x`".to_owned()
            }
            (Token::Unknown, Some(character)) => {
                let shown = character.escape_debug();
                format!("expected {expected}, found the character `{shown}` (U+{:04X})", character as u32)
            }
            (Token::End, _) => {
                return Problem::new(
                    self.previous_end,
                    format!("expected {expected}, but the text ends here"),
                );
            }
            (Token::Keyword(_), _) => format!("expected {expected}, found the keyword `{found}`"),
            _ => format!("expected {expected}, found `{found}`"),
        };
        Problem::new(self.span.start, message)
    }

    /// Takes the current token as a name, if it `fits`.
    pub fn identifier(&mut self, fits: bool, expected: &str) -> Checked<Name> {
        if !fits {
            return Err(self.unexpected(expected));
        }
        let name = Name { symbol: self.tree.intern(self.lexeme()), at: self.span.start };
        self.advance();
        Ok(name)
    }

    /// A name where nothing else can stand, so that a keyword will do.
    pub fn name(&mut self) -> Checked<Name> {
        self.identifier(matches!(self.token, Token::Name | Token::Keyword(_)), NAME)
    }

    /// No number can stand for a link, so even `inf` will do.
    pub fn link_name(&mut self) -> Checked<Name> {
        self.identifier(self.at_word(), NAME)
    }

    pub fn at_word(&self) -> bool {
        matches!(self.token, Token::Name | Token::Keyword(_)) || self.lexeme() == "inf"
    }

    /// Whether an operand that is a name starts here. A keyword with a word after it is none: it begins the next
    /// statement or clause, and the operand is missing.
    pub fn at_operand_name(&self) -> bool {
        match self.token {
            Token::Name => true,
            Token::Keyword(_) => match self.peek() {
                Token::Keyword(next) => matches!(next, Keyword::If | Keyword::In),
                Token::Name => matches!(self.peek_lexeme(), "where" | "and" | "or"),
                next => next != Token::Control,
            },
            _ => false,
        }
    }

    /// `x, y, z`
    pub fn names(&mut self, name: fn(&mut Self) -> Checked<Name>) -> Checked<Span> {
        let start = self.tree.names.len() as u32;
        loop {
            let name = name(self)?;
            self.tree.names.push(name);
            if !self.eat_sign(b',') {
                return Ok(Span { start, end: self.tree.names.len() as u32 });
            }
        }
    }

    /// Items with commas between them, perhaps none, in the given brackets.
    pub fn list<T>(
        &mut self,
        [open, close]: &[u8; 2],
        mut item: impl FnMut(&mut Self) -> Checked<T>,
    ) -> Checked<Vec<T>> {
        self.expect_sign(*open)?;
        let mut items = Vec::new();
        while !self.eat_sign(*close) {
            items.push(item(self)?);
            if !self.eat_sign(b',') && !self.at_sign(*close) {
                return Err(self.unexpected(&format!("`,` or `{}`", *close as char)));
            }
        }
        Ok(items)
    }

    /// A whole number, written out.
    pub fn natural<T: TryFrom<i64>>(&mut self) -> Checked<T> {
        if self.token != Token::Int {
            return Err(self.unexpected("a whole number"));
        }
        let digits = self.lexeme().bytes().filter(u8::is_ascii_digit);
        let value = digits
            .map(|digit| i64::from(digit - b'0'))
            .try_fold(0i64, |value, digit| value.checked_mul(10)?.checked_add(digit))
            .and_then(|value| T::try_from(value).ok())
            .ok_or_else(|| Problem::new(self.span.start, "this number is too large"))?;
        self.advance();
        Ok(value)
    }

    /// Parses one level further in. Every recursion of the grammar passes through here.
    pub fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if u64::from(self.depth) >= self.most_depth {
            return Err(Problem::too_deep(self.span.start, self.most_depth));
        }
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        let result = with_stack(|| inner(self));
        self.depth -= 1;
        result
    }

    /// Starts to note what a declaration adds to the tree.
    pub fn open_extent(&mut self) -> Extent {
        self.deepest = 0;
        let from = |start: usize| Span { start: start as u32, end: start as u32 };
        let (terms, operations) = (from(self.tree.terms.len()), from(self.tree.operations.len()));
        Extent { text: self.span, terms, operations, ..Extent::default() }
    }

    pub fn close_extent(&self, mut extent: Extent) -> Extent {
        extent.text.end = self.previous_end;
        extent.terms.end = self.tree.terms.len() as u32;
        extent.operations.end = self.tree.operations.len() as u32;
        Extent { depth: self.deepest, ..extent }
    }

    fn fragment(&mut self, kind: FragmentKind) -> Checked<(Fragment, Extent)> {
        let extent = self.open_extent();
        let fragment = match kind {
            FragmentKind::Term => Fragment::Term(self.guarded_term()?),
            FragmentKind::Rule => Fragment::Rule(self.rule_body()?),
        };
        self.eat_sign(b';');
        self.expect(Token::End, "the end of the text")?;
        Ok((fragment, self.close_extent(extent)))
    }
}
