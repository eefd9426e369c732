//! Interfaces.

use std::collections::BTreeSet;
use std::fmt;

use crate::Bigraph;

/// An interface: a number of places and a set of names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Face {
    /// How many regions an outer face has, or how many sites an inner face has.
    pub width: u32,
    /// The outer or the inner names.
    pub names: BTreeSet<String>,
}

impl Face {
    /// The face with `width` places and these names.
    pub fn new<'a>(width: u32, names: impl IntoIterator<Item = &'a str>) -> Self {
        Self { width, names: names.into_iter().map(String::from).collect() }
    }
}

impl fmt::Display for Face {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.names.iter().map(String::as_str).collect();
        write!(f, "<{}, {{{}}}>", self.width, names.join(", "))
    }
}

impl Bigraph {
    /// The sites and inner names.
    pub fn inner_face(&self) -> Face {
        Face::new(self.sites().len() as u32, self.inner_names().map(|(name, _)| name))
    }

    /// The regions and outer names.
    pub fn outer_face(&self) -> Face {
        Face::new(self.roots().len() as u32, self.outer_names().map(|(name, _)| name))
    }
}
