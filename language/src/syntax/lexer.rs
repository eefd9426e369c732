//! Cuts the text into tokens, one at a time.

use std::borrow::Cow;

use dbam_bigraph::Operator;

use super::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Name,
    Control,
    /// `?x`
    Variable,
    /// `_`
    Wildcard,
    Comparison(Operator),
    Int,
    Float,
    Text,
    Keyword(Keyword),
    /// A sign of one character.
    Sign(u8),
    DoubleBar,
    Arrow,
    WeightOpen,
    WeightClose,
    UnclosedText,
    Unknown,
    End,
}

/// The words that the grammar looks for. Each version of BigraphER has reserved more of them, so each is also a
/// name wherever it cannot be taken for the keyword. `abs`, `abrs`, `actions`, `site`, the words of guards and those of
/// the old dialect are told by their text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Keyword {
    Action,
    Atomic,
    Begin,
    Big,
    Brs,
    By,
    Ctrl,
    Ctx,
    End,
    Float,
    Fun,
    Id,
    If,
    In,
    Init,
    Int,
    Merge,
    Nbrs,
    Par,
    Param,
    Pbrs,
    Ppar,
    Preds,
    React,
    Rules,
    Sbrs,
    Share,
    Split,
    String,
}

impl Keyword {
    pub fn starts_declaration(self) -> bool {
        use Keyword::*;
        matches!(self, Action | Atomic | Begin | Big | Ctrl | Float | Fun | Int | React | String)
    }

    pub fn starts_term(self) -> bool {
        use Keyword::*;
        matches!(self, Id | Merge | Par | Ppar | Share | Split)
    }
}

fn word(text: &str) -> Token {
    Token::Keyword(match text {
        "action" => Keyword::Action,
        "atomic" => Keyword::Atomic,
        "begin" => Keyword::Begin,
        "big" => Keyword::Big,
        "brs" => Keyword::Brs,
        "by" => Keyword::By,
        "ctrl" => Keyword::Ctrl,
        "ctx" => Keyword::Ctx,
        "end" => Keyword::End,
        "float" => Keyword::Float,
        "fun" => Keyword::Fun,
        "id" => Keyword::Id,
        "if" => Keyword::If,
        "in" => Keyword::In,
        "init" => Keyword::Init,
        "int" => Keyword::Int,
        "merge" => Keyword::Merge,
        "nbrs" => Keyword::Nbrs,
        "par" => Keyword::Par,
        "param" => Keyword::Param,
        "pbrs" => Keyword::Pbrs,
        "ppar" => Keyword::Ppar,
        "preds" => Keyword::Preds,
        "react" => Keyword::React,
        "rules" => Keyword::Rules,
        "sbrs" => Keyword::Sbrs,
        "share" => Keyword::Share,
        "split" => Keyword::Split,
        "string" => Keyword::String,
        "inf" => return Token::Float,
        _ => return Token::Name,
    })
}

