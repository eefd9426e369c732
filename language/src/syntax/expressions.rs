//! The grammar of arithmetic, which is put in postfix order as it is read.

use dbam_bigraph::{Operator, UnaryOperator};

use super::lexer::{Token, unquote};
use super::parser::Parser;
use super::{Expressions, Operation, OperationKind, Span};
use crate::diagnostic::{Checked, Problem};

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Checked<Expressions> {
        let start = self.tree.operations.len() as u32;
        self.sum()?;
        Ok(self.expressions_from(start, 1))
    }

    /// Expressions with `separator` between them, perhaps none, in the given brackets.
    pub(super) fn expressions(&mut self, [open, close]: &[u8; 2], separator: u8) -> Checked<Expressions> {
        let (start, mut count) = (self.tree.operations.len() as u32, 0);
        self.expect_sign(*open)?;
        while !self.eat_sign(*close) {
            if count > 0 && !self.eat_sign(separator) {
                return Err(self.unexpected(&format!("`{}` or `{}`", separator as char, *close as char)));
            }
            self.sum()?;
            count += 1;
        }
        Ok(self.expressions_from(start, count))
    }

    /// `(a, b)`, if it comes next.
    pub(super) fn arguments(&mut self) -> Checked<Expressions> {
        if self.at_sign(b'(') { self.expressions(b"()", b',') } else { Ok(Expressions::default()) }
    }

    pub(super) fn expressions_from(&self, start: u32, count: u32) -> Expressions {
        Expressions { operations: Span { start, end: self.tree.operations.len() as u32 }, count }
    }

    pub(super) fn sum(&mut self) -> Checked<()> {
        self.operations([(b'+', Operator::Add), (b'-', Operator::Subtract)], Self::product)
    }

    fn product(&mut self) -> Checked<()> {
        self.operations([(b'*', Operator::Multiply), (b'/', Operator::Divide)], Self::factor)
    }

    fn operations(
        &mut self,
        operators: [(u8, Operator); 2],
        operand: fn(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        operand(self)?;
        while let Some(&(_, operator)) = operators.iter().find(|(sign, _)| self.at_sign(*sign)) {
            self.operation(OperationKind::Binary(operator), operand)?;
        }
        Ok(())
    }

    /// Takes the current token as the operator `kind`, and then its last operand.
    pub(super) fn operation(
        &mut self,
        kind: OperationKind,
        operand: fn(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        let at = self.span.start;
        self.advance();
        operand(self)?;
        self.tree.operations.push(Operation { at, kind });
        Ok(())
    }

    fn factor(&mut self) -> Checked<()> {
        let kind = if self.at_sign(b'-') {
            OperationKind::Unary(UnaryOperator::Negate)
        } else {
            self.operand()?;
            if !self.at_sign(b'^') {
                return Ok(());
            }
            OperationKind::Binary(Operator::Power)
        };
        self.operation(kind, |parser| parser.nested(Self::factor))
    }

    fn operand(&mut self) -> Checked<()> {
        let at = self.span.start;
        let kind = match self.token {
            Token::Sign(b'(') => return self.parenthesised_sum(),
            Token::Name if self.lexeme() == "abs" && self.peek() == Token::Sign(b'(') => {
                self.advance();
                self.parenthesised_sum()?;
                OperationKind::Unary(UnaryOperator::Absolute)
            }
            _ if self.at_operand_name() => OperationKind::Name(self.name()?.symbol),
            Token::Variable | Token::Wildcard => {
                let name = self.lexeme().strip_prefix('?').map(|name| self.tree.intern(name));
                self.advance();
                OperationKind::Variable(name)
            }
            Token::Int => OperationKind::Int(self.natural()?),
            Token::Float => OperationKind::Float(self.float()?),
            _ => {
                let text =
                    unquote(self.lexeme()).ok_or_else(|| self.unexpected("a number, a string or a name"))?;
                self.advance();
                OperationKind::Text(self.tree.intern(text))
            }
        };
        self.tree.operations.push(Operation { at, kind });
        Ok(())
    }

    fn parenthesised_sum(&mut self) -> Checked<()> {
        self.advance();
        self.nested(if self.in_guard { Self::disjunction } else { Self::sum })?;
        self.expect_sign(b')')
    }

    fn float(&mut self) -> Checked<f64> {
        let value = self.lexeme().replace('_', "").parse().ok();
        let value = value
            .filter(|value: &f64| value.is_finite() || self.lexeme() == "inf")
            .ok_or_else(|| Problem::new(self.span.start, "this number is too large"))?;
        self.advance();
        Ok(value)
    }
}
