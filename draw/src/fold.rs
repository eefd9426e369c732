//! Chooses what is shown, a level at a time, so that places at one depth are treated alike.

use std::collections::HashMap;

use dbam_bigraph::NodeId;

use crate::Style;
use crate::forest::{Component, Forest, Item};
use crate::text::{counted, grouped, shortened};

/// A level is folded rather than narrowed to fewer children a place than this.
const NARROWEST: usize = 3;
/// Fewer levels than this are drawn rather than skipped.
const SHORTEST_SKIP: u64 = 3;

/// A position in [`Folded::tiles`]. It is greater than its parent's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TileId(pub usize);

pub enum Content {
    Open(Component),
    /// A component, and a count of what is folded away in it.
    Closed(Component, String),
    /// Stands for siblings that are left out, or for levels on the way down to a highlight.
    Omission(String),
}

/// One shape of the picture.
pub struct Tile {
    pub content: Content,
    pub parent: TileId,
    pub children: Vec<TileId>,
    pub is_highlighted: bool,
}

impl Tile {
    pub fn component(&self) -> Option<Component> {
        match self.content {
            Content::Open(component) | Content::Closed(component, _) => Some(component),
            Content::Omission(_) => None,
        }
    }

    pub fn node(&self) -> Option<NodeId> {
        if let Some(Component::Node(node)) = self.component() { Some(node) } else { None }
    }
}

pub struct Folded {
    /// The first is the sheet.
    pub tiles: Vec<Tile>,
    /// For each node, its own tile or the closed one that it lies in. An omitted node has none.
    pub homes: Vec<Option<TileId>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Highlight {
    None,
    Inside,
    Itself,
}

struct TileBuilder<'a> {
    forest: &'a Forest<'a>,
    style: &'a Style<'a>,
    highlights: Vec<Highlight>,
    tiles: Vec<Tile>,
    homes: Vec<Option<TileId>>,
}

pub fn fold(forest: &Forest, style: &Style, highlighted: &[NodeId]) -> Folded {
    let (highlights, homes) = (highlights(forest, highlighted), vec![None; forest.len()]);
    let sheet = Tile {
        content: Content::Open(Component::Sheet),
        parent: TileId(0),
        children: Vec::new(),
        is_highlighted: false,
    };
    let mut builder = TileBuilder { forest, style, highlights, tiles: vec![sheet], homes };
    let mut level =
        builder.open(Forest::SHEET, TileId(0), style.folding.width.min(style.folding.shapes).max(1));
    let mut levels_left = style.folding.depth;
    while !level.is_empty() {
        let width = if levels_left > 0 { builder.affordable_width(&level) } else { 0 };
        levels_left = if width > 0 { levels_left - 1 } else { 0 };
        level = level.into_iter().flat_map(|(item, tile)| builder.open(item, tile, width)).collect();
    }
    builder.finish()
}

fn highlights(forest: &Forest, highlighted: &[NodeId]) -> Vec<Highlight> {
    let mut highlights = vec![Highlight::None; forest.len()];
    for &node in highlighted.iter().filter(|node| node.index() < forest.bigraph.nodes().len()) {
        let mut item = forest.item_of(node);
        highlights[item.0] = Highlight::Itself;
        while highlights[forest.parent(item).0] == Highlight::None {
            item = forest.parent(item);
            highlights[item.0] = Highlight::Inside;
        }
    }
    highlights
}

