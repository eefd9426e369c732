//! What another program may ask of a machine. Terms are in the `.big` language, over the model's declarations.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Fires a rule once, at any occurrence.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Apply {
    /// A later request with the same id does nothing, and gets the same answer.
    pub id: Option<String>,
    /// `REDEX --> REACTUM`, with any instantiation map and conditions.
    pub rule: String,
}

/// Changes the state by component ids.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Edit {
    /// A later request with the same id does nothing, and gets the same answer.
    pub id: Option<String>,
    /// They happen in order, and all or none.
    pub operations: Vec<Operation>,
}

/// One part of an edit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "op", rename_all = "snake_case", deny_unknown_fields)]
pub enum Operation {
    /// Adds nodes.
    Insert {
        /// A node, or a root such as `r0`.
        parent: String,
        /// A ground term of one region.
        term: String,
        /// What the term's outer names stand for. One that is not here is an outer name of the state.
        #[serde(default)]
        links: BTreeMap<String, Link>,
    },
    /// Gives a node, with all below it, another parent.
    Move {
        /// Which.
        node: String,
        /// A node or a root.
        parent: String,
    },
    /// Connects every port of a node anew.
    Link {
        /// Which.
        node: String,
        /// One for each port.
        links: Vec<Link>,
    },
    /// Gives a node another control of the same arity.
    Relabel {
        /// Which.
        node: String,
        /// One ion, such as `Level(3)` or `Door{a,b}`. Its names are ignored.
        control: String,
    },
    /// Deletes a node and all below it.
    Remove {
        /// Which.
        node: String,
    },
}

/// A link that an edit connects to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Link {
    /// An edge or an outer name, by its id.
    Id(String),
    /// An outer name of the state.
    Outer(String),
    /// A new edge. Within one edit, equal labels mean the same one.
    New(String),
}

/// Finds a pattern's matches once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Query {
    /// The name of one of the model's predicates, or a term.
    pub pattern: String,
    /// The most matches to list, by default 100.
    pub limit: Option<u64>,
}

/// Makes a standing query, unless it stands already, and lists what holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Watch {
    /// What its events call it.
    pub name: String,
    /// A term. Without it, `name` is a standing query or one of the model's predicates.
    pub pattern: Option<String>,
    /// Whether no state may pass unseen. Without it, a new query says no and a standing one stays as it is.
    pub every_state: Option<bool>,
}

/// Removes a standing query or a rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Named {
    /// A later request with the same id does nothing, and gets the same answer.
    pub id: Option<String>,
    /// Which.
    pub name: String,
}

/// Adds a rule to the system.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct AddRule {
    /// A later request with the same id does nothing, and gets the same answer.
    pub id: Option<String>,
    /// A new name. In `name(x, y)`, the parameters range over the model's constants `x` and `y`.
    pub name: String,
    /// `REDEX --> REACTUM`, with any weight, instantiation map and conditions.
    pub rule: String,
    /// The priority class, from 0 at the highest. By default it is the last.
    pub class: Option<u32>,
    /// Whether a new class takes that position.
    #[serde(default)]
    pub new_class: bool,
    /// Whether it is a new class that is instantaneous.
    #[serde(default)]
    pub instantaneous: bool,
}

/// Any request. Its verb is in the subject, and not in the body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Request {
    /// To `apply`.
    Apply(Apply),
    /// To `edit`.
    Edit(Edit),
    /// To `query`.
    Query(Query),
    /// To `watch`.
    Watch(Watch),
    /// To `unwatch`.
    Unwatch(Named),
    /// To `add-rule`.
    AddRule(AddRule),
    /// To `remove-rule`.
    RemoveRule(Named),
}

impl Request {
    /// Reads the body of a request to `verb`.
    pub fn read<'de, D: serde::Deserializer<'de>>(verb: &str, body: D) -> Result<Self, D::Error> {
        match verb {
            "apply" => Apply::deserialize(body).map(Self::Apply),
            "edit" => Edit::deserialize(body).map(Self::Edit),
            "query" => Query::deserialize(body).map(Self::Query),
            "watch" => Watch::deserialize(body).map(Self::Watch),
            "unwatch" => Named::deserialize(body).map(Self::Unwatch),
            "add-rule" => AddRule::deserialize(body).map(Self::AddRule),
            "remove-rule" => Named::deserialize(body).map(Self::RemoveRule),
            _ => Err(serde::de::Error::custom(
                "the subject must end in apply, edit, query, watch, unwatch, add-rule or remove-rule",
            )),
        }
    }

    /// What its subject ends in.
    pub fn verb(&self) -> &'static str {
        match self {
            Self::Apply(_) => "apply",
            Self::Edit(_) => "edit",
            Self::Query(_) => "query",
            Self::Watch(_) => "watch",
            Self::Unwatch(_) => "unwatch",
            Self::AddRule(_) => "add-rule",
            Self::RemoveRule(_) => "remove-rule",
        }
    }

    /// Its id, unless it is of a kind that is harmless to repeat.
    pub fn id_mut(&mut self) -> Option<&mut Option<String>> {
        match self {
            Self::Apply(Apply { id, .. })
            | Self::Edit(Edit { id, .. })
            | Self::AddRule(AddRule { id, .. })
            | Self::Unwatch(Named { id, .. })
            | Self::RemoveRule(Named { id, .. }) => Some(id),
            Self::Query(_) | Self::Watch(_) => None,
        }
    }
}
