//! Draws one bigraph: its places, then its links, then the labels over both.

use std::collections::{BTreeSet, HashMap};

use dbam_bigraph::{Bigraph, NodeId, SiteId};

use crate::cost_grid::{CostGrid, LEAF_PENALTY, TEXT_PENALTY};
use crate::figure::{Figure, Font, Pen};
use crate::fold::{Content, Tile, fold};
use crate::forest::{Component, Forest};
use crate::geometry::{Point, Rect, point};
use crate::layout::{HEADER, Order, lay_out};
use crate::palette::{self, FAINT_INK, HIGHLIGHT, LINK, PAPER, SITE};
use crate::route::Router;
use crate::text::{counted, shortened};
use crate::wires::{Wire, Wiring, wiring};
use crate::{Marks, Style};

const LEAF_HEIGHT: f32 = 22.0;
const NOTE_HEIGHT: f32 = 12.0;
const LABEL_INSET: f32 = 9.0;
const NAME_FONT: Font = Font { size: 13.0, colour: LINK, is_italic: true, ..Font::LABEL };
const NAME_GAP: f32 = 14.0;
/// How far above the regions the outer names stand.
const NAME_RISE: f32 = 28.0;

pub struct Panel {
    pub figure: Figure,
    /// What the regions cover.
    pub sheet: Rect,
    pub folded_nodes: usize,
    /// The partitions of the nodes that are shown.
    pub owners: BTreeSet<u32>,
}

pub struct Painter<'a> {
    style: &'a Style<'a>,
    marks: &'a Marks<'a>,
    order: Order,
    /// By the order of the signature, so that all pictures of one model agree.
    hues: HashMap<&'a str, usize>,
}

impl<'a> Painter<'a> {
    pub fn new(style: &'a Style<'a>, marks: &'a Marks<'a>, order: Order) -> Self {
        let mut hues = HashMap::new();
        for control in style.signature.controls() {
            let next = hues.len();
            hues.entry(control.name.as_str()).or_insert(next);
        }
        Self { style, marks, order, hues }
    }

    /// A site shows its entry in `site_numbers`, or else its own number.
    pub fn panel(&self, bigraph: &Bigraph, site_numbers: &[SiteId]) -> Panel {
        let folded = fold(&Forest::new(bigraph), self.style, self.marks.nodes);
        let wiring = wiring(bigraph, &folded, self.style, self.marks.links);
        let tiles = &folded.tiles;
        let labels: Vec<_> = tiles.iter().map(|tile| self.label(bigraph, tile, site_numbers)).collect();
        let sizes: Vec<_> = tiles.iter().zip(&labels).map(|(tile, label)| empty_size(tile, label)).collect();
        let rects = lay_out(tiles, &sizes, &wiring.wires, self.order);

        let (mut figure, mut lettering) = (Figure::default(), Figure::default());
        let below_names = Rect { corner: point(0.0, -NAME_RISE), ..rects[0] };
        let mut grid = CostGrid::new(rects[0].union(below_names));
        for ((tile, label), &rect) in tiles.iter().zip(&labels).zip(&rects).skip(1) {
            self.shape(&mut figure, bigraph, tile, rect);
            grid.add_outline(rect);
            if tile.children.is_empty() {
                grid.add_area(rect.grown(-1.5), LEAF_PENALTY);
            }
            grid.add_area(write_label(&mut lettering, tile, label, rect), TEXT_PENALTY);
        }
        let has_many_ports = |tile: &Tile| tile.node().is_some_and(|node| bigraph.ports(node).len() > 1);
        let numbered = tiles.iter().map(|tile| wiring.numbers_ports && has_many_ports(tile)).collect();
        let names = write_names(&mut lettering, &wiring.wires, &rects);
        draw_wires(Router::new(&rects, numbered, grid, &mut figure), &wiring, &names, &rects);
        figure.insert(&lettering, Point::default());
        if wiring.dropped > 0 {
            figure.caption(&format!("{} not shown", counted(wiring.dropped as u64, "link")), Font::NOTE);
        }

        let shown = || tiles.iter().filter_map(Tile::node);
        let owners = self.marks.owner.map(|owner| shown().map(owner).collect()).unwrap_or_default();
        Panel { figure, sheet: rects[0], folded_nodes: bigraph.nodes().len() - shown().count(), owners }
    }

    fn label(&self, bigraph: &Bigraph, tile: &Tile, site_numbers: &[SiteId]) -> String {
        match &tile.content {
            Content::Omission(note) => note.clone(),
            Content::Open(component) | Content::Closed(component, _) => match *component {
                Component::Sheet => String::new(),
                Component::Region(root) => root.0.to_string(),
                Component::Site(site) => site_numbers.get(site.index()).unwrap_or(&site).0.to_string(),
                Component::Node(node) => {
                    let control = shortened(&bigraph.label(self.style.signature, node).to_string());
                    match self.marks.label {
                        Some(label) => format!("{control} · {}", shortened(&label(node))),
                        None => control,
                    }
                }
            },
        }
    }

    fn hue(&self, bigraph: &Bigraph, node: NodeId) -> palette::Hue {
        palette::hue(match self.marks.owner {
            Some(owner) => owner(node) as usize,
            None => self.hues[self.style.signature[bigraph.control(node)].name.as_str()],
        })
    }

