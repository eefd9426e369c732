//! States in the JSON format that BigraphER exports.

mod old;
mod read;
mod write;

use std::borrow::Cow;

use dbam_bigraph::Value;
pub(crate) use read::{port_order_warning, read};
use serde::{Deserialize, Serialize};
pub use write::write_json;

// The lists that grow with the state are type parameters: vectors when read, and iterators when written.

#[derive(Serialize, Deserialize)]
#[serde(expecting = "a bigraph: an object with `nodes`, `place_graph` and `link_graph`")]
struct Document<Nodes, Places, Links> {
    nodes: Nodes,
    place_graph: Places,
    link_graph: Links,
}

type Parsed<'a> = Document<Vec<Node<'a>>, PlaceGraph<Vec<Pair>>, Vec<Link<Vec<Port>>>>;

#[derive(Serialize, Deserialize)]
struct Node<'a> {
    node_id: u32,
    #[serde(borrow)]
    control: Control<'a>,
}

#[derive(Serialize, Deserialize)]
struct Control<'a> {
    #[serde(borrow)]
    ctrl_name: Cow<'a, str>,
    ctrl_params: Vec<Parameter>,
    ctrl_arity: u32,
}

#[derive(Serialize, Deserialize)]
enum Parameter {
    #[serde(rename = "ctrl_int")]
    Int(i64),
    #[serde(rename = "ctrl_float")]
    Float(Float),
    #[serde(rename = "ctrl_string")]
    Text(String),
}

/// JSON has no number for infinity.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number, \"inf\" or \"-inf\"")]
enum Float {
    Finite(f64),
    Infinite(Infinity),
}

#[derive(Serialize, Deserialize)]
enum Infinity {
    #[serde(rename = "inf")]
    Positive,
    #[serde(rename = "-inf")]
    Negative,
}

/// `r` stands for roots, `n` for nodes and `s` for sites; the first letter is the parent's.
#[derive(Serialize, Deserialize)]
struct PlaceGraph<Pairs> {
    num_regions: u32,
    num_nodes: u32,
    num_sites: u32,
    rn: Pairs,
    rs: Pairs,
    nn: Pairs,
    ns: Pairs,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Pair {
    source: u32,
    target: u32,
}

#[derive(Serialize, Deserialize)]
struct Link<Ports> {
    inner: Vec<Name>,
    outer: Vec<Name>,
    ports: Ports,
}

#[derive(Serialize, Deserialize)]
struct Name {
    name: String,
}

/// How many of a node's ports are on a link. It does not say which.
#[derive(Serialize, Deserialize)]
struct Port {
    node_id: u32,
    port_arity: u32,
}

/// BigraphER 1.9 exports a string from a `.big` file with its quotes still on.
fn inside_quotes(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}

impl From<&Value> for Parameter {
    fn from(value: &Value) -> Self {
        match value {
            Value::Int(value) => Self::Int(*value),
            Value::Float(f64::INFINITY) => Self::Float(Float::Infinite(Infinity::Positive)),
            Value::Float(f64::NEG_INFINITY) => Self::Float(Float::Infinite(Infinity::Negative)),
            Value::Float(value) => Self::Float(Float::Finite(*value)),
            Value::Text(text) if inside_quotes(text).is_some() => Self::Text(format!("\"{text}\"")),
            Value::Text(text) => Self::Text(text.clone()),
        }
    }
}

impl From<Parameter> for Value {
    fn from(parameter: Parameter) -> Self {
        match parameter {
            Parameter::Int(value) => Self::Int(value),
            Parameter::Float(Float::Infinite(Infinity::Positive)) => Self::Float(f64::INFINITY),
            Parameter::Float(Float::Infinite(Infinity::Negative)) => Self::Float(f64::NEG_INFINITY),
            Parameter::Float(Float::Finite(value)) => Self::Float(value),
            Parameter::Text(text) => Self::Text(inside_quotes(&text).map(str::to_owned).unwrap_or(text)),
        }
    }
}
