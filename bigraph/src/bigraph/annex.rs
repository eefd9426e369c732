//! What a bigraph may have beyond the paper's definition: variables, nodes with arguments, and a guard.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Bigraph, Control, Expression, NodeId, Operator, Signature, SiteId, Value, VariableId};

/// The name of a variable that stands only in one place.
const WILDCARD: &str = "_";

/// A bigraph has one only if it is not empty, so that equal bigraphs have equal fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Annex {
    pub variables: Vec<Box<str>>,
    /// In the order of the nodes. No list is empty.
    pub arguments: Vec<(NodeId, Box<[Expression]>)>,
    pub guard: Option<Expression>,
    /// Of the rule whose reactum this is. Here it survives code that takes a rule apart and rebuilds it.
    pub rate: Option<Expression>,
    /// Of the condition whose pattern this is, for the same reason.
    pub site: Option<SiteId>,
}

impl Annex {
    pub fn is_empty(&self) -> bool {
        let Self { variables, arguments, guard, rate, site } = self;
        variables.is_empty() && arguments.is_empty() && guard.is_none() && rate.is_none() && site.is_none()
    }

    fn position(&self, node: NodeId) -> Result<usize, usize> {
        match self.arguments.last() {
            Some(&(last, _)) if last < node => Err(self.arguments.len()),
            _ => self.arguments.binary_search_by_key(&node, |&(node, _)| node),
        }
    }
}

/// Variables and arguments.
///
/// A node may have *arguments*, which stand in place of the parameters of its control. The control then only
/// gives the name, the arity and whether the node is atomic.
///
/// | In a | An argument is |
/// |---|---|
/// | State | A constant. So a state can hold a value that the signature has never seen |
/// | Redex, predicate or query | A constant or a bare variable. Every variable is the whole argument of some node |
/// | Reactum | Any value over the redex's variables, which are also the reactum's |
/// | Condition's pattern | Any value over the redex's variables, which come first, or a bare variable of its own |
///
/// [`Rule::new`](crate::Rule::new), [`System::check`](crate::System::check) and
/// [`System::check_state`](crate::System::check_state) see to that.
impl Bigraph {
    /// The names of the variables, without the `?`. Each `_` is a variable of its own.
    #[inline]
    pub fn variables(&self) -> &[Box<str>] {
        self.annex.as_ref().map_or(&[], |annex| &annex.variables)
    }

    /// Whether it has variables or a guard. Constant arguments do not count.
    #[inline]
    pub fn has_variables(&self) -> bool {
        !self.variables().is_empty() || self.guard().is_some()
    }

    /// The arguments of `node`, if it has any.
    #[inline]
    pub fn arguments(&self, node: NodeId) -> Option<&[Expression]> {
        let annex = self.annex.as_ref()?;
        Some(&annex.arguments[annex.position(node).ok()?].1)
    }

    /// The nodes that have arguments, in order, with those.
    pub fn nodes_with_arguments(&self) -> impl ExactSizeIterator<Item = (NodeId, &[Expression])> + Clone {
        let all = self.annex.as_ref().map_or(&[][..], |annex| &annex.arguments);
        all.iter().map(|(node, arguments)| (*node, &**arguments))
    }

    /// The test that the values of the variables must pass.
    #[inline]
    pub fn guard(&self) -> Option<&Expression> {
        self.annex.as_ref()?.guard.as_ref()
    }

    /// Adds a variable, even if one has this name already.
    pub fn add_variable(&mut self, name: &str) -> VariableId {
        let variables = &mut self.annex.get_or_insert_default().variables;
        variables.push(name.into());
        VariableId(variables.len() as u32 - 1)
    }

    /// Gives `node` arguments, or with an empty list takes them away. It is cheapest in the order of the nodes.
    ///
    /// # Panics
    /// If `node` is not in this bigraph.
    pub fn set_arguments(&mut self, node: NodeId, arguments: Vec<Expression>) {
        assert!(node.index() < self.nodes().len());
        self.change_annex(|annex| match (annex.position(node), arguments.is_empty()) {
            (Ok(position), false) => annex.arguments[position].1 = arguments.into(),
            (Ok(position), true) => drop(annex.arguments.remove(position)),
            (Err(position), false) => annex.arguments.insert(position, (node, arguments.into())),
            (Err(_), true) => {}
        });
    }

    /// Sets the guard, or with `None` takes it away.
    pub fn set_guard(&mut self, guard: impl Into<Option<Expression>>) {
        self.change_annex(|annex| annex.guard = guard.into());
    }

