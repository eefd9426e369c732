//! Which top-level modules of a crate mention which.
//!
//! A path leaves its top-level module only by way of the crate's root, so all that matters of it is the name that it
//! takes from there: `b` in `crate::b::C`, or in `super::super::b::C` from two levels down. That name is a module, or
//! else something that the root imports or defines, and then it stands for the modules that the root mentions for it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Expr, ExprLit, Item, ItemMod, ItemUse, Lit, LitStr, Meta, MetaList, Type, UseTree};

type Names = BTreeSet<String>;

/// For each top-level module, the others that it mentions.
pub type Imports = BTreeMap<String, Names>;

const GLOB: &str = "*";

/// `root` is a `lib.rs` or a `main.rs`.
pub fn imports(root: &Path) -> Imports {
    let root = read_root(root);
    let others = |(own, scan): (&String, &Scan)| {
        let mut mentioned = root.modules_mentioned_by(scan);
        mentioned.remove(own);
        (own.clone(), mentioned)
    };
    root.modules.iter().map(others).collect()
}

/// The top-level modules that one file mentions. Its path is from the root's folder, and it is no `mod.rs`.
pub fn imports_of_file(root: &Path, file: &Path) -> Names {
    let path = root.with_file_name(file);
    let mut scan = Scan { depth: file.components().count(), ..Scan::new(&path.with_extension("")) };
    parse(&path).iter().for_each(|item| scan.visit_item(item));
    read_root(root).modules_mentioned_by(&scan)
}

struct Root {
    modules: BTreeMap<String, Scan>,
    /// For each other name in the root, the names that it stands for.
    meanings: BTreeMap<String, Names>,
}

impl Root {
    fn modules_mentioned_by(&self, scan: &Scan) -> Names {
        let (mut seen, mut pending) = (Names::new(), Vec::from_iter(scan.mentions()));
        while let Some(name) = pending.pop() {
            if seen.insert(name.clone()) && !self.modules.contains_key(&name) {
                pending.extend(self.meanings.get(&name).into_iter().flatten().cloned());
            }
        }
        seen.retain(|name| self.modules.contains_key(name));
        seen
    }
}

fn read_root(root: &Path) -> Root {
    let (items, folder) = (parse(root), root.parent().unwrap());
    let mut modules = BTreeMap::new();
    for item in &items {
        if let Item::Mod(module) = item {
            let mut scan = Scan::new(folder);
            scan.visit_item_mod(module);
            modules.insert(module.ident.to_string(), scan);
        }
    }
    let mut meanings = BTreeMap::<String, Names>::new();
    for item in &items {
        if let Item::Use(import) = item {
            for (path, name) in flatten(&import.tree) {
                let Some(source) = Scan::new(folder).name_in_root(&path) else { continue };
                let exported =
                    modules.get(&source).filter(|_| name == GLOB).map(|module| module.declared.clone());
                for name in exported.unwrap_or(Names::from([name])) {
                    meanings.entry(name).or_default().insert(source.clone());
                }
            }
        } else if let Some(name) = declared_name(item).filter(|_| !matches!(item, Item::Mod(_))) {
            let mut scan = Scan::new(folder);
            scan.visit_item(item);
            meanings.entry(name).or_default().extend(scan.mentions());
        }
    }
    Root { modules, meanings }
}

fn parse(file: &Path) -> Vec<Item> {
    let text = std::fs::read_to_string(file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    syn::parse_file(&text).unwrap_or_else(|error| panic!("{}: {error}", file.display())).items
}

/// Each path that a `use` imports, with the name that it gets.
fn flatten(tree: &UseTree) -> Vec<(Vec<String>, String)> {
    match tree {
        UseTree::Name(leaf) => vec![(vec![leaf.ident.to_string()], leaf.ident.to_string())],
        UseTree::Rename(leaf) => vec![(vec![leaf.ident.to_string()], leaf.rename.to_string())],
        UseTree::Glob(_) => vec![(vec![GLOB.to_owned()], GLOB.to_owned())],
        UseTree::Group(group) => group.items.iter().flat_map(flatten).collect(),
        UseTree::Path(step) => {
            let first = step.ident.to_string();
            let extend = |(rest, name): (Vec<String>, String)| {
                ([vec![first.clone()], rest].concat(), if name == "self" { first.clone() } else { name })
            };
            flatten(&step.tree).into_iter().map(extend).collect()
        }
    }
}

/// An `impl` counts as part of its type.
fn declared_name(item: &Item) -> Option<String> {
    let name = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        Item::Macro(item) => item.ident.as_ref()?,
        Item::Mod(item) => &item.ident,
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        Item::Impl(item) => match &*item.self_ty {
            Type::Path(own) => &own.path.segments.last()?.ident,
            _ => return None,
        },
        _ => return None,
    };
    Some(name.to_string())
}

