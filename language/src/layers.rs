//! Cuts a deep state into layers, which are written as `(top) * (next) * …`.
//!
//! A chain of compositions is flat, so the text of any state can be read again under the default limits.

use dbam_bigraph::{Bigraph, LinkId, NodeId, Place};

/// Half the default limit on nesting.
const LAYER_NESTING: u32 = 50_000;

#[derive(Clone, Copy, Default)]
struct Depth {
    layer: u32,
    /// How many levels of text, at most, lie between the top of the layer and the node's contents.
    nesting: u32,
}

pub(crate) struct Layers {
    depths: Vec<Depth>,
    count: u32,
}

impl Layers {
    pub fn of(state: &Bigraph) -> Self {
        let mut layers = Self { depths: Vec::with_capacity(state.nodes().len()), count: 1 };
        for node in state.nodes() {
            let Depth { layer, nesting } = match state.parent(node) {
                Place::Root(_) => Depth::default(),
                Place::Node(parent) if layers.ends_at(parent) => {
                    Depth { layer: layers.depths[parent.index()].layer + 1, nesting: 0 }
                }
                Place::Node(parent) => layers.depths[parent.index()],
            };
            // Two ports on one link are written with a substitution in parentheses: two more levels.
            let levels = 1 + state.ports(node).len() as u32;
            layers.depths.push(Depth { layer, nesting: nesting.saturating_add(levels) });
            layers.count = layers.count.max(layer + 1);
        }
        layers
    }

    pub fn count(&self) -> u32 {
        self.count
    }

    /// Whether the contents of `node` belong to the next layer.
    pub fn ends_at(&self, node: NodeId) -> bool {
        self.depths[node.index()].nesting >= LAYER_NESTING
    }

    /// Each link with a port below the top layer, and the last layer in which it has one.
    pub fn crossing_links(&self, state: &Bigraph) -> Vec<(LinkId, u32)> {
        let mut last_layers = vec![0; state.links().len()];
        for (node, depth) in state.nodes().zip(&self.depths) {
            for link in state.ports(node) {
                last_layers[link.index()] = depth.layer.max(last_layers[link.index()]);
            }
        }
        state.links().zip(last_layers).filter(|&(_, last_layer)| last_layer > 0).collect()
    }
}
