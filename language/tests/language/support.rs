//! Short ways to write a model, load it and compare what comes out.

use std::path::{Path, PathBuf};

use dbam_bigraph::{Bigraph, CanonicalForm, Control, Place, Ports, Signature, canonical_form};
use dbam_language::{Error, Model, Options, parse_constants, write_json};

/// One line, so that what follows starts on line 2.
pub const CONTROLS: &str = "ctrl A = 0; ctrl B = 1; ctrl M = 2; ctrl Room = 0; atomic ctrl P = 0; \
                            atomic ctrl Q = 1; atomic fun ctrl K(v) = 0;";

/// A model with `declarations` from line 2, and then `system` on a line of its own.
pub fn text(declarations: &str, system: &str) -> String {
    format!("{CONTROLS}\n{declarations}\nbegin {system} end")
}

pub fn with_state(term: &str) -> String {
    text(&format!("big s = {term};"), "brs init s; rules = [];")
}

pub fn with_rule(rule: &str) -> String {
    text(&format!("react r = {rule};\nbig s = 1;"), "brs init s; rules = [{r}];")
}

pub fn constants(assignments: &str) -> Options {
    let mut options = Options::default();
    options.constants = parse_constants(assignments).unwrap();
    options
}

pub fn ordered() -> Options {
    let mut options = Options::default();
    options.ports = Ports::Ordered;
    options
}

#[track_caller]
pub fn load(text: &str) -> Model {
    load_with(text, &Options::default())
}

#[track_caller]
pub fn load_with(text: &str, options: &Options) -> Model {
    match Model::parse("model.big", text, options) {
        Ok(model) => model,
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub fn refusal(text: &str, options: &Options) -> Error {
    Model::parse("model.big", text, options).map(drop).expect_err("the model should be refused")
}

/// Runs `read` on a file with this name and content.
pub fn in_file<T>(name: &str, content: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, content).unwrap();
    read(&path)
}

pub fn replaced(model: &Model, name: &str, content: impl AsRef<[u8]>) -> Result<Model, Error> {
    let mut model = model.clone();
    in_file(name, content, |path| model.replace_state(path, &Options::default())).map(|()| model)
}

pub fn as_big(model: &Model) -> String {
    let mut out = Vec::new();
    model.outline.write_big(&model.system.signature, &model.state, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

pub fn as_json(model: &Model) -> String {
    let mut out = Vec::new();
    write_json(&model.system.signature, &model.state, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

/// Compares ground bigraphs whose signatures number their controls differently.
pub fn form(model: &Model, shared: &mut Signature, ports: Ports) -> CanonicalForm {
    let (state, mut copy) = (&model.state, Bigraph::new());
    state.roots().for_each(|_| _ = copy.add_root());
    state.links().for_each(|link| _ = copy.add_link(state.link(link).clone()));
    for node in state.nodes() {
        let control = shared.intern(model.system.signature[state.control(node)].clone());
        copy.add_node(control, state.parent(node), state.ports(node));
    }
    canonical_form(&copy, ports)
}

pub fn same_state(left: &Model, right: &Model, ports: Ports) -> bool {
    let mut shared = Signature::default();
    form(left, &mut shared, ports) == form(right, &mut shared, ports)
}

/// The rules, classes, actions and predicates, with each control spelled out in place of its id.
pub fn spelled_system(model: &Model) -> String {
    let system = &model.system;
    let text =
        format!("{:?}", (system.kind, &system.rules, &system.classes, &system.actions, &system.predicates));
    let spell = |piece: &str| {
        let (id, rest) = piece.split_once(')').unwrap();
        let control: &Control = &system.signature.controls()[id.parse::<usize>().unwrap()];
        format!("{control:?}{rest}")
    };
    let mut pieces = text.split("ControlId(");
    pieces.next().unwrap().to_owned() + &pieces.map(spell).collect::<String>()
}

pub fn depth(state: &Bigraph) -> usize {
    let mut depths: Vec<usize> = Vec::new();
    for node in state.nodes() {
        depths.push(match state.parent(node) {
            Place::Root(_) => 1,
            Place::Node(parent) => depths[parent.index()] + 1,
        });
    }
    depths.into_iter().max().unwrap_or(0)
}

pub fn examples_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples")
}

/// The text of each example model, in the order of their names.
pub fn example_texts() -> Vec<String> {
    let files = std::fs::read_dir(examples_folder()).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "big")).collect();
    paths.sort();
    paths.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect()
}

/// `DBAM_FUZZ_SEEDS` asks for a longer run.
pub fn fuzz_seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("DBAM_FUZZ_SEEDS").map_or(default, |count| count.parse().unwrap())
}

/// The first error must point at the `^` that marks `model`, and mention `cause`.
#[track_caller]
pub fn assert_refused(model: &str, cause: &str) {
    let (before, after) = model.split_once('^').unwrap();
    let place = (before.lines().count(), before.lines().last().unwrap().chars().count() + 1);
    let error = refusal(&[before, after].concat(), &Options::default());
    let first = &error.diagnostics()[0];
    assert!(first.message().contains(cause), "expected {cause:?} in\n{error}");
    assert_eq!(first.line().zip(first.column()), Some(place), "{error}");
}

/// What each node is, in order.
pub fn labels(bigraph: &Bigraph, signature: &Signature) -> String {
    bigraph.nodes().map(|node| bigraph.label(signature, node).to_string()).collect::<Vec<_>>().join(" ")
}
