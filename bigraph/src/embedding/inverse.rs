//! The parent map and the link map, on all their arguments and in both directions.

use std::iter;

use super::{Child, Point};
use crate::{Bigraph, InnerNameId, Link, LinkId, NodeId, Place};

impl Bigraph {
    pub(crate) fn children(&self) -> impl Iterator<Item = Child> + use<> {
        self.nodes().map(Child::Node).chain(self.sites().map(Child::Site))
    }

    pub(crate) fn places(&self) -> impl Iterator<Item = Place> + use<> {
        self.roots().map(Place::Root).chain(self.nodes().map(Place::Node))
    }

    pub(crate) fn inner_name_ids(&self) -> impl Iterator<Item = InnerNameId> + use<> {
        (0..self.inner_names().len() as u32).map(InnerNameId)
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = Point> {
        let ports_of = |node| (0..self.ports(node).len() as u32).map(move |port| Point::Port(node, port));
        self.nodes().flat_map(ports_of).chain(self.inner_name_ids().map(Point::InnerName))
    }

    pub(crate) fn parent_of(&self, child: Child) -> Place {
        match child {
            Child::Node(node) => self.parent(node),
            Child::Site(site) => self.site_parent(site),
        }
    }

    pub(crate) fn link_of(&self, point: Point) -> LinkId {
        match point {
            Point::Port(node, port) => self.ports(node)[port as usize],
            Point::InnerName(name) => self.inner_name_link(name),
        }
    }

    pub(crate) fn is_edge(&self, link: LinkId) -> bool {
        *self.link(link) == Link::Edge
    }

    /// The nodes on the way from `place` up to its root, starting with `place` itself if it is a node.
    pub(crate) fn nodes_at_and_above(&self, place: Place) -> impl Iterator<Item = NodeId> {
        let node_at = |place| match place {
            Place::Node(node) => Some(node),
            Place::Root(_) => None,
        };
        iter::successors(node_at(place), move |&node| node_at(self.parent(node)))
    }
}

/// The children of each place and the points of each link.
pub(super) struct Inverse {
    in_root: Vec<Vec<Child>>,
    in_node: Vec<Vec<Child>>,
    on_link: Vec<Vec<Point>>,
}

impl Inverse {
    pub fn of(bigraph: &Bigraph) -> Self {
        let mut inverse = Self {
            in_root: vec![Vec::new(); bigraph.roots().len()],
            in_node: vec![Vec::new(); bigraph.nodes().len()],
            on_link: vec![Vec::new(); bigraph.links().len()],
        };
        for child in bigraph.children() {
            match bigraph.parent_of(child) {
                Place::Root(root) => inverse.in_root[root.index()].push(child),
                Place::Node(node) => inverse.in_node[node.index()].push(child),
            }
        }
        for point in bigraph.points() {
            inverse.on_link[bigraph.link_of(point).index()].push(point);
        }
        inverse
    }

    pub fn children(&self, place: Place) -> &[Child] {
        match place {
            Place::Root(root) => &self.in_root[root.index()],
            Place::Node(node) => &self.in_node[node.index()],
        }
    }

    pub fn child_nodes(&self, place: Place) -> impl Iterator<Item = NodeId> {
        self.children(place).iter().filter_map(|&child| match child {
            Child::Node(node) => Some(node),
            Child::Site(_) => None,
        })
    }

    pub fn points(&self, link: LinkId) -> &[Point] {
        &self.on_link[link.index()]
    }

    /// The node of each port on `link`.
    pub fn nodes_on(&self, link: LinkId) -> impl Iterator<Item = NodeId> {
        self.points(link).iter().filter_map(|&point| match point {
            Point::Port(node, _) => Some(node),
            Point::InnerName(_) => None,
        })
    }
}
