//! The journal and the checkpoints, with the fence on each partition's appends.

use std::sync::Arc;

use dbam_machine::{Program, Recovery};
use dbam_schemas::record::{Checkpoint, Record, StoredGamma};
use dbam_schemas::{PartitionId, codec};

/// An append on its way to the store. It can arrive long after its sender has died.
pub struct Append {
    pub host: u64,
    pub partition: PartitionId,
    /// The sequence that its sender believes to be the partition's last.
    pub after: u64,
    pub records: Vec<Record>,
    pub checkpoint: Option<Checkpoint>,
}

pub struct Shelf {
    sequence: u64,
    records: Vec<Record>,
    /// With the number of records that it reflects.
    checkpoint: (Vec<u8>, usize),
    pub gamma: Option<StoredGamma>,
}

pub struct Store {
    pub journal: Vec<(PartitionId, Record)>,
    pub shelves: Vec<Shelf>,
}

impl Store {
    pub fn new(checkpoints: &[Checkpoint]) -> Self {
        let shelf = |checkpoint| Shelf {
            sequence: 0,
            records: Vec::new(),
            checkpoint: (codec::encode(checkpoint), 0),
            gamma: None,
        };
        Self { journal: Vec::new(), shelves: checkpoints.iter().map(shelf).collect() }
    }

    /// A new owner's first write, which fences off every earlier one. Returns its sequence.
    pub fn claim(&mut self, partition: PartitionId) -> u64 {
        self.shelves[partition.index()].sequence += 1;
        self.shelves[partition.index()].sequence
    }

    /// Says whether it passed the fence.
    pub fn append(&mut self, append: Append) -> bool {
        let shelf = &mut self.shelves[append.partition.index()];
        if shelf.sequence != append.after {
            return false;
        }
        shelf.sequence += 1;
        self.journal.extend(append.records.iter().map(|record| (append.partition, record.clone())));
        shelf.records.extend(append.records);
        if let Some(checkpoint) = append.checkpoint {
            shelf.checkpoint = (codec::encode(&checkpoint), shelf.records.len());
        }
        true
    }

    pub fn recover(&self, program: &Arc<Program>, partition: PartitionId) -> Recovery {
        let Shelf { records, checkpoint: (bytes, reflected), .. } = &self.shelves[partition.index()];
        let mut recovery = Recovery::new(program.clone(), partition, codec::decode(bytes).unwrap()).unwrap();
        records[*reflected..].iter().for_each(|record| recovery.replay(record).unwrap());
        recovery
    }
}
