//! From JSON requests, whose terms are text, to partition 0's commands.

use dbam_bigraph::{Control, Predicate, Signature, System};
use dbam_language::{Addition, Limits, Outline};
use dbam_machine::Program;
use dbam_schemas::command::{Command, RefusalCode};
use dbam_schemas::json::{self, AddRule, Apply, Edit, Link, Named, Watch};
use dbam_schemas::live::{Clause, LinkTarget, Operation, Priority, Query};
use dbam_schemas::record::Definition;

use super::error::{RequestError, Result};
use super::invalid;
use super::terms::Terms;

/// A few bytes of text can ask for any number, and one worker holds them all until they are handed out.
const MOST_NODES_A_REQUEST: u64 = 1_000_000;
const MOST_NAME_BYTES: usize = 200;
const DEFAULT_LISTED: u64 = 100;
/// More never fit in a message.
const MOST_LISTED: u64 = 100_000;

pub struct Translator<'a> {
    /// As loaded. No amendment changes the declarations or the predicates.
    system: &'a System,
    outline: Outline,
    limits: Limits,
    terms: Terms,
    ions: Terms,
}

impl<'a> Translator<'a> {
    pub fn new(loaded: &'a Program) -> Self {
        let mut limits = Limits::default();
        limits.nodes = MOST_NODES_A_REQUEST;
        let (outline, (terms, ions)) = (loaded.definition().outline.clone().into(), Default::default());
        Self { system: loaded.system(), outline, limits, terms, ions }
    }

    pub fn apply(&self, Apply { rule, .. }: &Apply) -> Result<Command> {
        let mut signature = Signature::default();
        let rule =
            self.outline.parse_rule(rule, &mut signature, &self.limits).map_err(RequestError::in_rule)?;
        Ok(Command::Apply(signature.into(), Box::new(rule)))
    }

    pub fn edit(&self, edit: &Edit) -> Result<Command> {
        let (mut signature, mut operations, mut nodes) = (Signature::default(), Vec::new(), 0);
        for (operation, position) in edit.operations.iter().zip(1..) {
            let operation =
                self.operation(operation, &mut signature).map_err(|error| error.in_operation(position))?;
            if let Operation::Insert { term, .. } = &operation {
                nodes += term.nodes().len() as u64;
            }
            if nodes > MOST_NODES_A_REQUEST {
                let reason = format!("one edit may insert at most {MOST_NODES_A_REQUEST} nodes");
                return Err(RequestError::new(RefusalCode::Limit, reason));
            }
            operations.push(operation);
        }
        Ok(Command::Edit(signature.into(), operations))
    }

    fn operation(&self, operation: &json::Operation, signature: &mut Signature) -> Result<Operation> {
        Ok(match operation {
            json::Operation::Insert { parent, term, links } => {
                let parse = |own: &mut _| {
                    self.outline.parse_ground(term, own, &self.limits).map_err(RequestError::in_term)
                };
                let term = self.terms.read(term, signature, parse)?;
                let connect = |(name, link): (&String, _)| {
                    if term.outer_names().all(|(outer, _)| outer != name) {
                        let reason = format!("the term has no outer name `{name}` to link");
                        return Err(RequestError::new(RefusalCode::InvalidTerm, reason));
                    }
                    Ok((name.clone(), target(link)?))
                };
                let links = links.iter().map(connect).collect::<Result<_>>()?;
                Operation::Insert { parent: parent.parse()?, term, links }
            }
            json::Operation::Move { node, parent } => {
                Operation::Move { node: node.parse()?, parent: parent.parse()? }
            }
            json::Operation::Link { node, links } => Operation::Link {
                node: node.parse()?,
                links: links.iter().map(target).collect::<Result<_>>()?,
            },
            json::Operation::Relabel { node, control } => {
                let parse = |own: &mut _| {
                    self.outline.parse_pattern(control, own, &self.limits).map_err(RequestError::in_term)
                };
                let ion = self.ions.read(control, signature, parse)?;
                let Some(only) = ion.nodes().next().filter(|_| ion.nodes().len() == 1) else {
                    let reason = "the control must be one ion, such as `Level(3)`";
                    return Err(RequestError::new(RefusalCode::InvalidTerm, reason));
                };
                if ion.has_variables() {
                    let reason = "the control must have values, as `Level(3)` has, and no variables or guard";
                    return Err(RequestError::new(RefusalCode::InvalidTerm, reason));
                }
                Operation::Relabel { node: node.parse()?, control: ion.control(only) }
            }
            json::Operation::Remove { node } => Operation::Remove(node.parse()?),
        })
    }

    pub fn query(&self, json::Query { pattern, limit }: &json::Query) -> Result<Command> {
        let (controls, instances) = match self.predicate(pattern.trim())? {
            Some(predicate) => predicate,
            None => self.pattern("pattern", pattern)?,
        };
        Ok(Command::Query(controls, instances, limit.unwrap_or(DEFAULT_LISTED).min(MOST_LISTED)))
    }