    fn shape(&self, figure: &mut Figure, bigraph: &Bigraph, tile: &Tile, rect: Rect) {
        let faint = Pen::solid(FAINT_INK, 1.0);
        match tile.component() {
            None => figure.rect(rect, 8.0, PAPER, Pen::solid(FAINT_INK, 1.2).dotted()),
            Some(Component::Sheet | Component::Region(_)) => figure.rect(rect, 6.0, "none", faint.dashed()),
            Some(Component::Site(_)) => figure.rect(rect, 4.0, SITE, faint.dashed()),
            Some(Component::Node(node)) => {
                let hue = self.hue(bigraph, node);
                let plain = Pen::solid(hue.outline, 1.1);
                let pen = if tile.is_highlighted { Pen::solid(HIGHLIGHT, 2.6) } else { plain };
                if let Content::Closed(..) = tile.content {
                    figure.rect(
                        Rect { corner: rect.corner + point(3.0, 3.0), ..rect },
                        7.0,
                        hue.strong,
                        plain,
                    );
                }
                let is_atomic = self.style.signature[bigraph.control(node)].atomic;
                let (radius, fill) =
                    if is_atomic { (LEAF_HEIGHT / 2.0, hue.strong) } else { (7.0, hue.pale) };
                figure.rect(rect, radius, fill, pen);
            }
        }
    }
}

fn font(tile: &Tile) -> Font {
    match tile.component() {
        Some(Component::Node(_)) if tile.is_highlighted => {
            Font { is_bold: true, colour: HIGHLIGHT, ..Font::LABEL }
        }
        Some(Component::Node(_) | Component::Site(_)) => Font::LABEL,
        Some(Component::Sheet | Component::Region(_)) => Font::NOTE,
        None => Font { size: 11.0, is_italic: true, ..Font::NOTE },
    }
}

fn empty_size(tile: &Tile, label: &str) -> Point {
    let width = |font: Font, text| (font.measure(text).x + 2.0 * LABEL_INSET).ceil();
    let label_width = width(font(tile), label);
    match &tile.content {
        Content::Closed(_, note) => {
            point(label_width.max(width(Font::NOTE, note)), LEAF_HEIGHT + NOTE_HEIGHT)
        }
        Content::Open(Component::Region(_)) => point(label_width.max(44.0), 40.0),
        _ => point(label_width.max(26.0), LEAF_HEIGHT),
    }
}

/// Returns what the label covers.
fn write_label(figure: &mut Figure, tile: &Tile, label: &str, rect: Rect) -> Rect {
    let (font, top) = (font(tile), point(rect.centre().x, rect.corner.y));
    let size = font.measure(label);
    let start = match &tile.content {
        Content::Closed(_, note) => {
            figure.text(top + point(0.0, LEAF_HEIGHT / 2.0), label, font);
            figure.text(top + point(0.0, LEAF_HEIGHT + 2.0), note, Font::NOTE);
            return rect.grown(-5.0);
        }
        Content::Open(Component::Region(_)) => rect.corner + point(5.0, 9.0),
        _ if tile.children.is_empty() => {
            figure.text(rect.centre(), label, font);
            return Rect::around(rect.centre(), size);
        }
        _ => rect.corner + point(LABEL_INSET, HEADER / 2.0 + 1.0),
    };
    figure.text_from(start, label, font);
    Rect { corner: start - point(0.0, size.y / 2.0), size }.grown(1.0)
}

/// Puts each outer name above its ends, as nearly as the others allow. Returns where each wire meets its name.
fn write_names(figure: &mut Figure, wires: &[Wire], rects: &[Rect]) -> Vec<Option<Point>> {
    let sheet_width = rects[0].size.x;
    let mut names = Vec::new();
    for (position, wire) in wires.iter().enumerate() {
        let Some(name) = &wire.name else { continue };
        let middle = Point::mean(wire.ends.iter().map(|end| rects[end.tile.0].centre()));
        let x = if wire.ends.is_empty() { sheet_width } else { middle.x };
        names.push((x, (NAME_FONT.measure(name).x + NAME_GAP) / 2.0, position, name));
    }
    names.sort_by(|first, second| first.0.total_cmp(&second.0));
    let mut edge = 0.0_f32;
    for (x, half_width, ..) in &mut names {
        *x = x.max(edge + *half_width);
        edge = *x + *half_width;
    }
    // Names that are wider than the regions overhang them equally on both sides.
    edge = sheet_width.max(sheet_width / 2.0 + names.iter().map(|name| name.1).sum::<f32>());
    let mut feet = vec![None; wires.len()];
    for (x, half_width, position, name) in names.into_iter().rev() {
        let x = x.min(edge - half_width);
        edge = x - half_width;
        let colour = if wires[position].is_highlighted { HIGHLIGHT } else { LINK };
        figure.text(point(x, -NAME_RISE), name, Font { colour, ..NAME_FONT });
        feet[position] = Some(point(x, 9.0 - NAME_RISE));
    }
    feet
}

/// Short wires go first, since they have the fewest good routes.
fn draw_wires(mut router: Router, wiring: &Wiring, names: &[Option<Point>], rects: &[Rect]) {
    let mut wires: Vec<_> = wiring.wires.iter().zip(names).collect();
    wires.sort_by_cached_key(|(wire, name)| {
        let spots = wire.ends.iter().map(|end| rects[end.tile.0].centre()).chain(**name);
        let middle = Point::mean(spots.clone());
        (wire.ends.len() == 1 && name.is_none(), spots.map(|at| (at - middle).length()).sum::<f32>() as u64)
    });
    wires.into_iter().for_each(|(wire, &name)| router.draw(wire, name));
}