/// A walk over one item of the root, with all the files below it.
struct Scan {
    /// Where the files of the current module's children are.
    folder: PathBuf,
    /// How many modules lie between here and the root.
    depth: usize,
    from_root: Names,
    /// The first segments of all other paths. They come from the root only through `use crate::*`.
    unqualified: Names,
    /// What a glob of this module could import.
    declared: Names,
}

impl Scan {
    fn new(folder: &Path) -> Self {
        let [from_root, unqualified, declared] = Default::default();
        Self { folder: folder.to_owned(), depth: 0, from_root, unqualified, declared }
    }

    fn mentions(&self) -> Names {
        let through_glob =
            self.unqualified.difference(&self.declared).filter(|_| self.from_root.contains(GLOB));
        self.from_root.iter().chain(through_glob).cloned().collect()
    }

    fn name_in_root(&self, path: &[String]) -> Option<String> {
        let mut depth = self.depth;
        for segment in path {
            match segment.as_str() {
                "crate" => depth = 0,
                "super" => depth = depth.checked_sub(1)?,
                "self" => {}
                _ => return (depth == 0).then(|| segment.clone()),
            }
        }
        None
    }

    fn note(&mut self, path: &[String]) {
        match self.name_in_root(path) {
            Some(name) => self.from_root.insert(name),
            None => self.unqualified.insert(path[0].clone()),
        };
    }

    /// The input of a macro or of an attribute has no syntax tree, so its paths are runs of names with `::` between.
    fn note_tokens(&mut self, tokens: TokenStream, in_attribute: bool) {
        let (mut paths, mut colons) = (Vec::<Vec<String>>::new(), 0);
        for token in tokens {
            match (&token, paths.last_mut().filter(|_| colons == 2)) {
                (TokenTree::Ident(name), Some(path)) => path.push(name.to_string()),
                (TokenTree::Ident(name), None) => paths.push(vec![name.to_string()]),
                (TokenTree::Group(group), prefix) => {
                    let imported = prefix.zip(syn::parse2::<UseTree>(token.clone().into()).ok());
                    match imported.map(|(prefix, tree)| (prefix.clone(), flatten(&tree))) {
                        Some((prefix, leaves)) => {
                            paths.extend(leaves.into_iter().map(|(rest, _)| [prefix.clone(), rest].concat()))
                        }
                        None => self.note_tokens(group.stream(), in_attribute),
                    }
                }
                // As in `#[serde(with = "crate::codec")]`.
                (TokenTree::Literal(_), _) if in_attribute => {
                    let text = syn::parse2::<LitStr>(token.clone().into());
                    text.and_then(|text| text.parse::<syn::Path>())
                        .iter()
                        .for_each(|path| self.visit_path(path));
                }
                _ => {}
            }
            colons =
                if matches!(token, TokenTree::Punct(sign) if sign.as_char() == ':') { colons + 1 } else { 0 };
        }
        // A lone word may be a field or a variable.
        paths.iter().filter(|path| path.len() > 1).for_each(|path| self.note(path));
    }

    fn file_of(&self, module: &ItemMod) -> PathBuf {
        let chosen = module.attrs.iter().find_map(|attribute| match &attribute.meta {
            Meta::NameValue(pair) if pair.path.is_ident("path") => match &pair.value {
                Expr::Lit(ExprLit { lit: Lit::Str(path), .. }) => Some(self.folder.join(path.value())),
                _ => None,
            },
            _ => None,
        });
        let flat = Some(self.folder.join(format!("{}.rs", module.ident))).filter(|file| file.is_file());
        chosen.or(flat).unwrap_or_else(|| self.folder.join(module.ident.to_string()).join("mod.rs"))
    }
}

impl Visit<'_> for Scan {
    fn visit_item(&mut self, item: &Item) {
        self.declared.extend(declared_name(item).filter(|_| !matches!(item, Item::Impl(_))));
        visit::visit_item(self, item);
    }

    fn visit_item_mod(&mut self, module: &ItemMod) {
        let items =
            module.content.as_ref().map_or_else(|| parse(&self.file_of(module)), |(_, items)| items.clone());
        self.folder.push(module.ident.to_string());
        self.depth += 1;
        items.iter().for_each(|item| self.visit_item(item));
        self.depth -= 1;
        self.folder.pop();
    }

    fn visit_item_use(&mut self, import: &ItemUse) {
        for (path, name) in flatten(&import.tree) {
            self.note(&path);
            self.declared.extend((!matches!(import.vis, syn::Visibility::Inherited)).then_some(name));
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.note(&path.segments.iter().map(|segment| segment.ident.to_string()).collect::<Vec<_>>());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.note_tokens(call.tokens.clone(), false);
    }

    fn visit_meta_list(&mut self, list: &MetaList) {
        self.note_tokens(list.tokens.clone(), true);
    }

    /// `pub(in crate::a)` uses nothing of `a`.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}
