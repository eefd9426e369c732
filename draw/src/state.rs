//! The picture of a state, with a key to its colours.

use std::collections::BTreeSet;

use dbam_bigraph::Bigraph;

use crate::figure::{Figure, Font, Pen};
use crate::geometry::{Rect, point};
use crate::layout::Order;
use crate::palette::{HUE_COUNT, hue};
use crate::panel::{Painter, Panel};
use crate::text::counted;
use crate::{Marks, Picture, Style};

const MOST_PARTITIONS_IN_KEY: usize = 2 * HUE_COUNT;

/// Draws a state, or any other bigraph. Inner names are not drawn.
pub fn draw_state(state: &Bigraph, style: &Style, marks: &Marks) -> Picture {
    let Panel { mut figure, folded_nodes, owners, .. } =
        Painter::new(style, marks, Order::Free).panel(state, &[]);
    if !owners.is_empty() {
        figure.append_below(&key(&owners), 10.0);
    }
    figure.finish(&format!("A bigraph of {}", counted(state.nodes().len() as u64, "node")), folded_nodes)
}

fn key(owners: &BTreeSet<u32>) -> Figure {
    let (mut key, font) = (Figure::default(), Font { size: 11.0, ..Font::NOTE });
    let mut next = key.text_from(point(0.0, 0.0), "partition", font) + point(4.0, 0.0);
    for &owner in owners.iter().take(MOST_PARTITIONS_IN_KEY) {
        let (number, hue) = (owner.to_string(), hue(owner as usize));
        let swatch =
            Rect { corner: next + point(5.0, -8.0), size: point(font.measure(&number).x + 14.0, 16.0) };
        key.rect(swatch, 5.0, hue.strong, Pen::solid(hue.outline, 1.0));
        key.text(swatch.centre(), &number, Font { size: font.size, ..Font::LABEL });
        next.x = swatch.far_corner().x;
    }
    if let others @ 1.. = owners.len().saturating_sub(MOST_PARTITIONS_IN_KEY) {
        key.text_from(next + point(6.0, 0.0), &format!("and {others} more"), font);
    }
    key
}
