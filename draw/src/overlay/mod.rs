//! The picture of the overlay: who has written to whom, and how much.

mod matrix;
mod ring;

use crate::Picture;
use crate::figure::Font;
use crate::text::counted;

/// With more partitions than this, arrows would be a tangle.
const MOST_IN_A_RING: usize = 8;

/// One process of the machine. Its number is its position in the list.
#[derive(Clone, Debug, Default)]
pub struct Partition {
    /// How many nodes it holds, if that is known.
    pub nodes: Option<u64>,
    /// Where it runs.
    pub worker: Option<String>,
}

/// What one partition has sent another.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    /// The sender.
    pub from: usize,
    /// The receiver.
    pub to: usize,
    /// Suggestions and retractions.
    pub overlay_messages: u64,
    /// All the rest, such as those of commits.
    pub other_messages: u64,
}

/// Draws a few partitions as a ring of arrows, and many as a matrix. Traffic that is not between two of the
/// partitions is ignored.
pub fn draw_overlay(partitions: &[Partition], traffic: &[Traffic]) -> Picture {
    let is_between = |edge: &Traffic| edge.from != edge.to && edge.from.max(edge.to) < partitions.len();
    let traffic: Vec<_> = traffic.iter().copied().filter(is_between).collect();
    let mut figure = match partitions.len() {
        ..=MOST_IN_A_RING => ring::draw(partitions, &traffic),
        count => matrix::draw(count, &traffic),
    };
    let total = |count: fn(&Traffic) -> u64| traffic.iter().map(count).fold(0, u64::saturating_add);
    let totals = format!(
        "In all: {} to suggest or retract, and {}",
        counted(total(|edge| edge.overlay_messages), "message"),
        counted(total(|edge| edge.other_messages), "other")
    );
    figure.caption(&totals, Font::NOTE);
    figure.finish(&format!("The overlay of {}", counted(partitions.len() as u64, "partition")), 0)
}
