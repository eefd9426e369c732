//! The grammar of `where`. Its words are not reserved: each is an operator only where no name could stand.

use dbam_bigraph::{Operator, UnaryOperator};

use super::lexer::{Keyword, Token};
use super::parser::Parser;
use super::{Expressions, Operation, OperationKind, TermId, TermKind};
use crate::diagnostic::{Checked, Problem};

impl Parser<'_> {
    /// A term, with its guard if it has one.
    pub(super) fn guarded_term(&mut self) -> Checked<TermId> {
        let body = self.term()?;
        Ok(match self.guard()? {
            Some(guard) => self.add(self.tree[body].at, TermKind::Guarded { body, guard }),
            None => body,
        })
    }

    /// `where TEST`, if it comes next.
    pub(super) fn guard(&mut self) -> Checked<Option<Expressions>> {
        if self.lexeme() != "where" {
            return Ok(None);
        }
        self.advance();
        let start = self.tree.operations.len() as u32;
        self.in_guard = true;
        let parsed = self.disjunction();
        self.in_guard = false;
        parsed?;
        let hint = match self.lexeme() {
            "=" => "a guard compares with `==`",
            "&" | "," => "a guard joins tests with `and`",
            "|" | "||" => "a guard joins tests with `or`",
            "if" | "@" => "`where` comes last, after `@` and the conditions",
            _ => {
                let guard = self.expressions_from(start, 1);
                return self.check_kinds(guard).map(|()| Some(guard));
            }
        };
        Err(Problem::new(self.span.start, hint))
    }

    /// Whether this `where` begins a guard, in a place where it could also name a bigraph.
    pub(super) fn at_guard_for_certain(&self) -> bool {
        self.lexeme() == "where"
            && match self.peek() {
                Token::Sign(b'(') | Token::Keyword(Keyword::If | Keyword::In) => false,
                next => starts_operand(next) && self.peek_lexeme() != "where",
            }
    }

    pub(super) fn disjunction(&mut self) -> Checked<()> {
        self.joined("or", Operator::Or, |parser| parser.joined("and", Operator::And, Self::negation))
    }

    fn joined(
        &mut self,
        word: &str,
        operator: Operator,
        operand: fn(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        operand(self)?;
        while self.lexeme() == word {
            self.operation(OperationKind::Binary(operator), operand)?;
        }
        Ok(())
    }

    fn negation(&mut self) -> Checked<()> {
        if self.lexeme() == "not" && starts_operand(self.peek()) {
            let not = OperationKind::Unary(UnaryOperator::Not);
            return self.operation(not, |parser| parser.nested(Self::negation));
        }
        self.sum()?;
        while let Token::Comparison(operator) = self.token {
            self.operation(OperationKind::Binary(operator), Self::sum)?;
        }
        Ok(())
    }

    /// Parentheses may hold a test or a value, so the grammar alone does not keep the two apart.
    fn check_kinds(&self, guard: Expressions) -> Checked<()> {
        const NOT_A_TEST: &str = "this is a value, but a test is needed; compare it, as in `?x != 0`";
        const NOT_A_VALUE: &str = "this needs values, but is given a test; join tests with `and` or `or`";
        // Whether each operand is a test, and where it starts.
        let mut operands: Vec<(bool, u32)> = Vec::new();
        for &Operation { at, kind } in &self.tree.operations[guard.operations.range()] {
            let (count, takes_tests, gives_test) = match kind {
                OperationKind::Unary(operator) => {
                    (1, operator == UnaryOperator::Not, operator == UnaryOperator::Not)
                }
                OperationKind::Binary(operator) => (2, operator.is_logical(), !operator.is_arithmetic()),
                _ => (0, false, false),
            };
            let mut first = at;
            for (is_test, start) in operands.drain(operands.len() - count..) {
                match (is_test, takes_tests) {
                    (false, true) => return Err(Problem::new(start, NOT_A_TEST)),
                    (true, false) => return Err(Problem::new(at, NOT_A_VALUE)),
                    _ => first = first.min(start),
                }
            }
            operands.push((gives_test, first));
        }
        if let [(false, start)] = operands[..] { Err(Problem::new(start, NOT_A_TEST)) } else { Ok(()) }
    }
}

fn starts_operand(token: Token) -> bool {
    use Token::*;
    matches!(token, Name | Keyword(_) | Variable | Wildcard | Int | Float | Text | Sign(b'(' | b'-'))
}
