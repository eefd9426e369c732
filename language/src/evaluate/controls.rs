//! Gives each control, at each choice of its parameters, an id in the signature.

use dbam_bigraph::{Bigraph, Control, ControlId, Rule, Signature, Value};
use rustc_hash::FxHashMap;

use crate::diagnostic::{Checked, Problem};
use crate::program::Program;
use crate::syntax::{Name, Symbol, Tree, Type};
use crate::values::{Budget, Operand, Operands, Scalar};

/// What a new control costs, in steps. It takes far more memory than a node.
const CONTROL_STEPS: usize = 24;

/// A control with a name up to this long and no strings is as quick to find in the signature as anywhere.
const SHORT_NAME_BYTES: usize = 64;

pub(crate) struct Controls<'p> {
    program: &'p Program<'p>,
    pub signature: &'p mut Signature,
    plain: FxHashMap<Symbol, ControlId>,
    /// The controls whose text would be slow to copy and hash at each mention.
    long: FxHashMap<Symbol, FxHashMap<Box<[Scalar]>, ControlId>>,
    /// For each name, a control whose parameters are overwritten to look others up.
    probes: FxHashMap<Symbol, Control>,
    /// The first control of each name, from when settling began.
    firsts: Option<FxHashMap<String, ControlId>>,
    /// The types that each control's parameters were first given. `None` once a clash has been reported.
    types: FxHashMap<Symbol, Option<Vec<Option<Type>>>>,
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
            long: FxHashMap::default(),
            probes: FxHashMap::default(),
            firsts: None,
            types: FxHashMap::default(),
            clashes: Vec::new(),
        }
    }

    pub fn id(&mut self, name: Name, arguments: &[Scalar], budget: &mut Budget) -> Checked<ControlId> {
        if arguments.is_empty() {
            return Ok(self.plain[&name.symbol]);
        }
        let (program, tree) = (self.program, &self.program.tree);
        let text_bytes = arguments.iter().map(|argument| argument.text_bytes(tree)).sum::<usize>();
        let is_long = text_bytes > 0 || tree[name.symbol].len() > SHORT_NAME_BYTES;
        let known = if is_long {
            self.long.get(&name.symbol).and_then(|ids| ids.get(arguments)).copied()
        } else {
            let probe =
                self.probes.entry(name.symbol).or_insert_with(|| control(program, name.symbol, Vec::new()));
            probe.parameters.clear();
            probe.parameters.extend(arguments.iter().map(|argument| argument.to_value(tree)));
            self.signature.id_of(probe)
        };
        if let Some(id) = known {
            return Ok(id);
        }
        budget.steps(CONTROL_STEPS + tree[name.symbol].len() / 8, name.at)?;
        self.compare_types(name, arguments.iter().map(|argument| Some(argument.of_type())));
        let id =
            self.signature.intern(control(program, name.symbol, values(arguments, tree, budget, name.at)?));
        if is_long {
            self.long.entry(name.symbol).or_default().insert(arguments.into(), id);
        }
        Ok(id)
    }

    /// An id for a node that has variables among its `arguments`, until it is [settled](Self::settle). It counts
    /// down from the top, by the position of the declaration.
    pub fn stand_in(&mut self, name: Name, arguments: &[Operand]) -> ControlId {
        let of_type = |operand: &Operand| {
            if let Operand::Known(value) = operand { Some(value.of_type()) } else { None }
        };
        self.compare_types(name, arguments.iter().map(of_type));
        ControlId(u32::MAX - self.program.resolution.controls[&name.symbol] as u32)
    }

    /// Replaces a stand-in with the signature's first control of that name, or else with a new one that has no
    /// parameters. Which of the two is known only when all is built.
    fn settle(&mut self, id: ControlId) -> ControlId {
        if self.signature.get(id).is_some() {
            return id;
        }
        let firsts = self.firsts.get_or_insert_with(|| {
            let mut firsts = FxHashMap::default();
            for (id, control) in (0..).map(ControlId).zip(self.signature.controls()) {
                if !firsts.contains_key(&control.name) {
                    firsts.insert(control.name.clone(), id);
                }
            }
            firsts
        });
        let name = self.program.tree.controls[(u32::MAX - id.0) as usize].name.symbol;
        let first = firsts.get(&self.program.tree[name]).copied();
        first.unwrap_or_else(|| self.signature.intern(control(self.program, name, Vec::new())))
    }

    pub fn settle_rule(&mut self, rule: &mut Rule) {
        if rule.has_variables() {
            let controls = rule.bigraphs().flat_map(|part| part.nodes().map(|node| part.control(node)));
            let controls: Vec<_> = controls.map(|id| self.settle(id)).collect();
            *rule = rule.with_controls(&controls).expect("there is a control for each node");
        }
    }

    pub fn settle_pattern(&mut self, pattern: &mut Bigraph) {
        if pattern.has_variables() {
            let controls = pattern.nodes().map(|node| pattern.control(node));
            let settled: FxHashMap<_, _> = controls.map(|id| (id, self.settle(id))).collect();
            *pattern = pattern.translated(|id| settled.get(&id).copied()).expect("each control is settled");
        }
    }

    /// `K(1)` never matches `K(1.0)`, which is rarely what the author meant.
    fn compare_types(&mut self, name: Name, types: impl ExactSizeIterator<Item = Option<Type>>) {
        let first = self.types.entry(name.symbol).or_insert_with(|| Some(vec![None; types.len()]));
        let clash = first.iter_mut().flatten().zip(types).find_map(|(before, now)| {
            Some((*before.get_or_insert(now?), now?)).filter(|(before, now)| before != now)
        });
        if let Some((before, now)) = clash {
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
        budget.steps(4 + scalar.text_bytes(tree) / 4, at)?;
    }
    Ok(scalars.iter().map(|scalar| scalar.to_value(tree)).collect())
}

pub(super) fn operands(scalars: &[Scalar]) -> Operands {
    scalars.iter().copied().map(Operand::Known).collect()
}

/// `name(1, "a")`, for a message.
pub(super) fn applied(name: Name, arguments: &[Scalar], tree: &Tree) -> String {
    let arguments: Vec<_> = arguments.iter().map(|argument| argument.to_value(tree).to_string()).collect();
    let name = &tree[name.symbol];
    if arguments.is_empty() { name.to_owned() } else { format!("{name}({})", arguments.join(", ")) }
}