impl TileBuilder<'_> {
    /// How many children each place of the level may show, or 0 if the level must stay closed.
    fn affordable_width(&self, level: &[(Item, TileId)]) -> usize {
        let spare = self.style.folding.shapes.saturating_sub(self.tiles.len() - 1);
        let counts = || level.iter().map(|&(item, _)| self.forest.children(item).len());
        let widest = self.style.folding.width.min(spare).min(counts().max().unwrap_or(0));
        let fits = |&width: &usize| counts().map(|count| count.min(width + 1)).sum::<usize>() <= spare;
        (NARROWEST.min(widest)..=widest).rev().find(fits).unwrap_or(0)
    }

    fn add(&mut self, parent: TileId, content: Content, is_highlighted: bool) -> TileId {
        let id = TileId(self.tiles.len());
        self.tiles.push(Tile { content, parent, children: Vec::new(), is_highlighted });
        self.tiles[parent.0].children.push(id);
        id
    }

    /// Gives tiles to about `width` of the children of `item`, and returns those.
    fn open(&mut self, item: Item, tile: TileId, width: usize) -> Vec<(Item, TileId)> {
        let (shown, omitted) = self.choose(self.forest.children(item), width);
        if shown.is_empty() && !omitted.is_empty() {
            let count = match self.forest.nodes_below(item) {
                0 => counted(omitted.len() as u64, "site"),
                nodes => counted(nodes.into(), "node"),
            };
            self.tiles[tile.0].content = Content::Closed(self.forest.component(item), count);
            return Vec::new();
        }
        let mut opened = Vec::new();
        for child in shown {
            let (child, parent) = if width == 0 { self.skip_levels(child, tile) } else { (child, tile) };
            let is_highlighted = self.highlights[child.0] == Highlight::Itself;
            let id = self.add(parent, Content::Open(self.forest.component(child)), is_highlighted);
            self.homes[child.0] = Some(id);
            opened.push((child, id));
        }
        if let Some(&first) = omitted.first() {
            let kind = self.kind(first);
            let is_uniform = omitted.iter().all(|&other| self.kind(other) == kind);
            let name = kind.filter(|_| is_uniform).map_or_else(|| "more".to_owned(), shortened);
            self.add(tile, Content::Omission(format!("+{} {name}", grouped(omitted.len() as u64))), false);
        }
        opened
    }

    fn kind(&self, item: Item) -> Option<&str> {
        Some(&self.style.signature[self.forest.bigraph.control(self.forest.node(item)?)].name)
    }

    /// Splits siblings into shown and omitted. Kinds take turns, so that a crowd cannot hide a rare one.
    fn choose(&self, siblings: &[Item], width: usize) -> (Vec<Item>, Vec<Item>) {
        let is_needed = |item: &Item| self.highlights[item.0] != Highlight::None;
        if width == 0 {
            return siblings.iter().copied().partition(is_needed);
        }
        // A note that one sibling is left out would take as much room as the sibling.
        if siblings.len().saturating_sub(1) <= width {
            return (siblings.to_vec(), Vec::new());
        }
        let mut seen = HashMap::new();
        let mut turn = |item| *seen.entry(self.kind(item)).and_modify(|count| *count += 1).or_insert(1_usize);
        let mut ranked: Vec<_> =
            siblings.iter().map(|&item| (if is_needed(&item) { 0 } else { turn(item) }, item)).collect();
        ranked.sort_unstable();
        let count = width.max(ranked.partition_point(|&(turn, _)| turn == 0));
        let mut shown: Vec<_> = ranked.into_iter().map(|(_, item)| item).collect();
        let omitted = shown.split_off(count);
        shown.sort_unstable();
        (shown, omitted)
    }

    /// Passes over a long, unbranched way down to a highlight. Returns the next item to show, and where.
    fn skip_levels(&mut self, top: Item, parent: TileId) -> (Item, TileId) {
        let (mut item, mut levels) = (top, 0);
        while self.highlights[item.0] == Highlight::Inside {
            let children = self.forest.children(item).iter();
            let mut ways = children.filter(|child| self.highlights[child.0] != Highlight::None);
            match (ways.next(), ways.next()) {
                (Some(&way), None) if self.highlights[way.0] == Highlight::Inside => item = way,
                _ => break,
            }
            levels += 1;
        }
        if levels < SHORTEST_SKIP {
            return (top, parent);
        }
        (item, self.add(parent, Content::Omission(counted(levels, "level")), false))
    }

    fn finish(self) -> Folded {
        let Self { forest, tiles, mut homes, .. } = self;
        for item in forest.bigraph.nodes().map(|node| forest.item_of(node)) {
            let is_closed = |home: &TileId| matches!(tiles[home.0].content, Content::Closed(..));
            homes[item.0] = homes[item.0].or(homes[forest.parent(item).0].filter(is_closed));
        }
        Folded { homes: forest.bigraph.nodes().map(|node| homes[forest.item_of(node).0]).collect(), tiles }
    }
}
