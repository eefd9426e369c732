//! Gives each control, at each choice of its parameters, an id in the signature.

use dbam_bigraph::{Control, ControlId, Signature, Value};
use rustc_hash::FxHashMap;

use crate::diagnostic::{Checked, Problem};
use crate::program::Program;
use crate::syntax::{Name, Symbol, Tree, Type};
use crate::values::{Budget, Scalar};

/// What a new control costs, in steps. It takes far more memory than a node.
const CONTROL_STEPS: usize = 24;

pub(super) struct Controls<'p> {
    program: &'p Program<'p>,
    pub signature: &'p mut Signature,
    plain: FxHashMap<Symbol, ControlId>,
    applied: FxHashMap<Symbol, FxHashMap<Box<[Scalar]>, ControlId>>,
    /// The types that each control's parameters were first given. `None` once a clash has been reported.
    types: FxHashMap<Symbol, Option<Vec<Type>>>,
    pub clashes: Vec<Problem>,
}

impl<'p> Controls<'p> {
    /// Interns the controls that have no parameters, used or not.
    pub fn new(program: &'p Program<'p>, signature: &'p mut Signature) -> Self {
        let plain = program.tree.controls.iter().filter(|control| control.parameters == 0);
        let plain = plain.map(|control| control.name.symbol);
        let plain = plain.map(|name| (name, signature.intern(control(program, name, Vec::new())))).collect();
        Self {
            program,
            signature,
            plain,
            applied: FxHashMap::default(),
            types: FxHashMap::default(),
            clashes: Vec::new(),
        }
    }

    pub fn id(&mut self, name: Name, arguments: &[Scalar], budget: &mut Budget) -> Checked<ControlId> {
        if arguments.is_empty() {
            return Ok(self.plain[&name.symbol]);
        }
        if let Some(&id) = self.applied.get(&name.symbol).and_then(|ids| ids.get(arguments)) {
            return Ok(id);
        }
        let tree = &self.program.tree;
        budget.steps(CONTROL_STEPS + tree[name.symbol].len() / 8, name.at)?;
        self.compare_types(name, arguments);
        let id = self.signature.intern(control(
            self.program,
            name.symbol,
            values(arguments, tree, budget, name.at)?,
        ));
        self.applied.entry(name.symbol).or_default().insert(arguments.into(), id);
        Ok(id)
    }

    /// `K(1)` never matches `K(1.0)`, which is rarely what the author meant.
    fn compare_types(&mut self, name: Name, arguments: &[Scalar]) {
        let types = || arguments.iter().map(|argument| argument.of_type());
        let first = self.types.entry(name.symbol).or_insert_with(|| Some(types().collect()));
        if let Some((before, now)) =
            first.iter().flatten().copied().zip(types()).find(|(before, now)| before != now)
        {
            let (control, before, now) = (&self.program.tree[name.symbol], before.keyword(), now.keyword());
            let message = format!(
                "a parameter of `{control}` is `{now}` here and `{before}` elsewhere; these never match"
            );
            self.clashes.push(Problem::new(name.at, message));
            *first = None;
        }
    }
}

fn control(program: &Program, name: Symbol, parameters: Vec<Value>) -> Control {
    let declared = &program.tree.controls[program.resolution.controls[&name]];
    Control {
        name: program.tree[name].to_owned(),
        parameters,
        arity: declared.arity,
        atomic: declared.atomic,
    }
}

/// Copies `scalars` out of the tree, and charges for the memory.
pub(super) fn values(scalars: &[Scalar], tree: &Tree, budget: &mut Budget, at: u32) -> Checked<Vec<Value>> {
    for scalar in scalars {
        let bytes = if let Scalar::Text(symbol) = scalar { tree[*symbol].len() } else { 0 };
        budget.steps(4 + bytes / 4, at)?;
    }
    Ok(scalars.iter().map(|scalar| scalar.to_value(tree)).collect())
}

/// `name(1, "a")`, for a message.
pub(super) fn applied(name: Name, arguments: &[Scalar], tree: &Tree) -> String {
    let arguments: Vec<_> = arguments.iter().map(|argument| argument.to_value(tree).to_string()).collect();
    let name = &tree[name.symbol];
    if arguments.is_empty() { name.to_owned() } else { format!("{name}({})", arguments.join(", ")) }
}
