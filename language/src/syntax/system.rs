//! The grammar of the system block: `begin brs … end`, or `brs … endbrs` as BigraphER had it until 2017.

use dbam_bigraph::SystemKind;

use super::lexer::{Keyword, Token};
use super::parser::Parser;
use super::{ActionDeclaration, Class, Expressions, Span, SystemBlock, Use};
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

fn system_kind(word: &str) -> Option<SystemKind> {
    match word {
        "brs" => Some(SystemKind::Plain),
        "pbrs" => Some(SystemKind::Probabilistic),
        "sbrs" => Some(SystemKind::Stochastic),
        "abrs" | "nbrs" => Some(SystemKind::Actions),
        _ => None,
    }
}

impl Parser<'_> {
    pub(super) fn at_system(&self) -> bool {
        self.token == Token::Keyword(Keyword::Begin) || system_kind(self.lexeme()).is_some()
    }

    pub(super) fn at_system_end(&self) -> bool {
        self.lexeme().strip_prefix("end").is_some_and(|rest| rest.is_empty() || system_kind(rest).is_some())
    }

    /// Gives nothing if one of the statements was reported as wrong.
    pub(super) fn system(&mut self) -> Checked<Option<SystemBlock>> {
        let at = self.span.start;
        if !self.at_system() {
            return Err(self.unexpected("a system (`begin brs … end`)"));
        }
        self.eat_keyword(Keyword::Begin);
        let word = self.lexeme();
        let kind =
            system_kind(word).ok_or_else(|| self.unexpected("`brs`, `pbrs`, `sbrs`, `abrs` or `nbrs`"))?;
        self.advance();
        let mut found = Statements::default();
        self.statements_until(Self::at_system_end, |parser| parser.system_statement(&mut found));
        if !self.report.errors.is_empty() {
            return Ok(None);
        }
        if !self.lexeme().strip_prefix("end").is_some_and(|rest| rest.is_empty() || rest == word) {
            return Err(self.unexpected(&format!("the `end` of the `{word}`")));
        }
        self.advance();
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
