//! A model's text, parsed and checked, before any bigraph is built.

use dbam_bigraph::Ports;

use crate::diagnostic::Report;
use crate::expansion::{self, Expansion};
use crate::resolve::{Resolution, resolve};
use crate::source::Source;
use crate::syntax::{Fragment, FragmentKind, Syntax, SystemBlock, Tree, parse};
use crate::values::{Budget, Constants, Scope};
use crate::{Error, Limits, Options};

pub(crate) struct Program<'a> {
    pub text: &'a str,
    pub tree: Tree<'a>,
    pub system: SystemBlock,
    pub fragment: Option<Fragment>,
    pub resolution: Resolution,
    pub expansions: Vec<Expansion>,
    pub constants: Constants,
    pub limits: Limits,
    pub ports: Ports,
}

impl<'a> Program<'a> {
    /// Each pass reports all the errors that it can, and the first pass to find any is the last to run.
    pub fn new(
        source: &Source<'a>,
        fragment: Option<FragmentKind>,
        options: &Options,
        report: &mut Report,
    ) -> Result<Self, Error> {
        let Options { limits, ports, .. } = *options;
        let mut syntax = parse(source, fragment, &limits)?;
        let given: Vec<_> =
            options.constants.iter().map(|(name, _)| syntax.tree.intern(name.clone())).collect();
        let resolution = resolve(&syntax, &given, report);
        let resolution = source.accept(Some(resolution), report)?;
        let Syntax { mut tree, system, fragment } = syntax;
        let expansions = report.keep(expansion::measure(&tree, &resolution, limits.nesting));
        let constants = Constants::new(&mut tree, &resolution, options, report, source.text.len());
        let (expansions, constants) = source.accept(expansions.zip(report.keep(constants)), report)?;
        let (text, fragment) = (source.text, fragment.map(|(fragment, _)| fragment));
        Ok(Self { text, tree, system, fragment, resolution, expansions, constants, limits, ports })
    }

    /// What an expression outside any `fun` can see.
    pub fn scope(&self) -> Scope<'_> {
        self.constants.scope(&self.tree, &self.resolution)
    }

    pub fn state_budget(&self) -> Budget {
        Budget::new("the state", self.limits.nodes, self.text.len())
    }

    pub fn rule_budget(&self) -> Budget {
        Budget::generous("the rules and predicates", &self.limits, self.text.len())
    }

    pub fn initial_definition(&self) -> usize {
        self.resolution.targets[&self.system.init.name.at]
    }
}
