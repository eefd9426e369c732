//! Writes a bigraph as JSON, without building the document in memory.

use std::io::{self, Write};

use dbam_bigraph::{Bigraph, NodeId, Place, Signature};
use serde::{Serialize, Serializer};

use super::{Control, Document, Link, Name, Node, Pair, Parameter, PlaceGraph, Port};
use crate::groups::Groups;
use crate::print::values_of;

/// Serialises an iterator as a list.
struct Listed<I>(I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for Listed<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}

/// Writes `bigraph` in BigraphER's JSON format, which does not record the order of a node's ports. It
/// buffers its output itself.
///
/// # Errors
/// Besides those of `out`: if an argument of a node is not a constant.
pub fn write_json(signature: &Signature, bigraph: &Bigraph, out: &mut impl Write) -> io::Result<()> {
    bigraph.nodes_with_arguments().try_for_each(|(node, _)| values_of(signature, bigraph, node).map(drop))?;
    let nodes = bigraph.nodes().map(|node| {
        let control = &signature[bigraph.control(node)];
        let ctrl_params =
            bigraph.parameters(signature, node).unwrap_or_default().iter().map(Parameter::from).collect();
        Node {
            node_id: node.0,
            control: Control { ctrl_name: (&control.name).into(), ctrl_params, ctrl_arity: control.arity },
        }
    });

    let (rn, nn) = pairs(bigraph.nodes().map(|node| (bigraph.parent(node), node.0)));
    let (rs, ns) = pairs(bigraph.sites().map(|site| (bigraph.site_parent(site), site.0)));
    let (num_regions, num_nodes) = (bigraph.roots().len() as u32, bigraph.nodes().len() as u32);
    let place_graph =
        PlaceGraph { num_regions, num_nodes, num_sites: bigraph.sites().len() as u32, rn, rs, nn, ns };

    let ports =
        bigraph.nodes().flat_map(|node| bigraph.ports(node).iter().map(move |link| (link.index(), node)));
    let ports = Groups::new(bigraph.links().len(), ports);
    let inner_names =
        Groups::new(bigraph.links().len(), bigraph.inner_names().map(|(name, link)| (link.index(), name)));
    let links = bigraph.links().filter_map(|link| {
        let named = |name: &str| Name { name: name.to_owned() };
        let outer = match bigraph.link(link) {
            dbam_bigraph::Link::Name(name) => vec![named(name)],
            dbam_bigraph::Link::Edge => Vec::new(),
        };
        let inner: Vec<_> = inner_names.get(link.index()).iter().copied().map(named).collect();
        let ports = ports.get(link.index());
        let is_idle_edge = outer.is_empty() && inner.is_empty() && ports.is_empty();
        let ports =
            ports.chunk_by(NodeId::eq).map(|same| Port { node_id: same[0].0, port_arity: same.len() as u32 });
        (!is_idle_edge).then(|| Link { inner, outer, ports: ports.collect::<Vec<_>>() })
    });

    let mut out = io::BufWriter::new(out);
    serde_json::to_writer_pretty(
        &mut out,
        &Document { nodes: Listed(nodes), place_graph, link_graph: Listed(links) },
    )?;
    out.flush()
}

/// The pairs whose parent is a root, and those whose parent is a node, each sorted by parent.
fn pairs(children: impl Iterator<Item = (Place, u32)>) -> (Vec<Pair>, Vec<Pair>) {
    let (mut in_roots, mut in_nodes) = (Vec::new(), Vec::new());
    for (parent, target) in children {
        match parent {
            Place::Root(root) => in_roots.push(Pair { source: root.0, target }),
            Place::Node(node) => in_nodes.push(Pair { source: node.0, target }),
        }
    }
    in_roots.sort_by_key(|pair| pair.source);
    in_nodes.sort_by_key(|pair| pair.source);
    (in_roots, in_nodes)
}
