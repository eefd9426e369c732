//! One layout's journal and checkpoints, with the fence on each partition's appends, and retention.

use std::collections::VecDeque;
use std::sync::Arc;

use dbam_machine::{Program, Recovery};
use dbam_schemas::record::{Checkpoint, Record, StoredGamma};
use dbam_schemas::stored::Position;
use dbam_schemas::{PartitionId, codec};

/// An append on its way to the store. It can arrive long after its sender has died.
pub struct Append {
    pub host: u64,
    pub partition: PartitionId,
    /// The fence that its sender believes the partition to have.
    pub after: u64,
    pub records: Vec<Record>,
    pub checkpoint: Option<Checkpoint>,
}

#[derive(Clone)]
pub struct Saved {
    bytes: Vec<u8>,
    /// The partition's last entry that it reflects.
    pub position: Position,
    pub stored_at: u64,
}

pub struct Shelf {
    /// Rises with every write, so that only the latest writer can go on.
    fence: u64,
    /// Those that are kept, each with its sequence.
    entries: VecDeque<(u64, Vec<Record>)>,
    last_entry: u64,
    pub checkpoint: Saved,
    /// The states that the kept entries start from, oldest first.
    pub origins: VecDeque<Saved>,
    pub gamma: Option<StoredGamma>,
}

pub struct Store {
    /// The records that the oracle has yet to judge.
    pub unjudged: VecDeque<(PartitionId, Record)>,
    pub shelves: Vec<Shelf>,
    /// Of the last message.
    pub sequence: u64,
    /// Whether each checkpoint becomes an origin, and older history is dropped.
    has_retention: bool,
    /// A repartition keeps hosts from claiming.
    pub is_sealed: bool,
    /// How many more writes fit, while the store is filling.
    pub room: Option<u32>,
}

impl Store {
    pub fn new(checkpoints: &[Checkpoint], has_retention: bool) -> Self {
        let shelf = |checkpoint| {
            let saved =
                Saved { bytes: codec::encode(checkpoint), position: Position::default(), stored_at: 0 };
            Shelf {
                fence: 0,
                entries: VecDeque::new(),
                last_entry: 0,
                checkpoint: saved.clone(),
                origins: [saved].into(),
                gamma: None,
            }
        };
        let shelves = checkpoints.iter().map(shelf).collect();
        Self { unjudged: VecDeque::new(), shelves, sequence: 0, has_retention, is_sealed: false, room: None }
    }

    /// Says whether there was room for one write.
    pub fn take_room(&mut self) -> bool {
        let had_room = self.room != Some(0);
        self.room = self.room.map(|room| room.saturating_sub(1));
        had_room
    }

    /// A new owner's first write, which fences off every earlier one. Returns the new fence.
    pub fn claim(&mut self, partition: PartitionId) -> u64 {
        self.shelves[partition.index()].fence += 1;
        self.shelves[partition.index()].fence
    }

    /// Says whether it passed the fence.
    pub fn append(&mut self, Append { partition, after, records, checkpoint, .. }: Append) -> bool {
        let shelf = &mut self.shelves[partition.index()];
        if shelf.fence != after {
            return false;
        }
        self.sequence += 1;
        (shelf.fence, shelf.last_entry) = (after + 1, self.sequence);
        self.unjudged.extend(records.iter().map(|record| (partition, record.clone())));
        shelf.entries.push_back((self.sequence, records));
        checkpoint.inspect(|checkpoint| self.save(partition, after + 1, checkpoint));
        true
    }

    /// Stores a checkpoint of all the partition's entries.
    pub fn save(&mut self, partition: PartitionId, fence: u64, checkpoint: &Checkpoint) {
        let shelf = &mut self.shelves[partition.index()];
        if shelf.fence != fence || shelf.last_entry == 0 {
            return;
        }
        self.sequence += 1;
        let position = Position { sequence: shelf.last_entry, bytes: 0 };
        shelf.checkpoint = Saved { bytes: codec::encode(checkpoint), position, stored_at: self.sequence };
        if self.has_retention {
            shelf.origins.drain(..shelf.origins.len() - 1);
            let oldest = shelf.origins[0].position.sequence;
            shelf.entries.retain(|&(sequence, _)| sequence > oldest);
            shelf.origins.push_back(shelf.checkpoint.clone());
        }
    }

    /// The partition at the sequence `until`, unless retention has dropped what follows `from`.
    pub fn read(
        &self,
        program: &Arc<Program>,
        partition: PartitionId,
        from: &Saved,
        until: u64,
    ) -> Option<Recovery> {
        let shelf = &self.shelves[partition.index()];
        (from.position.sequence >= shelf.origins[0].position.sequence).then_some(())?;
        let mut recovery =
            Recovery::new(program.clone(), partition, codec::decode(&from.bytes).unwrap()).unwrap();
        let later = shelf
            .entries
            .iter()
            .filter(|(sequence, _)| (from.position.sequence + 1..=until).contains(sequence));
        later.flat_map(|(_, records)| records).for_each(|record| recovery.replay(record).unwrap());
        Some(recovery)
    }

    pub fn recover(&self, program: &Arc<Program>, partition: PartitionId) -> Recovery {
        self.read(program, partition, &self.shelves[partition.index()].checkpoint, u64::MAX).unwrap()
    }

    /// Every partition's records after a sequence, in the journal's order.
    pub fn records_after(&self, cut: u64) -> Vec<(PartitionId, &Record)> {
        let mut entries: Vec<_> = (0..)
            .zip(&self.shelves)
            .flat_map(|(id, shelf)| {
                shelf.entries.iter().map(move |(sequence, records)| (*sequence, id, records))
            })
            .filter(|&(sequence, ..)| sequence > cut)
            .collect();
        entries.sort_unstable_by_key(|&(sequence, ..)| sequence);
        entries
            .into_iter()
            .flat_map(|(_, id, records)| records.iter().map(move |record| (PartitionId(id), record)))
            .collect()
    }
}
