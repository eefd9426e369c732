//! A model's text without its initial state.

use std::io::{self, Write};

use dbam_bigraph::{Bigraph, Rule, Signature};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::diagnostic::{Checked, Report};
use crate::evaluate::Builder;
use crate::print::{Literal, write_term};
use crate::program::Program;
use crate::resolve::reachable;
use crate::source::Source;
use crate::syntax::{ConstantDeclaration, Fragment, FragmentKind, Span, Syntax, TermId, parse};
use crate::{Error, ErrorKind, Limits, Options};

/// A definition that nothing uses is kept, for patterns to name, if it expands to no more text than this.
/// Larger ones are other initial states.
const MOST_SPARE_BYTES: u64 = 4096;

/// All that is needed to write a state as a whole model, and to read rules and patterns against the model's
/// declarations.
///
/// It serialises as one string: a `.big` model that needs no `-c`, and whose initial state is `0`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Outline {
    text: String,
}

/// Takes back what [`Outline::as_str`] gave.
impl From<String> for Outline {
    fn from(text: String) -> Self {
        Self { text }
    }
}

impl Outline {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Edits the text rather than printing the tree, which keeps the author's comments and layout.
    pub(crate) fn of(program: &Program) -> Self {
        let Program { text, tree, system, .. } = program;
        let kept = kept_definitions(program);
        let mut edits = Vec::new();
        let mut taken = FxHashSet::default();
        for (definition, kept) in tree.definitions.iter().zip(kept) {
            let Span { start, end } = definition.extent.text;
            if kept {
                taken.insert(&tree[definition.name.symbol]);
            } else {
                let end = text.len() - text[end as usize..].trim_start().len();
                edits.push((start as usize..end, String::new()));
            }
        }
        // BigraphER has one namespace for all of these.
        taken.extend(tree.rules.iter().map(|rule| &tree[rule.name.symbol]));
        let constants = tree.constants.iter().flat_map(|constant| tree.names(constant.names));
        taken.extend(
            constants
                .map(|name| &name.symbol)
                .chain(program.resolution.supplied.keys())
                .map(|&name| &tree[name]),
        );
        let mut state = "state".to_owned();
        while taken.contains(state.as_str()) {
            state.push('\'');
        }
        edits.push((0..0, supplied_constants(program)));
        edits.push((system.at as usize..system.at as usize, format!("big {state} = 0;\n\n")));
        edits.push((system.init_text.range(), state));
        for constant in &tree.constants {
            edits.extend(
                overridden(program, constant).map(|statements| (constant.extent.text.range(), statements)),
            );
        }
        edits.sort_by_key(|(range, _)| (range.start, range.end));
        let (mut outline, mut copied) = (String::new(), 0);
        for (range, replacement) in edits {
            outline.extend([&text[copied..range.start], &replacement]);
            copied = range.end;
        }
        Self { text: outline + &text[copied..] }
    }

    /// Writes a whole model whose initial state is `state`, in time linear in the text. It buffers its
    /// output itself. However deep the state, the text stays within the default limit on nesting.
    ///
    /// An outer name that the language cannot spell, as JSON may bring in, is written as a fresh one.
    ///
    /// # Errors
    /// Besides those of `out`: if `state` is not ground, has variables, or has a parameter that is NaN or a string
    /// with a line break.
    pub fn write_big(&self, signature: &Signature, state: &Bigraph, out: &mut impl Write) -> io::Result<()> {
        let Syntax { tree, system, .. } = self.syntax().map_err(io::Error::other)?;
        let definition = tree.definitions.iter().rfind(|big| big.name.symbol == system.init.name.symbol);
        let definition =
            definition.ok_or_else(|| io::Error::other("the outline has no initial state to replace"))?;
        let (name, replaced) = (&tree[definition.name.symbol], definition.extent.text.range());
        let mut out = io::BufWriter::new(out);
        write!(out, "{}big {name} =\n  ", &self.text[..replaced.start])?;
        write_term(signature, state, &mut out)?;
        write!(out, ";{}", &self.text[replaced.end..])?;
        out.flush()
    }

    /// Reads `REDEX --> REACTUM [@ [..]] [if ..] [where ..]`, which may use the model's controls, constants and
    /// definitions. New controls are added to `signature`. A weight is allowed, and ignored.
    pub fn parse_rule(&self, text: &str, signature: &mut Signature, limits: &Limits) -> Result<Rule, Error> {
        let options = Options { limits: *limits, ..Options::default() };
        self.fragment("<rule>", text, FragmentKind::Rule, &options, |program| match &program.fragment {
            Some(Fragment::Rule(body)) => {
                let mut builder = Builder::new(program, signature, program.rule_budget());
                let mut rule = builder.rule(body, &[])?.rule;
                builder.controls.settle_rule(&mut rule);
                Ok(rule)
            }
            _ => unreachable!("a rule was parsed"),
        })
    }

