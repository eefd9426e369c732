//! The ways in which a map can fail to be an embedding.

use crate::{InnerNameId, LinkId, NodeId, RootId, SiteId, SolidityError};

/// The condition that a map violates. Ids are the guest's, and each message starts with the paper's label.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// The map has too many or too few entries, or an image is not in the host. This covers LGE-3 and PGE-3.
    #[error("the map is not from this guest to this host")]
    Shape,
    /// Some component has no image.
    #[error("the map is not defined on the whole guest")]
    Undefined,
    /// The guest of [`Embedding::of_solid`](crate::Embedding::of_solid) is not solid.
    #[error("the guest is not solid: {0}")]
    NotSolid(SolidityError),
    /// Two partial embeddings that are to be joined give one component different images.
    #[error("the maps give one component different images")]
    Disagreement,
    /// LGE-1 and PGE-1, for nodes.
    #[error("LGE-1, PGE-1: node {} has the image of another node", .0.0)]
    NodesIdentified(NodeId),
    /// LGE-1, for edges.
    #[error("LGE-1: edge {} has the image of another edge", .0.0)]
    EdgesIdentified(LinkId),
    /// LGE-1: edges go to edges.
    #[error("LGE-1: the image of edge {} is an outer name", .0.0)]
    EdgeOnName(LinkId),
    /// LGE-2.
    #[error("LGE-2: inner name {} shares a point with another", .0.0)]
    InnerNamesOverlap(InnerNameId),
    /// LGE-4, for links.
    #[error("LGE-4: the outer name that is link {} has the image of an edge", .0.0)]
    NameOnEdgeImage(LinkId),
    /// LGE-4, for points.
    #[error("LGE-4: inner name {} takes a port of the image of a node", .0.0)]
    InnerNameTakesImage(InnerNameId),
    /// LGE-5.
    #[error("LGE-5: the points of the image of edge {} are not the images of its points", .0.0)]
    EdgePoints(LinkId),
    /// LGE-6 and PGE-7.
    #[error("LGE-6, PGE-7: node {} and its image have different controls", .0.0)]
    Control(NodeId),
    /// LGE-7, for ports.
    #[error("LGE-7: the ports of the image of node {} are not on the images of its links", .0.0)]
    PortLink(NodeId),
    /// LGE-7, for inner names.
    #[error("LGE-7: inner name {} takes a point that is not on the image of its link", .0.0)]
    InnerNameLink(InnerNameId),
    /// PGE-2.
    #[error("PGE-2: site {} shares a child with another", .0.0)]
    SitesOverlap(SiteId),
    /// PGE-4, for roots.
    #[error("PGE-4: region {} lands in the image of a node", .0.0)]
    RootOnImage(RootId),
    /// PGE-4, for sites.
    #[error("PGE-4: site {} takes the image of a node", .0.0)]
    SiteTakesImage(SiteId),
    /// PGE-5: a root's image lies in the context.
    #[error("PGE-5: region {} lands in a parameter, or below the image of a node", .0.0)]
    RootOutsideContext(RootId),
    /// PGE-6.
    #[error("PGE-6: the children of the image of node {} are not the images of its children", .0.0)]
    Children(NodeId),
    /// PGE-8, for nodes.
    #[error("PGE-8: the image of node {} is not in the image of its parent", .0.0)]
    NodeParent(NodeId),
    /// PGE-8, for sites.
    #[error("PGE-8: site {} takes a child that is not in the image of its parent", .0.0)]
    SiteParent(SiteId),
    /// BGE-1.
    #[error("BGE-1: inner name {} takes a port outside the parameters", .0.0)]
    PointOutsideParameters(InnerNameId),
}
