//! The JSON that BigraphER exported in 2017, which is read by turning it into today's.

use serde::Deserialize;

use super::{Control, Document, Float, Infinity, Link, Node, Pair, Parameter, Parsed, PlaceGraph, Port};

pub(super) type OldDocument = Document<Vec<OldNode>, OldPlaceGraph, Vec<Link<Vec<Port>>>>;

#[derive(Deserialize)]
pub(super) struct OldNode {
    node_id: u32,
    control: OldControl,
}

#[derive(Deserialize)]
struct OldControl {
    /// The name with its parameters, as in `K(1,2.5)`.
    control_id: String,
    control_arity: u32,
}

#[derive(Deserialize)]
pub(super) struct OldPlaceGraph {
    regions: u32,
    nodes: u32,
    sites: u32,
    /// Sources count the regions and then the nodes. Targets count the nodes and then the sites.
    dag: Vec<Pair>,
}

pub(super) fn modernised(Document { nodes, place_graph, link_graph }: OldDocument) -> Parsed<'static> {
    let nodes = nodes.into_iter().map(|node| Node { node_id: node.node_id, control: node.control.into() });
    Document { nodes: nodes.collect(), place_graph: place_graph.into(), link_graph }
}

impl From<OldControl> for Control<'_> {
    fn from(OldControl { control_id, control_arity }: OldControl) -> Self {
        let applied = control_id.strip_suffix(')').and_then(|open| open.split_once('('));
        let (name, parameters) = applied.unwrap_or((&control_id, ""));
        let mut quoted = false;
        let separates = |character| {
            quoted ^= character == '"';
            character == ',' && !quoted
        };
        let ctrl_params = parameters.split_terminator(separates).map(|text| parameter(text.trim())).collect();
        Self { ctrl_name: name.to_owned().into(), ctrl_params, ctrl_arity: control_arity }
    }
}

/// OCaml writes a whole float as `1.`, so the two kinds of number can be told apart.
fn parameter(text: &str) -> Parameter {
    match (text.parse(), text.parse::<f64>()) {
        (Ok(int), _) => Parameter::Int(int),
        (_, Ok(f64::INFINITY)) => Parameter::Float(Float::Infinite(Infinity::Positive)),
        (_, Ok(f64::NEG_INFINITY)) => Parameter::Float(Float::Infinite(Infinity::Negative)),
        (_, Ok(float)) if float.is_finite() => Parameter::Float(Float::Finite(float)),
        _ => Parameter::Text(text.to_owned()),
    }
}

impl From<OldPlaceGraph> for PlaceGraph<Vec<Pair>> {
    fn from(OldPlaceGraph { regions, nodes, sites, dag }: OldPlaceGraph) -> Self {
        let (mut rn, mut nn) = (Vec::new(), Vec::new());
        for pair in dag {
            match pair.source.checked_sub(regions) {
                None => rn.push(pair),
                Some(source) => nn.push(Pair { source, ..pair }),
            }
        }
        // A state with sites is refused before its pairs are looked at.
        let (rs, ns) = (Vec::new(), Vec::new());
        Self { num_regions: regions, num_nodes: nodes, num_sites: sites, rn, rs, nn, ns }
    }
}