    /// Reads a term as [`Self::parse_rule`] reads a rule, and makes it solid, as a predicate is. It may have
    /// variables and a guard.
    pub fn parse_pattern(
        &self,
        text: &str,
        signature: &mut Signature,
        limits: &Limits,
    ) -> Result<Bigraph, Error> {
        let options = Options { limits: *limits, ..Options::default() };
        self.term("<pattern>", text, &options, |program, term| {
            Builder::new(program, signature, program.rule_budget()).pattern(term)
        })
    }

    /// Reads a term as [`Self::parse_rule`] reads a rule. It must be ground, as a state is.
    pub fn parse_ground(
        &self,
        text: &str,
        signature: &mut Signature,
        limits: &Limits,
    ) -> Result<Bigraph, Error> {
        let options = Options { limits: *limits, ..Options::default() };
        self.term("<term>", text, &options, |program, term| {
            let mut builder = Builder::new(program, signature, program.state_budget());
            builder.ground("the term", term, &[], program.tree[term].at)
        })
    }

    /// Whether `text` is one rule and nothing else. Its names are not looked up.
    pub(crate) fn check_rule_syntax(&self, text: &str, limits: &Limits) -> Result<(), Error> {
        let whole = [&self.text, "\n", text].concat();
        parse(&Source::after("<rule>", &whole, whole.len() - text.len()), Some(FragmentKind::Rule), limits)
            .map(drop)
    }

    /// The outline was within its limits when it was made, whatever they were.
    pub(crate) fn syntax(&self) -> Result<Syntax<'_>, Error> {
        parse(&Source::new("<model>", &self.text), None, &Limits { nesting: u64::MAX, ..Limits::default() })
    }

    pub(crate) fn term<T>(
        &self,
        name: &str,
        text: &str,
        options: &Options,
        build: impl FnOnce(&Program, TermId) -> Checked<T>,
    ) -> Result<T, Error> {
        self.fragment(name, text, FragmentKind::Term, options, |program| match program.fragment {
            Some(Fragment::Term(term)) => build(program, term),
            _ => unreachable!("a term was parsed"),
        })
    }

    fn fragment<T>(
        &self,
        name: &str,
        text: &str,
        kind: FragmentKind,
        options: &Options,
        build: impl FnOnce(&Program) -> Checked<T>,
    ) -> Result<T, Error> {
        let whole = [&self.text, "\n", text].concat();
        let source = Source::after(name, &whole, whole.len() - text.len());
        let program = Program::new(&source, Some(kind), options, &mut Report::default())?;
        build(&program).map_err(|problem| source.error(problem).of_kind(ErrorKind::Invalid))
    }
}

fn kept_definitions(program: &Program) -> Vec<bool> {
    let Program { resolution, system, expansions, .. } = program;
    let in_state = reachable(&resolution.calls, [program.initial_definition()]);
    let spare =
        (0..expansions.len()).filter(|&big| !in_state[big] && expansions[big].bytes <= MOST_SPARE_BYTES);
    let in_rules = resolution.outside_calls.iter().map(|call| call.definition);
    let predicates = system.predicates.iter().map(|(listed, _)| resolution.targets[&listed.name.at]);
    reachable(&resolution.calls, spare.chain(in_rules).chain(predicates))
}

fn supplied_constants(program: &Program) -> String {
    let declare = |(&name, &position)| {
        let value = program.constants.supplied(position);
        let literal = Literal(&value.to_value(&program.tree)).to_string();
        format!("{} {} = {literal};\n", value.of_type().keyword(), &program.tree[name])
    };
    program.resolution.supplied.iter().map(declare).collect()
}

/// What to write in place of a declaration, if `-c` overrides any of its names.
fn overridden(program: &Program, constant: &ConstantDeclaration) -> Option<String> {
    let (tree, keyword) = (&program.tree, constant.of_type.keyword());
    let (mut untouched, mut statements) = (Vec::new(), Vec::new());
    for name in tree.names(constant.names) {
        match program.constants.overrides.get(&name.at) {
            Some(value) => statements.push(format!(
                "{keyword} {} = {};",
                &tree[name.symbol],
                Literal(&value.to_value(tree))
            )),
            None => untouched.push(&tree[name.symbol]),
        }
    }
    if statements.is_empty() {
        return None;
    }
    if !untouched.is_empty() {
        let values = &program.text[constant.values_at as usize..constant.extent.text.end as usize];
        statements.insert(0, format!("{keyword} {} = {values}", untouched.join(", ")));
    }
    Some(statements.join(" "))
}
