//! Packs tiles into their parents, in an order that keeps links short.

use crate::fold::{Content, Tile, TileId};
use crate::forest::Component;
use crate::geometry::{Point, Rect, point};
use crate::wires::Wire;

/// The height that a parent keeps for its label.
pub const HEADER: f32 = 22.0;
/// Width over height.
const BEST_ASPECT: f32 = 1.9;
const MOST_ROWS_TRIED: usize = 40;
const MOST_REGIONS_IN_A_ROW: usize = 4;
/// Bounds the search for a good order, in visits to a tile or to the end of a wire.
const SEARCH_EFFORT: usize = 4_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// So that the two sides of a rule can be compared.
    AsWritten,
    Free,
}

struct Layout<'a> {
    tiles: &'a [Tile],
    gap: f32,
    children: Vec<Vec<TileId>>,
    sizes: Vec<Point>,
    /// The room that each tile has for its children.
    interiors: Vec<Point>,
    /// From the corner of the parent's interior.
    offsets: Vec<Point>,
}

/// Where each tile goes. `labels` has the size that each needs when it is empty.
pub fn lay_out(tiles: &[Tile], labels: &[Point], wires: &[Wire], order: Order) -> Vec<Rect> {
    let mut layout = Layout {
        tiles,
        gap: if wires.is_empty() { 8.0 } else { 14.0 },
        children: tiles.iter().map(|tile| tile.children.clone()).collect(),
        sizes: labels.to_vec(),
        interiors: vec![Point::default(); tiles.len()],
        offsets: vec![Point::default(); tiles.len()],
    };
    for id in (0..tiles.len()).rev().filter(|&id| !tiles[id].children.is_empty()) {
        layout.fit(TileId(id), order);
    }
    if order == Order::Free && !wires.is_empty() {
        layout.shorten(wires);
    }
    layout.rects()
}

