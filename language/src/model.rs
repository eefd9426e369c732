//! A model that has been read and checked.

use std::collections::BTreeSet;
use std::path::Path;

use dbam_bigraph::{Bigraph, Signature, System};
use indexmap::IndexSet;

use crate::diagnostic::{ErrorKind, Problem, Report};
use crate::evaluate::{self, Builder};
use crate::program::Program;
use crate::source::{MOST_BYTES, Source};
use crate::{Diagnostic, Error, Options, Outline, decode, lints, replacement};

/// A reactive system with its initial state.
#[derive(Clone, Debug)]
pub struct Model {
    /// The rules, and all else that does not change as it runs.
    pub system: System,
    /// The initial state, which is ground. No instantaneous rule has been applied to it.
    pub state: Bigraph,
    /// The text without the initial state.
    pub outline: Outline,
    /// What is doubtful enough to show whenever the model is read.
    pub warnings: Vec<Diagnostic>,
    /// Each rule that the system lists, with where it is declared.
    listed_rules: Vec<(String, Diagnostic)>,
    /// Likewise each predicate.
    listed_predicates: Vec<(String, Diagnostic)>,
    /// The lints that were found while loading.
    doubts: Vec<Diagnostic>,
}

impl Model {
    /// Reads a `.big` file in UTF-8, UTF-16 or Windows-1252.
    pub fn read(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let path = path.as_ref();
        let decoded = decode::read(path, MOST_BYTES)?;
        let name = path.display().to_string();
        Self::load(&Source::new(&name, &decoded.text), options, decoded.report())
    }

    /// Reads a model from text. Diagnostics call it `name`.
    pub fn parse(name: &str, text: &str, options: &Options) -> Result<Self, Error> {
        Self::load(&Source::new(name, text), options, Report::default())
    }

    fn load(source: &Source, options: &Options, mut report: Report) -> Result<Self, Error> {
        let program = Program::new(source, None, options, &mut report)?;
        let mut signature = Signature::default();
        let mut builder = Builder::new(&program, &mut signature, program.rule_budget());
        let mut system = evaluate::system(&mut builder, &mut report);
        evaluate::check_unused(&program, &mut report);
        builder.budget = program.state_budget();
        let state = if report.is_full() { None } else { report.keep(builder.initial_state()) };
        evaluate::settle(&mut builder, &mut system);
        let mut doubts = builder.finish(&mut report);
        doubts.extend(lints::ignored(&program));
        let state = source.accept(state, &mut report).map_err(|error| error.of_kind(ErrorKind::Invalid))?;
        report.warnings.extend(lints::lookalike_strings(&signature, lints::constants(&system)));
        Ok(Self {
            system: System { signature, ..system },
            state,
            outline: Outline::of(&program),
            warnings: source.diagnostics(report.warnings),
            listed_rules: listed_rules(&program, source),
            listed_predicates: listed_predicates(&program, source),
            doubts: source.diagnostics(doubts),
        })
    }

    /// The name of each rule that the system lists, once, in the order listed. A rule whose parameters have
    /// no values is among them, though it has no instances.
    pub fn rule_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.listed_rules.iter().map(|(name, _)| name.as_str())
    }

    /// The name of each rule that the system lists, and then of each predicate, with where it is declared.
    /// [`Diagnostic::with_message`] says something about that place.
    pub fn declarations(&self) -> impl Iterator<Item = (&str, &Diagnostic)> {
        self.listed_rules.iter().chain(&self.listed_predicates).map(|(name, place)| (name.as_str(), place))
    }

    /// What a careful check points out besides [`Self::warnings`]: what is declared to no effect, rules whose
    /// outcome depends on the order of ports, and conditions that share a variable unseen.
    /// They are in the order of the text.
    ///
    /// It works out the symmetries of the rules on each call, which loading never does.
    pub fn lints(&self) -> Vec<Diagnostic> {
        let mut lints = lints::port_order(&self.system, &self.listed_rules);
        lints.extend_from_slice(&self.doubts);
        lints.sort_by_key(|lint| (lint.line(), lint.column()));
        lints
    }

    /// Takes the initial state from another file, and leaves the model as it was if that fails.
    ///
    /// A `.json` file holds a state in BigraphER's format. Any other file holds a whole model, whose initial
    /// state is taken, or one term over this model's declarations. Every control must be one that this model
    /// declares, with the same arity.
    pub fn replace_state(&mut self, path: impl AsRef<Path>, options: &Options) -> Result<(), Error> {
        let mut signature = self.system.signature.clone();
        let (state, warnings) = replacement::read(path.as_ref(), &self.outline, &mut signature, options)?;
        (self.state, self.system.signature) = (state, signature);
        self.warnings.extend(warnings);
        Ok(())
    }
}

fn listed_rules(program: &Program, source: &Source) -> Vec<(String, Diagnostic)> {
    let listed = program.system.classes.iter().flat_map(|class| &class.rules);
    let order: IndexSet<_> = listed.map(|rule| program.resolution.targets[&rule.name.at]).collect();
    // Places are found fastest in the order of the text.
    let declared = program.tree.rules.iter().enumerate();
    let mut rules: Vec<_> = declared
        .filter_map(|(position, rule)| {
            let place = (order.get_index_of(&position)?, source.diagnostic(Problem::new(rule.name.at, "")));
            Some((place.0, (program.tree[rule.name.symbol].to_owned(), place.1)))
        })
        .collect();
    rules.sort_by_key(|&(rank, _)| rank);
    rules.into_iter().map(|(_, rule)| rule).collect()
}

fn listed_predicates(program: &Program, source: &Source) -> Vec<(String, Diagnostic)> {
    let listed =
        program.system.predicates.iter().map(|(listed, _)| program.resolution.targets[&listed.name.at]);
    let declare = |position: usize| {
        let name = &program.tree.definitions[position].name;
        (program.tree[name.symbol].to_owned(), source.diagnostic(Problem::new(name.at, "")))
    };
    listed.collect::<BTreeSet<_>>().into_iter().map(declare).collect()
}
