//! A few partitions on a circle, with an arrow for each edge.

use std::f32::consts::TAU;

use super::{Partition, Traffic};
use crate::figure::{Figure, Font, Pen};
use crate::geometry::{Curve, Point, Rect, point};
use crate::palette::{PAPER, hue};
use crate::text::{counted, grouped, shortened};

const DISC_RADIUS: f32 = 22.0;
const QUIET: &str = "#a9b0bb";
/// With more arrows than this, only the busiest have their counts.
const MOST_COUNTS: usize = 16;

pub fn draw(partitions: &[Partition], traffic: &[Traffic]) -> Figure {
    let count = partitions.len() as f32;
    let outward = |position: usize| {
        let angle = TAU * ((position as f32 - 0.5) / count - 0.25);
        point(angle.cos(), angle.sin())
    };
    let centre = |position| outward(position) * (60.0 + 22.0 * count);
    let mut traffic = traffic.to_vec();
    traffic.sort_by_key(|edge| edge.overlay_messages);
    let busiest = traffic.last().map_or(1, |edge| edge.overlay_messages.max(1));

    let (mut figure, mut counts) = (Figure::default(), Vec::new());
    for edge in &traffic {
        let pen = match edge.overlay_messages {
            0 => Pen::solid(QUIET, 0.9).dashed(),
            sent => Pen::solid(hue(edge.from).outline, 0.8 + 4.5 * sent as f32 / busiest as f32),
        };
        let curve = arrow(&mut figure, centre(edge.from), centre(edge.to), pen);
        counts
            .extend((edge.overlay_messages > 0).then(|| (curve, grouped(edge.overlay_messages), pen.colour)));
    }
    write_counts(&mut figure, counts.into_iter().rev().take(MOST_COUNTS));
    for (position, partition) in partitions.iter().enumerate() {
        let (at, hue) = (centre(position), hue(position));
        figure.disc(at, DISC_RADIUS, hue.strong, Pen::solid(hue.outline, 1.4));
        figure.text(at, &position.to_string(), Font { size: 15.0, is_bold: true, ..Font::LABEL });
        describe(&mut figure, partition, at, outward(position));
    }
    let mut key = Figure::default();
    key.caption("Solid: suggestions and retractions. Dashed: only other messages", Font::NOTE);
    figure.append_below(&key, 14.0);
    figure
}

/// It bows to one side, so that the arrow back has room.
fn arrow(figure: &mut Figure, from: Point, to: Point, pen: Pen) -> Curve {
    let bow = (from + to) * 0.5 - (to - from).turned() * 0.16;
    let (leaving, arriving, head) = ((bow - from).unit(), (to - bow).unit(), 6.0 + pen.width * 1.5);
    let (start, base) = (from + leaving * DISC_RADIUS, to - arriving * (DISC_RADIUS + head + 2.0));
    let curve = Curve([start, start + (bow - start) * 0.67, base + (bow - base) * 0.67, base]);
    figure.curve(curve, pen);
    figure.arrowhead(base, arriving * head, pen.colour);
    curve
}

/// Each count slides along its arrow to where it covers no other, or is left out.
fn write_counts(figure: &mut Figure, counts: impl Iterator<Item = (Curve, String, &'static str)>) {
    let mut taken: Vec<Rect> = Vec::new();
    for (curve, count, colour) in counts {
        let font = Font { colour, is_bold: true, ..Font::NOTE };
        let spots =
            [0.45, 0.3, 0.6, 0.2, 0.72].map(|along| Rect::around(curve.at(along), font.measure(&count)));
        let are_apart = |first: Rect, second: Rect| {
            let (both, sum) = (first.union(second).size, first.size + second.size);
            both.x > sum.x + 6.0 || both.y > sum.y + 6.0
        };
        if let Some(spot) = spots.into_iter().find(|&spot| taken.iter().all(|&other| are_apart(spot, other)))
        {
            figure.rect(spot.grown(2.5), 4.0, PAPER, Pen::solid(colour, 0.6));
            figure.text(spot.centre(), &count, font);
            taken.push(spot);
        }
    }
}

fn describe(figure: &mut Figure, partition: &Partition, centre: Point, outward: Point) {
    let nodes = partition.nodes.map_or_else(|| "not running".to_owned(), |nodes| counted(nodes, "node"));
    let lines: Vec<_> = [nodes].into_iter().chain(partition.worker.as_deref().map(shortened)).collect();
    let font = Font { size: 11.0, ..Font::NOTE };
    let widest = lines.iter().map(|line| font.measure(line).x).fold(0.0, f32::max);
    let half = point(widest, 13.0 * lines.len() as f32) * 0.5;
    let middle = centre + outward * (DISC_RADIUS + 5.0 + half.dot(point(outward.x.abs(), outward.y.abs())));
    for (row, line) in lines.iter().enumerate() {
        figure.text(middle + point(0.0, 13.0 * row as f32 + 6.5 - half.y), line, font);
    }
}
