//! Reads a state from a file of its own, and fits it to a model's controls.

use std::path::Path;

use dbam_bigraph::{Bigraph, Control, ControlId, Signature};
use rustc_hash::FxHashMap;

use crate::diagnostic::{counted, suggestion};
use crate::evaluate::Builder;
use crate::program::Program;
use crate::source::{MOST_BYTES, Source};
use crate::syntax::starts_like_a_model;
use crate::{Diagnostic, Error, Options, Outline, decode, json, lints};

/// More than BigraphER's indented JSON takes for a node with several ports.
const JSON_BYTES_PER_NODE: u64 = 1024;

/// The state, over `signature`, and the warnings about it.
pub(crate) fn read(
    path: &Path,
    outline: &Outline,
    signature: &mut Signature,
    options: &Options,
) -> Result<(Bigraph, Vec<Diagnostic>), Error> {
    let name = path.display().to_string();
    let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    let most_bytes = if is_json {
        options.limits.nodes.saturating_mul(JSON_BYTES_PER_NODE).max(MOST_BYTES)
    } else {
        MOST_BYTES
    };
    let decoded = decode::read(path, most_bytes)?;
    let (source, mut report) = (Source::new(&name, &decoded.text), decoded.report());
    // The file's other warnings are about rules and constants that will not be used.
    let mut warnings = std::mem::take(&mut report.warnings);
    let syntax = outline.syntax()?;
    let declared = syntax.tree.controls.iter().map(|control| {
        (
            &syntax.tree[control.name.symbol],
            Declared { parameters: control.parameters, arity: control.arity, atomic: control.atomic },
        )
    });
    let declared: FxHashMap<_, _> = declared.collect();
    let mut own = Signature::default();
    let state = if is_json {
        let admit = |control: &Control| as_declared(control, &declared).map(drop);
        let state = json::read(&source, &mut own, &options.limits, admit)?;
        warnings.extend(json::port_order_warning(&state, options.ports));
        state
    } else if starts_like_a_model(source.text) {
        let program = Program::new(&source, None, options, &mut report)?;
        let mut builder = Builder::new(&program, &mut own, program.state_budget());
        builder.initial_state().map_err(|problem| source.error(problem))?
    } else {
        outline.term(&name, source.text, options, |program, term| {
            Builder::new(program, &mut own, program.state_budget()).state(term, &[], program.tree[term].at)
        })?
    };
    let known_lookalikes = lints::lookalike_strings(signature, []);
    let state = fit(&state, &own, &declared, signature).map_err(|message| Error::in_file(&name, message))?;
    warnings.extend(lints::lookalike_strings(signature, []).filter(|_| known_lookalikes.is_none()));
    Ok((state, source.diagnostics(warnings)))
}

struct Declared {
    parameters: usize,
    arity: u32,
    atomic: bool,
}

/// Copies `state`, whose controls are in `own`, with controls in `signature`.
fn fit(
    state: &Bigraph,
    own: &Signature,
    declared: &FxHashMap<&str, Declared>,
    signature: &mut Signature,
) -> Result<Bigraph, String> {
    let mut ids: Vec<Option<ControlId>> = vec![None; own.controls().len()];
    let mut fitted = Bigraph::new();
    for _ in state.roots() {
        fitted.add_root();
    }
    for link in state.links() {
        fitted.add_link(state.link(link).clone());
    }
    for node in state.nodes() {
        let control = state.control(node);
        let id = match ids[control.index()] {
            Some(id) => id,
            None => *ids[control.index()].insert(signature.intern(as_declared(&own[control], declared)?)),
        };
        if let dbam_bigraph::Place::Node(parent) = state.parent(node)
            && let Control { name, atomic: true, .. } = &signature[fitted.control(parent)]
        {
            return Err(format!("the model declares `{name}` atomic, but the state nests a node in one"));
        }
        fitted.add_node(id, state.parent(node), state.ports(node));
    }
    Ok(fitted)
}

fn as_declared(control: &Control, declared: &FxHashMap<&str, Declared>) -> Result<Control, String> {
    let name = &control.name;
    let Some(&Declared { parameters, arity, atomic }) = declared.get(name.as_str()) else {
        return Err(format!(
            "the model does not declare the control `{name}`{}",
            suggestion(name, declared.keys().copied())
        ));
    };
    if control.arity != arity {
        return Err(format!("control `{name}` has arity {} here, but {arity} in the model", control.arity));
    }
    if control.parameters.len() != parameters {
        let here = counted(control.parameters.len(), "parameter");
        return Err(format!("control `{name}` has {here} here, but {parameters} in the model"));
    }
    Ok(Control { atomic, ..control.clone() })
}
