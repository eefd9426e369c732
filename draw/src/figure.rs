//! The only code that writes SVG. Text enters it in two places, and both escape it.

use crate::geometry::{Curve, Point, Rect, point, rounded};
use crate::palette::{FAINT_INK, INK, PAPER};
use crate::text;

const PAGE_MARGIN: f32 = 12.0;

/// A finished picture.
#[derive(Clone, Debug)]
pub struct Picture {
    /// A whole SVG document.
    pub svg: String,
    /// How many nodes are folded away.
    pub folded_nodes: usize,
}

#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: &'static str,
    pub width: f32,
    pub dashes: Option<&'static str>,
}

impl Pen {
    pub const NONE: Self = Self::solid("none", 0.0);

    pub const fn solid(colour: &'static str, width: f32) -> Self {
        Self { colour, width, dashes: None }
    }

    pub const fn dashed(self) -> Self {
        Self { dashes: Some("4 3"), ..self }
    }

    pub const fn dotted(self) -> Self {
        Self { dashes: Some("0.1 3.4"), ..self }
    }

    fn attributes(self) -> String {
        let dashes =
            self.dashes.map_or_else(String::new, |dashes| format!(r#" stroke-dasharray="{dashes}""#));
        format!(r#"stroke="{}" stroke-width="{}"{dashes}"#, self.colour, rounded(self.width))
    }
}

#[derive(Clone, Copy)]
pub struct Font {
    pub size: f32,
    pub colour: &'static str,
    pub is_bold: bool,
    pub is_italic: bool,
}

impl Font {
    pub const LABEL: Self = Self { size: 12.0, colour: INK, is_bold: false, is_italic: false };
    pub const NOTE: Self = Self { size: 10.0, colour: FAINT_INK, ..Self::LABEL };

    pub fn measure(self, text: &str) -> Point {
        point(text::width(text, self.size) * if self.is_bold { 1.07 } else { 1.0 }, self.size)
    }
}

/// Shapes, and the rectangle that they cover.
#[derive(Default)]
pub struct Figure {
    elements: String,
    bounds: Option<Rect>,
}

impl Figure {
    pub fn bounds(&self) -> Rect {
        self.bounds.unwrap_or_default()
    }

    fn add(&mut self, element: &str, covers: Rect) {
        self.elements.push_str(element);
        self.elements.push('\n');
        self.bounds = Some(self.bounds.map_or(covers, |bounds| bounds.union(covers)));
    }

    pub fn rect(&mut self, rect: Rect, radius: f32, fill: &str, pen: Pen) {
        let [x, y, width, height, radius] =
            [rect.corner.x, rect.corner.y, rect.size.x, rect.size.y, radius].map(rounded);
        let place = format!(r#"x="{x}" y="{y}" width="{width}" height="{height}" rx="{radius}""#);
        self.add(&format!(r#"<rect {place} fill="{fill}" {}/>"#, pen.attributes()), rect);
    }

    pub fn disc(&mut self, centre: Point, radius: f32, fill: &str, pen: Pen) {
        let [x, y, r] = [centre.x, centre.y, radius].map(rounded);
        let element = format!(r#"<circle cx="{x}" cy="{y}" r="{r}" fill="{fill}" {}/>"#, pen.attributes());
        self.add(&element, Rect::around(centre, point(radius, radius) * 2.0));
    }

    pub fn curve(&mut self, curve: Curve, pen: Pen) {
        let [start, first, second, end] = curve.0;
        let spot = |corner| Rect { corner, size: Point::default() };
        let covers = curve.samples(8.0).map(spot).fold(spot(start), Rect::union);
        let path = format!("M{start}C{first} {second} {end}");
        self.add(&format!(r#"<path d="{path}" fill="none" {}/>"#, pen.attributes()), covers);
    }

    /// A triangle whose base is centred on `base`, and whose tip is `reach` from there.
    pub fn arrowhead(&mut self, base: Point, reach: Point, colour: &str) {
        let (tip, side) = (base + reach, reach.turned() * 0.45);
        let element = format!(r#"<path d="M{tip}L{}L{}Z" fill="{colour}"/>"#, base + side, base - side);
        self.add(&element, Rect::around(base, Point::default()).grown(reach.length()));
    }

    pub fn text(&mut self, centre: Point, content: &str, font: Font) {
        self.anchored_text(Rect::around(centre, font.measure(content)), centre.x, "", content, font);
    }

    /// Text that begins at `start`, which is halfway up its letters. Returns where it ends.
    pub fn text_from(&mut self, start: Point, content: &str, font: Font) -> Point {
        let covers = Rect { corner: start - point(0.0, font.size / 2.0), size: font.measure(content) };
        self.anchored_text(covers, start.x, r#" text-anchor="start""#, content, font);
        start + point(covers.size.x, 0.0)
    }

    fn anchored_text(&mut self, covers: Rect, x: f32, anchor: &str, content: &str, font: Font) {
        // Converters disagree about `dominant-baseline`, so the baseline is placed by hand.
        let [x, y] = [x, covers.centre().y + font.size * 0.35].map(rounded);
        let bold = if font.is_bold { r#" font-weight="bold""# } else { "" };
        let italic = if font.is_italic { r#" font-style="italic""# } else { "" };
        let look = format!(r#"font-size="{}" fill="{}"{bold}{italic}{anchor}"#, font.size, font.colour);
        self.add(&format!(r#"<text x="{x}" y="{y}" {look}>{}</text>"#, text::escape_text(content)), covers);
    }

    /// Copies in `other`, moved by `offset`.
    pub fn insert(&mut self, other: &Self, offset: Point) {
        let Some(bounds) = other.bounds else { return };
        let element = format!("<g transform=\"translate({offset})\">\n{}</g>", other.elements);
        self.add(&element, Rect { corner: bounds.corner + offset, ..bounds });
    }

    /// Copies in `other`, centred below what is here.
    pub fn append_below(&mut self, other: &Self, gap: f32) {
        let (ours, theirs) = (self.bounds(), other.bounds());
        self.insert(
            other,
            point(ours.centre().x - theirs.centre().x, ours.far_corner().y + gap - theirs.corner.y),
        );
    }

    /// Writes a line centred below what is here.
    pub fn caption(&mut self, content: &str, font: Font) {
        let bounds = self.bounds();
        self.text(point(bounds.centre().x, bounds.far_corner().y + 6.0 + font.size / 2.0), content, font);
    }

    /// The picture brings its own paper, so that it reads the same on a dark page.
    pub fn finish(self, title: &str, folded_nodes: usize) -> Picture {
        let Rect { corner, size } = self.bounds().grown(PAGE_MARGIN);
        let [x, y, width, height] = [corner.x.floor(), corner.y.floor(), size.x.ceil(), size.y.ceil()];
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"{x} {y} {width} {height}\" role=\"img\" text-anchor=\"middle\" stroke-linecap=\"round\" \
             font-family=\"Helvetica, Arial, 'Liberation Sans', sans-serif\">\n<title>{}</title>\n\
             <rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" rx=\"8\" fill=\"{PAPER}\"/>\n{}</svg>\n",
            text::escape_text(title),
            self.elements
        );
        Picture { svg, folded_nodes }
    }
}