#[derive(Clone, Copy)]
pub(super) struct Lexer<'a> {
    text: &'a str,
    position: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, position: usize) -> Self {
        Self { text, position }
    }

    pub fn next(&mut self) -> (Token, Span) {
        self.skip_blanks();
        let start = self.position;
        let token = self.token();
        (token, Span { start: start as u32, end: self.position as u32 })
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.position..]
    }

    fn character(&self) -> Option<char> {
        self.text[self.position..].chars().next()
    }

    fn skip_while(&mut self, belongs: impl Fn(u8) -> bool) {
        self.position += self.rest().iter().take_while(|&&byte| belongs(byte)).count();
    }

    fn skip_blanks(&mut self) {
        while let Some(character) = self.character() {
            match character {
                '#' => self.skip_while(|byte| !matches!(byte, b'\r' | b'\n')),
                // A byte-order mark, a zero-width space and DOS's end-of-file mark are all invisible.
                '\u{feff}' | '\u{200b}' | '\u{1a}' => self.position += character.len_utf8(),
                _ if character.is_whitespace() => self.position += character.len_utf8(),
                _ => break,
            }
        }
    }

    fn token(&mut self) -> Token {
        let (token, length) = match self.rest() {
            [] => (Token::End, 0),
            [first @ (b'a'..=b'z' | b'A'..=b'Z'), ..] => {
                let start = self.position;
                self.skip_while(continues_name);
                let text = &self.text[start..self.position];
                return if first.is_ascii_uppercase() { Token::Control } else { word(text) };
            }
            [b'?', b'a'..=b'z' | b'A'..=b'Z', ..] => {
                self.position += 1;
                self.skip_while(continues_name);
                return Token::Variable;
            }
            [b'_', rest @ ..] if !rest.first().is_some_and(|&byte| continues_name(byte)) => {
                (Token::Wildcard, 1)
            }
            [b'0'..=b'9', ..] => return self.number(),
            [b'"', ..] => return self.string(),
            [b'-', b'-', b'>', ..] => (Token::Arrow, 3),
            [b'-', b'>', ..] => (Token::Arrow, 2),
            [b'-', b'[', ..] => (Token::WeightOpen, 2),
            [b']', b'-', b'>', ..] => (Token::WeightClose, 3),
            [b'|', b'|', ..] => (Token::DoubleBar, 2),
            [b'=', b'=', ..] => (Token::Comparison(Operator::Equal), 2),
            [b'!', b'=', ..] => (Token::Comparison(Operator::NotEqual), 2),
            [b'<', b'=', ..] => (Token::Comparison(Operator::LessOrEqual), 2),
            [b'>', b'=', ..] => (Token::Comparison(Operator::GreaterOrEqual), 2),
            [b'<', ..] => (Token::Comparison(Operator::Less), 1),
            [b'>', ..] => (Token::Comparison(Operator::Greater), 1),
            [sign, ..] if b"|.(){},/;=[]:@!+-*^".contains(sign) => (Token::Sign(*sign), 1),
            _ => (Token::Unknown, self.character().map_or(0, char::len_utf8)),
        };
        self.position += length;
        token
    }

    fn number(&mut self) -> Token {
        let digit = |byte: u8| byte.is_ascii_digit() || byte == b'_';
        self.skip_while(digit);
        let whole_end = self.position;
        if let [b'.', ..] = self.rest() {
            self.position += 1;
            self.skip_while(digit);
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = self.rest() {
            self.position += 2;
            self.skip_while(digit);
        }
        if self.position == whole_end { Token::Int } else { Token::Float }
    }

    fn string(&mut self) -> Token {
        // A doubled quote goes round again.
        while let [b'"', ..] = self.rest() {
            self.position += 1;
            self.skip_while(|byte| !matches!(byte, b'"' | b'\r' | b'\n'));
            let [b'"', ..] = self.rest() else { return Token::UnclosedText };
            self.position += 1;
        }
        Token::Text
    }
}

fn continues_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'\'')
}

fn is_one(token: Token, text: &str) -> bool {
    let (found, span) = Lexer::new(text, 0).next();
    found == token && span.len() == text.len()
}

/// Whether `text` can name a constant or a rule.
pub(crate) fn is_name(text: &str) -> bool {
    let (token, span) = Lexer::new(text, 0).next();
    matches!(token, Token::Name | Token::Keyword(_)) && span.len() == text.len()
}

/// Whether `text` can name a link.
pub(crate) fn is_link_name(text: &str) -> bool {
    is_name(text) || text == "inf"
}

/// What a string literal stands for, if `literal` is one.
pub(crate) fn unquote(literal: &str) -> Option<Cow<'_, str>> {
    let inside = is_one(Token::Text, literal).then(|| &literal[1..literal.len() - 1])?;
    Some(if inside.contains('"') { inside.replace("\"\"", "\"").into() } else { inside.into() })
}

/// Tells a model from a bare term.
pub(crate) fn starts_like_a_model(text: &str) -> bool {
    let mut lexer = Lexer::new(text, 0);
    matches!(lexer.next().0, Token::Keyword(keyword) if keyword.starts_declaration())
        && matches!(lexer.next().0, Token::Name | Token::Control | Token::Keyword(_))
}

/// Where the first of BigMC's directives lies after `start`, unless one of our declarations of a control comes first.
pub(super) fn bigmc_directive(text: &str, start: usize) -> Option<u32> {
    const DIRECTIVES: [&str; 9] =
        ["%active", "%passive", "%name", "%outer", "%inner", "%rule", "%property", "%import", "%check"];
    let mut lexer = Lexer::new(text, start);
    let mut previous = lexer.next();
    while previous.0 != Token::End {
        let current = lexer.next();
        if (previous.0, current.0) == (Token::Keyword(Keyword::Ctrl), Token::Control) {
            return None;
        }
        if DIRECTIVES.contains(&&text[previous.1.range().start..current.1.range().end]) {
            return Some(previous.1.start);
        }
        previous = current;
    }
    None
}

/// The start of the first string that holds one of `offsets`, which ascend.
pub(crate) fn string_around(text: &str, offsets: &[usize]) -> Option<u32> {
    let last = *offsets.last()?;
    let mut lexer = Lexer::new(text, 0);
    let holds_one = |span: Span| {
        let next = offsets.partition_point(|&offset| offset < span.range().start);
        offsets.get(next).is_some_and(|offset| span.range().contains(offset))
    };
    std::iter::repeat_with(|| lexer.next())
        .take_while(|&(token, span)| token != Token::End && span.range().start < last)
        .find(|&(token, span)| token == Token::Text && holds_one(span))
        .map(|(_, span)| span.start)
}