    /// The values that `node` holds: its arguments, or else its control's parameters. `None` if an argument is
    /// not a constant.
    #[inline]
    pub fn parameters<'a>(&'a self, signature: &'a Signature, node: NodeId) -> Option<Cow<'a, [Value]>> {
        match self.arguments(node) {
            None => Some(Cow::Borrowed(&signature[self.control(node)].parameters)),
            Some([only]) => only.as_constant().map(|value| Cow::Borrowed(std::slice::from_ref(value))),
            Some(arguments) => arguments.iter().map(|argument| argument.as_constant().cloned()).collect(),
        }
    }

    /// What `node` is, such as `Battery(41)` or `Battery(?b - 1)`.
    pub fn label<'a>(&'a self, signature: &'a Signature, node: NodeId) -> impl fmt::Display + use<'a> {
        Label {
            control: &signature[self.control(node)],
            arguments: self.arguments(node),
            names: self.variables(),
        }
    }

    /// The same bigraph, in which each node whose arguments are all constants has a control for them instead.
    pub fn interned(&self, signature: &mut Signature) -> Bigraph {
        let mut plain = Self { shape: self.shape.clone(), controls: self.controls.clone(), annex: None };
        let Some(annex) = &self.annex else { return plain };
        let mut arguments = Vec::new();
        for (node, given) in &annex.arguments {
            match given.iter().map(|argument| argument.as_constant().cloned()).collect() {
                Some(parameters) => {
                    plain.controls[node.index()] = signature.intern_like(self.control(*node), parameters)
                }
                None => arguments.push((*node, given.clone())),
            }
        }
        let (variables, guard, rate) = (annex.variables.clone(), annex.guard.clone(), annex.rate.clone());
        plain.change_annex(|kept| *kept = Annex { variables, arguments, guard, rate, site: annex.site });
        plain
    }

    pub(crate) fn rate(&self) -> Option<&Expression> {
        self.annex.as_ref()?.rate.as_ref()
    }

    pub(crate) fn condition_site(&self) -> Option<SiteId> {
        self.annex.as_ref()?.site
    }

    pub(crate) fn change_annex(&mut self, change: impl FnOnce(&mut Annex)) {
        change(self.annex.get_or_insert_default());
        self.annex.take_if(|annex| annex.is_empty());
    }

    /// Takes in the annex of `other`, whose nodes were copied here from `first` on. Variables of one name become
    /// one, as outer names do, and both guards must hold.
    pub(crate) fn graft_annex(&mut self, other: &Self, first: NodeId) {
        let Some(other) = &other.annex else { return };
        let known = self.variables().len();
        let ids: Vec<_> = (other.variables.iter())
            .map(|name| match self.variables()[..known].iter().position(|own| own == name) {
                Some(position) if **name != *WILDCARD => VariableId(position as u32),
                _ => self.add_variable(name),
            })
            .collect();
        let renamed = |expression: &Expression| {
            expression.substituted(|id| Expression::variable(ids.get(id.index()).copied().unwrap_or(id)))
        };
        self.change_annex(|annex| {
            for (node, arguments) in &other.arguments {
                annex.arguments.push((NodeId(first.0 + node.0), arguments.iter().map(renamed).collect()));
            }
            annex.guard = match (annex.guard.take(), other.guard.as_ref().map(renamed)) {
                (Some(own), Some(other)) if own.is_test() && other.is_test() => {
                    own.binary(Operator::And, other)
                }
                // One that is not a test is kept, for the checks to refuse.
                (own, other) => own.into_iter().chain(other).min_by_key(Expression::is_test),
            };
            annex.rate = annex.rate.take().or_else(|| other.rate.as_ref().map(renamed));
            annex.site = annex.site.or(other.site);
        });
    }
}

struct Label<'a> {
    control: &'a Control,
    arguments: Option<&'a [Expression]>,
    names: &'a [Box<str>],
}

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(arguments) = self.arguments else { return self.control.fmt(f) };
        f.write_str(&self.control.name)?;
        for (position, argument) in arguments.iter().enumerate() {
            f.write_str(if position == 0 { "(" } else { ", " })?;
            // A value reads the same whether or not the signature has it.
            match argument.as_constant() {
                Some(value) => write!(f, "{value}")?,
                None => write!(f, "{}", argument.display(self.names))?,
            }
        }
        f.write_str(")")
    }
}
