//! Adds a rule to an outline, or takes one out, and leaves the rest of its text as it is.

use std::ops::Range;

use dbam_bigraph::{Priority, RuleInstance, Signature};

use crate::syntax::{Syntax, is_name};
use crate::{Error, ErrorKind, Limits, Model, Options, Outline};

/// An outline with one more rule.
#[derive(Clone, Debug)]
pub struct Addition {
    /// The new text.
    pub outline: Outline,
    /// The new rule, at each choice of its parameter values. It has an action only if a declared one lists it.
    pub instances: Vec<RuleInstance>,
    /// Gives their control ids a meaning.
    pub signature: Signature,
}

/// The text of each rule that a class lists, and whether it is instantaneous.
type Listing<'a> = (Vec<&'a str>, bool);

fn refuse<T>(kind: ErrorKind, message: String) -> Result<T, Error> {
    Err(Error::in_file("<rule>", message).of_kind(kind))
}

impl Outline {
    /// Declares and lists a rule. `head` is its name, or `name(x, y)` where the parameters range over the
    /// model's constants of those names. `body` is `REDEX --> REACTUM`, with what may follow that.
    pub fn with_rule_at(
        &self,
        head: &str,
        body: &str,
        priority: Priority,
        limits: &Limits,
    ) -> Result<Addition, Error> {
        let head = head.trim();
        let formals = head.strip_suffix(')').and_then(|open| open.split_once('('));
        let name = formals.map_or(head, |(name, _)| name);
        if !is_name(name) || formals.is_some_and(|(_, all)| !all.split(',').map(str::trim).all(is_name)) {
            return refuse(
                ErrorKind::Unreadable,
                format!("`{head}` cannot name a rule: write it as `open` or `heat(x, y)`"),
            );
        }
        self.check_rule_syntax(body, limits)?;
        let syntax = self.syntax()?;
        let mut classes = self.listings(&syntax);
        if classes.iter().flat_map(|(rules, _)| rules).any(|listed| is_use_of(listed, name)) {
            return refuse(ErrorKind::RuleExists, format!("there is a rule `{name}` already"));
        }
        let count = classes.len();
        match priority {
            Priority::Within(class) if (class as usize) < count => classes[class as usize].0.push(head),
            Priority::NewClass { position, instantaneous } if position as usize <= count => {
                classes.insert(position as usize, (vec![head], instantaneous))
            }
            Priority::Within(class) | Priority::NewClass { position: class, .. } => {
                return refuse(
                    ErrorKind::UnknownPriority,
                    format!("there is no class {class}: the system has {count}"),
                );
            }
        }
        let keyword = if formals.is_some() { "fun react" } else { "react" };
        let end = if body.contains('#') { "\n;" } else { ";" };
        let declaration = format!("{keyword} {head} = {}{end}", body.trim().trim_end_matches(';'));
        let system = syntax.system.at as usize;
        let edit = match declared(&syntax, name) {
            Some(unlisted) => (unlisted, declaration),
            None => (system..system, declaration + "\n\n"),
        };
        let outline = self.rewritten(&syntax, edit, &classes);
        let system = outline.read(limits)?.system;
        let mut instances: Vec<_> =
            system.rules.into_iter().filter(|instance| instance.name == name).collect();
        // The number of an action that is not declared depends on the other rules.
        if !is_in_action(&syntax, name) {
            instances.iter_mut().for_each(|instance| instance.action = None);
        }
        Ok(Addition { outline, instances, signature: system.signature })
    }

    /// Takes a rule out of the system, and with it every class that has no instance left.
    pub fn without_rule(&self, name: &str, limits: &Limits) -> Result<Self, Error> {
        let (syntax, system) = (self.syntax()?, self.read(limits)?.system);
        let mut classes = Vec::new();
        for ((mut rules, instantaneous), class) in self.listings(&syntax).into_iter().zip(&system.classes) {
            if class.rules.clone().any(|rule| system.rules[rule as usize].name != name) {
                rules.retain(|listed| !is_use_of(listed, name));
                classes.push((rules, instantaneous));
            }
        }
        let declaration = declared(&syntax, name).filter(|_| !is_in_action(&syntax, name)).unwrap_or(0..0);
        Ok(self.rewritten(&syntax, (declaration, String::new()), &classes))
    }

    fn read(&self, limits: &Limits) -> Result<Model, Error> {
        Model::parse("<model>", self.as_str(), &Options { limits: *limits, ..Options::default() })
    }

    fn listings(&self, syntax: &Syntax) -> Vec<Listing<'_>> {
        let listings = syntax.system.classes.iter().map(|class| {
            let rules =
                class.rules.iter().map(|rule| &self.as_str()[rule.name.at as usize..rule.end as usize]);
            (rules.collect(), class.instantaneous)
        });
        listings.collect()
    }

    /// Makes one edit among the declarations, and writes the list of classes anew.
    fn rewritten(
        &self,
        syntax: &Syntax,
        (range, declaration): (Range<usize>, String),
        classes: &[Listing],
    ) -> Self {
        let write = |(rules, instantaneous): &Listing| {
            if *instantaneous {
                format!("({})", rules.join(", "))
            } else {
                format!("{{{}}}", rules.join(", "))
            }
        };
        let classes = classes.iter().map(write).collect::<Vec<_>>().join(", ");
        let mut text = self.as_str().to_owned();
        text.replace_range(syntax.system.classes_text.range(), &format!("[ {classes} ]"));
        text.replace_range(range, &declaration);
        text.into()
    }
}

fn is_use_of(listed: &str, name: &str) -> bool {
    listed.split(|character: char| character.is_whitespace() || "(#".contains(character)).next() == Some(name)
}

fn is_in_action(syntax: &Syntax, name: &str) -> bool {
    syntax.tree.actions.iter().flat_map(|action| &action.rules).any(|rule| &syntax.tree[rule.symbol] == name)
}

fn declared(syntax: &Syntax, name: &str) -> Option<Range<usize>> {
    let rule = syntax.tree.rules.iter().rfind(|rule| &syntax.tree[rule.name.symbol] == name);
    rule.map(|rule| rule.extent.text.range())
}
