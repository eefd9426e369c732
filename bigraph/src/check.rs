//! What a bigraph must satisfy beyond what its type ensures.

use rustc_hash::FxHashSet;

use crate::{Bigraph, ControlId, Place, Signature, VariableError};

/// Why a bigraph is ill-formed, or unfit for its use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BigraphError {
    /// Two links have this outer name.
    #[error("the outer name `{0}` is there twice")]
    DuplicateOuterName(String),
    /// This inner name was added twice.
    #[error("the inner name `{0}` is there twice")]
    DuplicateInnerName(String),
    /// A node's control is not in the signature.
    #[error("control {} is not in the signature", .0.0)]
    UnknownControl(ControlId),
    /// A node has the wrong number of ports.
    #[error("`{control}` has arity {arity}, but one of its nodes has arity {ports}")]
    Arity {
        /// The node's control.
        control: String,
        /// What the signature says.
        arity: u32,
        /// What the node has.
        ports: usize,
    },
    /// A node of this atomic control holds a node or a site.
    #[error("`{0}` is atomic, but one of its nodes is not empty")]
    AtomicNotEmpty(String),
    /// A state has sites or inner names.
    #[error("a state cannot have sites or inner names")]
    NotGround,
    /// A node holds more or fewer values than others of its name.
    #[error("`{control}` takes {expected} values, but one of its nodes has {given}")]
    ArgumentCount {
        /// The name of the node's control.
        control: String,
        /// What the others have.
        expected: usize,
        /// What the node has.
        given: usize,
    },
    /// Its variables, arguments or guard do not suit its use.
    #[error(transparent)]
    Variables(#[from] VariableError),
}

impl Bigraph {
    /// Checks that the names of each face are distinct, which the builder leaves to its caller.
    pub(crate) fn check_names(&self) -> Result<(), BigraphError> {
        let mut seen = FxHashSet::default();
        if let Some((name, _)) = self.outer_names().find(|(name, _)| !seen.insert(*name)) {
            return Err(BigraphError::DuplicateOuterName(name.into()));
        }
        seen.clear();
        match self.inner_names().find(|(name, _)| !seen.insert(*name)) {
            Some((name, _)) => Err(BigraphError::DuplicateInnerName(name.into())),
            None => Ok(()),
        }
    }

    pub(crate) fn check_against(&self, signature: &Signature) -> Result<(), BigraphError> {
        self.check_names()?;
        for node in self.nodes() {
            let id = self.control(node);
            let control = signature.get(id).ok_or(BigraphError::UnknownControl(id))?;
            let ports = self.ports(node).len();
            if ports != control.arity as usize {
                return Err(BigraphError::Arity {
                    control: control.to_string(),
                    arity: control.arity,
                    ports,
                });
            }
        }
        let site_parents = self.sites().map(|site| self.site_parent(site));
        for parent in self.nodes().map(|node| self.parent(node)).chain(site_parents) {
            if let Place::Node(parent) = parent
                && signature[self.control(parent)].atomic
            {
                return Err(BigraphError::AtomicNotEmpty(signature[self.control(parent)].to_string()));
            }
        }
        Ok(())
    }
}
