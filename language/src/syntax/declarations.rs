//! The grammar of declarations and of the system block.

use dbam_bigraph::{Area, SiteId, SystemKind};

use super::lexer::{Keyword, Token};
use super::parser::Parser;
use super::{
    ActionDeclaration, Class, ConditionSyntax, ConstantDeclaration, ControlDeclaration, Definition,
    Expressions, Extent, Name, RuleBody, RuleDeclaration, Span, SystemBlock, Type, Use,
};
use crate::diagnostic::{Checked, Problem};

/// The statements of a system block, which may come in any order.
#[derive(Default)]
struct Statements {
    init: Option<(Use, Span)>,
    classes: Option<(Vec<Class>, Span)>,
    predicates: Option<Vec<(Use, Option<Expressions>)>>,
}

fn set_once<T>(slot: &mut Option<T>, value: T, at: u32, keyword: &str) -> Checked<()> {
    match slot.replace(value) {
        None => Ok(()),
        Some(_) => Err(Problem::new(at, format!("the system has a second `{keyword}`"))),
    }
}

impl Parser<'_> {
    /// Reads the whole model. After an error it goes on from the next statement, to report more.
    pub(super) fn model(&mut self) -> Option<SystemBlock> {
        if self.at_sign(b'{') {
            let message =
                "this looks like a state in JSON, which has no rules; give it to a model with --init";
            self.report.error(Problem::new(self.span.start, message));
            return None;
        }
        self.statements_until(Keyword::Begin, Self::declaration);
        if self.report.is_full() || (self.token == Token::End && !self.report.errors.is_empty()) {
            return None;
        }
        let system = self.system();
        self.report.keep(system).flatten()
    }

    fn statements_until(&mut self, last: Keyword, mut statement: impl FnMut(&mut Self) -> Checked<()>) {
        let stops = [Token::Keyword(last), Token::Keyword(Keyword::Begin), Token::End];
        while !stops.contains(&self.token) && !self.report.is_full() {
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
            if let Token::Keyword(keyword) = self.token
                && self.span.start > start
                && (keyword.starts_declaration() || keyword == Keyword::End)
                // Otherwise it is a keyword that was meant as a name.
                && !matches!(self.peek(), Token::Sign(_))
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
            Token::Keyword(Keyword::React) => self.rule(extent, is_fun).map(drop),
            _ if is_fun => Err(self.unexpected("`ctrl`, `big` or `react`")),
            _ => Err(self.unexpected("a declaration (`ctrl`, `big`, `react`, `int`, …) or `begin`")),
        }
    }

    fn type_keyword(&self) -> Option<Type> {
        match self.token {
            Token::Keyword(Keyword::Int) => Some(Type::Int),
            Token::Keyword(Keyword::Float) => Some(Type::Float),
            Token::Keyword(Keyword::String) => Some(Type::Text),
            _ => None,
        }
    }

    fn constant(&mut self, of_type: Type) -> Checked<()> {
        let extent = self.open_extent();
        self.advance();
        let names = self.names()?;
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
            formals = self.names()?;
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
        let name = self.identifier(Token::Control, "a control's name, which starts with a capital letter")?;
        let parameters = self.formals(is_fun)?.len();
        let arity = self.natural()?;
        self.tree.controls.push(ControlDeclaration { name, parameters, arity, atomic });
        self.end_statement()
    }

    fn definition(&mut self, mut extent: Extent, is_fun: bool) -> Checked<()> {
        self.advance();
        let name = self.name()?;
        extent.formals = self.formals(is_fun)?;
        let body = self.term()?;
        self.end_statement()?;
        let extent = self.close_extent(extent);
        self.tree.definitions.push(Definition { name, body, extent });
        Ok(())
    }

    fn rule(&mut self, mut extent: Extent, is_fun: bool) -> Checked<Name> {
        self.expect(Token::Keyword(Keyword::React), "`react`, or the `end` of the action")?;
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
        Ok(RuleBody { redex, arrow_at, weight, reactum, instantiation, conditions })
    }

    fn condition(&mut self) -> Checked<ConditionSyntax> {
        let negated = self.eat_sign(b'!');
        let pattern = self.term()?;
        self.expect(Token::Keyword(Keyword::In), "`in param` or `in ctx`")?;
        let area = match self.token {
            Token::Keyword(Keyword::Param) => Area::Parameters,
            Token::Keyword(Keyword::Ctx) => Area::Context,
            _ => return Err(self.unexpected("`param` or `ctx`")),
        };
        self.advance();
        Ok(ConditionSyntax { pattern, area, negated })
    }

    fn reward(&mut self) -> Checked<Option<Expressions>> {
        if !self.eat_sign(b'[') {
            return Ok(None);
        }
        let reward = self.expression()?;
        self.expect_sign(b']')?;
        Ok(Some(reward))
    }

    fn action_block(&mut self) -> Checked<()> {
        let mut action = ActionDeclaration { name: self.name()?, reward: self.reward()?, rules: Vec::new() };
        self.statements_until(Keyword::End, |parser| {
            let extent = parser.open_extent();
            let is_fun = parser.eat_keyword(Keyword::Fun);
            action.rules.push(parser.rule(extent, is_fun)?);
            Ok(())
        });
        self.tree.actions.push(action);
        self.expect(Token::Keyword(Keyword::End), "the `end` of the action")
    }

    /// Gives nothing if one of the statements was reported as wrong.
    fn system(&mut self) -> Checked<Option<SystemBlock>> {
        let at = self.span.start;
        self.expect(Token::Keyword(Keyword::Begin), "a system (`begin brs … end`)")?;
        let kind = match self.lexeme() {
            "brs" => SystemKind::Plain,
            "pbrs" => SystemKind::Probabilistic,
            "sbrs" => SystemKind::Stochastic,
            "abrs" | "nbrs" => SystemKind::Actions,
            _ => return Err(self.unexpected("`brs`, `pbrs`, `sbrs`, `abrs` or `nbrs`")),
        };
        self.advance();
        let mut found = Statements::default();
        self.statements_until(Keyword::End, |parser| parser.system_statement(&mut found));
        if !self.report.errors.is_empty() {
            return Ok(None);
        }
        self.expect(Token::Keyword(Keyword::End), "the `end` of the system")?;
        self.eat_sign(b';');
        self.expect(Token::End, "nothing after the system's `end`")?;
        let missing = |statement| Problem::new(at, format!("the system has no `{statement}`"));
        let (init, init_text) = found.init.ok_or_else(|| missing("init NAME;"))?;
        let (classes, classes_text) = found.classes.ok_or_else(|| missing("rules = [ {…} ];"))?;
        let predicates = found.predicates.unwrap_or_default();
        Ok(Some(SystemBlock { at, kind, init, init_text, classes, classes_text, predicates }))
    }

    fn system_statement(&mut self, found: &mut Statements) -> Checked<()> {
        if let Some(of_type) = self.type_keyword() {
            return self.constant(of_type);
        }
        let at = self.span.start;
        if self.eat_keyword(Keyword::Init) {
            let init = self.listed()?;
            set_once(
                &mut found.init,
                (init, Span { start: init.name.at, end: self.previous_end }),
                at,
                "init",
            )?;
        } else if self.eat_keyword(Keyword::Rules) {
            self.expect_sign(b'=')?;
            let (start, classes) = (self.span.start, self.list(b"[]", Self::class)?);
            set_once(&mut found.classes, (classes, Span { start, end: self.previous_end }), at, "rules")?;
        } else if self.eat_keyword(Keyword::Preds) {
            self.expect_sign(b'=')?;
            let predicates = self.list(b"{}", |parser| Ok((parser.listed()?, parser.reward()?)))?;
            set_once(&mut found.predicates, predicates, at, "preds")?;
        } else if self.lexeme() == "actions" {
            self.advance();
            self.expect_sign(b'=')?;
            let actions = self.list(b"[]", Self::action_entry)?;
            self.tree.actions.extend(actions);
        } else {
            return Err(self.unexpected("a parameter, `init`, `rules`, `actions`, `preds` or `end`"));
        }
        self.end_statement()
    }

    fn listed(&mut self) -> Checked<Use> {
        Ok(Use { name: self.name()?, arguments: self.arguments()?, end: self.previous_end })
    }

    fn class(&mut self) -> Checked<Class> {
        match self.token {
            Token::Sign(b'{') => Ok(Class { rules: self.list(b"{}", Self::listed)?, instantaneous: false }),
            Token::Sign(b'(') => Ok(Class { rules: self.list(b"()", Self::listed)?, instantaneous: true }),
            _ => Err(self.unexpected("a priority class, as in `{a, b}` or `(a, b)`")),
        }
    }

    fn action_entry(&mut self) -> Checked<ActionDeclaration> {
        let (name, reward) = (self.name()?, self.reward()?);
        self.expect_sign(b'=')?;
        Ok(ActionDeclaration { name, reward, rules: self.list(b"{}", Self::name)? })
    }
}
