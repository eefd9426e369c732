//! No crate of the workspace has a circle of imports between its top-level modules, and the engine keeps
//! to its layers.

mod imports;

use std::collections::{BTreeSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use imports::{Imports, imports, imports_of_file};
use serde_json::Value;

/// The top-level modules of `dbam-machine`, lowest first.
const LAYERS: [&str; 12] = [
    "error",
    "interrupt",
    "support",
    "policy",
    "compiler",
    "matcher",
    "transactions",
    "scheduler",
    "requests",
    "process",
    "drivers",
    "compat",
];

/// A shortest circle through each module that lies on one, as `a -> b -> a`.
fn circles(imports: &Imports) -> BTreeSet<String> {
    let through = |start: &str| {
        let (mut paths, mut seen) = (VecDeque::from([vec![start.to_owned()]]), BTreeSet::new());
        while let Some(mut path) = paths.pop_front() {
            let next = &imports[path.last()?];
            if next.contains(start) {
                let least = (0..path.len()).min_by_key(|&position| &path[position])?;
                path.rotate_left(least);
                return Some(format!("{} -> {}", path.join(" -> "), path[0]));
            }
            let unseen = next.iter().filter(|&module| seen.insert(module));
            paths.extend(unseen.map(|module| path.iter().chain([module]).cloned().collect()));
        }
        None
    };
    imports.keys().filter_map(|module| through(module)).collect()
}

/// The root file of each library and program, with the name of its package.
fn crate_roots() -> Vec<(String, PathBuf)> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["metadata", "--no-deps", "--offline", "--format-version=1"])
        .current_dir(env!("CARGO_MANIFEST_DIR"));
    let metadata: Value = serde_json::from_slice(&cargo.output().unwrap().stdout).unwrap();
    let mut roots = Vec::new();
    for package in metadata["packages"].as_array().unwrap() {
        for target in package["targets"].as_array().unwrap() {
            if !["test", "example", "bench", "custom-build"].iter().any(|kind| target["kind"][0] == *kind) {
                roots.push((
                    package["name"].as_str().unwrap().into(),
                    target["src_path"].as_str().unwrap().into(),
                ));
            }
        }
    }
    roots
}

#[test]
fn no_crate_has_a_circle_between_its_top_level_modules() {
    let roots = crate_roots();
    assert!(
        ["dbam", "dbam-cluster", "dbam-machine", "dbam-schemas", "dbam-worker"]
            .iter()
            .all(|name| roots.iter().any(|(package, _)| package == name))
    );
    let mut found = Vec::new();
    for (package, root) in &roots {
        found.extend(circles(&imports(root)).into_iter().map(|circle| format!("{package}: {circle}")));
    }
    assert!(found.is_empty(), "these modules import each other:\n{}", found.join("\n"));
}

fn machine_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../machine/src/lib.rs")
}

#[test]
fn each_layer_of_the_machine_imports_only_those_below_it() {
    let imports = imports(&machine_root());
    assert_eq!(BTreeSet::from_iter(imports.keys().map(String::as_str)), BTreeSet::from(LAYERS));
    for (position, layer) in LAYERS.iter().enumerate() {
        let above =
            Vec::from_iter(LAYERS[position..].iter().filter(|&&other| imports[*layer].contains(other)));
        assert!(above.is_empty(), "{layer} imports {above:?}");
    }
}

#[test]
fn the_stepper_uses_the_matcher_with_no_process_around_it() {
    let imports = imports_of_file(&machine_root(), Path::new("drivers/stepper.rs"));
    assert!(imports.contains("matcher"), "{imports:?}");
    for layer in ["transactions", "scheduler", "requests", "process"] {
        assert!(!imports.contains(layer), "the stepper imports {layer}");
    }
}

/// The circles of a crate in which `high` imports `middle`, `middle` imports `low`, and `low::inner` holds `code`.
fn circles_with(code: &str) -> Vec<String> {
    let root = "mod high; mod low; mod middle; mod apart { pub struct Apart; }
        pub use apart::Apart; pub use high::{High, High as Renamed}; pub use self::high::deep::*;
        pub type Alias = Vec<High>; pub struct Plain; pub struct Wrapper; impl Wrapper { fn f() { high::f() } }";
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("lib.rs", root),
        ("high/mod.rs", "pub mod deep; use crate::middle::Middle; pub struct High;"),
        ("high/deep.rs", "pub struct Deep;"),
        ("middle.rs", "pub struct Middle(super::low::Low);"),
        ("low.rs", "mod inner; pub struct Low;"),
        ("low/inner.rs", code),
    ] {
        let file = folder.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
    circles(&imports(&folder.path().join("lib.rs"))).into_iter().collect()
}

#[test]
fn a_circle_is_found_however_its_last_import_is_written() {
    for code in [
        "use crate::high;",
        "use crate::{Apart, high::{deep::Deep}};",
        "use {crate::High, std::fmt};",
        "use crate::Renamed as Other;",
        "use crate::Deep;",
        "use crate::Alias;",
        "use crate::Wrapper;",
        "use super::super::high::High;",
        "use crate::*; fn f(_: High) {}",
        "mod nested { fn f() { use super::super::super::High; } }",
        "fn f() -> Vec<crate::high::High> { todo!() }",
        "impl crate::High {}",
        "fn f() { assert!(matches!(g(), Some(crate::High))); }",
        "macro_rules! m { () => { use $crate::{Apart, high::High}; } }",
        "struct S { #[serde(with = \"crate::high\")] field: u8 }",
    ] {
        assert_eq!(circles_with(code), ["high -> middle -> low -> high"], "{code}");
    }
    assert!(circles_with("use crate::middle::Middle;").contains(&"low -> middle -> low".to_owned()));
}

#[test]
fn what_only_looks_like_an_import_makes_no_circle() {
    for code in [
        "use crate::{Apart, Plain, low::Low};",
        "use super::high;",
        "use other::{high, High};",
        "use crate::*; fn f(_: Apart) {}",
        "/// See [`crate::High`].\nfn f(high: u8) { println!(\"crate::high {}\", high); }",
        "pub(in crate::high) fn f() {}",
    ] {
        assert_eq!(circles_with(code), [""; 0], "{code}");
    }
}
