//! The grammar of declarations.

use dbam_bigraph::{Area, SiteId};

use super::lexer::{Keyword, Token};
use super::parser::Parser;
use super::{
    ActionDeclaration, ConditionSyntax, ConstantDeclaration, ControlDeclaration, Definition, Expressions,
    Extent, Name, RuleBody, RuleDeclaration, Span, SystemBlock, Type,
};
use crate::diagnostic::{Checked, Problem};

impl Parser<'_> {
    /// Reads the whole model. After an error it goes on from the next statement, to report more.
    pub(super) fn model(&mut self) -> Option<SystemBlock> {
        if self.at_sign(b'{') {
            let message =
                "this looks like a state in JSON, which has no rules; give it to a model with --init";
            self.report.error(Problem::new(self.span.start, message));
            return None;
        }
        self.statements_until(Self::at_system, Self::declaration);
        if self.report.is_full() || (self.token == Token::End && !self.report.errors.is_empty()) {
            return None;
        }
        let system = self.system();
        self.report.keep(system).flatten()
    }

    pub(super) fn statements_until(
        &mut self,
        at_last: fn(&Self) -> bool,
        mut statement: impl FnMut(&mut Self) -> Checked<()>,
    ) {
        let stops = [Token::Keyword(Keyword::Begin), Token::End];
        while !at_last(self) && !stops.contains(&self.token) && !self.report.is_full() {
            let start = self.span.start;
            if let Err(problem) = statement(self) {
                self.report.error(problem);
                self.recover(start);
            }
        }
    }

    /// Skips the rest of the statement that began at `start`.
    fn recover(&mut self, start: u32) {
        self.pending.clear();
        while self.token != Token::End && !self.report.is_full() && !self.eat_sign(b';') {
            let starts_declaration =
                matches!(self.token, Token::Keyword(keyword) if keyword.starts_declaration());
            if self.span.start > start
                && (starts_declaration || self.at_system() || self.at_system_end())
                // Otherwise it is a keyword that serves as a name.
                && !matches!(self.peek(), Token::Sign(_) | Token::DoubleBar | Token::Arrow)
                && !self.text[..self.previous_end as usize].ends_with('/')
            {
                return;
            }
            self.advance();
        }
    }

    fn declaration(&mut self) -> Checked<()> {
        if let Some(of_type) = self.type_keyword() {
            return self.constant(of_type);
        }
        if self.eat_keyword(Keyword::Action) {
            return self.action_block();
        }
        let extent = self.open_extent();
        let atomic = self.eat_keyword(Keyword::Atomic);
        let is_fun = self.eat_keyword(Keyword::Fun);
        match self.token {
            Token::Keyword(Keyword::Ctrl) => self.control(atomic, is_fun),
            _ if atomic => Err(self.unexpected("`ctrl` or `fun ctrl`")),
            Token::Keyword(Keyword::Big) => self.definition(extent, is_fun),
            _ if self.at_rule() => self.rule(extent, is_fun).map(drop),
            _ if is_fun => Err(self.unexpected("`ctrl`, `big` or `react`")),
            _ => Err(self.unexpected("a declaration (`ctrl`, `big`, `react`, `int`, …) or `begin`")),
        }
    }

    pub(super) fn type_keyword(&self) -> Option<Type> {
        match self.token {
            Token::Keyword(Keyword::Int) => Some(Type::Int),
            Token::Keyword(Keyword::Float) => Some(Type::Float),
            Token::Keyword(Keyword::String) => Some(Type::Text),
            _ => None,
        }
    }

    pub(super) fn constant(&mut self, of_type: Type) -> Checked<()> {
        let extent = self.open_extent();
        self.advance();
        let names = self.names(Self::name)?;
        self.expect_sign(b'=')?;
        let (values_at, is_range) = (self.span.start, self.at_sign(b'['));
        let values = match self.token {
            Token::Sign(b'[') => self.expressions(b"[]", b':')?,
            Token::Sign(b'{') => self.expressions(b"{}", b',')?,
            _ => self.expression()?,
        };
        if is_range && (values.count != 3 || of_type == Type::Text) {
            return Err(Problem::new(values_at, "a range is three numbers: `[first:step:last]`"));
        }
        self.end_statement()?;
        let extent = self.close_extent(extent);
        self.tree.constants.push(ConstantDeclaration { of_type, names, values, is_range, values_at, extent });
        Ok(())
    }

    /// `(x, y) =` after the name in a `fun` declaration, and `=` in any other.
    fn formals(&mut self, is_fun: bool) -> Checked<Span> {
        let mut formals = Span::default();
        if is_fun {
            self.expect(Token::Sign(b'('), "`(` and the parameters of this `fun`")?;
            formals = self.names(Self::name)?;
            self.expect(Token::Sign(b')'), "`,` or `)`")?;
        } else if self.at_sign(b'(') {
            return Err(Problem::new(
                self.span.start,
                "a declaration with parameters needs the keyword `fun`",
            ));
        }
        self.expect_sign(b'=')?;
        Ok(formals)
    }

    fn control(&mut self, atomic: bool, is_fun: bool) -> Checked<()> {
        self.advance();
        let name = self.identifier(
            self.token == Token::Control,
            "a control's name, which starts with a capital letter",
        )?;
        let parameters = self.formals(is_fun)?.len();
        let arity = self.natural()?;
        self.tree.controls.push(ControlDeclaration { name, parameters, arity, atomic });
        self.end_statement()
    }

    fn definition(&mut self, mut extent: Extent, is_fun: bool) -> Checked<()> {
        self.advance();
        if matches!(self.token, Token::Keyword(keyword) if keyword.starts_term()) {
            let message =
                format!("`{}` begins a term of its own, so it cannot name a bigraph", self.lexeme());
            return Err(Problem::new(self.span.start, message));
        }
        let name = self.name()?;
        extent.formals = self.formals(is_fun)?;
        let body = self.guarded_term()?;
        self.end_statement()?;
        let extent = self.close_extent(extent);
        self.tree.definitions.push(Definition { name, body, extent });
        Ok(())
    }

    /// In the old dialect, a rule with a rate is an `sreact`.
    fn at_rule(&self) -> bool {
        matches!(self.lexeme(), "react" | "sreact")
    }

    fn rule(&mut self, mut extent: Extent, is_fun: bool) -> Checked<Name> {
        if !self.at_rule() {
            return Err(self.unexpected("`react`, or the `end` of the action"));
        }
        self.advance();
        let name = self.name()?;
        extent.formals = self.formals(is_fun)?;
        let body = self.rule_body()?;
        self.end_statement()?;
        let extent = self.close_extent(extent);
        self.tree.rules.push(RuleDeclaration { name, body, extent });
        Ok(name)
    }

    pub(super) fn rule_body(&mut self) -> Checked<RuleBody> {
        let redex = self.term()?;
        let (arrow_at, mut weight) = (self.span.start, None);
        if self.eat(Token::WeightOpen) {
            weight = Some(self.expression()?);
            self.expect(Token::WeightClose, "`]->`")?;
        } else {
            self.expect(Token::Arrow, "`-->` or `-[weight]->`")?;
        }
        let reactum = self.term()?;
        let mut instantiation = None;
        if self.eat_sign(b'@') {
            instantiation = Some(self.list(b"[]", |parser| parser.natural().map(SiteId))?);
        }
        let mut conditions = Vec::new();
        let mut more = self.eat_keyword(Keyword::If) && !self.at_sign(b';');
        while more {
            conditions.push(self.condition()?);
            more = self.eat_sign(b',');
        }
        Ok(RuleBody { redex, arrow_at, weight, reactum, instantiation, conditions, guard: self.guard()? })
    }

    fn condition(&mut self) -> Checked<ConditionSyntax> {
        let negated = self.eat_sign(b'!');
        let (start, pattern) = (self.span.start, self.term()?);
        let text = Span { start, end: self.previous_end };
        self.expect(Token::Keyword(Keyword::In), "`in param`, `in ctx` or `in site N`")?;
        if self.lexeme() == "site" {
            self.advance();
            let (at, site) = (self.span.start, SiteId(self.natural()?));
            return Ok(ConditionSyntax {
                pattern,
                text,
                area: Area::Parameters,
                site: Some((site, at)),
                negated,
            });
        }
        let area = match self.token {
            Token::Keyword(Keyword::Param) => Area::Parameters,
            Token::Keyword(Keyword::Ctx) => Area::Context,
            _ => return Err(self.unexpected("`param`, `ctx` or `site`")),
        };
        self.advance();
        Ok(ConditionSyntax { pattern, text, area, site: None, negated })
    }

    pub(super) fn reward(&mut self) -> Checked<Option<Expressions>> {
        if !self.eat_sign(b'[') {
            return Ok(None);
        }
        let reward = self.expression()?;
        self.expect_sign(b']')?;
        Ok(Some(reward))
    }

    fn action_block(&mut self) -> Checked<()> {
        let mut action = ActionDeclaration { name: self.name()?, reward: self.reward()?, rules: Vec::new() };
        let at_end = |parser: &Self| parser.token == Token::Keyword(Keyword::End);
        self.statements_until(at_end, |parser| {
            let extent = parser.open_extent();
            let is_fun = parser.eat_keyword(Keyword::Fun);
            action.rules.push(parser.rule(extent, is_fun)?);
            Ok(())
        });
        self.tree.actions.push(action);
        self.expect(Token::Keyword(Keyword::End), "the `end` of the action")
    }
}
