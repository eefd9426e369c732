//! All of a bigraph but what its nodes are. The instances of one rule differ only in that, so they share the rest.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use crate::{Link, LinkId, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub parent: Place,
    /// Where this node's links end in `Shape::ports`.
    pub ports_end: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub roots: u32,
    pub nodes: Vec<Node>,
    pub ports: Vec<LinkId>,
    pub links: Vec<Link>,
    pub sites: Vec<Place>,
    pub inner_names: Vec<(Box<str>, LinkId)>,
}

/// A shape that is copied on writing. An `Arc` alone would cost an atomic operation for each node that is added.
#[derive(Clone, Debug)]
pub(crate) enum ShapeHandle {
    Own(Box<Shape>),
    Shared(Arc<Shape>),
}

impl ShapeHandle {
    #[inline]
    pub fn to_mut(&mut self) -> &mut Shape {
        if let Self::Shared(shape) = self {
            *self = Self::copy_of(shape);
        }
        match self {
            Self::Own(shape) => shape,
            Self::Shared(_) => unreachable!("it was just copied"),
        }
    }

    #[cold]
    fn copy_of(shape: &Shape) -> Self {
        Self::Own(Box::new(shape.clone()))
    }

    /// Makes clones cheap.
    pub fn share(&mut self) {
        if let Self::Own(shape) = self {
            *self = Self::Shared(Arc::new(std::mem::take(shape)));
        }
    }
}

impl Default for ShapeHandle {
    fn default() -> Self {
        Self::Own(Box::default())
    }
}

impl Deref for ShapeHandle {
    type Target = Shape;

    #[inline]
    fn deref(&self) -> &Shape {
        match self {
            Self::Own(shape) => shape,
            Self::Shared(shape) => shape,
        }
    }
}

impl PartialEq for ShapeHandle {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq::<Shape>(&**self, &**other) || **self == **other
    }
}

impl Eq for ShapeHandle {}

impl Hash for ShapeHandle {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}
