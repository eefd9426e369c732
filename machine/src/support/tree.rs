//! The tree of processes, which stands in for the paper's clique of roots and handles (ADJ-T).

use std::ops::Range;

use dbam_schemas::PartitionId;

const FAN_OUT: u32 = 8;

pub(crate) fn parent(partition: PartitionId) -> Option<PartitionId> {
    partition.0.checked_sub(1).map(|rank| PartitionId(rank / FAN_OUT))
}

fn next_level(level: &Range<u32>, partitions: u32) -> Range<u32> {
    (level.start * FAN_OUT + 1).min(partitions)..(level.end * FAN_OUT + 1).min(partitions)
}

pub(crate) fn children(partition: PartitionId, partitions: u32) -> impl Iterator<Item = PartitionId> + Clone {
    next_level(&(partition.0..partition.0 + 1), partitions).map(PartitionId)
}

/// How many processes are at and below `partition`.
pub(crate) fn size(partition: PartitionId, partitions: u32) -> u32 {
    let levels = std::iter::successors(Some(partition.0..partition.0 + 1), |level| {
        Some(next_level(level, partitions))
    });
    levels.map(|level| level.len() as u32).take_while(|&length| length > 0).sum()
}
