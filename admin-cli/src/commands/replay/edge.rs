//! The value of `--edge`.

use std::str::FromStr;

use dbam_schemas::PartitionId;
use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
pub struct Edge {
    pub from: PartitionId,
    pub to: PartitionId,
}

impl FromStr for Edge {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let partition = |number: &str| number.parse().ok().map(PartitionId);
        let edge = text
            .split_once(':')
            .and_then(|(from, to)| Some(Self { from: partition(from)?, to: partition(to)? }));
        edge.ok_or("expected two partitions, such as 3:0")
    }
}