impl Layout<'_> {
    fn is_omission(&self, id: TileId) -> bool {
        matches!(self.tiles[id.0].content, Content::Omission(_))
    }

    /// What a parent adds to its interior: above and to the left, and in all.
    fn border(&self, id: TileId) -> (Point, Point) {
        let side = self.gap.min(11.0);
        let (side, top) = match self.tiles[id.0].component() {
            Some(Component::Sheet) => (0.0, 0.0),
            Some(Component::Region(_)) => (side + 4.0, side + 7.0),
            _ => (side, HEADER + (self.gap - 8.0) / 2.0),
        };
        (point(side, top), point(2.0 * side, top + side))
    }

    /// Sizes a tile whose children have their sizes, trying several numbers of rows.
    fn fit(&mut self, id: TileId, order: Order) {
        let is_sheet = id.0 == 0;
        let mut children = std::mem::take(&mut self.children[id.0]);
        if order == Order::Free && !is_sheet {
            children.sort_by_key(|&child| (self.is_omission(child), -self.sizes[child.0].y as i64));
        }
        let widths = || children.iter().map(|child| self.sizes[child.0].x);
        let (total, widest) =
            (widths().map(|width| width + self.gap).sum::<f32>(), widths().fold(0.0, f32::max));
        let is_one_row = order == Order::AsWritten && is_sheet && children.len() <= MOST_REGIONS_IN_A_ROW;
        let most_rows = if is_one_row { 1 } else { children.len().min(MOST_ROWS_TRIED) };
        self.children[id.0] = children;

        let (border, label) = (self.border(id).1, self.sizes[id.0]);
        let best_aspect = if order == Order::AsWritten { 1.6 * BEST_ASPECT } else { BEST_ASPECT };
        let mut best = (f32::INFINITY, Point::default());
        for rows in 1..=most_rows {
            for slack in [0.0, 0.5, 1.0] {
                let used = self.pack(id, (total / rows as f32 + slack * widest).max(widest));
                let size = point((used.x + border.x).max(label.x), used.y + border.y);
                let cost = size.x * size.y * (1.0 + 0.4 * (size.x / size.y / best_aspect).ln().powi(2));
                if cost < best.0 {
                    best = (cost, size);
                }
            }
        }
        (self.sizes[id.0], self.interiors[id.0]) = (best.1, best.1 - border);
        self.pack(id, self.interiors[id.0].x);
    }

    /// Fills centred rows no wider than `width`, stacking short tiles beside tall ones. Returns the size used.
    fn pack(&mut self, id: TileId, width: f32) -> Point {
        let Self { children, sizes, offsets, gap, .. } = self;
        let (mut rest, mut used) = (&children[id.0][..], point(0.0, -*gap));
        while !rest.is_empty() {
            // Each column is a range of the row's tiles, with its left edge and its size.
            let mut columns: Vec<(std::ops::Range<usize>, f32, Point)> = Vec::new();
            let mut row = point(-*gap, 0.0);
            for (position, size) in rest.iter().map(|child| sizes[child.0]).enumerate() {
                match columns.last_mut() {
                    Some((range, left, column))
                        if column.y + *gap + size.y <= row.y + 0.5 && *left + size.x <= width + 0.5 =>
                    {
                        range.end += 1;
                        *column = point(column.x.max(size.x), column.y + *gap + size.y);
                        row.x = *left + column.x;
                    }
                    Some(_) if row.x + *gap + size.x > width + 0.5 => break,
                    _ => {
                        columns.push((position..position + 1, row.x + *gap, size));
                        row = point(row.x + *gap + size.x, row.y.max(size.y));
                    }
                }
            }
            let taken = columns.last().map_or(rest.len(), |column| column.0.end);
            for (range, left, column) in columns {
                let middle = (width - row.x) / 2.0 + left + column.x / 2.0;
                let mut top = used.y + *gap + (row.y - column.y) / 2.0;
                for child in &rest[range] {
                    offsets[child.0] = point(middle - sizes[child.0].x / 2.0, top);
                    top += sizes[child.0].y + *gap;
                }
            }
            (rest, used) = (&rest[taken..], point(used.x.max(row.x), used.y + *gap + row.y));
        }
        used
    }

    fn rects(&self) -> Vec<Rect> {
        let mut rects = vec![Rect { corner: Point::default(), size: self.sizes[0] }];
        for (id, tile) in self.tiles.iter().enumerate().skip(1) {
            let corner = rects[tile.parent.0].corner + self.border(tile.parent).0 + self.offsets[id];
            rects.push(Rect { corner, size: self.sizes[id] });
        }
        rects
    }

    fn wire_length(&self, wires: &[Wire]) -> f32 {
        let rects = self.rects();
        let length = |wire: &Wire| {
            let centres = || wire.ends.iter().map(|end| rects[end.tile.0].centre());
            let middle = Point::mean(centres());
            let to_name = if wire.name.is_some() { middle.y } else { 0.0 };
            centres().map(|centre| (centre - middle).length()).sum::<f32>() + to_name
        };
        wires.iter().map(length).sum()
    }

    /// The tiles that have siblings, and that are or hold the end of a wire. Regions keep their order.
    fn movable(&self, wires: &[Wire]) -> Vec<TileId> {
        let mut is_wired = vec![false; self.tiles.len()];
        wires.iter().flat_map(|wire| &wire.ends).for_each(|end| is_wired[end.tile.0] = true);
        for (id, tile) in self.tiles.iter().enumerate().rev() {
            is_wired[tile.parent.0] |= is_wired[id];
        }
        let can_move = |&id: &usize| {
            let parent = self.tiles[id].parent.0;
            is_wired[id] && parent > 0 && self.children[parent].len() > 1
        };
        (0..self.tiles.len()).filter(can_move).map(TileId).collect()
    }

    /// Swaps siblings as long as they still fit their parent. Early swaps may lengthen the wires a little,
    /// which gets the search out of dead ends.
    fn shorten(&mut self, wires: &[Wire]) {
        let movable = self.movable(wires);
        let visits = self.tiles.len() + wires.iter().map(|wire| 1 + wire.ends.len()).sum::<usize>();
        let attempts = (SEARCH_EFFORT / visits).min(movable.len() * 400);
        let (mut random, mut length) = (FixedRandom(1), self.wire_length(wires));
        for attempt in 0..attempts {
            let tile = movable[random.below(movable.len())];
            let parent = self.tiles[tile.0].parent;
            let siblings = &self.children[parent.0];
            let (Some(first), second) =
                (siblings.iter().position(|&id| id == tile), random.below(siblings.len()))
            else {
                continue;
            };
            if first == second || self.is_omission(siblings[second]) {
                continue;
            }
            let interior = self.interiors[parent.0];
            let heat = (1.0 - 1.3 * attempt as f32 / attempts as f32).max(0.0);
            let tolerance = heat * self.sizes[tile.0].length() * 0.6 - 0.5;
            self.children[parent.0].swap(first, second);
            let fits = self.pack(parent, interior.x).y <= interior.y + 0.5;
            match fits.then(|| self.wire_length(wires)).filter(|&new| new < length + tolerance) {
                Some(new) => length = new,
                None => {
                    self.children[parent.0].swap(first, second);
                    self.pack(parent, interior.x);
                }
            }
        }
    }
}

/// A fixed sequence, so that a picture never changes between runs or with a library's version.
struct FixedRandom(u64);

impl FixedRandom {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }
}
