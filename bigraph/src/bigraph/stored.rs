//! The serialised form of a bigraph.
//!
//! Fields are encoded by position, so the format can only grow at the end of an enum. The annex therefore travels
//! as an extra last entry of `links`, and a bigraph without one has the bytes that it always had.

use std::borrow::Cow;

use serde::ser::{SerializeSeq, SerializeStruct};
use serde::{Deserialize, Serialize, Serializer};

use super::annex::Annex;
use super::shape::{Node, Shape, ShapeHandle};
use crate::{Bigraph, ControlId, Link, LinkId, Place};

/// Empty regions take no bytes, so without a limit a few damaged ones could ask for gigabytes later.
const MAX_EMPTY_REGIONS: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
#[serde(rename = "Node")]
struct StoredNode {
    control: ControlId,
    parent: Place,
    ports_end: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Link")]
enum StoredLink<'a> {
    Edge,
    Name(Cow<'a, str>),
    Annex(Box<Cow<'a, Annex>>),
}

struct Nodes<'a>(&'a Bigraph);

impl Serialize for Nodes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let nodes = self.0.controls.iter().zip(&self.0.shape.nodes);
        serializer.collect_seq(nodes.map(|(&control, &Node { parent, ports_end })| StoredNode {
            control,
            parent,
            ports_end,
        }))
    }
}

struct Links<'a>(&'a Bigraph);

impl Serialize for Links<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (links, annex) = (&self.0.shape.links, self.0.annex.as_deref());
        let mut stored = serializer.serialize_seq(Some(links.len() + usize::from(annex.is_some())))?;
        for link in links {
            stored.serialize_element(&match link {
                Link::Edge => StoredLink::Edge,
                Link::Name(name) => StoredLink::Name(Cow::Borrowed(name)),
            })?;
        }
        if let Some(annex) = annex {
            stored.serialize_element(&StoredLink::Annex(Box::new(Cow::Borrowed(annex))))?;
        }
        stored.end()
    }
}

impl Serialize for Bigraph {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut stored = serializer.serialize_struct("Bigraph", 6)?;
        stored.serialize_field("roots", &self.shape.roots)?;
        stored.serialize_field("nodes", &Nodes(self))?;
        stored.serialize_field("ports", &self.shape.ports)?;
        stored.serialize_field("links", &Links(self))?;
        stored.serialize_field("sites", &self.shape.sites)?;
        stored.serialize_field("inner_names", &self.shape.inner_names)?;
        stored.end()
    }
}

/// The serialised fields of a [`Bigraph`].
#[derive(Deserialize)]
#[serde(rename = "Bigraph")]
pub(crate) struct UncheckedBigraph {
    roots: u32,
    nodes: Vec<StoredNode>,
    ports: Vec<LinkId>,
    links: Vec<StoredLink<'static>>,
    sites: Vec<Place>,
    inner_names: Vec<(Box<str>, LinkId)>,
}

impl TryFrom<UncheckedBigraph> for Bigraph {
    type Error = String;

    fn try_from(unchecked: UncheckedBigraph) -> Result<Self, String> {
        let damaged = |cause: &dyn std::fmt::Display| format!("damaged bigraph: {cause}");
        let UncheckedBigraph { roots, nodes, ports, links: stored_links, sites, inner_names } = unchecked;
        let (mut links, mut annex) = (Vec::with_capacity(stored_links.len()), None);
        for link in stored_links {
            match link {
                _ if annex.is_some() => return Err(damaged(&"a link comes after the annex")),
                StoredLink::Edge => links.push(Link::Edge),
                StoredLink::Name(name) => links.push(Link::Name(name.into())),
                StoredLink::Annex(stored) => annex = Some(Box::new(stored.into_owned())),
            }
        }
        let controls = nodes.iter().map(|node| node.control).collect();
        let nodes =
            nodes.iter().map(|node| Node { parent: node.parent, ports_end: node.ports_end }).collect();
        let shape = ShapeHandle::Own(Box::new(Shape { roots, nodes, ports, links, sites, inner_names }));
        let bigraph = Self { shape, controls, annex };
        bigraph.check_ids().map_err(|cause| damaged(&cause))?;
        bigraph.check_names().map_err(|cause| damaged(&cause))?;
        bigraph.check_expressions().map_err(|cause| damaged(&cause))?;
        Ok(bigraph)
    }
}

impl Bigraph {
    /// Checks what the builder ensures and the accessors rely on.
    fn check_ids(&self) -> Result<(), &'static str> {
        let require = |holds: bool, otherwise| if holds { Ok(()) } else { Err(otherwise) };
        let shape = &*self.shape;
        let most_roots = shape.nodes.len() + shape.sites.len() + MAX_EMPTY_REGIONS;
        require(shape.roots as usize <= most_roots, "it has too many empty regions")?;
        let mut ports_end = 0;
        for (id, node) in self.nodes().zip(&shape.nodes) {
            require(self.has_place(node.parent), "a node's parent does not exist")?;
            require(node.parent < Place::Node(id), "a node does not come after its parent")?;
            require(node.ports_end >= ports_end, "the nodes' ports overlap")?;
            ports_end = node.ports_end;
        }
        require(ports_end as usize == shape.ports.len(), "the ports are not those of the nodes")?;
        require(shape.sites.iter().all(|&parent| self.has_place(parent)), "a site's parent does not exist")?;
        let mut used = shape.ports.iter().chain(shape.inner_names.iter().map(|(_, link)| link));
        require(used.all(|link| link.index() < shape.links.len()), "a point's link does not exist")?;

        let Some(annex) = &self.annex else { return Ok(()) };
        require(!annex.is_empty(), "the annex is empty")?;
        require(
            annex.arguments.is_sorted_by(|a, b| a.0 < b.0),
            "the arguments are not in the order of the nodes",
        )?;
        for (node, arguments) in &annex.arguments {
            require(node.index() < shape.nodes.len(), "a node with arguments does not exist")?;
            require(!arguments.is_empty(), "a list of arguments is empty")?;
        }
        Ok(())
    }
}
