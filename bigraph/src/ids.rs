//! One index type for each kind of component.

use serde::{Deserialize, Serialize};

macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// The id as a position in a slice.
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index_type!(
    /// A control of a [`Signature`](crate::Signature), with its parameter values.
    ControlId
);
index_type!(
    /// A node of one bigraph.
    NodeId
);
index_type!(
    /// A link of one bigraph: an edge or an outer name.
    LinkId
);
index_type!(
    /// A root (region) of one bigraph, numbered from the left.
    RootId
);
index_type!(
    /// A site of one bigraph, numbered from the left.
    SiteId
);
index_type!(
    /// An inner name of one bigraph, by its position in [`Bigraph::inner_names`](crate::Bigraph::inner_names).
    InnerNameId
);
index_type!(
    /// A variable of one bigraph, by its position in [`Bigraph::variables`](crate::Bigraph::variables).
    VariableId
);
