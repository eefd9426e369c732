//! Many partitions as a grid, with a row for each sender and a column for each receiver.

use std::collections::BTreeMap;

use super::Traffic;
use crate::figure::{Figure, Font, Pen};
use crate::geometry::{Rect, point};
use crate::palette::FAINT_INK;
use crate::text::grouped;

/// Beyond this many partitions, neighbours share a cell.
const MOST_CELLS_ACROSS: usize = 32;
const MOST_TICKS: usize = 16;
const SIDE: f32 = 448.0;
const SHADES: [&str; 5] = ["#cfe0f5", "#9dbfe8", "#6597d3", "#3b6fb0", "#1c4278"];
const ONLY_OTHERS: &str = "#ececee";

pub fn draw(partitions: usize, traffic: &[Traffic]) -> Figure {
    let per_cell = partitions.div_ceil(MOST_CELLS_ACROSS);
    let across = partitions.div_ceil(per_cell);
    let mut cells = BTreeMap::<_, u64>::new();
    for edge in traffic {
        let cell = cells.entry((edge.from / per_cell, edge.to / per_cell)).or_default();
        *cell = cell.saturating_add(edge.overlay_messages);
    }
    let per_shade = cells.values().max().map_or(1, |most| most.div_ceil(SHADES.len() as u64).max(1));

    let (mut figure, side) = (Figure::default(), SIDE / across as f32);
    for ((row, column), sent) in cells {
        let fill = sent.checked_sub(1).map_or(ONLY_OTHERS, |above| SHADES[(above / per_shade) as usize]);
        let cell = Rect { corner: point(column as f32, row as f32) * side, size: point(side, side) };
        figure.rect(cell.grown(-0.5), 1.5, fill, Pen::NONE);
    }
    let frame = Rect { corner: point(0.0, 0.0), size: point(SIDE, SIDE) };
    figure.rect(frame.grown(1.0), 2.0, "none", Pen::solid(FAINT_INK, 0.8));
    let tick_width = Font::NOTE.measure(&partitions.to_string()).x;
    let ticks = if tick_width > 20.0 { MOST_TICKS / 2 } else { MOST_TICKS };
    for cell in (0..across).step_by(across.div_ceil(ticks)) {
        let (number, middle) = ((cell * per_cell).to_string(), (cell as f32 + 0.5) * side);
        figure.text(point(middle, -10.0), &number, Font::NOTE);
        figure.text(point(-6.0 - tick_width / 2.0, middle), &number, Font::NOTE);
    }
    figure.text(point(SIDE / 2.0, -27.0), "to", Font::LABEL);
    figure.text(point(-28.0 - tick_width, SIDE / 2.0), "from", Font::LABEL);
    figure.append_below(&key(per_shade), 12.0);
    if per_cell > 1 {
        figure.caption(
            &format!("Each row and each column sums {} partitions", grouped(per_cell as u64)),
            Font::NOTE,
        );
    }
    figure
}

fn key(per_shade: u64) -> Figure {
    let mut key = Figure::default();
    let mut next = key.text_from(point(0.0, 0.0), "Suggestions and retractions, up to", Font::NOTE);
    for (fill, steps) in [ONLY_OTHERS].into_iter().chain(SHADES).zip(0..) {
        key.rect(Rect::around(next + point(14.0, 0.0), point(11.0, 11.0)), 1.5, fill, Pen::NONE);
        next = key.text_from(next + point(23.0, 0.0), &grouped(per_shade.saturating_mul(steps)), Font::NOTE);
    }
    key
}
