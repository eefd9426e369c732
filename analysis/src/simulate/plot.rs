//! Samples as a picture.

use std::io::{self, Write};

use dbam_bigraph::{System, SystemKind};
use dbam_draw::escape_text;

use super::Sample;

/// More than the picture has pixels across.
const MOST_POINTS: usize = 2_048;
const COLOURS: [&str; 10] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#882255", "#999933",
    "#777777",
];
const LEFT: f64 = 80.0;
const RIGHT: f64 = 700.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 420.0;
const LEGEND_LINE_HEIGHT: f64 = 20.0;
const LEGEND_CHARACTERS: usize = 32;

/// Draws each predicate's count over steps, or over time in a stochastic system.
///
/// Its memory is bounded: it thins a long run out evenly. Of many predicates it draws those that vary most.
pub struct Plot {
    names: Vec<String>,
    has_time: bool,
    /// Every `stride`th sample, and the latest.
    points: Vec<Point>,
    stride: u64,
    seen: u64,
    /// Each predicate's least and greatest count, over all the samples.
    ranges: Vec<(f64, f64)>,
}

struct Point {
    number: u64,
    position: f64,
    counts: Vec<f64>,
}

impl Plot {
    /// An empty plot of the system's predicates.
    pub fn new(system: &System) -> Self {
        Self {
            names: system.predicates.iter().map(ToString::to_string).collect(),
            has_time: system.kind == SystemKind::Stochastic,
            points: Vec::new(),
            stride: 1,
            seen: 0,
            ranges: vec![(f64::INFINITY, 0.0); system.predicates.len()],
        }
    }

    /// Adds the next sample.
    pub fn record(&mut self, sample: &Sample) {
        let mut counts: Vec<_> = sample.counts.iter().map(|&count| count as f64).collect();
        counts.resize(self.names.len(), 0.0);
        for ((least, greatest), &count) in self.ranges.iter_mut().zip(&counts) {
            (*least, *greatest) = (least.min(count), greatest.max(count));
        }
        self.points.pop_if(|latest| latest.number % self.stride != 0);
        if self.points.len() >= MOST_POINTS {
            self.stride *= 2;
            self.points.retain(|point| point.number % self.stride == 0);
        }
        let position = if self.has_time { sample.time } else { sample.step as f64 };
        self.points.push(Point { number: self.seen, position, counts });
        self.seen += 1;
    }

    /// Writes a standalone SVG image. Given a model time up to which the last state lasted, the axis goes on to it.
    pub fn write_svg(&self, held_until: Option<f64>, out: &mut impl Write) -> io::Result<()> {
        let drawn = self.drawn();
        let position = |point: Option<&Point>| point.map_or(0.0, |point| point.position);
        let end = position(self.points.last()).max(held_until.unwrap_or(0.0));
        let across = Axis::new(position(self.points.first()), end, !self.has_time);
        let up =
            Axis::new(0.0, drawn.iter().map(|&predicate| self.ranges[predicate].1).fold(0.0, f64::max), true);
        let x = |value| LEFT + across.share(value) * (RIGHT - LEFT);
        let y = |value| BOTTOM - up.share(value) * (BOTTOM - TOP);

        let frame =
            r#"viewBox="0 0 980 470" width="980" height="470" font-family="sans-serif" font-size="12""#;
        writeln!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" {frame}>"#)?;
        writeln!(out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        for (value, label) in up.ticks() {
            writeln!(out, r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#ddd"/>"##, y(value))?;
            write_text(LEFT - 8.0, y(value) + 4.0, "end", &label, out)?;
        }
        for (value, label) in across.ticks() {
            writeln!(out, r#"<path d="M{:.1} {BOTTOM}v5" stroke="black"/>"#, x(value))?;
            write_text(x(value), BOTTOM + 20.0, "middle", &label, out)?;
        }
        writeln!(out, r#"<path d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="black"/>"#)?;
        write_text(
            (LEFT + RIGHT) / 2.0,
            BOTTOM + 40.0,
            "middle",
            if self.has_time { "time" } else { "step" },
            out,
        )?;
        let middle = (TOP + BOTTOM) / 2.0;
        writeln!(
            out,
            r#"<text transform="translate(16 {middle}) rotate(-90)" text-anchor="middle">matches</text>"#
        )?;

        let mut line = TOP + 10.0;
        for (&predicate, colour) in drawn.iter().zip(COLOURS) {
            let name = &self.names[predicate];
            write!(out, r#"<path fill="none" stroke="{colour}" stroke-width="1.5" d=""#)?;
            // A count holds until the next sample, so the line is a staircase.
            for (index, point) in self.points.iter().enumerate() {
                let (x, y) = (x(point.position), y(point.counts[predicate]));
                if index == 0 { write!(out, "M{x:.1} {y:.1}")? } else { write!(out, "H{x:.1}V{y:.1}")? }
            }
            writeln!(out, r#"H{RIGHT}"><title>{}</title></path>"#, escape_text(name))?;
            writeln!(out, r#"<path d="M{} {line}h20" stroke="{colour}" stroke-width="3"/>"#, RIGHT + 20.0)?;
            write_text(RIGHT + 48.0, line + 4.0, "start", &shortened(name), out)?;
            line += LEGEND_LINE_HEIGHT;
        }
        if drawn.len() < self.names.len() {
            let note = format!("{} more are not drawn", self.names.len() - drawn.len());
            write_text(RIGHT + 20.0, line + 4.0, "start", &note, out)?;
        }
        writeln!(out, "</svg>")
    }

    fn drawn(&self) -> Vec<usize> {
        let spread = |predicate: usize| self.ranges[predicate].1 - self.ranges[predicate].0;
        let mut predicates: Vec<_> = (0..self.names.len()).collect();
        predicates.sort_by(|&left, &right| spread(right).total_cmp(&spread(left)));
        predicates.truncate(COLOURS.len());
        predicates.sort_unstable();
        predicates
    }
}

struct Axis {
    start: f64,
    length: f64,
    /// The distance between ticks: one, two or five times a power of ten.
    spacing: f64,
}

impl Axis {
    const MOST_TICKS: u32 = 8;

    fn new(start: f64, end: f64, is_whole: bool) -> Self {
        let length = if (end - start).is_normal() { end - start } else { 1.0 };
        let least = (length / f64::from(Self::MOST_TICKS)).max(if is_whole { 1.0 } else { 0.0 });
        let power = 10f64.powf(least.log10().floor());
        let factor = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= least).unwrap_or(10.0);
        Self { start, length, spacing: factor * power }
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.start) / self.length
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let first = (self.start / self.spacing).ceil();
        let decimals = (-self.spacing.log10().floor()).max(0.0) as usize;
        let values = (0..=Self::MOST_TICKS).map(move |tick| (first + f64::from(tick)) * self.spacing);
        values.filter(|&value| self.share(value) <= 1.0 + 1e-9).map(move |value| match value {
            0.0 => (value, "0".to_owned()),
            _ if self.spacing >= 1e7 || decimals > 6 => (value, format!("{value:.1e}")),
            _ => (value, format!("{value:.decimals$}")),
        })
    }
}

fn write_text(x: f64, y: f64, anchor: &str, text: &str, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escape_text(text))
}

fn shortened(name: &str) -> String {
    match name.char_indices().nth(LEGEND_CHARACTERS) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}
