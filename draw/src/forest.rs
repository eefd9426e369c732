//! The place graph as one tree, in which regions, nodes and sites are numbered together.

use dbam_bigraph::{Bigraph, NodeId, Place, RootId, SiteId};

/// A position in a [`Forest`]. It is greater than its parent's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item(pub usize);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Component {
    /// What holds the regions.
    Sheet,
    Region(RootId),
    Node(NodeId),
    Site(SiteId),
}

pub struct Forest<'a> {
    pub bigraph: &'a Bigraph,
    /// Every item but the sheet, grouped by parent.
    children: Vec<Item>,
    children_start: Vec<usize>,
    nodes_below: Vec<u32>,
}

impl<'a> Forest<'a> {
    pub const SHEET: Item = Item(0);

    pub fn new(bigraph: &'a Bigraph) -> Self {
        let count = 1 + bigraph.roots().len() + bigraph.nodes().len() + bigraph.sites().len();
        let mut forest = Self {
            bigraph,
            children: vec![Self::SHEET; count - 1],
            children_start: vec![0; count + 1],
            nodes_below: vec![0; count],
        };
        for item in (1..count).rev().map(Item) {
            let parent = forest.parent(item);
            forest.children_start[parent.0] += 1;
            forest.nodes_below[parent.0] +=
                forest.nodes_below[item.0] + u32::from(forest.node(item).is_some());
        }
        // Each entry becomes the end of its group, and falls to the start as the group is filled.
        for position in 1..=count {
            forest.children_start[position] += forest.children_start[position - 1];
        }
        for item in (1..count).rev().map(Item) {
            let parent = forest.parent(item);
            forest.children_start[parent.0] -= 1;
            forest.children[forest.children_start[parent.0]] = item;
        }
        forest
    }

    pub fn len(&self) -> usize {
        self.nodes_below.len()
    }

    pub fn item_of(&self, node: NodeId) -> Item {
        Item(1 + self.bigraph.roots().len() + node.index())
    }

    pub fn component(&self, Item(position): Item) -> Component {
        let first_node = 1 + self.bigraph.roots().len();
        let first_site = first_node + self.bigraph.nodes().len();
        match position {
            0 => Component::Sheet,
            _ if position < first_node => Component::Region(RootId(position as u32 - 1)),
            _ if position < first_site => Component::Node(NodeId((position - first_node) as u32)),
            _ => Component::Site(SiteId((position - first_site) as u32)),
        }
    }

    pub fn node(&self, item: Item) -> Option<NodeId> {
        if let Component::Node(node) = self.component(item) { Some(node) } else { None }
    }

    /// The sheet is its own parent.
    pub fn parent(&self, item: Item) -> Item {
        let place = match self.component(item) {
            Component::Sheet | Component::Region(_) => return Self::SHEET,
            Component::Node(node) => self.bigraph.parent(node),
            Component::Site(site) => self.bigraph.site_parent(site),
        };
        match place {
            Place::Root(root) => Item(1 + root.index()),
            Place::Node(node) => self.item_of(node),
        }
    }

    pub fn children(&self, item: Item) -> &[Item] {
        &self.children[self.children_start[item.0]..self.children_start[item.0 + 1]]
    }

    pub fn nodes_below(&self, item: Item) -> u32 {
        self.nodes_below[item.0]
    }
}
