//! Reads a ground bigraph from JSON, trusting none of its numbers.

use dbam_bigraph::{Bigraph, Control, ControlId, LinkId, Place, Ports, RootId, Signature, Value};
use rustc_hash::FxHashSet;

use super::old::modernised;
use super::{Document, Link, Node, Pair, Parsed, PlaceGraph, Port};
use crate::diagnostic::{Checked, Problem, counted};
use crate::groups::Groups;
use crate::print::is_writable;
use crate::source::Source;
use crate::values::Budget;
use crate::{Error, Limits};

/// The format does not say which controls are atomic, so in `signature` none is.
///
/// `admit` sees each control before any port is made, since a few bytes can claim millions of them.
pub(crate) fn read(
    source: &Source,
    signature: &mut Signature,
    limits: &Limits,
    admit: impl Fn(&Control) -> Result<(), String>,
) -> Result<Bigraph, Error> {
    let document = parse(source.text).map_err(|error| source.error(malformed(source.text, &error)))?;
    let budget = Budget::new("the state", limits.nodes, source.text.len());
    build(document, signature, budget, admit).map_err(|problem| source.error(Problem { at: None, ..problem }))
}

/// If the text is in neither layout, the one that fits it further says what is wrong.
fn parse(text: &str) -> serde_json::Result<Parsed<'_>> {
    serde_json::from_str(text).or_else(|error| {
        let reach = |error: &serde_json::Error| (error.line(), error.column());
        let old = serde_json::from_str(text).map(modernised);
        old.map_err(|old_error| std::cmp::max_by_key(old_error, error, reach))
    })
}

pub(crate) fn port_order_warning(state: &Bigraph, ports: Ports) -> Option<Problem> {
    let has_order = |node| state.ports(node).windows(2).any(|pair| pair[0] != pair[1]);
    let message = "JSON does not record the order of ports, so each node's are in the order of `link_graph`";
    (ports == Ports::Ordered && state.nodes().any(has_order)).then(|| Problem::anywhere(message))
}

fn malformed(text: &str, error: &serde_json::Error) -> Problem {
    let line_start: usize =
        text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let offset = (line_start + error.column().saturating_sub(1)).min(text.len());
    let at = (0..=offset).rfind(|&at| text.is_char_boundary(at)).and_then(|at| u32::try_from(at).ok());
    let message = error.to_string();
    let cause =
        message.rsplit_once(" at line ").filter(|_| at.is_some()).map_or(&*message, |(cause, _)| cause);
    Problem { at, ..Problem::anywhere(format!("not a state in BigraphER's JSON format: {cause}")) }
}

fn refuse<T>(message: String) -> Checked<T> {
    Err(Problem::anywhere(message))
}

fn build(
    document: Parsed,
    signature: &mut Signature,
    mut budget: Budget,
    admit: impl Fn(&Control) -> Result<(), String>,
) -> Checked<Bigraph> {
    let Document { nodes, place_graph: places, link_graph: links } = document;
    if places.num_sites > 0 || !places.rs.is_empty() || !places.ns.is_empty() {
        return refuse("the initial state must be ground, but has sites".into());
    }
    if places.num_nodes as usize != nodes.len() {
        return refuse(format!("`num_nodes` is {}, but `nodes` has {}", places.num_nodes, nodes.len()));
    }
    budget.regions_or_sites(places.num_regions.into(), 0)?;
    nodes.iter().try_for_each(|node| budget.node(node.control.ctrl_arity as usize, 0))?;
    let controls = controls(nodes, signature)?;
    signature.controls().iter().try_for_each(admit).or_else(refuse)?;
    check_parents(&places)?;

    let mut bigraph = Bigraph::new();
    for _ in 0..places.num_regions {
        bigraph.add_root();
    }
    let ports = add_links(&links, &controls, signature, &mut bigraph)?;
    let children =
        Groups::new(controls.len(), places.nn.iter().map(|pair| (pair.source as usize, pair.target)));
    // The file may list a child before its parent, so the nodes are numbered afresh, from the top down.
    let mut pending: Vec<_> =
        places.rn.iter().rev().map(|pair| (Place::Root(RootId(pair.source)), pair.target)).collect();
    while let Some((parent, old)) = pending.pop() {
        let node = bigraph.add_node(controls[old as usize], parent, ports.get(old as usize));
        pending.extend(children.get(old as usize).iter().rev().map(|&child| (Place::Node(node), child)));
    }
    if bigraph.nodes().len() < controls.len() {
        return refuse("`nn` has a cycle: a node lies inside itself".into());
    }
    Ok(bigraph)
}