    pub fn watch(
        &self,
        definition: &Definition,
        Watch { name, pattern, every_state }: &Watch,
    ) -> Result<Command> {
        if !(1..=MOST_NAME_BYTES).contains(&name.len()) {
            return Err(invalid(format_args!("a query's name has 1 to {MOST_NAME_BYTES} bytes")));
        }
        let standing = definition.queries.iter().find(|query| query.name == *name);
        let (controls, instances) = match (pattern, standing) {
            (Some(_), _) if self.predicate(name)?.is_some() => {
                let reason = format!("`{name}` is a predicate of the model, so a pattern needs another name");
                return Err(RequestError::new(RefusalCode::QueryExists, reason));
            }
            (Some(pattern), _) => self.pattern(name, pattern)?,
            (None, Some(query)) => with_own_controls(&definition.system.signature, &query.instances)?,
            (None, None) => self.predicate(name)?.ok_or_else(|| {
                let reason = format!("`{name}` is neither a predicate nor watched");
                RequestError::new(RefusalCode::UnknownQuery, reason)
            })?,
        };
        let every_state = every_state.unwrap_or(standing.is_some_and(|query| query.every_state));
        let clause = Clause::Watch(Query { name: name.clone(), instances, every_state });
        Ok(Command::Amend { controls, clause, outline: None })
    }

    fn predicate(&self, name: &str) -> Result<Option<(Vec<Control>, Vec<Predicate>)>> {
        let named = self.system.predicates.iter().filter(|predicate| predicate.name == name);
        let found = with_own_controls(&self.system.signature, named)?;
        Ok((!found.1.is_empty()).then_some(found))
    }

    fn pattern(&self, name: &str, text: &str) -> Result<(Vec<Control>, Vec<Predicate>)> {
        let mut signature = Signature::default();
        let pattern =
            self.outline.parse_pattern(text, &mut signature, &self.limits).map_err(RequestError::in_rule)?;
        Ok((
            signature.into(),
            vec![Predicate { name: name.to_owned(), arguments: Vec::new(), pattern, reward: 0.0 }],
        ))
    }

    pub fn add_rule(&self, definition: &Definition, rule: &AddRule) -> Result<Command> {
        let classes = definition.system.classes.len() as u32;
        let is_new = rule.new_class || rule.instantaneous || classes == 0;
        let position = rule.class.unwrap_or(classes - u32::from(!is_new));
        let priority = match is_new {
            true => Priority::NewClass { position, instantaneous: rule.instantaneous },
            false => Priority::Within(position),
        };
        let Addition { outline, instances, signature } = Outline::from(definition.outline.clone())
            .with_rule_at(&rule.name, &rule.rule, priority, &Limits::default())
            .map_err(RequestError::in_rule)?;
        let outline = Some((outline.as_str().to_owned(), definition.outline.clone()));
        Ok(Command::Amend {
            controls: signature.into(),
            clause: Clause::AddRule(instances, priority),
            outline,
        })
    }

    pub fn remove_rule(&self, definition: &Definition, Named { name, .. }: &Named) -> Result<Command> {
        let outline = Outline::from(definition.outline.clone())
            .without_rule(name, &Limits::default())
            .map_err(RequestError::in_rule)?;
        let outline = Some((outline.as_str().to_owned(), definition.outline.clone()));
        Ok(Command::Amend { controls: Vec::new(), clause: Clause::RemoveRule(name.clone()), outline })
    }
}

pub fn unwatch(Named { name, .. }: &Named) -> Command {
    Command::Amend { controls: Vec::new(), clause: Clause::Unwatch(name.clone()), outline: None }
}

fn target(link: &Link) -> Result<LinkTarget> {
    Ok(match link {
        Link::Id(id) => LinkTarget::Id(id.parse()?),
        Link::Outer(name) => LinkTarget::Outer(name.clone()),
        Link::New(label) => LinkTarget::New(label.clone()),
    })
}

/// The patterns with just the controls that they use, since a machine may have very many.
fn with_own_controls<'a>(
    signature: &Signature,
    instances: impl IntoIterator<Item = &'a Predicate>,
) -> Result<(Vec<Control>, Vec<Predicate>)> {
    let (mut own, mut translated) = (Signature::default(), Vec::new());
    for instance in instances {
        for node in instance.pattern.nodes() {
            own.intern(signature[instance.pattern.control(node)].clone());
        }
        let pattern = instance
            .pattern
            .translated(|id| own.id_of(&signature[id]))
            .ok_or_else(|| invalid("a control is missing"))?;
        translated.push(Predicate { pattern, ..instance.clone() });
    }
    Ok((own.into(), translated))
}
