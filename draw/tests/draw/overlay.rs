//! The overlay, small and large.

use dbam_draw::{Partition, Traffic, draw_overlay};

use crate::support::assert_says;

fn sent(from: usize, to: usize, overlay_messages: u64) -> Traffic {
    Traffic { from, to, overlay_messages, other_messages: 1 }
}

#[test]
fn a_ring_counts_each_edge_between_its_partitions() {
    let partitions = vec![Partition { nodes: Some(7), worker: None }; 3];
    let picture =
        draw_overlay(&partitions, &[sent(0, 1, 1200), sent(1, 0, 34), sent(2, 0, 0), sent(2, 9, 5)]);
    assert_says(
        &picture,
        &["1,200", "34", "7 nodes", "In all: 1,234 messages to suggest or retract, and 3 others"],
    );
}

#[test]
fn many_partitions_share_the_cells_of_a_matrix() {
    let traffic: Vec<_> = (0..65_536).map(|from| sent(from, from * 7919 % 65_536, from as u64)).collect();
    let picture = draw_overlay(&vec![Partition::default(); 65_536], &traffic);
    assert_says(&picture, &["Each row and each column sums 2,048 partitions"]);
    assert!(picture.svg.len() < 150_000);
}