/// The control of each node, by the file's ids.
fn controls(mut nodes: Vec<Node>, signature: &mut Signature) -> Checked<Vec<ControlId>> {
    nodes.sort_by_key(|node| node.node_id);
    let control = |(expected, Node { node_id, control })| {
        if node_id != expected {
            let (node, fault) =
                if node_id < expected { (node_id, "is listed twice") } else { (expected, "is missing") };
            return refuse(format!("node {node} {fault}: ids count up from 0"));
        }
        let parameters: Vec<_> = control.ctrl_params.into_iter().map(Value::from).collect();
        if !parameters.iter().all(is_writable) {
            return refuse(format!(
                "a parameter of node {node_id} has a line break, which a string cannot hold"
            ));
        }
        let name = control.ctrl_name.into_owned();
        Ok(signature.intern(Control { name, parameters, arity: control.ctrl_arity, atomic: false }))
    };
    (0..).zip(nodes).map(control).collect()
}

fn check_parents(places: &PlaceGraph<Vec<Pair>>) -> Checked<()> {
    let mut has_parent = vec![false; places.num_nodes as usize];
    for (list, pairs, parents) in
        [("rn", &places.rn, places.num_regions), ("nn", &places.nn, places.num_nodes)]
    {
        for &Pair { source, target } in pairs {
            if source >= parents || target >= places.num_nodes {
                return refuse(format!(
                    "`{list}` has a pair from {source} to {target}, and one of them does not exist"
                ));
            }
            if std::mem::replace(&mut has_parent[target as usize], true) {
                return refuse(format!("sharing is not supported: node {target} has several parents"));
            }
        }
    }
    has_parent.iter().position(|has| !has).map_or(Ok(()), |node| refuse(format!("node {node} has no parent")))
}

/// Adds the links that are not idle edges, and gives each node's links, by the file's ids.
fn add_links(
    links: &[Link<Vec<Port>>],
    controls: &[ControlId],
    signature: &Signature,
    bigraph: &mut Bigraph,
) -> Checked<Groups<LinkId>> {
    let mut free_ports: Vec<_> = controls.iter().map(|&control| signature[control].arity).collect();
    let wrong_arity = |node: usize, comparison| {
        let control = &signature[controls[node]];
        let ports = counted(control.arity, "port");
        refuse(format!("node {node} is a `{control}`, with {ports}, but `link_graph` gives it {comparison}"))
    };
    let (mut names, mut ports) = (FxHashSet::default(), Vec::new());
    for link in links {
        if let Some(inner) = link.inner.first() {
            return refuse(format!(
                "the initial state must be ground, but has the inner name `{}`",
                inner.name
            ));
        }
        let id = match &link.outer[..] {
            [] if link.ports.iter().all(|port| port.port_arity == 0) => continue,
            [] => bigraph.add_link(dbam_bigraph::Link::Edge),
            [outer] if names.insert(&outer.name) => {
                bigraph.add_link(dbam_bigraph::Link::Name(outer.name.as_str().into()))
            }
            [outer] => return refuse(format!("two links have the outer name `{}`", outer.name)),
            [first, second, ..] => {
                return refuse(format!(
                    "one link has two outer names, `{}` and `{}`",
                    first.name, second.name
                ));
            }
        };
        for &Port { node_id, port_arity } in &link.ports {
            let node = node_id as usize;
            match free_ports.get_mut(node) {
                None => {
                    return refuse(format!("`link_graph` has a port of node {node}, which does not exist"));
                }
                Some(free) if *free < port_arity => return wrong_arity(node, "more"),
                Some(free) => *free -= port_arity,
            }
            ports.extend(std::iter::repeat_n((node, id), port_arity as usize));
        }
    }
    match free_ports.iter().position(|&free| free > 0) {
        Some(node) => wrong_arity(node, "fewer"),
        None => Ok(Groups::new(controls.len(), ports.iter().copied())),
    }
}
