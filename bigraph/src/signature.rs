//! Controls, and the table that numbers them.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};

use crate::ControlId;

/// The value of a parameter of a control or a rule.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    /// A whole number.
    Int(i64),
    /// A floating-point number. It never equals an `Int`.
    Float(f64),
    /// Any text.
    Text(String),
}

/// Adding zero turns -0.0 into 0.0, so that equal floats have equal bits.
fn float_bits(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a == b,
            (Self::Float(a), Self::Float(b)) => float_bits(*a) == float_bits(*b),
            (Self::Text(a), Self::Text(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Int(value) => value.hash(state),
            Self::Float(value) => float_bits(*value).hash(state),
            Self::Text(value) => value.hash(state),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Text(value) => write!(f, "\"{value}\""),
        }
    }
}

/// Writes `name`, or `name(a, b)` when there are values.
pub(crate) fn write_applied(f: &mut fmt::Formatter<'_>, name: &str, values: &[Value]) -> fmt::Result {
    f.write_str(name)?;
    for (position, value) in values.iter().enumerate() {
        write!(f, "{}{value}", if position == 0 { "(" } else { ", " })?;
    }
    if values.is_empty() { Ok(()) } else { f.write_str(")") }
}

/// The kind of a node. `Buffer(1)` and `Buffer(2)` are different controls with one name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Control {
    /// The declared name.
    pub name: String,
    /// The values of its parameters.
    pub parameters: Vec<Value>,
    /// How many ports each of its nodes has.
    pub arity: u32,
    /// Whether its nodes must stay empty.
    pub atomic: bool,
}

impl Control {
    /// A control that has no parameters and is not atomic.
    pub fn new(name: impl Into<String>, arity: u32) -> Self {
        Self { name: name.into(), parameters: Vec::new(), arity, atomic: false }
    }
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_applied(f, &self.name, &self.parameters)
    }
}

/// The controls of one model. A [`ControlId`] means something only together with its signature.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Control>", into = "Vec<Control>")]
pub struct Signature {
    controls: Vec<Control>,
    /// Hashed by the controls that they stand for, so that a model with a control a node stores each once.
    ids: HashTable<ControlId>,
}

impl PartialEq for Signature {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.controls == other.controls
    }
}

impl Signature {
    /// The id of `control`, which is added if it is new.
    pub fn intern(&mut self, control: Control) -> ControlId {
        self.id_of(&control).unwrap_or_else(|| self.push(control))
    }

    /// The id of the control that is like `other` but for its parameters, which is added if it is new.
    pub(crate) fn intern_like(&mut self, other: ControlId, parameters: Vec<Value>) -> ControlId {
        let Control { ref name, arity, atomic, .. } = self[other];
        self.intern(Control { name: name.clone(), parameters, arity, atomic })
    }

    /// The id of `control`, if it has one.
    #[inline]
    pub fn id_of(&self, control: &Control) -> Option<ControlId> {
        self.ids.find(FxBuildHasher.hash_one(control), |&id| self[id] == *control).copied()
    }

    fn push(&mut self, control: Control) -> ControlId {
        let id = ControlId(self.controls.len() as u32);
        self.controls.push(control);
        let hash = |id: &ControlId| FxBuildHasher.hash_one(&self.controls[id.index()]);
        self.ids.insert_unique(hash(&id), id, hash);
        id
    }

    /// The control with this id, if there is one.
    #[inline]
    pub fn get(&self, id: ControlId) -> Option<&Control> {
        self.controls.get(id.index())
    }

    /// Adds counts up by the names of their controls. Every name is there, and an unknown id is left out.
    pub fn totals_by_name(
        &self,
        counts: impl IntoIterator<Item = (ControlId, u64)>,
    ) -> BTreeMap<String, u64> {
        let mut totals: BTreeMap<_, _> =
            self.controls.iter().map(|control| (control.name.clone(), 0)).collect();
        for (id, count) in counts {
            if let Some(total) = self.get(id).and_then(|control| totals.get_mut(&control.name)) {
                *total += count;
            }
        }
        totals
    }

    /// Every control, in the order of the ids.
    #[inline]
    pub fn controls(&self) -> &[Control] {
        &self.controls
    }
}

impl std::ops::Index<ControlId> for Signature {
    type Output = Control;

    #[inline]
    fn index(&self, id: ControlId) -> &Control {
        &self.controls[id.index()]
    }
}

impl From<Vec<Control>> for Signature {
    fn from(controls: Vec<Control>) -> Self {
        let mut signature = Self::default();
        for control in controls {
            signature.push(control);
        }
        signature
    }
}

impl From<Signature> for Vec<Control> {
    fn from(signature: Signature) -> Self {
        signature.controls
    }
}
